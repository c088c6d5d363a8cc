"""The entrywise half of an IALM iteration, fused into one pass over D."""

import numpy as np

from mlrpca_cli.rpca.kernels.products import (
    clear,
    fit_profile,
    hold,
    prolong_held,
    release,
    restrict,
    restrict_held,
)
from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.runtime.lanes import WIDTH, clip, keep, load, magnitude, store, total, zeros


@kernel
def begin(
    values: np.ndarray,
    seen: np.ndarray,
    profile: np.ndarray,
    rounds: int,
    sound: float,
    index: np.ndarray,
    weight: np.ndarray,
    z: np.ndarray,
    residual: np.ndarray,
) -> tuple[float, float]:
    """Form Z = M B for the first M: D where seen, L₀ elsewhere.

    S starts as what exceeds the leeway of `fit_profile`, not as 0. An error leaves L by only λ/μ
    an iteration, so a gross one that entered would never be worked out again.

    Returns ‖P(D)‖² and ‖P(D − L₀)‖². `residual` gets P(D − L₀) B, unless it is empty.
    """
    data_squares = residual_squares = 0.0
    for t in range(len(values)):
        d, at = values[t], t * WIDTH
        scale, leeway = fit_profile(d, seen[t], profile, rounds, sound)
        data, errors = zeros(z), zeros(z)
        clear(z, at)
        for j in range(len(d)):
            value, guess = keep(seen[t, j], load(d, j, 0, z)), scale * profile[j]
            error = keep(seen[t, j], value - guess)
            restrict(z, at, index, weight, j, guess + clip(error, leeway), 0)
            if len(residual):
                restrict(residual, at, index, weight, j, error, 0)
            data += value * value
            errors += error * error
        data_squares += total(data)
        residual_squares += total(errors)
    return data_squares, residual_squares


@kernel
def sweep(
    values: np.ndarray,
    seen: np.ndarray,
    dual: np.ndarray,
    a: np.ndarray,
    z: np.ndarray,
    index: np.ndarray,
    weight: np.ndarray,
    runs: np.ndarray,
    bound: float,
    decay: float,
    measure: bool,
) -> tuple[float, float]:
    """Given L = A Bᵀ, update S and Y, and form the next Z = M B. `bound` is λ/μ.

    Write U = Y/μ and C = clip(D − L + U, ±λ/μ). Soft thresholding gives S = D − L + U − C, so the
    residual D − L − S is C − U, the next U is `decay` · C, and the next M = D − S + U is
    L + (C − U) + `decay` · C. An unseen entry has C = U = 0, hence M = L. `dual` keeps U.

    Returns ‖D − L − S‖² and ‖S‖₁ if asked to `measure`.
    """
    residual_squares = sparse_sum = 0.0
    gain = zeros(z) + 1 + decay
    for t in range(len(values)):
        d, kept, at = values[t], dual[t], t * WIDTH
        squares, sparse = zeros(z), zeros(z)
        clear(z, at)
        for run in range(len(runs) - 1):
            held, sums = hold(a, at, index, runs[run]), (zeros(z), zeros(z), zeros(z))
            for j in range(runs[run], runs[run + 1]):
                u = load(kept, j, 0, z)
                l_less_u = prolong_held(held, a, at, index, weight, j) - u
                excess = keep(seen[t, j], load(d, j, 0, z) - l_less_u)
                c = clip(excess, bound)
                store(kept, j, 0, c * decay)
                sums = restrict_held(sums, z, at, index, weight, j, l_less_u + c * gain)
                if measure:
                    squares += (c - u) * (c - u)
                    sparse += magnitude(excess - c)
            release(sums, z, at, index, runs[run])
        residual_squares += total(squares)
        sparse_sum += total(sparse)
    return residual_squares, sparse_sum
