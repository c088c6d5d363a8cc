"""The passes over D that an FW-T iteration makes.

With C = P(clip(D − L, ±λ_S)), thresholding leaves S = P(D − L) − C and the gradient is −C. So
neither is stored, and L is rebuilt from its factors as the pass goes.
"""

import numpy as np

from mlrpca_cli.rpca.kernels.products import clear, combine, fit_profile, prolong, restrict
from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.runtime.lanes import WIDTH, clip, keep, load, magnitude, store, total, zeros


@kernel
def begin(
    values: np.ndarray,
    words: np.ndarray,
    profile: np.ndarray,
    rounds: int,
    sound: float,
    left: np.ndarray,
) -> float:
    """Put L₀'s left factor in the first row of `left`. Returns ‖P(D)‖²."""
    result = 0.0
    for t in range(len(values)):
        d, seen = values[t], words[t]
        store(left, 0, t * WIDTH, fit_profile(d, seen, profile, rounds, sound)[0])
        squares = zeros(left)
        for j in range(len(seen)):
            value = keep(seen[j], load(d, j, 0, left))
            squares += value * value
        result += total(squares)
    return result


@kernel
def gradient(
    values: np.ndarray,
    words: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    bound: float,
    index: np.ndarray,
    weight: np.ndarray,
    z: np.ndarray,
) -> tuple[float, float]:
    """Threshold S at `bound` and form Z = C B. Returns ‖C‖² and ‖S‖₁."""
    residual_squares = sparse_sum = 0.0
    for t in range(len(values)):
        d, seen, at = values[t], words[t], t * WIDTH
        squares, sparse = zeros(z), zeros(z)
        clear(z, at)
        for j in range(len(seen)):
            excess = keep(seen[j], load(d, j, 0, z) - combine(left, at, right, j))
            c = clip(excess, bound)
            restrict(z, at, index, weight, j, c, 0)
            squares += c * c
            sparse += magnitude(excess - c)
        residual_squares += total(squares)
        sparse_sum += total(sparse)
    return residual_squares, sparse_sum


@kernel
def line(
    values: np.ndarray,
    words: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    bound: float,
    atom: np.ndarray,
) -> tuple[float, float, float, float]:
    """⟨Δ, Δ⟩, ⟨Δ, S⟩, ⟨S, S⟩ and ⟨Δ, C⟩ for the direction Δ = P(V_L − L).

    V_L is the outer product of the row of `left` after L's own, and `atom`.
    """
    dd = ds = ss = dc = 0.0
    for t in range(len(values)):
        d, seen, at = values[t], words[t], t * WIDTH
        u = load(left, right.shape[1], at, left)
        dd_t, ds_t, ss_t, dc_t = zeros(left), zeros(left), zeros(left), zeros(left)
        for j in range(len(seen)):
            low_rank = combine(left, at, right, j)
            delta = keep(seen[j], u * atom[j] - low_rank)
            excess = keep(seen[j], load(d, j, 0, left) - low_rank)
            c = clip(excess, bound)
            s = excess - c
            dd_t += delta * delta
            ds_t += delta * s
            ss_t += s * s
            dc_t += delta * c
        dd += total(dd_t)
        ds += total(ds_t)
        ss += total(ss_t)
        dc += total(dc_t)
    return dd, ds, ss, dc


@kernel
def replay(
    values: np.ndarray,
    words: np.ndarray,
    profile: np.ndarray,
    rounds: int,
    sound: float,
    index: np.ndarray,
    weight: np.ndarray,
    origin: np.ndarray,
    probes: np.ndarray,
    pushes: np.ndarray,
    keeps: np.ndarray,
    bounds: np.ndarray,
    readout: np.ndarray,
    a: np.ndarray,
    left: np.ndarray,
) -> None:
    """All recorded iterations on one tile after another, with L = A Bᵀ.

    Iteration k sets A to keeps[k] · A + (C · probes[k]) pushes[k]ᵀ.
    """
    for t in range(len(values)):
        d, seen = values[t], words[t]
        scale = fit_profile(d, seen, profile, rounds, sound)[0]
        for i in range(len(a)):
            store(a, i, 0, scale * origin[i])
        for k in range(len(keeps)):
            u = zeros(a)
            for j in range(len(seen)):
                excess = keep(seen[j], load(d, j, 0, a) - prolong(a, 0, index, weight, j))
                u += clip(excess, bounds[k]) * probes[k, j]
            for i in range(len(a)):
                store(a, i, 0, load(a, i, 0, a) * keeps[k] + u * pushes[k, i])
        for i in range(len(left)):
            store(left, i, t * WIDTH, combine(a, 0, readout, i))
