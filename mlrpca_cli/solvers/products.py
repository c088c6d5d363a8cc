"""The small matrix products that the kernels share, one tile wide.

Kernels hold the transposes of the mathematics' tall matrices: a row of `x` here is a column of
X, and `at` is the first of the tile's rows of D.
"""

from typing import Any

import numpy as np

from mlrpca_cli.jit import inlined
from mlrpca_cli.solvers.lanes import keep, load, store, zeros
from mlrpca_cli.solvers.space import Stencil


@inlined
def combine(x: np.ndarray, at: int, weights: np.ndarray, j: int) -> Any:
    """Column j of X · weightsᵀ."""
    result = zeros(x)
    for k in range(weights.shape[1]):
        result += weights[j, k] * load(x, k, at, x)
    return result


@inlined
def prolong(x: np.ndarray, at: int, stencil: Stencil, j: int) -> Any:
    """Column j of X Bᵀ."""
    index, weight = stencil
    result = weight[j, 0] * load(x, index[j, 0], at, x)
    for k in range(1, index.shape[1]):
        result += weight[j, k] * load(x, index[j, k], at, x)
    return result


@inlined
def restrict(z: np.ndarray, at: int, stencil: Stencil, j: int, column: Any) -> None:
    """Add to Z = X B what column j of X contributes."""
    index, weight = stencil
    for k in range(index.shape[1]):
        row = index[j, k]
        store(z, row, at, load(z, row, at, z) + weight[j, k] * column)


@inlined
def clear(z: np.ndarray, at: int) -> None:
    for k in range(z.shape[0]):
        store(z, k, at, zeros(z))


@inlined
def fit_profile(d: np.ndarray, seen: np.ndarray, profile: np.ndarray) -> Any:
    """The multiple of `profile` nearest to each row's seen entries; zero if it has none."""
    product = zeros(profile)
    square = zeros(profile) + 1e-12
    for j in range(len(profile)):
        weight = keep(seen[j], zeros(profile) + profile[j])
        product += weight * load(d, j, 0, profile)
        square += weight * weight
    return product / square
