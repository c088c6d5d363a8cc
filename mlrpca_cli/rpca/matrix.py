"""The data matrix D, in the layout the kernels want.

D has a row per pixel and channel and a column per frame. It is stored transposed, a frame after
another, in its own number type and padded with zeros to whole tiles of `WIDTH` rows. Which
entries are observed is stored as one 64-bit word per frame and tile.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from mlrpca_cli.rpca.kernels.imputation import impute
from mlrpca_cli.runtime.lanes import WIDTH
from mlrpca_cli.runtime.workers import Workers, spans

BLOCK_BYTES = 1 << 23
"""How much of a table is fetched at a time."""

EVERY_LANE = np.uint64(2**WIDTH - 1)


class Table(Protocol):
    """A 2-D array that need not be in memory. A NumPy array is one."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns."""

    @property
    def dtype(self) -> np.dtype:
        """The number type of the entries."""

    def __getitem__(self, key: tuple[slice, slice], /) -> np.ndarray: ...
    def __setitem__(self, key: tuple[slice, slice], value: Any, /) -> None: ...


Allocate = Callable[[tuple[int, int], DTypeLike], Table]


class _Lines:
    """Some rows of a table, not copied: a range of them, or any in rising order."""

    def __init__(self, table: Table, lines: range | np.ndarray) -> None:
        self._table, self._lines = table, lines
        self.shape, self.dtype = (len(lines), table.shape[1]), table.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        lines = self._lines[key[0]]
        if isinstance(lines, range):
            return self._table[lines.start : lines.stop, key[1]]
        if len(lines) == 1:
            return self._table[lines[0] : lines[0] + 1, key[1]]
        if isinstance(self._table, np.ndarray):
            return self._table[lines, key[1]]
        return np.vstack([self._table[j : j + 1, key[1]] for j in lines.tolist()])

    def __setitem__(self, key: tuple[slice, slice], value: Any) -> None:
        for j, line in zip(self._lines[key[0]], np.atleast_2d(value), strict=True):
            self._table[j : j + 1, key[1]] = line


def lines_of(table: Table, lines: range | np.ndarray) -> Table:
    """A view of some rows of a table, given as a range or as ascending indices."""
    if isinstance(table, np.ndarray) and isinstance(lines, range):
        return table[lines.start : lines.stop]
    return _Lines(table, lines)


class Tiles(NamedTuple):
    """Some rows of D, each tile contiguous so that it stays in cache."""

    values: np.ndarray  # tiles × n × WIDTH
    seen: np.ndarray  # tiles × n words

    @property
    def width(self) -> int:
        """The number of rows of D, with padding."""
        return len(self.values) * WIDTH


class ImputedValues(NamedTuple):
    """Values that L is fitted to instead of some rows' untrusted entries.

    They are a background picture under each frame's illumination, `left` · `illumination`ᵀ.
    """

    rows: np.ndarray
    """The indices of those rows of D, ascending."""
    picture: np.ndarray
    """Each row's value in the background picture."""
    locations: np.ndarray
    """Each row's column of `gain_maps`, which weights the illumination vectors there."""
    gain_maps: np.ndarray  # k × locations
    illumination: np.ndarray  # n × k

    def left(self, some: np.ndarray) -> np.ndarray:
        """The coefficients of `illumination` for some of these rows, as rows × k."""
        return np.ascontiguousarray(
            (self.gain_maps[:, self.locations[some]] * self.picture[some]).T
        )


