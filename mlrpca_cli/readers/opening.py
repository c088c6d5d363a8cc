"""Choose the reader for a path."""

from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from mlrpca_cli.readers.arrays import open_array
from mlrpca_cli.readers.chapters import PROXIES, in_recorded_order
from mlrpca_cli.readers.formats import format_of, inapplicable
from mlrpca_cli.readers.frames import FrameFiles
from mlrpca_cli.readers.headers import Header, read_header
from mlrpca_cli.readers.joined import Joined
from mlrpca_cli.readers.order import doubts
from mlrpca_cli.readers.photos.choice import one_of_each, strangers
from mlrpca_cli.readers.source import ReadOptions, Source
from mlrpca_cli.readers.video.fallback import OpenCvVideo
from mlrpca_cli.readers.video.faults import NoDecoder
from mlrpca_cli.storage.layout import (
    HEIF_SUFFIXES,
    IMAGE_SUFFIXES,
    RAW_SUFFIXES,
    VIDEO_SUFFIXES,
    frames_folder,
    visible,
    visible_files,
)
from mlrpca_cli.usage.errors import MlrpcaError, UsageError
from mlrpca_cli.usage.options import flag

_UNSUPPORTED = (".gif", ".jp2", ".jxl", ".exr", ".tga")
_PASSED = "were passed over"
_EVERYTHING = ReadOptions()


def open_inputs(paths: Sequence[Path], reading: ReadOptions) -> Source:
    """Open one input, or several joined in the order given."""
    if len(paths) == 1:
        return open_source(paths[0], reading)
    if not reading.join:
        raise UsageError(
            f"there are {len(paths)} inputs; give --join if they are the parts of one recording, "
            "or use `mlrpca batch`"
        )
    if all(map(_is_frame, paths)):
        source = FrameFiles(paths[0], list(paths), reading)
        source.parts = source.files
        return source
    # Skip empty folders: a camera creates its next folder ahead of time.
    paths = [path for path in paths if not path.is_dir() or visible(path)] or paths
    parts = _open_parts(paths, reading)
    files = [file for part in parts for file in part.files]
    if all(part.files for part in parts) and any(
        read_header(x.files[0]).stamp.taken for x in parts
    ):
        source = FrameFiles(paths[0], files, reading)  # a memory card's folders share one timeline
        source.parts = list(paths)
        source.warnings += [one for part in parts for one in part.warnings if _PASSED in one]
        return source
    return _joined(paths[0], parts, reading.order or "given")


def open_source(path: Path, reading: ReadOptions = _EVERYTHING) -> Source:
    """Open local footage with the reader for its format.

    Parameters
    ----------
    path : Path
        A video, image, stack or array file, or a folder of frames or of parts to join. Never a URL.
    reading : Reading, optional
        Which files, array, channel and focal plane to read, and how to treat bad frames.

    Returns
    -------
    Source
        The checked footage. Its frames, of shape (height, width, channels), are decoded on demand.

    Raises
    ------
    UsageError
        If an option in `reading` does not apply to this kind of input.
    MlrpcaError
        If the input is missing, empty, damaged, too large or in an unsupported format.
    """
    if not path.exists():
        raise MlrpcaError(f"{path} does not exist; give the path of a local file or folder")
    for name, what in inapplicable(path, reading.join).items():
        if getattr(reading, name) is not None:
            raise UsageError(f"{flag(name)} applies to {what}, which {path} is not; leave it out")
    if path.is_dir():
        return _open_folder(frames_folder(path), reading)
    if not path.is_file():
        raise MlrpcaError(
            f"{path} is a pipe or a device; save the footage to a file, or give - and pipe it in"
        )
    with path.open("rb") as file:
        if not file.read(1):
            raise MlrpcaError(f"{path} is empty; check that it was copied whole")
    return _open_file(path, reading)


