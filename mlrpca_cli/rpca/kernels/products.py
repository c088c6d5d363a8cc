"""The small matrix products that the kernels share, one tile wide.

Kernels hold the transposes of the mathematics' tall matrices: a row of `x` here is a column of
X, and `at` is the first of the tile's rows of D. `index` and `weight` are B's `Stencil`.
"""

from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined
from mlrpca_cli.runtime.lanes import clip, keep, load, magnitude, store, zeros

HELD = 3
"""Kernels are given at least this many entries in each row of B, padded with zeros."""

GROSS = 20
"""An entry is kept out of the start if it is this many times both its row's typical magnitude and
the whole matrix's."""


@inlined
def combine(x: np.ndarray, at: int, weights: np.ndarray, j: int) -> Any:
    """Column j of X · weightsᵀ."""
    result = zeros(x)
    for k in range(weights.shape[1]):
        result += weights[j, k] * load(x, k, at, x)
    return result


@inlined
def prolong(x: np.ndarray, at: int, index: np.ndarray, weight: np.ndarray, j: int) -> Any:
    """Column j of X Bᵀ."""
    return prolong_held(hold(x, at, index, j), x, at, index, weight, j)


@inlined
def restrict(
    z: np.ndarray, at: int, index: np.ndarray, weight: np.ndarray, j: int, column: Any, first: int
) -> None:
    """Add to Z = X B what column j of X contributes, through B's entries from the `first` on."""
    for k in range(first, index.shape[1]):
        row = index[j, k]
        store(z, row, at, load(z, row, at, z) + weight[j, k] * column)


# Between two nodes, every frame uses the same columns of B. A hot loop holds the first three of
# them in registers over such a run, which saves most of its loads and stores.


@inlined
def hold(x: np.ndarray, at: int, index: np.ndarray, j: int) -> Any:
    """The three columns of X that the run from frame j starts with."""
    return load(x, index[j, 0], at, x), load(x, index[j, 1], at, x), load(x, index[j, 2], at, x)


@inlined
def prolong_held(
    held: Any, x: np.ndarray, at: int, index: np.ndarray, weight: np.ndarray, j: int
) -> Any:
    """Like `prolong`, with three columns of X already loaded by `hold`."""
    result = weight[j, 0] * held[0] + weight[j, 1] * held[1] + weight[j, 2] * held[2]
    for k in range(HELD, index.shape[1]):
        result += weight[j, k] * load(x, index[j, k], at, x)
    return result


@inlined
def restrict_held(
    sums: Any, z: np.ndarray, at: int, index: np.ndarray, weight: np.ndarray, j: int, column: Any
) -> Any:
    """Like `restrict`, but three of the terms go into `sums`, to be `release`d after the run."""
    restrict(z, at, index, weight, j, column, HELD)
    return (
        sums[0] + weight[j, 0] * column,
        sums[1] + weight[j, 1] * column,
        sums[2] + weight[j, 2] * column,
    )


@inlined
def release(sums: Any, z: np.ndarray, at: int, index: np.ndarray, j: int) -> None:
    """Add the `sums` of `restrict_held` to Z, after the run that began at frame j."""
    for k in range(HELD):
        store(z, index[j, k], at, load(z, index[j, k], at, z) + sums[k])


@inlined
def clear(z: np.ndarray, at: int) -> None:
    """Zero one tile of Z, the rows from `at` on."""
    for k in range(z.shape[0]):
        store(z, k, at, zeros(z))


@inlined
def fit_profile(
    d: np.ndarray, seen: np.ndarray, profile: np.ndarray, rounds: int, sound: float
) -> Any:
    """The multiple of `profile` nearest to each row's seen entries; zero if it has none.

    Each of the `rounds` of IRLS weights the entries of some frames by 1/(δ² + residual²), with δ
    from the row's own residuals, which takes gross errors out of the fit. No entry up to `sound` is
    `GROSS`.

    Also returns how large a residual may enter the first L. With no rounds, that is all that is not
    gross. Otherwise it is twice the last round's mean, which leaves out what is rare, and keeps a
    lamp that is on half of the time.
    """
    step = len(profile) // 48 + 1
    ceiling = zeros(profile) + np.inf
    if sound < np.inf:
        ceiling = GROSS * _typical(d, seen, step, profile)
        ceiling += sound - clip(ceiling, sound)  # the greater of the two
    product = zeros(profile)
    square = zeros(profile) + 1e-12
    for j in range(len(profile)):
        weight = keep(seen[j], zeros(profile) + profile[j])
        product += weight * clip(load(d, j, 0, profile), ceiling)
        square += weight * weight
    scale, leeway = product / square, ceiling
    for _ in range(rounds):
        delta, count = zeros(profile), zeros(profile) + 1e-6
        for j in range(0, len(profile), step):
            value = clip(load(d, j, 0, profile), ceiling)
            delta += keep(seen[j], magnitude(value - scale * profile[j]))
            count += keep(seen[j], zeros(profile) + 1)
        residual = delta / count + 1e-6 * magnitude(scale) + 1e-18
        per_delta, leeway = 2 / residual, 2 * residual
        product, square = zeros(profile), zeros(profile) + 1e-12
        for j in range(0, len(profile), step):
            error = load(d, j, 0, profile) - scale * profile[j]
            relative = error * per_delta
            weight = keep(seen[j], profile[j] / (relative * relative + 1))
            product += weight * error
            square += weight * profile[j]
        scale += product / square
    return scale, leeway


@inlined
def _typical(d: np.ndarray, seen: np.ndarray, step: int, like: np.ndarray) -> Any:
    """Each row's winsorised mean magnitude in every `step`th frame; infinite if none is seen."""
    mean = zeros(like) + np.inf
    for _ in range(3):
        sizes, count = zeros(like) + 1e-20, zeros(like)
        for j in range(0, len(d), step):
            sizes += keep(seen[j], magnitude(clip(load(d, j, 0, like), 3 * mean)))
            count += keep(seen[j], zeros(like) + 1)
        mean = sizes / count
    return mean
