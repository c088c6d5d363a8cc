"""Pictures: folders of frames and multi-page files. OpenCV decodes them."""

from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

import cv2
import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media.headers import Header, read_header
from mlrpca_cli.media.layout import IMAGE_SUFFIXES, visible_files
from mlrpca_cli.media.source import Frames, Source, check_size
from mlrpca_cli.workers import Workers

_FLAGS = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR  # these drop alpha and apply EXIF orientation
_UNSUPPORTED = (".gif", ".heic", ".heif", ".avif", ".jp2", ".jxl", ".exr", ".tga", ".dng")
_SKIP = "leave it out with --skip-bad-frames"


class _Pictures(Source):
    kind = "images"
    _skip_bad: bool

    def _reject(self, what: str, fault: str, remedy: str) -> None:
        if not self._skip_bad:
            raise MlrpcaError(f"{what} {fault}; {remedy}")
        if len(self.skipped) < 10:
            self.warnings.append(f"left out {what}, which {fault}")
        elif len(self.skipped) == 10:
            self.warnings.append("more frames were left out; the report lists them all")


class ImageFolder(_Pictures):
    """A frame a file, in natural order. Grey frames join colour ones, and 8-bit join 16-bit."""

    def __init__(self, folder: Path, pattern: str | None = None, skip_bad: bool = False) -> None:
        files = [f for f in visible_files(folder) if _matches(f.name, pattern)]
        frames = [f for f in files if f.suffix.lower() in IMAGE_SUFFIXES]
        self._skip_bad = skip_bad
        if not frames:
            raise MlrpcaError(
                f"{folder} holds no PNG, JPEG, BMP, PGM, PPM, TIFF or WebP frames"
                + (f" that match '{pattern}'; change --pattern" if pattern else "")
                + ("" if pattern else "; for a folder of videos or scenes, use `mlrpca batch`")
            )
        twins = Counter(file.stem for file in frames).most_common(1)[0]
        if twins[1] > 1:
            raise MlrpcaError(
                f"{folder} holds the frame {twins[0]} in several formats; pick one with --pattern"
            )
        self._headers = [read_header(file) for file in frames]
        examples = self._examples(frames)
        dtypes = {example.dtype for example in examples}
        if len({dtype.kind for dtype in dtypes}) > 1:
            raise MlrpcaError(
                f"{folder} mixes integer and floating-point frames, whose scales cannot be "
                "matched; pick one kind with --pattern"
            )
        height, width = examples[0].shape[:2]
        shape = height, width, max(example.shape[2] for example in examples)
        super().__init__(folder, len(frames), shape, np.result_type(*dtypes))
        self.files = frames
        self.lossy = any(file.suffix.lower() in (".jpg", ".jpeg") for file in self.files)
        if others := [f.name for f in files if f.suffix.lower() in _UNSUPPORTED]:
            self.warnings.append(
                f"{len(others)} pictures such as {others[0]} are in a format that is not read, "
                "and were passed over; convert them to PNG if they are frames"
            )

    def _examples(self, frames: list[Path]) -> list[np.ndarray]:
        """One decoded frame for each kind of file of the commonest size, commonest kind first."""
        kinds: dict[Header, list[Path]] = {}
        for file, header in zip(frames, self._headers, strict=True):
            kinds.setdefault(header, []).append(file)
        sizes = Counter(header.sides for header in self._headers if header.sides)
        usual = sizes.most_common(1)[0][0] if sizes else ()
        examples = []
        for kind, files in sorted(kinds.items(), key=lambda item: -len(item[1])):
            if kind.sides != usual:
                continue
            check_size(files[0], *(usual or (1, 1)))
            decoded = (_decode(file, kind) for file in files)
            example = next((picture for picture in decoded if picture is not None), None)
            examples += [] if example is None else [example]
        if not examples:
            raise MlrpcaError(f"neither {frames[0]} nor any other frame can be read; check them")
        return examples

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        numbers = range(self.count)[start:end:step]
        with Workers(min(self.threads, 4)) as workers:
            for index, frame in zip(numbers, workers.stream(self._read, numbers), strict=True):
                if isinstance(frame, str):
                    self._reject(str(self.files[index]), frame, f"{_SKIP} or --pattern")
                    self.skipped.append(index)
                else:
                    yield index, frame

    def _read(self, index: int) -> np.ndarray | str:
        """A frame, or what is wrong with its file."""
        header = self._headers[index]
        if header.pages > 1:
            return f"has {header.pages} pages, where a frame has one"
        return _conformed(_decode(self.files[index], header), self.shape, self.dtype)


