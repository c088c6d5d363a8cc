"""What a caller knows beyond D: how the light goes, and which entries show the background."""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.solvers import defaults
from mlrpca_cli.solvers.matrix import Matrix
from mlrpca_cli.solvers.settings import SolverSettings
from mlrpca_cli.solvers.space import coarse_size

FEWEST_COLUMNS, COLUMNS_PER_DIMENSION = 128, 25
"""A row has one unknown for each dimension of the space, and this many columns settle it."""


class Guide(NamedTuple):
    lights: np.ndarray
    """n × k unit vectors that span the changes of light, the gain first."""
    columns: np.ndarray
    matrix: Matrix
    """The columns that L is fitted to, with their trusted entries. L extends to all the others."""


def fit_columns(lights: np.ndarray, rows: int, settings: SolverSettings) -> np.ndarray:
    """The columns to fit: all, unless the rows are sampled too and the space is small.

    Half are spread evenly. The others go by leverage, so that a brief flash is not missed.
    """
    n, k = lights.shape
    size = coarse_size(n, defaults.levels_for(settings, n)) + k
    count = max(FEWEST_COLUMNS, COLUMNS_PER_DIMENSION * size)
    learns = settings.method == "ml-ialm" and settings.rank_guess == 1
    if 3 * count > 2 * n or not (learns and defaults.fit_rows_for(settings, rows, n)):
        return np.arange(n)
    chances = count * (1 / n + np.square(lights).sum(axis=1) / k) / 2
    ends = np.cumsum(np.where(chances < 1, chances, 0))
    strata = np.arange(int(ends[-1]))
    drawn = np.searchsorted(ends, strata + np.random.default_rng(settings.seed).random(len(strata)))
    return np.union1d(drawn, np.flatnonzero(chances >= 1))
