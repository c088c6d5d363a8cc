"""The values a solve uses where its settings leave the choice open."""

from dataclasses import dataclass, replace

import numpy as np

from mlrpca_cli.rpca import light
from mlrpca_cli.rpca.problem import NormSums
from mlrpca_cli.rpca.settings import (
    IALM,
    MULTILEVEL,
    FwtConstants,
    IalmConstants,
    SolverSettings,
)
from mlrpca_cli.rpca.space import coarse_size, deepest

TINY = 10_000
"""The most entries of a problem that counts as tiny, for which μ grows more slowly."""

FEWEST_ROWS = 128
"""A smaller sample, even if asked for, says too little about the other rows."""

SAMPLE_ROWS = 2048
ROWS_PER_DIMENSION = 64
"""A sample has this many rows for each dimension of the space, and at least `SAMPLE_ROWS`."""

PATTERN_ENTRIES = 1 << 22
"""The sample that a general matrix's space is learned from grows no larger."""


@dataclass(frozen=True)
class Resolved:
    """What a solve runs with. Options that never leave a choice stay in `asked`."""

    asked: SolverSettings
    levels: int
    coarse: str | None
    """The kind of coarse space; None for a single-level method."""
    fit_rows: int
    constants: IalmConstants | FwtConstants
    tol: float
    dtype: np.dtype

    def falls_short(self, figures: NormSums) -> bool:
        """Whether IALM's gap over all of D exceeds the tolerance. FW-T does not stop on the gap."""
        return isinstance(self.constants, IalmConstants) and figures.gap > self.tol

    def as_settings(self) -> SolverSettings:
        """Settings that ask for exactly this."""
        return replace(
            self.asked,
            levels=self.levels,
            coarse=self.coarse,
            fit_rows=self.fit_rows,
            tol=self.tol,
            dtype=self.dtype.name,
            **self.constants._asdict(),
        )


def working_dtype(settings: SolverSettings, stored: np.dtype) -> np.dtype:
    """The precision of the arithmetic: as asked, else float64 for float64 data, else float32."""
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
    """The greatest dimension of the coarse space for n columns, with all learned vectors."""
    return min(n, coarse_size(n, levels_for(settings, n)) + learned_vectors(settings))


def fit_rows_for(settings: SolverSettings, m: int, n: int) -> int:
    """How many rows to iterate on; 0 for all. A sample must save most of the work to be used."""
    if settings.fit_rows is not None:
        rows = settings.fit_rows and max(settings.fit_rows, FEWEST_ROWS)
        return rows if rows < m else 0
    rows = max(SAMPLE_ROWS, ROWS_PER_DIMENSION * largest_space(settings, n))
    return rows if 4 * rows <= m and m * n >= 1 << 22 else 0


def resolve(asked: SolverSettings, m: int, n: int, stored: np.dtype, share: float) -> Resolved:
    """Make every choice that was left open, for an observed `share` of D."""
    dtype = working_dtype(asked, stored)
    p = max(share, 1e-6)
    constants: IalmConstants | FwtConstants
    if asked.method in IALM:
        # Holes fill at a rate set by the observed share, and only while 1/μ is still large.
        excess = max(0.5 * share**2, 0.05)
        # Fast growth freezes a tiny problem short of its optimum, and iterations are free there.
        growth = 1 + (excess / 4 if m * n <= TINY else excess)
        constants = IalmConstants(
            asked.lambda_ or (p * max(m, n)) ** -0.5, asked.mu_growth or growth
        )
        # Rounding to 8 bits already leaves a relative error of about 2e-3.
        tol = 1e-7 if dtype == np.float64 else 1e-3 if stored == np.uint8 else 1e-5
    else:
        constants = FwtConstants(
            asked.lambda_l or 1e-3 * p, asked.lambda_s or 1e-3 * (p / max(m, n)) ** 0.5
        )
        tol = 1e-3
    return Resolved(
        asked=asked,
        levels=levels_for(asked, n),
        coarse=asked.coarse or ("adaptive" if asked.method in MULTILEVEL else None),
        fit_rows=fit_rows_for(asked, m, n),
        constants=constants,
        tol=asked.tol or tol,
        dtype=dtype,
    )