@dataclass(frozen=True)
class Matrix:
    """D, and which of its entries a solver may use."""

    values: Table
    rows: int
    observed: Table | None = None
    """The entries that the data has; None means all."""
    trusted: Table | None = None
    """The observed entries that L is fitted to; None means all."""
    imputed: ImputedValues | None = None
    peak: float = 1.0
    """About the largest |D|."""
    pictures: bool = True
    """Whether the columns are known to be pictures."""

    @property
    def columns(self) -> int:
        """n, the number of frames."""
        return self.values.shape[0]

    @property
    def dtype(self) -> np.dtype:
        """The number type in which D is stored."""
        return self.values.dtype

    def part(self, columns: range | np.ndarray) -> "Matrix":
        """Some columns, not copied, with all their observed entries trusted."""
        observed = None if self.observed is None else lines_of(self.observed, columns)
        values = lines_of(self.values, columns)
        return Matrix(values, self.rows, observed, peak=self.peak, pictures=self.pictures)

    def entries(self, columns: slice) -> tuple[np.ndarray, np.ndarray | None]:
        """Some columns as columns × rows, and the flags of their observed entries."""
        flags = None if self.observed is None else unpack(self.observed[columns, :], self.rows)
        return self.values[columns, :][:, : self.rows], flags

    def trusting(
        self,
        clear: Callable[[slice], np.ndarray],
        imputed: ImputedValues | None,
        allocate: Allocate,
        workers: Workers,
    ) -> "Matrix":
        """This matrix, with L fitted only where `clear` flags an observed entry of some columns."""
        table = allocate((self.columns, padded(self.rows) // WIDTH), np.uint64)

        def store(columns: slice) -> np.ndarray:
            words = pack(clear(columns))
            if self.observed is not None:
                words &= self.observed[columns, :]
            table[columns, :] = words
            return np.bitwise_or.reduce(words)

        batches = spans(self.columns, max(1, (1 << 21) // self.rows))
        anchored = reduce(np.bitwise_or, workers.stream(store, batches))
        if self.observed is not None:
            # A row with no clear entry keeps all that it has, or L would be zero there.
            if imputed is not None:
                anchored |= pack(np.bincount(imputed.rows, minlength=self.rows) > 0)
            for columns in batches:
                table[columns, :] = table[columns, :] | (self.observed[columns, :] & ~anchored)
        return replace(self, trusted=table, imputed=imputed)

    def unobserved_rows(self) -> int:
        """How many rows have no observed entry."""
        if self.observed is None:
            return 0
        some = (np.bitwise_or.reduce(self.observed[j, :]) for j in spans(self.columns, 16))
        return self.rows - int(np.bitwise_count(reduce(np.bitwise_or, some)).sum())

    @property
    def fitted(self) -> Table | None:
        """The packed flags of the entries that L is fitted to; None means all."""
        return self.observed if self.trusted is None else self.trusted

    @property
    def unit(self) -> float:
        """A power of two that tiles are divided by, so that no square overflows or underflows."""
        if self.peak == 0 or 1e-4 < self.peak < 1e6:
            return 1.0
        return 2.0 ** (math.frexp(self.peak)[1] - 1)

    def blocks(self, depth: int = 0) -> list[slice]:
        """Ranges of rows that are small enough to fetch, with `depth` floats for each, at once."""
        tiles = self.values.shape[1] // WIDTH
        row_bytes = max(self.columns * self.values.dtype.itemsize, 8 * depth)
        step = max(1, min(BLOCK_BYTES // (WIDTH * row_bytes), -(-tiles // 8)))
        return spans(tiles * WIDTH, step * WIDTH)

    def words(self, table: Table | None, frames: slice, rows: slice) -> np.ndarray:
        """Frames × tiles words of `observed` or `trusted`."""
        if table is not None:
            return np.ascontiguousarray(table[frames, rows.start // WIDTH : rows.stop // WIDTH])
        n = len(range(self.columns)[frames])
        words = np.full((n, (rows.stop - rows.start) // WIDTH), EVERY_LANE)
        if rows.stop > self.rows:
            words[:, -1] >>= np.uint64(rows.stop - self.rows)
        return words

    def tiles(self, rows: slice) -> Tiles:
        """A range of rows, in units of `unit`, with the words of the fitted entries."""
        block, words = self.values[:, rows], self.words(self.fitted, slice(None), rows)
        if self.imputed is not None:
            block, words = self._completed(block, words, np.arange(rows.start, rows.stop))
        # Moving a tile's lanes as one opaque item is several times faster than as numbers.
        items = block.view(f"V{WIDTH * block.itemsize}")
        values = items.T.copy().view(block.dtype).reshape(-1, self.columns, WIDTH)
        if self.unit != 1:
            values /= self.unit
        return Tiles(values, words.T.copy())

    def sample(self, size: int, seed: int) -> "Matrix":
        """A stratified sample of `size` rows, one from each of as many equal intervals, in
        memory."""
        if size >= self.rows:
            chosen = np.arange(self.rows)
        else:
            edges = np.arange(size + 1) * self.rows // size
            chosen = np.random.default_rng(seed).integers(edges[:-1], edges[1:])
        values = np.zeros((self.columns, padded(len(chosen))), self.values.dtype)
        seen = []
        for frames in spans(self.columns, max(1, (1 << 16) // self.rows)):
            values[frames, : len(chosen)] = self.values[frames, :].take(chosen, axis=1)
            if self.fitted is not None:
                octets = self.fitted[frames, :].view(np.uint8).take(chosen // 8, axis=1)
                seen.append(pack(octets & (1 << chosen % 8).astype(np.uint8)))
        if not seen:
            return Matrix(values, len(chosen), peak=self.peak)
        values, words = self._completed(values, np.vstack(seen), chosen)
        return Matrix(values, len(chosen), words, peak=self.peak)

    def _completed(
        self, values: np.ndarray, words: np.ndarray, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values and packed flags of some ascending rows, with imputed values filled in."""
        if self.imputed is None:
            return values, words
        first, last = np.searchsorted(self.imputed.rows, [rows[0], rows[-1] + 1])
        near = self.imputed.rows[first:last]
        positions = np.searchsorted(rows, near)
        wanted = np.flatnonzero(rows[positions] == near)
        if not wanted.size:
            return values, words
        values, words = values.copy(), words.copy()
        top = float(np.iinfo(values.dtype).max) if values.dtype.kind == "u" else 0.0
        factors = self.imputed.left(first + wanted), np.ascontiguousarray(self.imputed.illumination)
        impute(values, words, positions[wanted], *factors, top)
        return values, words

    def share(self, table: Table | None) -> float:
        """The share of the entries that `observed` or `trusted` holds."""
        if table is None:
            return 1.0
        step = max(1, BLOCK_BYTES // (8 * table.shape[1]))
        seen = sum(int(np.bitwise_count(table[j, :]).sum()) for j in spans(self.columns, step))
        return seen / (self.rows * self.columns)


def padded(rows: int) -> int:
    """A number of rows rounded up to whole tiles."""
    return -(-rows // WIDTH) * WIDTH


def pack(flags: np.ndarray) -> np.ndarray:
    """The words for an array of flags whose last axis runs over the rows of D."""
    octets = np.zeros((*flags.shape[:-1], padded(flags.shape[-1]) // 8), np.uint8)
    bits = np.packbits(flags, axis=-1, bitorder="little")
    octets[..., : bits.shape[-1]] = bits
    return octets.view(np.uint64)


def unpack(words: np.ndarray, rows: int) -> np.ndarray:
    """The inverse of `pack`."""
    return np.unpackbits(words.view(np.uint8), axis=-1, count=rows, bitorder="little").view(bool)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros that start on a cache line: a vector that straddles two costs twice as much."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
