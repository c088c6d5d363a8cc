"""Find the clips among files, globs and data-set trees, and name their result folders."""

import glob
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media import layout
from mlrpca_cli.media.headers import read_header
from mlrpca_cli.media.text import read_text
from mlrpca_cli.reports.files import REPORT, SUMMARY, SUMMARY_CSV, load

_NOT_FOOTAGE = ("groundtruth", "__MACOSX")
_CLIP_SUFFIXES = layout.VIDEO_SUFFIXES | layout.ARRAY_SUFFIXES


def read_list(path: Path) -> list[str]:
    """A path or a glob on each line; `#` starts a comment line.

    A relative path is looked for beside the list, and then in the current folder.
    """
    entries = []
    for line in read_text(path).split("\n"):
        entry = line.strip()
        if len(entry) > 1 and entry[0] == entry[-1] == '"':  # as Explorer's "Copy as path" gives
            entry = entry[1:-1]
        elif entry.startswith("#"):
            continue
        if entry:
            spellings = (entry, entry.replace("\\", "/"))
            places = [str(base / name) for base in (path.parent, Path()) for name in spellings]
            entries.append(next(filter(_matches, places), places[0]))
    if not entries:
        raise MlrpcaError(f"{path} lists no inputs; put a path on each line")
    return entries


def find_clips(inputs: list[str], destination: Path) -> list[tuple[str, Path]]:
    """Each clip with the name of its result folder, which mirrors the input tree.

    An input that does not exist is kept, so that it fails as a clip and is seen in the summary.
    """
    found: dict[Path, Path] = {}
    roots = []
    for entry in inputs:
        matches = _matches(entry)
        for path in matches or [Path(entry)]:
            searched = bool(matches) and not os.path.lexists(entry)
            clips = list(_walk(path, destination.resolve(), set(), named=not searched))
            if not clips and not searched:
                clips = [path]
            for clip in clips:
                place = layout.clip_place(clip)
                found.setdefault(place, clip)
                roots.append(place.parent if clip == path else layout.absolute(path))
    if not found:
        raise MlrpcaError(f"no clips match {', '.join(inputs)}; name videos or folders of frames")
    return list(zip(_names(list(found), roots), found.values(), strict=True))


def _matches(entry: str) -> list[Path]:
    """A path that exists is itself, whatever brackets or stars are in its name."""
    if os.path.lexists(entry):
        return [Path(entry)]
    names = glob.glob(entry, recursive=True)  # noqa: PTH207  (Path.glob refuses absolute patterns)
    return [Path(name) for name in sorted(names, key=layout.natural_key)]


def _walk(path: Path, destination: Path, above: set[Path], named: bool) -> Iterator[Path]:
    if not path.is_dir():
        if named or path.suffix.lower() in _CLIP_SUFFIXES or _is_stack(path):
            yield path
        return
    real = path.resolve()
    beside = path.name in _NOT_FOOTAGE or path.name.endswith(layout.TRUTH_SUFFIX)
    if real in above or (not named and (beside or real == destination or _is_result(path))):
        return
    if (path / "input").is_dir() and any(map(_is_picture, layout.visible_files(path / "input"))):
        yield path
        return
    try:
        entries = [path / entry.name for entry in layout.visible(path)]
    except OSError:
        yield path  # to fail as a clip, with the reason
        return
    pictures = [entry for entry in entries if _is_picture(entry)]
    stacks = bool(pictures) and _is_stack(pictures[0])
    if len(pictures) > 1 and not stacks:
        yield path
    for entry in entries:
        if stacks or not _is_picture(entry):
            yield from _walk(entry, destination, above | {real}, named=False)


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in layout.IMAGE_SUFFIXES


def _is_stack(path: Path) -> bool:
    if path.suffix.lower() not in (".tif", ".tiff", ".png", ".webp") or not path.is_file():
        return False
    try:
        return read_header(path).pages > 1
    except MlrpcaError:  # too large; its clip will say so
        return False


def _is_result(folder: Path) -> bool:
    try:
        return "outputs" in load(folder, REPORT)
    except (MlrpcaError, OSError):
        return False


def _names(places: list[Path], roots: list[Path]) -> list[str]:
    try:
        root = Path(os.path.commonpath([*roots, *(place.parent for place in places)]))
        full = [place.relative_to(root) for place in places]
    except ValueError:  # on different drives
        full = [Path(place.drive.strip(":\\/"), *place.parts[1:]) for place in places]
    short = [
        name if place.is_dir() else name.with_suffix("")
        for name, place in zip(full, places, strict=True)
    ]
    # A file keeps its suffix where its stem alone would be another clip's name or folder, even on
    # a file system that ignores case.
    taken = Counter(name.as_posix().casefold() for name in short)
    taken.update({parent.as_posix().casefold() for name in short for parent in name.parents})
    used, names = {SUMMARY, SUMMARY_CSV}, []
    for brief, whole in zip(short, full, strict=True):
        name = (brief if taken[brief.as_posix().casefold()] == 1 else whole).as_posix()
        while name.casefold() in used:
            name += "_"
        used.add(name.casefold())
        names.append(name)
    return names
