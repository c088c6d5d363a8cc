"""How much of a solution is noise: its effective rank, and how far L may be off.

Both follow from counting. L of rank r has r(m + n − r) degrees of freedom, and S one for each of
its entries. If together they are far fewer than the observed entries, the data confirm the split.
If not, PCP has merely interpolated D, and S's typical entry shows the size of what it shared out.
The same can befall single rows or columns that have too few sound entries.
"""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.solvers.parts import Parts
from mlrpca_cli.solvers.problem import Figures

SATURATED = 0.8
"""Degrees of freedom for each observed entry. Exact recoveries stay under about 0.6."""

ABOVE = 2.0
"""A component stands above the noise at this multiple of the largest that noise alone gives."""

ROWS, COLUMNS, FRAMES = 4000, 500, 12
"""How much of D − L is looked at: so many columns of a general matrix, or frames of footage."""


class Noise(NamedTuple):
    effective_rank: int
    doubt: float
    """An estimate of L's relative error; 0 if the data confirm the split."""


def assess(parts: Parts, sigma: np.ndarray, figures: Figures, general: bool) -> Noise:
    """`sigma` has the singular values that count towards L's rank, in the units of D."""
    if not sigma.size or not figures.entries:
        return Noise(0, 0.0)
    m, n = parts.matrix.rows, parts.matrix.columns

    def freedom(rank: int) -> float:
        return rank * (m + n - rank) / figures.entries

    saturated = freedom(len(sigma)) + figures.sparsity > SATURATED
    # The median of the entries of S, or of all entries, as a normal distribution's deviation.
    level = 1 - figures.sparsity / 2 if saturated else 0.5
    misfits, sigma = _misfits(parts, COLUMNS if general else FRAMES) / sigma[0], sigma / sigma[0]
    known = misfits[~np.isnan(misfits)]
    deviation = 1.48 * float(np.quantile(known, level)) if known.size else 0.0
    # Independent noise has a spectral norm of √m + √n deviations. That of footage is far from
    # independent, so there a component must change the typical entry by more than the noise does.
    edge = deviation * (ABOVE * (m**0.5 + n**0.5) if general else (m * n) ** 0.5)
    rank = max(1, int(np.count_nonzero(sigma > edge)))
    absorbed = deviation**2 * m * n * freedom(rank)
    squares = saturated * (np.square(sigma[rank:]).sum() + absorbed)
    if general and known.size:
        squares += m * n * max(_astray(lines, np.median(known)) for lines in (misfits, misfits.T))
    return Noise(rank, float(squares / np.square(sigma).sum()) ** 0.5)


def _astray(lines: np.ndarray, usual: float) -> float:
    """The mean square by which the lines' own median misfits exceed twice the usual one."""
    counts = np.count_nonzero(~np.isnan(lines), axis=1)
    medians = np.sort(lines)[np.arange(len(lines)), counts // 2][counts > 0]  # NaN sorts last
    return float(np.mean(np.square(np.maximum(medians - 2 * usual, 0))))


def _misfits(parts: Parts, most: int) -> np.ndarray:
    """|D − L| on some columns × some rows, and NaN where it is unobserved."""
    matrix, factors = parts.matrix, parts.terms[0]
    columns = np.unique(np.linspace(0, matrix.columns - 1, most).astype(int))
    step = factors.stride(ROWS)
    misfits = factors.of(factors.right[columns]).probes(ROWS).astype(np.float64)
    for j, misfit in zip(columns, misfits, strict=True):
        values, observed = matrix.entries(slice(j, j + 1))
        misfit[:] = np.abs(values[0, ::step] - misfit)
        if observed is not None:
            misfit[~observed[0, ::step]] = np.nan
    return misfits