def frames_in(path: Path) -> int:
    """Classify a file: 0 if it is not footage, 1 for a single image, and 2 for several frames.

    A file that claims to be a clip counts as one even if it is broken, so that it is not missed.
    """
    format = format_of(path)
    try:
        if format in ("picture", "tiff"):
            still = path.suffix.lower() in (".jpg", ".jpeg", ".bmp", *RAW_SUFFIXES, *HEIF_SUFFIXES)
            return 1 if still else min(read_header(path).pages, 2)
        if format in ("video", "array", "hdf5"):
            return 2
        return min(_open_file(path, _EVERYTHING).count, 2) if path.is_file() else 0
    except (MlrpcaError, OSError):
        return 2 * (format is not None)


def _open_file(path: Path, reading: ReadOptions) -> Source:
    # Each library is loaded only for its own format.
    match format_of(path):
        case "array":
            return open_array(path, reading)
        case "tiff":
            from mlrpca_cli.readers.stacks.tiff import open_tiff

            return open_tiff(path, reading)
        case "hdf5":
            from mlrpca_cli.readers.stacks.hdf5.reader import open_hdf5

            return open_hdf5(path, reading)
        case "fits":
            from mlrpca_cli.readers.stacks.fits import Fits

            return Fits(path, reading)
        case "dicom":
            from mlrpca_cli.readers.stacks.dicom import Dicom

            return Dicom(path, reading)
        case "picture":
            header = read_header(path)
            if header.pages == 1:
                return FrameFiles(path, [path], reading)
            # Pillow would cut these to 8 bits, and PyAV does not.
            if ";16" not in header.encoding and not header.encoding.startswith("AVIF"):
                return _animation(path, header, reading)
    video = _open_video(path)
    # FFmpeg splits a GIF's frames by their delays, which a file need not have.
    if path.suffix.lower() == ".gif" and (header := read_header(path)).pages > video.count:
        return _animation(path, header._replace(grey=False), reading)
    return video


def _open_video(path: Path) -> Source:
    try:
        from mlrpca_cli.readers.video.demuxer import VideoFile
        from mlrpca_cli.readers.video.reader import Video
    except ImportError:
        return OpenCvVideo(path, "PyAV cannot be loaded", "reinstall the package av")
    try:
        return Video(VideoFile(path))
    except NoDecoder as error:
        return OpenCvVideo(path, str(error), "upgrade the package av, or re-encode the file")


def _animation(path: Path, header: Header, reading: ReadOptions) -> Source:
    from mlrpca_cli.readers.stacks.animation import Animation

    return Animation(path, header, reading)


def _open_folder(folder: Path, reading: ReadOptions) -> Source:
    pattern = reading.pattern
    files = [
        f for f in visible_files(folder) if fnmatchcase(f.name.lower(), (pattern or "*").lower())
    ]
    frames = one_of_each([file for file in files if file.suffix.lower() in IMAGE_SUFFIXES])
    parts = parts_among(files) if reading.join or len(frames) < 2 else []
    # A lone picture may be a thumbnail, and a lone clip beside frames their preview.
    if len(parts) > (len(frames) > reading.join):
        if not reading.join and (len(parts) == 1 or frames_in(parts[0]) > 1):
            raise MlrpcaError(
                f"{folder} holds no frames, but {len(parts)} clip(s) such as {parts[0].name}; give "
                "--join if they are the parts of one recording, or use `mlrpca batch`"
            )
        _check_twins(folder, parts, "part")
        return _in_order(folder, _open_parts(parts, reading._replace(pattern=None)), reading.order)
    others = [file for file in files if file.suffix.lower() in _UNSUPPORTED]
    if others and not frames:
        raise MlrpcaError(
            f"{folder} holds pictures such as {others[0].name}, in a format that is not read; "
            "convert them to PNG"
        )
    if not frames:
        raise MlrpcaError(
            f"{folder} holds no PNG, JPEG, BMP, PGM, PPM, TIFF, WebP, HEIC, AVIF or raw frames"
            + (f" that match '{pattern}'; change --pattern" if pattern else "")
            + ("" if pattern else f"; {_remedy(reading.join)}")
        )
    unfit = dict.fromkeys(strangers(frames))
    frames = [file for file in frames if file not in unfit]
    _check_twins(folder, frames, "frame")
    source = FrameFiles(folder, frames, reading)
    source.warnings += () if source.timed else doubts(frames)
    if others := [*others, *unfit]:
        source.warnings.append(
            f"{len(others)} pictures such as {others[0].name} cannot be read like the frames, "
            f"and {_PASSED}; convert them to PNG of the same size if they are frames"
        )
    stems = {file.stem for file in frames}  # a phone keeps a moment of video with each photo
    videos = [f for f in files if f.suffix.lower() in VIDEO_SUFFIXES and f.stem not in stems]
    if videos and source.timed:
        source.warnings.append(
            f"{len(videos)} video(s) among the photos, from {videos[0].name}, {_PASSED}; "
            "give them to `mlrpca batch`"
        )
    return source


