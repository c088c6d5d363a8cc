"""L and S as they are written: L from its factors, and S from D − L.

One kernel both measures and renders them, so the reported figures describe the written result.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from mlrpca_cli.rpca.kernels import parts as kernels
from mlrpca_cli.rpca.matrix import Allocate, Matrix, Table, lines_of, padded
from mlrpca_cli.rpca.problem import NormSums, Threshold
from mlrpca_cli.runtime.lanes import WIDTH
from mlrpca_cli.runtime.workers import spans

FETCHED_ENTRIES, FORMED_ENTRIES = 1 << 22, 1 << 18
"""The entries that the kernel gets at a time: of a table, and of an L that BLAS has formed and that
should stay in cache."""

LOW_RANK = 8
"""Up to this rank the kernel forms L as it goes. Beyond it, BLAS is faster."""

PROBES = 500
"""The number of sampled rows of L by which the illumination of frames is compared."""

_ALL = np.zeros((0, 0), np.uint64)


@dataclass(frozen=True)
class Factors:
    """L = leftᵀ rightᵀ, in the units of D. Each row of `left` is a basis picture."""

    left: Table  # r × padded rows
    right: np.ndarray  # frames × r
    rows: int

    @classmethod
    def of_column(cls, column: np.ndarray) -> "Factors":
        """The rank-one factors of an L that has this single column."""
        left = np.empty((1, padded(column.size)), column.dtype)
        left[0, : column.size], left[0, column.size :] = column.ravel(), 0
        return cls(left, np.ones((1, 1), column.dtype), column.size)

    def columns(self, which: slice) -> np.ndarray:
        """Some columns of L, as columns × rows."""
        right = self.right[which]
        formed = np.empty((len(right), self.rows), np.result_type(right.dtype, self.left.dtype))
        for rows in spans(self.rows, FORMED_ENTRIES // (self.rank + len(right)) + 1):
            formed[:, rows] = np.dot(right, self.left[:, rows])  # `@` is 9 times slower at rank 1
        return formed

    def tall(self) -> np.ndarray:
        """The left factor as the mathematics has it, rows × r."""
        return self.left[:, : self.rows].T

    def of(self, right: np.ndarray) -> "Factors":
        """The same basis pictures with other coefficients, frames × r."""
        return replace(self, right=right)

    def repainted(self, paint: Callable[[np.ndarray], None], allocate: Allocate) -> "Factors":
        """These factors with a copy of each basis picture, which `paint` modifies."""
        left = allocate((self.rank, padded(self.rows)), self.right.dtype)
        for k in range(self.rank):
            line = np.array(self.left[k : k + 1, :])
            paint(line[0, : self.rows])
            left[k : k + 1, :] = line
        return replace(self, left=left)

    def pruned(self) -> "Factors":
        """Drop the basis pictures whose coefficients are zero in all these frames."""
        used = np.flatnonzero(self.right.any(axis=0))
        if not 0 < len(used) < self.rank:
            return self
        return Factors(lines_of(self.left, used), self.right[:, used], self.rows)

    def mean(self) -> np.ndarray:
        """The mean column of L."""
        return self.of(self.right.mean(axis=0, keepdims=True)).columns(slice(None))[0]

    def probes(self, count: int) -> np.ndarray:
        """About `count` evenly spread rows of L, as frames × rows."""
        return self.right @ self.thinned(count)

    def thinned(self, count: int) -> np.ndarray:
        """The left factor of the `probes`."""
        step = self.stride(count)
        left = [self.left[k : k + 1, :][0, : self.rows : step].copy() for k in range(self.rank)]
        return np.reshape(left, (self.rank, -(-self.rows // step)))

    def stride(self, count: int) -> int:
        """The spacing of the `probes`."""
        step = self.rows // count | 1
        return step + 2 * (step % 3 == 0)  # or it would stay in one channel

    @property
    def rank(self) -> int:
        """r, the number of basis pictures: an upper bound on the rank of L."""
        return self.right.shape[1]


@dataclass(frozen=True)
class Parts:
    """L and S for a range of frames. L is a sum of terms where two windows are cross-faded."""

    matrix: Matrix
    frames: slice
    terms: Sequence[Factors]
    threshold: Threshold

    def within(self, frames: slice) -> "Parts":
        """Some of these frames, counted from the first of them."""
        own = range(self.matrix.columns)[self.frames][frames]
        terms = [term.of(term.right[frames]).pruned() for term in self.terms]
        return Parts(self.matrix, slice(own.start, own.stop), terms, self.threshold)

    def arrays(self, dtype: DTypeLike | None = None) -> tuple[np.ndarray, np.ndarray, NormSums]:
        """L and S as frames × rows, and their figures. An integer `dtype` gives L and |S|."""
        right = self.terms[0].right
        shape = len(right), self.matrix.values.shape[1]
        low_rank, sparse = (np.empty(shape, dtype or right.dtype) for _ in "LS")
        figures = self._summed(lambda rows: self._split(rows, low_rank[:, rows], sparse[:, rows]))
        return low_rank[:, : self.matrix.rows], sparse[:, : self.matrix.rows], figures

    def figures(self) -> NormSums:
        """The figures that `arrays` returns, without storing L or S."""
        stored = self.matrix.dtype  # bytes are rendered as bytes, and so share that compilation
        nothing = np.empty((0, WIDTH), stored if stored == np.uint8 else self.terms[0].right.dtype)
        return self._summed(lambda rows: self._split(rows, nothing, nothing))

    def _summed(self, block: Callable[[slice], NormSums]) -> NormSums:
        rank = sum(term.rank for term in self.terms)
        entries = FETCHED_ENTRIES if rank <= LOW_RANK else FORMED_ENTRIES
        step = WIDTH * max(1, entries // (WIDTH * max(rank, len(self.terms[0].right))))
        return NormSums.total(map(block, spans(self.matrix.values.shape[1], step)))

    def _split(self, rows: slice, low_rank: np.ndarray, sparse: np.ndarray) -> NormSums:
        matrix, frames, terms = self.matrix, self.frames, self.terms
        lefts = [term.left[:, rows] for term in terms]
        left = lefts[0] if len(lefts) == 1 else np.vstack(lefts)
        right = np.hstack([term.right for term in terms])
        values = matrix.values[frames, rows]
        # The padding needs no flags: D and L are zero there.
        observed = (
            _ALL
            if matrix.observed is None
            else matrix.observed[frames, rows.start // WIDTH : rows.stop // WIDTH]
        )
        rule = self.threshold.level * matrix.unit, self.threshold.soft, 1 / matrix.unit
        compiled = kernels.separate(values.dtype, right.dtype, low_rank.dtype)
        sums = np.zeros(len(NormSums._fields))
        entries = len(values) * (min(rows.stop, matrix.rows) - rows.start)
        sums[-1] = np.bitwise_count(observed).sum() if len(observed) else entries
        factors = (right @ left, right[:0]) if len(left) > LOW_RANK else (left, right)
        compiled(
            values, observed, *factors, *rule, low_rank, sparse, low_rank.dtype.kind == "u", sums
        )
        return NormSums(*sums.tolist())
