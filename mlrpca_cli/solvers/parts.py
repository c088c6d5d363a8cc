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
        depth = len(right) + sum(term.right.shape[1] for term in self.terms)
        blocks = spans(shape[1], WIDTH * max(1, (1 << 15) // depth))
        sums = np.sum([self._run(rows, low_rank, sparse, rows.start) for rows in blocks], axis=0)
        rows = self.matrix.rows
        return low_rank[:, :rows], sparse[:, :rows], Figures(*sums.tolist())

    def measure(self, rows: slice) -> np.ndarray:
        """The sums of `Figures` over a block of rows."""
        nothing = np.empty((0, WIDTH), self.terms[0].right.dtype)
        return self._run(rows, nothing, nothing, 0)

    def _run(self, rows: slice, low_rank: np.ndarray, sparse: np.ndarray, start: int) -> np.ndarray:
        matrix, frames, terms = self.matrix, self.frames, self.terms
        lefts = [term.left[:, rows] for term in terms]
        observed = matrix.words(matrix.observed, frames, rows)
        sums = np.zeros(len(Figures._fields))
        _split_for(matrix.values.dtype, terms[0].right.dtype, low_rank.dtype)(
            matrix.values[frames, rows],
            observed,
            observed if matrix.trusted is None else matrix.words(matrix.trusted, frames, rows),
            lefts[0] if len(lefts) == 1 else np.vstack(lefts),
            np.ascontiguousarray(np.hstack([term.right for term in terms])),
            self.threshold.level * matrix.unit,
            self.threshold.soft,
            1 / matrix.unit,
            low_rank,
            sparse,
            start,
            low_rank.dtype.kind == "u",
            sums,
        )
        return sums


@cache
def _split_for(stored: np.dtype, working: np.dtype, written: np.dtype) -> Callable[..., None]:
    """The kernel for any strides. Left alone, Numba would compile one for each mix of layouts."""

    def array(dtype: DTypeLike, layout: str = "C", ndim: int = 2, readonly: bool = False) -> Any:
        return types.Array(from_dtype(np.dtype(dtype)), ndim, layout, readonly=readonly)

    words, number, flag = array(np.uint64, "A"), types.float64, types.boolean
    inputs = array(stored, "A", readonly=True), words, words, array(working, "A"), array(working)
    outputs = array(written), array(written), types.intp, flag
    signature = (*inputs, number, flag, number, *outputs, array(np.float64, ndim=1))
    return cast(Any, _split).compile(signature)


@kernel
def _split(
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
    start: int,
    unsigned: bool,
    sums: np.ndarray,
) -> None:
    n, tiles = observed.shape
    run = max(1, 1024 // (right.shape[1] + 8))  # so many tiles of the left factor stay in cache
    for first in range(0, tiles, run):
        for j in range(n):
            data_squares, residual_squares, sparse_sum = zeros(right), zeros(right), zeros(right)
            nonzeros = entries = 0
            for t in range(first, min(first + run, tiles)):
                at = t * WIDTH
                d = keep(observed[j, t], load(values, j, at, right))
                background = combine(left, at, right, j)
                excess = keep(observed[j, t], d - background)
                if soft:
                    residual = keep(trusted[j, t], clip(excess, level))
                else:
                    residual = keep(trusted[j, t] & ~exceeds(magnitude(excess), level), excess)
                s = excess - residual
                if len(low_rank):
                    store(low_rank, j, start + at, background)
                    store(sparse, j, start + at, magnitude(s) if unsigned else s)
                d, residual = d * per_unit, residual * per_unit
                data_squares += d * d
                residual_squares += residual * residual
                sparse_sum += magnitude(s) * per_unit
                nonzeros += count(exceeds(magnitude(s), 0.0))
                entries += count(observed[j, t])
            sums[0] += total(data_squares)
            sums[1] += total(residual_squares)
            sums[2] += total(sparse_sum)
            sums[3] += nonzeros
            sums[4] += entries
