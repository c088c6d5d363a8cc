"""Robust regression of a few columns on a few pictures. See `rpca.regression`."""

import numpy as np

from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser

FITTING, REACHES = 0.3, (20.0, 14.0, 9.0, 9.0, 9.0, 9.0, 9.0)
"""In each round of IRLS, δ is one of `REACHES` times the `FITTING` quantile of |residual|. On
normal noise the last is 3.5 standard deviations."""

FINEST = 1e-2
"""The least δ, where the mean picture is about 1."""

_f = np.float32


@kernel
def nearest(d: np.ndarray, known: np.ndarray, choices: np.ndarray) -> None:
    """For each row of d, the row of `known` that the most entries come close to."""
    for j in range(len(d)):
        best = _f(-1)
        for k in range(len(known)):
            closeness = _f(0)
            for i in range(d.shape[1]):
                residual = (d[j, i] - known[k, i]) * _f(1 / FINEST)
                closeness += _f(1) / (_f(1) + abs(residual)) if residual == residual else _f(0)
            if closeness > best:
                best, choices[j] = closeness, k


def regress(d: np.ndarray, u: np.ndarray, stiffness: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The coefficients c of each row of d, from its start c₀."""
    (r, m), c = u.shape, starts.copy()
    _regress(d, u, stiffness, starts, np.empty((3, m), _f), np.empty((r, r + 1)), np.empty(r), c)
    return c


@kernel
def _regress(
    d: np.ndarray,
    u: np.ndarray,
    stiffness: np.ndarray,
    starts: np.ndarray,
    lines: np.ndarray,
    system: np.ndarray,
    step: np.ndarray,
    c: np.ndarray,
) -> None:
    (r, m), seen, weights, residuals = u.shape, lines[0], lines[1], lines[2]
    for j in range(len(d)):
        for reach in REACHES:
            for i in range(m):
                residuals[i] = d[j, i]
            for k in range(r):
                amount = _f(c[j, k])
                for i in range(m):
                    residuals[i] -= amount * u[k, i]
            for i in range(m):
                known = residuals[i] == residuals[i]
                residuals[i], seen[i] = residuals[i] if known else _f(0), known
            delta = greater(_f(reach) * _quantile(residuals, seen), _f(FINEST))
            for i in range(m):
                weights[i] = seen[i] * (_f(1) - lesser((residuals[i] / delta) ** 2, _f(1))) ** 2
            for k in range(r):  # the normal equations of a step, with their right side last
                for other in range(k, r + 1):
                    factor, total = u[other] if other < r else residuals, _f(0)
                    for i in range(m):
                        total += weights[i] * u[k, i] * factor[i]
                    system[k, other] = total
                pull = stiffness[k] * delta**2
                system[k, k] += pull + 1e-5 * system[k, k] + 1e-30
                system[k, r] -= pull * (c[j, k] - starts[j, k])
            _solve(system, step)
            for k in range(r):
                c[j, k] += step[k]


@inlined
def _quantile(residuals: np.ndarray, seen: np.ndarray) -> np.float32:
    """The `FITTING` quantile of |residual| to within a tenth, by bisecting its logarithm. Counting
    is much faster than sorting."""
    level, factor = _f(0.04), _f(8)
    for _ in range(6):
        excess = _f(0)
        for i in range(len(residuals)):
            excess += seen[i] * (_f(abs(residuals[i]) <= level) - _f(FITTING))
        level, factor = level / factor if excess > 0 else level * factor, np.sqrt(factor)
    return level


@inlined
def _solve(system: np.ndarray, x: np.ndarray) -> None:
    """Gauss's elimination, on the upper half of a positive definite system."""
    r = len(x)
    for k in range(r):
        for row in range(k + 1, r):
            share = system[k, row] / system[k, k]
            for column in range(row, r + 1):
                system[row, column] -= share * system[k, column]
    for k in range(r - 1, -1, -1):
        rest = system[k, r]
        for column in range(k + 1, r):
            rest -= system[k, column] * x[column]
        x[k] = rest / system[k, k]
