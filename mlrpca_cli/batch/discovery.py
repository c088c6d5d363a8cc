"""Find the clips among files, globs and data-set trees, and name their result folders."""

import glob
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import NamedTuple

from mlrpca_cli.jobs.roi import SPATIAL, TEMPORAL
from mlrpca_cli.readers.opening import frames_in, parts_among
from mlrpca_cli.readers.text import as_path, read_text
from mlrpca_cli.reports.files import PAGE, REPORT, SUMMARY, SUMMARY_CSV, load
from mlrpca_cli.storage import layout
from mlrpca_cli.usage.errors import MlrpcaError

_NOT_FOOTAGE = ("groundtruth", "__MACOSX")
_OF_A_SCENE = {"input", "groundtruth", SPATIAL, TEMPORAL}


class Found(NamedTuple):
    """The clips and other files that a search of the inputs found."""

    clips: list[tuple[str, Path]]
    """(result folder name, input path) pairs. The names mirror the input tree."""
    passed_over: list[Path]
    """The files that were met, and are neither a clip nor a part of one."""


def read_list(path: Path) -> list[str]:
    """Read a list of inputs: a path or a glob on each line, where `#` starts a comment line.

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
            entry = as_path(entry, path.parent)
            spellings = (entry, entry.replace("\\", "/"))
            # The list's own folder is never a pattern, whatever brackets are in its name.
            candidates = [
                str((base if os.path.lexists(base / name) else Path(glob.escape(str(base)))) / name)
                for base in (path.parent, Path())
                for name in spellings
            ]
            entries.append(next(filter(_matches, candidates), str(path.parent / entry)))
    if not entries:
        raise MlrpcaError(f"{path} lists no inputs; put a path on each line")
    return entries


def find_clips(inputs: list[str], destination: Path, join: bool = False) -> Found:
    """Expand files, globs and trees into clips. With `join`, each folder's parts make one clip.

    An input that does not exist is kept, so that it fails as a clip and is seen in the summary.
    """
    search = _Search(destination.resolve(), join)
    found: dict[Path, Path] = {}
    roots = []
    for entry in inputs:
        matches = _matches(entry)
        for path in matches or [Path(entry)]:
            searched = bool(matches) and not os.path.lexists(entry)
            clips = list(search.clips(path, set(), named=not searched))
            if not clips and not searched:
                clips = [path]
            for clip in clips:
                location = layout.clip_location(clip)
                found.setdefault(location, clip)
                roots.append(location.parent if clip == path else layout.absolute(path))
    if not found:
        raise MlrpcaError(f"no clips match {', '.join(inputs)}; name videos or folders of frames")
    others = [file for file in search.others if layout.clip_location(file) not in found]
    named = list(zip(_names(list(found), roots), found.values(), strict=True))
    return Found(named, list(dict.fromkeys(others)))


def find_scenes(tree: Path) -> list[Path]:
    """The folders below `tree` that hold any part of a CDnet scene, if one of them has true masks.

    Broken links and unreadable folders are kept, so that they fail as scenes.
    """

    def scenes(folder: Path, above: set[Path]) -> Iterator[Path]:
        try:
            entries = layout.visible(folder)
        except OSError:
            yield folder
            return
        if _OF_A_SCENE & {entry.name for entry in entries}:
            yield folder
        elif (real := folder.resolve()) not in above:
            for path in (folder / entry.name for entry in entries):
                if path.name not in _NOT_FOOTAGE and not os.path.isfile(path):  # noqa: PTH113
                    yield from scenes(path, above | {real})

    found = [scene for scene in scenes(tree, set()) if scene != tree]
    return found if any(layout.truth_in(scene).masks for scene in found) else []


def _matches(entry: str) -> list[Path]:
    """Expand a glob. A path that exists is taken literally, even with brackets or stars in it."""
    if os.path.lexists(entry):
        return [Path(entry)]
    names = glob.glob(entry, recursive=True)  # noqa: PTH207  (Path.glob refuses absolute patterns)
    return [Path(name) for name in sorted(names, key=layout.natural_key)]


class _Search:
    def __init__(self, destination: Path, join: bool) -> None:
        self._destination, self._join = destination, join
        self.others: list[Path] = []

    def clips(self, path: Path, above: set[Path], named: bool) -> Iterator[Path]:
        if not path.is_dir():
            if named or frames_in(path) > 1:
                yield path
            else:
                self.others.append(path)
            return
        real = path.resolve()
        beside = path.name in _NOT_FOOTAGE or path.name.endswith(layout.TRUTH_SUFFIX)
        if real in above or (
            not named and (beside or real == self._destination or _is_result(path))
        ):
            return
        if (path / "input").is_dir() and any(
            map(_is_picture, layout.visible_files(path / "input"))
        ):
            yield path
            return
        try:
            entries = [path / entry.name for entry in layout.visible(path)]
        except OSError:
            yield path  # to fail as a clip, with the reason
            return
        own = self._own_files([entry for entry in entries if not entry.is_dir()])
        if own:
            yield path
        for entry in entries:
            if entry not in own:
                yield from self.clips(entry, above | {real}, named=False)

    def _own_files(self, files: list[Path]) -> set[Path]:
        """The files with which a folder is a clip itself: its frames, or the parts to join."""
        pictures = [file for file in files if _is_picture(file)]
        # Stacks often lie among several projections each, whose names recur with some period.
        counts = list(map(frames_in, Random(0).sample(pictures, min(len(pictures), 24))))
        framed = counts.count(1) > max(1, 6 * counts.count(2), len(counts) / 2)
        parts = parts_among(files) if self._join or len(pictures) < 2 else []
        if len(parts) > 1 and (self._join or frames_in(parts[0]) == 1):
            return set(parts)
        return set(pictures) if framed else set()


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in layout.IMAGE_SUFFIXES


def _is_result(folder: Path) -> bool:
    try:
        return "outputs" in load(folder, REPORT)
    except (MlrpcaError, OSError):
        return False


def _names(locations: list[Path], roots: list[Path]) -> list[str]:
    try:
        root = Path(os.path.commonpath([*roots, *(location.parent for location in locations)]))
        full = [location.relative_to(root) for location in locations]
    except ValueError:  # on different drives
        full = [Path(location.drive.strip(":\\/"), *location.parts[1:]) for location in locations]
    short = [  # without its suffix, "...mp4" would name the folder above
        name if location.is_dir() or name.name.startswith(".") else name.with_suffix("")
        for name, location in zip(full, locations, strict=True)
    ]
    # A file keeps its suffix where its stem alone would be another clip's name or folder, even on
    # a file system that ignores case.
    taken = Counter(name.as_posix().casefold() for name in short)
    taken.update({parent.as_posix().casefold() for name in short for parent in name.parents})
    used, names = {SUMMARY, SUMMARY_CSV, PAGE}, []
    for brief, whole in zip(short, full, strict=True):
        name = (brief if taken[brief.as_posix().casefold()] == 1 else whole).as_posix()
        while name.casefold() in used or Path(name).name.startswith(".mlrpca-"):
            above, slash, own = name.replace(".mlrpca-", "_mlrpca-").rpartition("/")
            name = above + slash + layout.fitted(own, "_")
        used.add(name.casefold())
        names.append(name)
    return names
