"""Resolve a data set to the files that hold its values, and check that they are complete."""

import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py
import numpy as np
from h5py import h5s

from mlrpca_cli.readers.stacks.hdf5.external import External
from mlrpca_cli.readers.stacks.hdf5.values import Files, Ordinary, Values
from mlrpca_cli.readers.stacks.hdf5.virtual import Indices, Piece, Virtual, leading, size
from mlrpca_cli.readers.text import as_path
from mlrpca_cli.usage.errors import MlrpcaError

MOST_DEPTH = 16
"""Virtual data sets that nest deeper than this are assumed to be circular."""

_FAR = 2**62
"""The stop index that represents an unlimited selection."""


class Lost(Exception):
    """A source file or data set is missing or unreadable. The message names it and says why."""


class Parts:
    """Resolves ordinary, external and virtual data sets to `Values`, noting what is missing."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._known: dict[tuple[Path, str], Values] = {}
        self.faults: list[str] = []
        """A message for each missing or mismatched source. Its entries cannot be read."""

    def values(self, path: Path, name: str, depth: int = 0) -> Values:
        """Resolve the data set `name` in `path`, with caching.

        `depth` is the virtual nesting level.
        """
        if (path, name) not in self._known:
            self._known[path, name] = self._followed(path, name, depth)
        return self._known[path, name]

    def _followed(self, path: Path, name: str, depth: int) -> Values:
        file = self._files.open(path)
        data = file.get(name)
        if not isinstance(data, h5py.Dataset) or data.dtype.kind not in "buifcVO" or not data.ndim:
            raise Lost(f"{path}, which holds no array '{name}'")
        if data.file != file:  # detectors map their frames through links
            path, name = Path(data.file.filename), data.name
        if data.external:
            return External(path, data)
        if not data.is_virtual:
            return Ordinary(path, name, data)
        if depth > MOST_DEPTH:
            raise MlrpcaError(f"{path}: '{name}' takes its values from itself; write it again")
        # Its file is closed when the next is opened.
        whole, settings = Virtual(path, data), data.id.get_create_plist()
        mappings = [_mapping(path, settings, k) for k in range(settings.get_virtual_count())]
        pieces: list[Piece] = []
        for own, part, inner, theirs in mappings:
            own = own or [range(side) for side in whole.shape]
            pieces += self._pieces(path, depth, own, part, inner, theirs)
        whole.assemble(pieces)
        return whole

    def _pieces(
        self, path: Path, depth: int, own: list[Any], file: str, name: str, theirs: list[Any] | None
    ) -> Iterator[Piece]:
        def source(number: int) -> Values:
            part = _located(path, _numbered(file, number))
            try:
                return self.values(part, _numbered(name, number), depth + 1)
            except OSError as error:
                why = os.strerror(error.errno) if error.errno else "truncated, or not HDF5"
                raise Lost(f"{part}, which cannot be read ({why})") from None

        endless = next((k for k, indices in enumerate(own) if isinstance(indices, _Endless)), None)
        if endless is None or any(isinstance(indices, _Endless) for indices in theirs or ()):
            try:
                yield from self._fitted(path, own, source(0), theirs)
            except Lost as lost:
                self.faults.append(f"{path} takes frames from {lost}")
                yield from [Piece(own, None, [])] * (endless is None)
            return
        gap = None  # the parts are numbered, and end where two in a row are not there
        for number in count():
            block = [x.block(number) if k == endless else x for k, x in enumerate(own)]
            try:
                found = source(number)
            except Lost as lost:
                if gap:
                    self.faults += [gap[0]] * (number == 1)
                    return
                gap = f"{path} takes frames from {lost}", Piece(block, None, [])
                continue
            if gap:
                self.faults.append(gap[0])
                yield gap[1]
            gap = None
            yield from self._fitted(path, block, found, theirs)

    def _fitted(
        self, path: Path, own: list[Any], source: Values, theirs: list[Any] | None
    ) -> Iterator[Piece]:
        """Yield the piece that the source can supply, and any remainder as a missing piece."""
        asked = theirs or [range(side) for side in source.shape]
        held = [_before(indices, side) for indices, side in zip(asked, source.shape, strict=False)]
        for axis, indices in enumerate(own):
            if isinstance(indices, _Endless):
                others = size([*own[:axis], *own[axis + 1 :]])
                own = [*own[:axis], indices.first(size(held) // others), *own[axis + 1 :]]
        alike = len(asked) == len(source.shape)
        if alike and size(held) == size(own):
            yield Piece(own, source, held)
            return
        self.faults.append(
            f"{path} takes {size(own)} values from {source.parts[0]}, whose array has the shape "
            f"{source.shape} and {'lacks some of them' if size(held) < size(own) else 'has more'}"
        )
        axis = leading(own)
        frame = [len(indices) for indices in own[axis + 1 :] if len(indices) > 1]
        rows = size(held) // size(own[axis + 1 :])
        sides = [len(indices) for indices in held if len(indices) > 1]
        rows *= alike and rows < len(own[axis]) and sides == [rows] * (rows > 1) + frame
        yield Piece([*own[:axis], own[axis][:rows], *own[axis + 1 :]], source, held)
        yield Piece([*own[:axis], own[axis][rows:], *own[axis + 1 :]], None, [])


class _Endless:
    """An unlimited hyperslab: evenly spaced blocks along an axis, as many as the sources fill."""

    def __init__(self, start: int, stride: int, length: int) -> None:
        self.start, self.stride, self.length = start, stride, length

    def block(self, number: int) -> range:
        start = self.start + number * self.stride
        return range(start, start + self.length)

    def first(self, many: int) -> Indices:
        if self.length in (1, self.stride):
            return range(self.start, _FAR, self.stride if self.length == 1 else 1)[:many]
        blocks, within = np.divmod(np.arange(many), self.length)
        return self.start + blocks * self.stride + within


def _before(indices: Indices | _Endless, end: int) -> Indices:
    indices = indices.first(end) if isinstance(indices, _Endless) else indices
    return indices[: bisect_left(indices, end)]


def _mapping(path: Path, settings: Any, k: int) -> tuple[Any, str, str, Any]:
    own = _selection(path, settings.get_virtual_vspace(k))
    empty = own is not None and any(isinstance(x, range) and not x for x in own)
    theirs = own if empty else _selection(path, settings.get_virtual_srcspace(k))
    return own, settings.get_virtual_filename(k), settings.get_virtual_dsetname(k), theirs


def _selection(path: Path, space: Any) -> list[Indices | _Endless] | None:
    """The indices along each axis, or None for everything."""
    if space.get_select_type() == h5s.SEL_ALL:
        return None
    if space.get_select_type() == h5s.SEL_NONE:
        return [range(0)] * len(space.shape)
    if space.is_regular_hyperslab():
        return [_regular(*axis) for axis in zip(*space.get_regular_hyperslab(), strict=True)]
    axes = space.get_select_hyper_blocklist().astype(np.int64).transpose(2, 0, 1)
    runs = ([np.arange(a, b + 1) for a, b in np.unique(ends, axis=0)] for ends in axes)
    selection = [np.unique(np.concatenate(own)) for own in runs]
    if size(selection) != space.get_select_npoints():
        raise MlrpcaError(
            f"{path} maps a part in a shape that is no grid; save the frames as a plain data set"
        )
    return list(selection)


def _regular(start: int, stride: int, blocks: int, length: int) -> Indices | _Endless:
    if length == h5s.UNLIMITED:
        return _Endless(start, 1, 1)
    if blocks == 1:
        return range(start, start + length)
    pattern = _Endless(start, stride, length)
    return pattern if blocks == h5s.UNLIMITED else pattern.first(blocks * length)


def _numbered(name: str, number: int) -> str:
    return re.sub("%[b%]", lambda code: str(number) if code[0] == "%b" else "%", name)


def _located(path: Path, name: str) -> Path:
    """Find a source file where HDF5 would, and lastly beside `path`, in case the files moved."""
    if name == ".":
        return path
    name = as_path(name, path.parent)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", f"{path.parent}/")
    folders = [*map(Path, filter(None, prefixes.split(os.pathsep))), path.parent]
    folders.append(path.resolve().parent)
    candidates = [folder / name for folder in (*folders, Path())]
    candidates += [folder / PureWindowsPath(name).name for folder in folders]
    if found := next(filter(os.path.isfile, candidates), None):
        return found
    raise Lost(f"{path.parent / name}, which is missing")
