"""The pass that forms L and S from D, and measures them."""

from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np
from numba import from_dtype, types
from numpy.typing import DTypeLike

from mlrpca_cli.rpca.kernels.products import combine
from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.runtime.lanes import (
    WIDTH,
    clip,
    exceeds,
    keep,
    load,
    magnitude,
    store,
    total,
    zeros,
)

PIECE = 128
"""So many tiles of `left` serve every frame in turn, while they are in cache."""


@cache
def separate(stored: np.dtype, working: np.dtype, written: np.dtype) -> Callable[..., None]:
    """The kernel for any strides. Left alone, Numba would compile one for each mix of layouts."""

    def array(dtype: DTypeLike, readonly: bool = False) -> Any:
        return types.Array(from_dtype(np.dtype(dtype)), 2, "A", readonly=readonly)

    words, number, flag = array(np.uint64), types.float64, types.boolean
    inputs = array(stored, readonly=True), words, array(working), array(working)
    outputs = array(written), array(written), flag, number[::1]
    return cast(Any, _separate).compile((*inputs, number, flag, number, *outputs))


@kernel
def _separate(
    values: np.ndarray,
    observed: np.ndarray,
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
    """Add to the `sums` of `NormSums`, and store L and S if given room.

    If `right` is empty, `left` is L itself. If `observed` is, all entries are. It does not count
    the entries.
    """
    tiles = values.shape[1] // WIDTH
    for piece in range(-(-tiles // PIECE) * len(values)):
        first, j = piece // len(values) * PIECE, piece % len(values)
        data, residuals, sizes, nonzeros = zeros(left), zeros(left), zeros(left), zeros(left)
        for t in range(first, min(first + PIECE, tiles)):
            at = t * WIDTH
            d = load(values, j, at, left)
            column = combine(left, at, right, j) if len(right) else load(left, j, at, left)
            excess = keep(observed[j, t], d - column) if len(observed) else d - column
            if len(low_rank):
                store(low_rank, j, at, column)
            beyond = exceeds(magnitude(excess), level)
            s = excess - clip(excess, level) if soft else excess * beyond
            if len(low_rank):
                store(sparse, j, at, magnitude(s) if unsigned else s)
            residual = excess - s
            if per_unit != 1:
                d, residual, s = d * per_unit, residual * per_unit, s * per_unit
            data += d * d
            residuals += residual * residual
            sizes += magnitude(s)
            nonzeros += beyond
        sums[0] += total(data)
        sums[1] += total(residuals)
        sums[2] += total(sizes)
        sums[3] += total(nonzeros)
