"""Robust projection of vectors onto a known subspace.

For each row x, with orthonormal components U, the coefficients c first minimise ‖x − c U‖₁ over the
observed entries. That is convex, and exact while gross errors are few. Tukey's biweight then drops
those errors altogether, and is nearly as efficient as least squares on the noise that is left.
Both are solved by iteratively reweighted least squares (IRLS).

`rpca.regression` is the fast variant for video, which samples the pixels and has a prior.
"""

import numpy as np

from mlrpca_cli.runtime.workers import spans

L1_STEPS, TUKEY_STEPS = 60, 10
"""The most iterations with each loss."""

TUKEY = 4.685 * 1.483
"""The biweight's reach in median residuals, for 95% efficiency on normal noise."""

TOLERANCE = 1e-10
"""Relative to a row's typical entry: the step that ends IRLS, and the least residual in a
weight."""

BLOCK_ENTRIES = 1 << 22


def project(rows: np.ndarray, components: np.ndarray) -> np.ndarray:
    """The n × r coefficients of n × m `rows`, NaN where missing, on r × m `components`."""
    basis, (r, m) = components.astype(np.float64), components.shape
    coefficients = np.zeros((len(rows), r))
    for some in spans(len(rows) * bool(r), max(1, BLOCK_ENTRIES // max(r * m, 1))):
        coefficients[some] = _irls(rows[some].astype(np.float64), basis)
    return coefficients


def _irls(x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    observed = ~np.isnan(x)
    x = np.where(observed, x, 0)
    unit = _medians(np.abs(x), x != 0)
    unit[unit == 0] = 1
    x, c = x / unit, np.zeros((len(x), len(basis)))
    for tukey, steps in ((False, L1_STEPS), (True, TUKEY_STEPS)):
        for _ in range(steps):
            residual = x - c @ basis
            size = np.abs(residual)
            typical = _medians(size, observed) + TOLERANCE
            if tukey:
                weights = np.square(1 - np.minimum(size / (TUKEY * typical), 1) ** 2)
            else:  # Huber's smoothing of |r|, which vanishes with the residuals
                weights = 1 / np.maximum(size, typical / 10)
            weighted = (weights * observed)[:, None] * basis
            normal = weighted @ basis.T
            # What the observed entries leave undecided stays as it is.
            ridge = 1e-13 * np.trace(normal, axis1=1, axis2=2) + 1e-300
            normal += ridge[:, None, None] * np.eye(len(basis))
            step = np.linalg.solve(normal, weighted @ residual[..., None])[..., 0]
            c += step
            if np.abs(step @ basis).max() < TOLERANCE:
                break
    return c * unit


def _medians(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Each row's median over its `counted` entries, as a column; 0 if it has none."""
    ordered = np.sort(np.where(counted, values, np.inf))
    middle = np.take_along_axis(ordered, counted.sum(axis=1, keepdims=True) // 2, 1)
    return np.nan_to_num(middle, posinf=0)
