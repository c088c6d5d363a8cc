"""L and S as they are written: L from its factors, and S from D − L.

One kernel both measures and renders them, so the reported figures describe the written result.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np
from numba import from_dtype, types
from numpy.typing import DTypeLike

from mlrpca_cli.jit import kernel
from mlrpca_cli.solvers.lanes import (
    WIDTH,
    clip,
    count,
    exceeds,
    keep,
    load,
    magnitude,
    store,
    total,
    zeros,
)
from mlrpca_cli.solvers.matrix import Matrix, Table
from mlrpca_cli.solvers.problem import Figures, Threshold
from mlrpca_cli.solvers.products import combine
from mlrpca_cli.workers import spans

CACHED_ENTRIES = 1 << 17
"""What the kernel reads repeatedly comes in pieces of this size, which stay in cache."""

LOW_RANK = 8
"""Up to this rank the kernel forms L as it goes. Beyond it, BLAS is faster."""


@dataclass(frozen=True)
class Factors:
    """L = leftᵀ rightᵀ, in the units of D."""

    left: Table  # r × padded rows
    right: np.ndarray  # frames × r

    def mean(self) -> np.ndarray:
        """The mean column of L, padded."""
        rank, width = self.left.shape
        weights = self.right.mean(axis=0)
        return np.hstack([weights @ self.left[:, b] for b in spans(width, (1 << 21) // (rank + 1))])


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
        terms = [Factors(term.left, term.right[frames]) for term in self.terms]
        return Parts(self.matrix, slice(own.start, own.stop), terms, self.threshold)

    def arrays(self, dtype: DTypeLike | None = None) -> tuple[np.ndarray, np.ndarray, Figures]:
        """L and S as frames × rows, and their figures. An integer `dtype` gives L and |S|."""
        right = self.terms[0].right
        shape = len(right), self.matrix.values.shape[1]
        low_rank, sparse = (np.empty(shape, dtype or right.dtype) for _ in "LS")
        rank = sum(term.right.shape[1] for term in self.terms)
        depth = max(1, rank) if rank <= LOW_RANK else len(right)
        step = WIDTH * max(1, CACHED_ENTRIES // (WIDTH * depth))
        blocks = (
            self._split(rows, low_rank[:, rows], sparse[:, rows]) for rows in spans(shape[1], step)
        )
        figures = Figures(*sum(blocks, np.zeros(len(Figures._fields))).tolist())
        return low_rank[:, : self.matrix.rows], sparse[:, : self.matrix.rows], figures

    def measure(self, rows: slice) -> np.ndarray:
        """The sums of `Figures` over a block of rows."""
        nothing = np.empty((0, WIDTH), self.terms[0].right.dtype)
        return self._split(rows, nothing, nothing)

    def _split(self, rows: slice, low_rank: np.ndarray, sparse: np.ndarray) -> np.ndarray:
        matrix, frames, terms = self.matrix, self.frames, self.terms
        lefts = [term.left[:, rows] for term in terms]
        left = lefts[0] if len(lefts) == 1 else np.vstack(lefts)
        right = np.hstack([term.right for term in terms])
        values = matrix.values[frames, rows]
        observed = matrix.words(matrix.observed, frames, rows)
        trusted = observed if matrix.trusted is None else matrix.words(matrix.trusted, frames, rows)
        rule = self.threshold.level * matrix.unit, self.threshold.soft, 1 / matrix.unit
        compiled = _compiled(values.dtype, right.dtype, low_rank.dtype)
        sums = np.zeros(len(Figures._fields))
        formed = len(left) > LOW_RANK
        step = max(CACHED_ENTRIES // left.shape[1], len(left) // 4) if formed else len(right)
        for j in spans(len(right), step):
            factors = (right[j] @ left, right[:0]) if formed else (left, right)
            inputs = values[j], observed[j], trusted[j], *factors
            compiled(*inputs, *rule, low_rank[j], sparse[j], low_rank.dtype.kind == "u", sums)
        return sums


@cache
def _compiled(stored: np.dtype, working: np.dtype, written: np.dtype) -> Callable[..., None]:
    """The kernel for any strides. Left alone, Numba would compile one for each mix of layouts."""

    def array(dtype: DTypeLike, readonly: bool = False) -> Any:
        return types.Array(from_dtype(np.dtype(dtype)), 2, "A", readonly=readonly)

    words, number, flag = array(np.uint64), types.float64, types.boolean
    inputs = array(stored, readonly=True), words, words, array(working), array(working)
    outputs = array(written), array(written), flag, number[::1]
    return cast(Any, _separate).compile((*inputs, number, flag, number, *outputs))


@kernel
def _separate(
    values: np.ndarray,
    observed: np.ndarray,
    trusted: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    level: float,
    soft: bool,
    per_unit: float,
    low_rank: np.ndarray,
    sparse: np.ndarray,
    unsigned: bool,
    sums: np.ndarray,
) -> None:
    """Add to the `sums` of `Figures`, and store L and S if given room.

    If `right` is empty, `left` is L itself.
    """
    for j in range(len(values)):
        data, residuals, sizes = zeros(left), zeros(left), zeros(left)
        nonzeros = entries = 0
        for t in range(observed.shape[1]):
            at, seen, fitted = t * WIDTH, observed[j, t], trusted[j, t]
            d = keep(seen, load(values, j, at, left))
            column = combine(left, at, right, j) if len(right) else load(left, j, at, left)
            excess = keep(seen, d - column)
            if soft:
                residual = keep(fitted, clip(excess, level))
            else:
                residual = keep(fitted & ~exceeds(magnitude(excess), level), excess)
            s = excess - residual
            if len(low_rank):
                store(low_rank, j, at, column)
                store(sparse, j, at, magnitude(s) if unsigned else s)
            nonzeros += count(exceeds(magnitude(s), 0.0))
            entries += count(seen)
            if per_unit != 1:
                d, residual, s = d * per_unit, residual * per_unit, s * per_unit
            data += d * d
            residuals += residual * residual
            sizes += magnitude(s)
        sums[0] += total(data)
        sums[1] += total(residuals)
        sums[2] += total(sizes)
        sums[3] += nonzeros
        sums[4] += entries