class ImageStack(_Pictures):
    """The pages of one file: a multi-page TIFF, or a single picture."""

    def __init__(self, path: Path, skip_bad: bool = False) -> None:
        self._skip_bad = skip_bad
        self._header = header = read_header(path)
        check_size(path, *(header.sides or (1, 1)))
        pages = header.pages
        first = _decode(path, header)
        if first is None:
            raise MlrpcaError(f"{path} is truncated or is not a picture; check the file")
        height, width, channels = first.shape
        super().__init__(path, pages, (height, width, channels), first.dtype)
        self.lossy = path.suffix.lower() in (".jpg", ".jpeg")
        if header.cut_short:
            self._reject(f"what follows page {pages - 1} of {path}", "is truncated", _SKIP)

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        wanted = range(self.count)[start:end:step]
        for index, page in enumerate(self._pages(wanted), wanted.start):
            if index in wanted:
                frame = _conformed(page, self.shape, self.dtype)
                if isinstance(frame, str):
                    self._reject(f"page {index} of {self.path}", frame, _SKIP)
                    self.skipped.append(index)
                else:
                    yield index, frame

    def _pages(self, wanted: range) -> Iterator[np.ndarray | None]:
        if self.count == 1:
            yield from (_decode(self.path, self._header) for _ in wanted)
            return
        # Reaching a page means walking past all before it, so fetch many at a time.
        run = max(1, (32 << 20) // (int(np.prod(self.shape)) * self.dtype.itemsize))
        for first in range(wanted.start, wanted.stop, run):
            last = min(first + run, wanted.stop)
            data = np.memmap(self.path, np.uint8, "r")
            pages = list(cv2.imdecodemulti(data, _FLAGS, range=(first, last))[1])
            yield from (_tidied(page, self._header) for page in pages)
            yield from [None] * (last - first - len(pages))


def _matches(name: str, pattern: str | None) -> bool:
    return pattern is None or fnmatchcase(name.lower(), pattern.lower())


def _decode(path: Path, header: Header) -> np.ndarray | None:
    try:
        data = path.read_bytes()  # OpenCV cannot open every name, on Windows above all
        # libjpeg pads a truncated picture with grey. A whole one ends after its last scan.
        if data[:2] == b"\xff\xd8" and data.rfind(b"\xff\xd9") < data.rfind(b"\xff\xda"):
            return None
        picture = cv2.imdecode(np.frombuffer(data, np.uint8), _FLAGS)
    except (OSError, cv2.error):
        return None
    return None if picture is None else _tidied(picture, header)


def _tidied(picture: np.ndarray, header: Header) -> np.ndarray:
    picture = picture.reshape(*picture.shape[:2], -1)
    if picture.dtype not in (np.uint8, np.uint16, np.float32, np.float64):
        picture = picture.astype(np.promote_types(picture.dtype, np.float32))
    if picture.shape[2] < 3 or (header.grey and header.pages == 1):
        return picture[..., :1]
    if picture.dtype == np.float64:
        return picture[..., 2::-1]
    return cv2.cvtColor(picture, cv2.COLOR_BGR2RGB)


def _conformed(
    picture: np.ndarray | None, shape: tuple[int, int, int], dtype: np.dtype
) -> np.ndarray | str:
    """The picture in the clip's channels and type, or why it cannot be."""
    if picture is None:
        return "is truncated or unreadable"
    height, width, channels = picture.shape
    if (height, width) != shape[:2]:
        return f"is {width}x{height}, where the other frames are {shape[1]}x{shape[0]}"
    if channels > shape[2] or picture.dtype.kind != dtype.kind or picture.itemsize > dtype.itemsize:
        return "has more channels or another depth than the other frames"
    if picture.dtype == np.uint8 and dtype == np.uint16:
        picture = picture * np.uint16(257)
    picture = picture.astype(dtype, copy=False)
    return picture if channels == shape[2] else np.repeat(picture, shape[2], axis=2)
