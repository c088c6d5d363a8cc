"""The algorithms as the paper states them: dense, in float64, with full SVDs."""

import numpy as np
from scipy.linalg import sqrtm
from scipy.optimize import minimize


def restriction(n, levels):
    """The product of the paper's interpolation operators."""
    product = np.eye(n)
    for _ in range(levels - 1):
        half = product.shape[1] // 2
        step = np.zeros((product.shape[1], half))
        for i in range(len(step)):
            neighbours = [(i - 1) // 2] if i % 2 else [i // 2 - 1, i // 2]
            for k in neighbours:
                step[i, np.clip(k, 0, half - 1)] += 1 / len(neighbours)
        product = product @ step
    return product


def basis(n, levels):
    r = restriction(n, levels)
    return r @ np.linalg.inv(sqrtm(r.T @ r))


def shrink(x, by):
    return np.sign(x) * np.maximum(np.abs(x) - by, 0)


def ialm(d, q, weight, growth, iterations, seen=None, start=None):
    """L and S. An unseen entry of S is free."""
    seen = np.ones(d.shape, bool) if seen is None else seen
    start = np.zeros(d.shape) if start is None else start
    d = d * seen
    s, y = -start * ~seen, np.zeros(d.shape)
    residual = seen * (d - start)
    mu = 1.25 / max(np.linalg.norm(residual @ q, 2), np.linalg.norm(residual) / min(d.shape) ** 0.5)
    mu = max(mu, min(d.shape) ** 0.5 / (2 * np.linalg.norm(d)))
    for _ in range(iterations):
        u, sigma, vt = np.linalg.svd((d - s + y / mu) @ q, full_matrices=False)
        low_rank = u * shrink(sigma, 1 / mu) @ vt @ q.T
        s = shrink(d - low_rank + y / mu, seen * weight / mu)
        y = y + mu * (d - low_rank - s)
        mu *= growth
    return low_rank, s * seen


def fwt(d, q, weight_l, weight_s, iterations, seen=None, start=None):
    """L, S and the values of f. The step comes from a general optimiser, not a closed form."""
    seen = np.ones(d.shape, bool) if seen is None else seen
    norm = np.linalg.norm(d * seen)
    d = d * seen / norm
    low_rank = np.zeros(d.shape) if start is None else start / norm
    s = np.zeros(d.shape) if start is None else shrink(seen * (d - low_rank), weight_s)
    t, values = np.linalg.norm(low_rank, "nuc"), []

    def f(low_rank, s, t):
        return np.sum((seen * (low_rank + s - d)) ** 2) / 2 + weight_l * t + weight_s * abs(s).sum()

    for _ in range(iterations):
        now = f(low_rank, s, t)
        u, sigma, vt = np.linalg.svd(-(seen * (low_rank + s - d)) @ q)
        radius = now / weight_l if sigma[0] > weight_l else 0
        atom = radius * np.outer(u[:, 0], q @ vt[0])

        def moved(step, low_rank=low_rank, s=s, t=t, atom=atom, radius=radius):
            a, b = step
            return low_rank + a * (atom - low_rank), (1 - b) * s, t + a * (radius - t)

        best = minimize(
            lambda step, now=now: f(*moved(step)) / now,
            [0, 0],
            method="SLSQP",
            jac="3-point",
            bounds=[(0, 1)] * 2,
            tol=1e-16,
        )
        low_rank, s, t = moved(best.x)
        s = shrink(s - seen * (low_rank + s - d), weight_s)
        values.append(f(low_rank, s, t))
    return low_rank * norm, s * norm, values
