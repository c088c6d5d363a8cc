"""Extend L to columns that it was not fitted on.

With the pictures U of a solution held fixed, a new column d has r unknowns c, and S = d − U c is
sparse. They are found on a sample of the rows, as those that minimise

    Σ_i ρ(d_i − u_i c) + δ² Σ_{k>1} ((c_k − c₀_k) / s_k)²,

by IRLS. ρ is Tukey's biweight loss, which is constant beyond δ, and δ follows the residuals
of the rows that fit best. So an object has no pull, even if it hides most rows. The loss is not
convex, and the start c₀ is that of the fitted column which is most like d. The second term, in
which s_k is the spread of the fitted coefficients, keeps there what the object leaves undecided.
"""

import numpy as np

from mlrpca_cli.rpca.kernels import regression as kernels

ROWS = 1024
"""The number of sampled rows."""

GLANCED = 4
"""The stride of the sampled rows on which the start c₀ is chosen."""

DIMMEST = 0.05
"""The least gain that is divided by."""


class Regression:
    """Robust regression of new columns on the basis `pictures`, r × m, whose first is the mean.

    `known` has the fitted columns' coefficients, n × r.
    """

    def __init__(self, pictures: np.ndarray, known: np.ndarray, seed: int) -> None:
        self.rows = _by_leverage(pictures, seed)
        # In units in which no square overflows or underflows.
        self._unit = float(np.abs(pictures[0, self.rows]).mean()) or 1.0
        self._u = np.ascontiguousarray(pictures[:, self.rows] / self._unit, np.float32)
        self._known = known.astype(np.float64)
        self._columns = (known @ self._u[:, ::GLANCED]).astype(np.float32)
        self._stiffness = 1 / np.maximum(self._known.var(axis=0), 1e-12)
        self._stiffness[0] = 0  # the gain is free

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """The coefficients of some columns, given as n × m with NaN where unobserved."""
        d = np.ascontiguousarray(columns[:, self.rows] / self._unit, np.float32)
        choices = np.zeros(len(d), np.intp)
        kernels.nearest(np.ascontiguousarray(d[:, ::GLANCED]), self._columns, choices)
        return kernels.regress(d, self._u, self._stiffness, self._known[choices])


def gains(coefficients: np.ndarray) -> np.ndarray:
    """How bright each column is, as n × 1."""
    return np.maximum(np.abs(coefficients[:, :1]), DIMMEST)


def _by_leverage(pictures: np.ndarray, seed: int) -> np.ndarray:
    """Sample row indices, half of them uniformly and half by leverage on the pictures."""
    squares = np.square(pictures / (np.abs(pictures).max(axis=1, keepdims=True) + 1e-30))
    leverage = (1 / (squares.sum(axis=1, dtype=np.float64) + 1e-30)) @ squares / len(pictures)
    ends = np.cumsum(leverage + 1 / len(leverage))
    strata = (np.arange(ROWS) + np.random.default_rng(seed).random(ROWS)) / ROWS
    return np.unique(np.searchsorted(ends, strata * ends[-1]))
