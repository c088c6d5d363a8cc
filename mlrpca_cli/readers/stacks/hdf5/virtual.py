"""A virtual data set, put together from its pieces.

HDF5 could do that, but takes a part for empty whenever it fails to open it, even for want of
file descriptors. It still reads each piece, and converts its values.
"""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from h5py import h5t

from mlrpca_cli.readers.stacks.hdf5.values import Files, Values, as_slice, converted

Indices = range | np.ndarray
"""Rising indices along one axis."""


class Piece(NamedTuple):
    """One mapping: the source's entries at `theirs` appear at `own`, both taken in C order."""

    own: list[Indices]
    source: Values | None
    """The source data set, or None if it is missing."""
    theirs: list[Indices]

    def pairs(self) -> dict[int, int]:
        """Map each of our axes longer than 1 to the source's axis.

        Empty if the piece is reshaped.
        """
        own, theirs = (
            {axis: len(indices) for axis, indices in enumerate(side) if len(indices) > 1}
            for side in (self.own, self.theirs)
        )
        same = list(own.values()) == list(theirs.values())
        return dict(zip(own, theirs, strict=True)) if same else {}


class Virtual(Values):
    """A virtual data set. Call `assemble` before reading it."""

    def __init__(self, path: Path, data: Any) -> None:
        super().__init__(path, data)
        self.stored = 0

    def assemble(self, pieces: list[Piece]) -> None:
        """Adopt the pieces, and derive the shape, source files, chunking and stored count."""
        self._pieces = pieces = [piece for piece in pieces if size(piece.own)]
        ends = [[(selected[0], selected[-1]) for selected in piece.own] for piece in pieces]
        self._bounds = np.array(ends, np.int64).reshape(len(pieces), len(self.shape), 2)
        # A data set that grows with its parts may have more of them than HDF5 has found.
        reach = self._bounds[..., 1].max(0, initial=-1) + 1
        self.shape = tuple(np.maximum(self.shape, reach).tolist())
        chunks = [1] * len(self.shape)
        for piece in pieces:
            if source := piece.source:
                self.parts += source.parts
                self.stored += min(size(piece.own), source.stored)
                self.chunk_bytes = max(self.chunk_bytes, source.chunk_bytes)
                for axis, theirs in piece.pairs().items() if source.chunks else ():
                    chunks[axis] = max(chunks[axis], (source.chunks or ())[theirs])
        self.parts = list(dict.fromkeys(self.parts))
        self.chunks = tuple(chunks) if self.chunk_bytes else None

    def written(self, axis: int) -> np.ndarray:
        """Return a boolean for each index along `axis`: whether any source has data there."""
        flags = np.zeros(self.shape[axis], bool)
        known = cache(lambda source, k: source.written(k))
        for piece in self._pieces:
            if piece.source:
                there = [known(piece.source, k)[_key(x)] for k, x in enumerate(piece.theirs)]
                if all(one.any() for one in there):
                    paired = piece.pairs().get(axis)
                    flags[_key(piece.own[axis])] |= True if paired is None else there[paired]
        return flags

    def read(self, wanted: Sequence[range], files: Files, dtype: np.dtype) -> np.ndarray:
        """Gather the entries at `wanted` from the pieces. Unmapped entries get the fill value."""
        fill = converted(np.array(self.fill, self.dtype), h5t.py_create(self.dtype), dtype)
        entries = np.full([len(positions) for positions in wanted], fill, dtype)
        first, last = np.array([(positions[0], positions[-1]) for positions in wanted]).T
        near = ((self._bounds[..., 0] <= last) & (self._bounds[..., 1] >= first)).all(1)
        for piece in (self._pieces[k] for k in np.flatnonzero(near)):
            ranks, positions = zip(*map(_shared, piece.own, wanted), strict=True)
            if size(ranks):
                spans = [_span(own) for own in positions]
                even = size(spans) == size(positions)
                key = tuple(map(as_slice, spans)) if even else np.ix_(*positions)
                entries[key] = _fetched(piece, ranks, files, dtype)
        return entries


def size(selection: Sequence[Indices]) -> int:
    """The number of entries in a selection, given as indices along each axis."""
    return math.prod(map(len, selection))


def leading(selection: Sequence[Indices]) -> int:
    """The first axis along which a selection extends."""
    return next((axis for axis, selected in enumerate(selection) if len(selected) != 1), 0)


def _fetched(
    piece: Piece, ranks: Sequence[np.ndarray], files: Files, dtype: np.dtype
) -> np.ndarray:
    """The entries of a piece that are the `ranks`-th of its own along each axis."""
    if piece.source is None:
        raise FileNotFoundError
    theirs = list(piece.theirs)
    if pairs := piece.pairs():
        for axis, other in pairs.items():
            theirs[other] = _at(theirs[other], ranks[axis])
        return _taken(piece.source, theirs, files, dtype).reshape([len(own) for own in ranks])
    # The rows of the source that hold our rows are read whole.
    axis, other = leading(piece.own), leading(theirs)
    row, their_row = size(piece.own[axis + 1 :]), size(theirs[other + 1 :])
    start, end = int(ranks[axis][0]) * row, (int(ranks[axis][-1]) + 1) * row
    theirs[other] = theirs[other][start // their_row : -(-end // their_row)]
    flat = _taken(piece.source, theirs, files, dtype).ravel()[start % their_row :][: end - start]
    rows = flat.reshape([-1 if k == axis else len(own) for k, own in enumerate(piece.own)])
    return rows[np.ix_(*(own - own[0] * (k == axis) for k, own in enumerate(ranks)))]


def _taken(
    source: Values, selection: Sequence[Indices], files: Files, dtype: np.dtype
) -> np.ndarray:
    spans = [_span(selected) for selected in selection]
    entries = source.read(spans, files, dtype)
    for axis, (span, selected) in enumerate(zip(spans, selection, strict=True)):
        if len(span) > len(selected):
            entries = entries.take((np.asarray(selected) - span.start) // span.step, axis)
    return entries


def _shared(own: Indices, wanted: range) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in `own` and in `wanted` of the indices that both contain."""
    indices = np.arange(wanted.start, wanted.stop, wanted.step)
    if isinstance(own, range):
        ranks = (indices - own.start) // own.step
    else:
        ranks = np.searchsorted(own, indices)
    ranks = ranks.clip(0, len(own) - 1)
    shared = _at(own, ranks) == indices
    return ranks[shared], np.flatnonzero(shared)


def _at(selected: Indices, ranks: np.ndarray) -> np.ndarray:
    return (
        selected.start + selected.step * ranks if isinstance(selected, range) else selected[ranks]
    )


def _span(selected: Indices) -> range:
    """The shortest range that contains all the indices."""
    if isinstance(selected, range):
        return selected
    return range(
        int(selected[0]), int(selected[-1]) + 1, int(np.gcd.reduce(np.diff(selected))) or 1
    )


def _key(selected: Indices) -> slice | np.ndarray:
    return as_slice(selected) if isinstance(selected, range) else selected
