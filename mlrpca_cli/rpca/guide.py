"""Prior knowledge for a solve: the illumination, and which entries show the background."""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.rpca import defaults
from mlrpca_cli.rpca.matrix import Matrix
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.rpca.space import coarse_size, interpolation

FEWEST_COLUMNS, COLUMNS_PER_DIMENSION = 88, 16
"""The least number of columns to fit: in all, and for each dimension of the coarse space, which is
one unknown of a row."""


class Guide(NamedTuple):
    """The illumination basis, and the columns and entries of D that L is fitted to."""

    illumination: np.ndarray
    """n × k unit vectors that span the changes of illumination, the global gain first."""
    columns: np.ndarray
    matrix: Matrix
    """The columns that L is fitted to, with their trusted entries. L extends to all the others."""
    subsampling: float = 1.0
    """How many columns each of D's stands for, if D is itself a sample."""


def fit_columns(
    illumination: np.ndarray, matrix: Matrix, trusted: float, settings: SolverSettings
) -> np.ndarray:
    """The columns to fit: all, unless the rows are sampled too and the space is small.

    Half are spread evenly. The others go by leverage, so that a brief flash is not missed.
    The smaller the `trusted` share of the entries, the more it takes. A matrix with holes keeps
    all, since a row may be seen only briefly, as at the edge of a panorama.
    """
    n, levels = len(illumination), defaults.levels_for(settings, len(illumination))
    count = max(
        FEWEST_COLUMNS, COLUMNS_PER_DIMENSION * (coarse_size(n, levels) + illumination.shape[1])
    )
    count = round(count / max(trusted, 0.01))
    able = settings.method == "ml-ialm" and settings.rank_guess == 1 and matrix.observed is None
    if 3 * count > 2 * n or not (able and defaults.fit_rows_for(settings, matrix.rows, n)):
        return np.arange(n)
    space = interpolation(n, levels).extended(illumination)
    leverage = np.square(space.prolong(np.eye(space.size))).mean(axis=1)
    chances = count * (1 / n + leverage) / 2
    ends = np.cumsum(np.where(chances < 1, chances, 0))
    strata = np.arange(int(ends[-1]))
    drawn = np.searchsorted(ends, strata + np.random.default_rng(settings.seed).random(len(strata)))
    return np.union1d(drawn, np.flatnonzero(chances >= 1))
