"""The passes of a robust rank-one fit x ≈ v uᵀ, over the entries that the words call seen."""

import numpy as np

from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.runtime.lanes import WIDTH, keep, load, store, total, zeros


@kernel
def reweigh(
    x: np.ndarray, seen: np.ndarray, u: np.ndarray, v: np.ndarray, precision: float, rounds: int
) -> None:
    """IRLS: update v and then u, with Cauchy weights 1 / (1 + (precision · residual)²)."""
    n, tiles = seen.shape
    for _ in range(rounds):
        for j in range(n):
            product, square = zeros(x), zeros(x)
            for t in range(tiles):
                value, factor = load(x, j, t * WIDTH, x), load(u, 0, t * WIDTH, x)
                error = (value - factor * v[j]) * precision
                weighted = keep(seen[j, t], factor / (error * error + 1))
                product += weighted * value
                square += weighted * factor
            if total(square) > 0:
                v[j] = total(product) / total(square)
        for t in range(tiles):
            product, square = zeros(x), zeros(x) + 1e-20
            factor = load(u, 0, t * WIDTH, x)
            for j in range(n):
                value = load(x, j, t * WIDTH, x)
                error = (value - factor * v[j]) * precision
                weighted = keep(seen[j, t], v[j] / (error * error + 1))
                product += weighted * value
                square += weighted * v[j]
            store(u, 0, t * WIDTH, product / square)


@kernel
def subtract(x: np.ndarray, seen: np.ndarray, u: np.ndarray, v: np.ndarray) -> None:
    """Deflate: subtract v uᵀ from x, and zero the entries that are not seen."""
    for j in range(seen.shape[0]):
        for t in range(seen.shape[1]):
            rest = load(x, j, t * WIDTH, x) - load(u, 0, t * WIDTH, x) * v[j]
            store(x, j, t * WIDTH, keep(seen[j, t], rest))