def _remedy(join: bool) -> str:
    if join:
        return "if they lie in folders within it, give those, as in DCIM/*"
    return "for a folder of videos or scenes, use `mlrpca batch`"


def _check_twins(folder: Path, files: list[Path], what: str) -> None:
    """Reject a name that occurs in several formats. A numeric suffix (`night.001`) is no format."""
    stems = Counter(file.name if file.suffix[1:].isdecimal() else file.stem for file in files)
    stem, count = stems.most_common(1)[0]
    if count > 1:
        raise MlrpcaError(
            f"{folder} holds the {what} {stem} in several formats; pick one with --pattern"
        )


def parts_among(files: list[Path]) -> list[Path]:
    """Select the files that can be parts of one recording.

    A single image counts only beside clips of its own format (it may be the last of a series of
    stacks), or if it is FITS or DICOM, which frame folders do not use.
    """
    full = [file for file in files if file.suffix.lower() not in PROXIES]
    counts = {file: frames_in(file) for file in full}
    if max(counts.values(), default=0) < 2:
        counts |= {file: frames_in(file) for file in files if file not in counts}
    kinds = {file.suffix.lower() for file, count in counts.items() if count > 1}
    kinds = kinds or {file.suffix.lower() for file in files if format_of(file) in ("fits", "dicom")}
    return [file for file, count in counts.items() if count and file.suffix.lower() in kinds]


def _open_parts(parts: Sequence[Path], reading: ReadOptions) -> list[Source]:
    sources: list[Source] = []
    covered: set[Path] = set()  # any file of an OME set opens all of them
    for part in parts:
        if part.resolve() not in covered:
            own = reading if part.is_dir() else reading._replace(pattern=None, order=None)
            sources.append(open_source(part, own))
            if len(sources[-1].parts) > 1:
                covered |= {file.resolve() for file in sources[-1].parts}
    # A virtual data set may come after its own parts.
    return [s for s in sources if len(s.parts) > 1 or s.path.resolve() not in covered]


def _joined(path: Path, parts: list[Source], order: str | None) -> Source:
    """Join parts by `order`: "name", "given", "time", or None for the recorded order if known."""
    ordered, evidence = in_recorded_order(parts) or (parts, "")
    source = Joined(path, parts if order in ("name", "given") else ordered)
    if order == "given" and ordered != parts:
        source.warnings.append(
            f"the parts are joined as given, though {evidence} put them in another order, from "
            f"{ordered[0].path.name}; --order time follows that, and --order name silences this"
        )
    elif order == "time" and not evidence:
        source.warnings.append("the parts have no times that tell their order, so it was kept")
    elif order is None and not evidence:
        source.warnings += doubts([part.path for part in parts])
    return source


def _in_order(folder: Path, parts: list[Source], order: str | None) -> Source:
    """Join parts by instance number if each has its own, since DICOM names are seldom in order."""
    numbers = {part.instance for part in parts}
    if None not in numbers and len(numbers) == len(parts) and order != "name":
        return Joined(folder, sorted(parts, key=lambda part: part.instance or 0))
    source = _joined(folder, parts, order)
    if len(numbers - {None}) > 1 and order != "name":
        source.warnings.append(
            f"the files in {folder} repeat or lack instance numbers, as several series would, and "
            "are read in the order of their names; pick one series with --pattern"
        )
    return source


def _is_frame(path: Path) -> bool:
    return path.is_file() and path.suffix.lower() in IMAGE_SUFFIXES and frames_in(path) == 1
