"""The entrywise half of an IALM iteration, fused into one pass over D."""

import numpy as np

from mlrpca_cli.jit import inlined, kernel
from mlrpca_cli.solvers.lanes import WIDTH, clip, keep, load, magnitude, store, total, zeros
from mlrpca_cli.solvers.matrix import Tiles
from mlrpca_cli.solvers.products import clear, combine, fit_profile, prolong, restrict
from mlrpca_cli.solvers.space import Stencil


@inlined
def _sweep(
    d: np.ndarray,
    seen: np.ndarray,
    dual: np.ndarray,
    a: np.ndarray,
    z: np.ndarray,
    at: int,
    stencil: Stencil,
    bound: float,
    decay: float,
) -> tuple[float, float]:
    """Given L = A Bᵀ, update U = Y/μ and form the next Z = M B, for one tile.

    With C = clip(D − L + U, ±λ/μ), soft thresholding gives S = D − L + U − C. So the residual
    D − L − S is C − U, the next U is C/ρ, and the next M = D − S + U is L + (C − U) + C/ρ.
    An unseen entry has C = U = 0, hence M = L. Returns ‖residual‖² and ‖S‖₁.
    """
    squares, sparse = zeros(z), zeros(z)
    clear(z, at)
    for j in range(len(seen)):
        low_rank = prolong(a, at, stencil, j)
        u = load(dual, j, 0, z)
        excess = keep(seen[j], load(d, j, 0, z) - low_rank + u)
        c = clip(excess, bound)
        residual, next_u = c - u, c * decay
        store(dual, j, 0, next_u)
        restrict(z, at, stencil, j, low_rank + residual + next_u)
        squares += residual * residual
        sparse += magnitude(excess - c)
    return total(squares), total(sparse)


@kernel
def begin(
    tiles: Tiles, profile: np.ndarray, stencil: Stencil, z: np.ndarray, misfit: np.ndarray
) -> tuple[float, float]:
    """Form Z = M B for the first M: D where seen, L₀ elsewhere. `misfit` gets P(D − L₀) B.

    Returns ‖P(D)‖² and ‖P(D − L₀)‖².
    """
    data_squares = misfit_squares = 0.0
    for t in range(len(tiles.values)):
        d, seen, at = tiles.values[t], tiles.seen[t], t * WIDTH
        scale = fit_profile(d, seen, profile)
        data, errors = zeros(z), zeros(z)
        for j in range(len(seen)):
            value, guess = keep(seen[j], load(d, j, 0, z)), scale * profile[j]
            error = keep(seen[j], value - guess)
            restrict(z, at, stencil, j, guess + error)
            restrict(misfit, at, stencil, j, error)
            data += value * value
            errors += error * error
        data_squares += total(data)
        misfit_squares += total(errors)
    return data_squares, misfit_squares


@kernel
def sweep(
    tiles: Tiles,
    dual: np.ndarray,
    a: np.ndarray,
    z: np.ndarray,
    stencil: Stencil,
    bound: float,
    decay: float,
) -> tuple[float, float]:
    """One iteration on a block. Returns ‖D − L − S‖² and ‖S‖₁."""
    squares = sparse = 0.0
    for t in range(len(tiles.values)):
        sums = _sweep(
            tiles.values[t], tiles.seen[t], dual[t], a, z, t * WIDTH, stencil, bound, decay
        )
        squares += sums[0]
        sparse += sums[1]
    return squares, sparse


@kernel
def replay(
    tiles: Tiles,
    profile: np.ndarray,
    stencil: Stencil,
    analysis: np.ndarray,
    synthesis: np.ndarray,
    ends: np.ndarray,
    bounds: np.ndarray,
    decay: float,
    scratch: np.ndarray,
    left: np.ndarray,
) -> None:
    """All recorded iterations on one tile after another, while it is in cache.

    Iteration k owns rows ends[k] to ends[k + 1] of `analysis`, and those columns of `synthesis`.
    """
    n, size = len(profile), len(synthesis)
    dual, z = scratch[:n], scratch[n : n + size]
    a, y = scratch[n + size : n + 2 * size], scratch[n + 2 * size :]
    for t in range(len(tiles.values)):
        d, seen = tiles.values[t], tiles.seen[t]
        scale = fit_profile(d, seen, profile)
        clear(dual, 0)
        clear(z, 0)
        for j in range(n):
            guess = scale * profile[j]
            restrict(z, 0, stencil, j, guess + keep(seen[j], load(d, j, 0, z) - guess))
        for k in range(len(bounds)):
            for i in range(ends[k], ends[k + 1]):
                store(y, i - ends[k], 0, combine(z, 0, analysis, i))
            if k + 1 < len(bounds):  # the last sweep would not change L
                lift = synthesis[:, ends[k] : ends[k + 1]]
                for i in range(size):
                    store(a, i, 0, combine(y, 0, lift, i))
                _sweep(d, seen, dual, a, z, 0, stencil, bounds[k], decay)
        for i in range(len(left)):
            store(left, i, t * WIDTH, load(y, i, 0, y))
