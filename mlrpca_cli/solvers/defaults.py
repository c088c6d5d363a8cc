"""The values a solve uses where its settings leave the choice open."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from mlrpca_cli.solvers import light
from mlrpca_cli.solvers.settings import IALM, MULTILEVEL, SolverSettings
from mlrpca_cli.solvers.space import coarse_size, deepest

S = TypeVar("S", bound=SolverSettings)

TINY = 10_000
"""The entries of a problem that counts as tiny."""

FEWEST_ROWS = 128
"""A smaller sample, even if asked for, says too little about the other rows."""

SAMPLE_ROWS = 2048
ROWS_PER_DIMENSION = 64
"""A sample has this many rows for each dimension of the space, and at least `SAMPLE_ROWS`."""


def working_dtype(settings: SolverSettings, stored: np.dtype) -> np.dtype:
    return np.dtype(settings.dtype or ("float64" if stored == np.float64 else "float32"))


def levels_for(settings: SolverSettings, n: int) -> int:
    """The levels asked for, as far as they leave n_H > rank guess."""
    if settings.method not in MULTILEVEL:
        return 1
    most = deepest(n, settings.rank_guess + 1)
    return min(settings.levels or most, most)


def learned_vectors(settings: SolverSettings) -> int:
    """The most vectors that an adaptive space adds to interpolation."""
    return light.MOST if settings.rank_guess == 1 else 2 * settings.rank_guess


def largest_space(settings: SolverSettings, n: int) -> int:
    return min(n, coarse_size(n, levels_for(settings, n)) + learned_vectors(settings))


def fit_rows_for(settings: SolverSettings, m: int, n: int) -> int:
    """How many rows to iterate on; 0 for all. A sample must save most of the work to be used."""
    if settings.fit_rows is not None:
        rows = settings.fit_rows and max(settings.fit_rows, FEWEST_ROWS)
        return rows if rows < m else 0
    rows = max(SAMPLE_ROWS, ROWS_PER_DIMENSION * largest_space(settings, n))
    return rows if 4 * rows <= m and m * n >= 1 << 22 else 0


def resolve(settings: S, m: int, n: int, stored: np.dtype, share: float) -> S:
    """The settings with every value that applies filled in, for an observed `share` of D."""
    dtype = working_dtype(settings, stored)
    automatic: dict[str, Any] = {"dtype": dtype.name}
    if settings.method in MULTILEVEL:
        automatic["coarse"] = "adaptive"
    if settings.method in IALM:
        automatic["lambda_"] = max(m, n) ** -0.5
        # Holes fill at a rate set by the observed share, and only while 1/μ is still large.
        excess = max(0.5 * share**2, 0.05)
        # Fast growth freezes a tiny problem short of its optimum, and iterations are free there.
        automatic["mu_growth"] = 1 + (excess / 4 if m * n <= TINY else excess)
        # Rounding to 8 bits already leaves a relative error of about 2e-3.
        automatic["tol"] = 1e-7 if dtype == np.float64 else 1e-3 if stored == np.uint8 else 1e-5
    else:
        automatic["lambda_l"] = 1e-3 * max(share, 1e-6)
        automatic["lambda_s"] = 1e-3 * (max(share, 1e-6) / max(m, n)) ** 0.5
        automatic["tol"] = 1e-3
    chosen = {name: value for name, value in automatic.items() if getattr(settings, name) is None}
    return replace(
        settings, levels=levels_for(settings, n), fit_rows=fit_rows_for(settings, m, n), **chosen
    )
