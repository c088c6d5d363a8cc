"""How much of a solution is noise: its effective rank, and how far L may be off.

Both follow from counting. L of rank r has r(m + n − r) degrees of freedom, and S one for each of
its entries. If together they are far fewer than the observed entries, the data confirm the split.
If not, PCP has merely interpolated D, and S's typical entry shows the size of what it shared out.
The same can happen to single rows or columns that have too few uncorrupted entries, or that are so
large that L has spent a component on them alone. In clustered holes, L shrinks towards zero.
"""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.rpca.parts import Factors, Parts
from mlrpca_cli.rpca.problem import NormSums

SATURATED = 0.8
"""Degrees of freedom per observed entry above which PCP merely interpolates D. Exact recoveries
stay under about 0.6."""

ABOVE = 2.0
"""A component stands above the noise at this multiple of the largest that noise alone gives."""

ALONE = 0.9
"""Beyond this leverage, the other rows or columns say next to nothing about one."""

CHANCE = 0.05
"""The share by which a correct L may be weaker or stronger in the holes, by chance."""

COLUMNS, ENTRIES = 500, 1 << 22
FRAMES, ROWS = 12, 4000
"""The columns and entries of D − L sampled in a general matrix; the frames and rows in footage."""


class Noise(NamedTuple):
    """The number of L's components that stand above the noise, and L's estimated error."""

    effective_rank: int
    doubt: float
    """An estimate of L's relative error; 0 if the data confirm the split."""


def assess(parts: Parts, sigma: np.ndarray, figures: NormSums, general: bool) -> Noise:
    """Estimate L's effective rank and relative error from a sample of the residual D − L.

    `sigma` has the singular values that count towards L's rank, in the units of D.
    """
    if not sigma.size or not figures.entries:
        return Noise(0, 0.0)
    m, n = parts.matrix.rows, parts.matrix.columns

    def freedom(rank: int) -> float:
        return rank * (m + n - rank) / figures.entries

    saturated = freedom(len(sigma)) + figures.sparsity > SATURATED
    # The median of the entries of S, or of all entries, as a normal distribution's deviation.
    level = 1 - figures.sparsity / 2 if saturated else 0.5
    columns, rows = (COLUMNS, ENTRIES // min(n, COLUMNS)) if general else (FRAMES, ROWS)
    probes, residuals = _probed(parts, columns, rows, sigma[0])
    known, sigma = residuals[~np.isnan(residuals)], sigma / sigma[0]
    whole = np.square(sigma).sum()
    deviation = 1.48 * float(np.quantile(known, level)) if known.size else 0.0
    # Independent noise has a spectral norm of √m + √n deviations. That of footage is far from
    # independent, so there a component must change the typical entry by more than the noise does.
    edge = deviation * (ABOVE * (m**0.5 + n**0.5) if general else (m * n) ** 0.5)
    rank = max(1, int(np.count_nonzero(sigma > edge)))
    absorbed = deviation**2 * m * n * freedom(rank)
    squares = saturated * (np.square(sigma[rank:]).sum() + absorbed)
    if general and known.size:
        usual, errors = np.median(known), m * n * np.square(known, dtype=np.float64).mean()
        squares += m * n * max(_excess_residual(lines, usual) for lines in (residuals, residuals.T))
        # A line that stands alone is taken to have its share of the errors, and L to hold them.
        squares += _alone(parts.terms[0], rank, rows) * min(errors, whole)
        squares += m * n * _faded(probes, np.isnan(residuals))
    return Noise(rank, float(squares / whole) ** 0.5)


def _alone(factors: Factors, rank: int, rows: int) -> float:
    """The share of ‖L‖² in rows or columns that are `ALONE` among its leading components."""
    basis, triangle = np.linalg.qr(factors.right.astype(np.float64))
    left = triangle @ factors.thinned(rows)
    left /= np.abs(left).max() or 1
    squares, turn = (x[..., -rank:] for x in np.linalg.eigh(left @ left.T))
    squares = np.maximum(squares, 1e-12)
    sides = np.square(basis @ turn), np.square(left.T @ turn) / squares
    return max(float((x[x.sum(axis=1) > ALONE] @ squares).sum() / squares.sum()) for x in sides)


def _faded(probes: np.ndarray, holes: np.ndarray) -> float:
    """The mean square by which L is clearly weaker or stronger in the holes than their rows and
    columns are elsewhere. A column that is never observed is expected to be like the others."""
    if not holes.any():
        return 0.0
    seen = np.where(holes, 0, np.square(probes))
    usual = seen.sum(dtype=np.float64) / np.count_nonzero(~holes)
    if not usual:
        return 0.0
    counts = np.sum(~holes, axis=0), np.sum(~holes, axis=1)
    rows = seen.sum(axis=0) / np.maximum(counts[0], 1)
    columns = np.where(counts[1], seen.sum(axis=1) / np.maximum(counts[1], 1) / usual, 1)
    expected = float(columns @ (holes @ rows.astype(np.float32))) ** 0.5
    excess = abs(float(np.linalg.norm(probes[holes])) - expected) - CHANCE * expected
    return max(excess, 0) ** 2 / holes.size


def _excess_residual(lines: np.ndarray, usual: float) -> float:
    """The mean square by which the lines' own median residuals exceed twice the usual one."""
    counts = np.count_nonzero(~np.isnan(lines), axis=1)
    medians = np.sort(lines)[np.arange(len(lines)), counts // 2][counts > 0]  # NaN sorts last
    return float(np.mean(np.square(np.maximum(medians - 2 * usual, 0))))


def _probed(parts: Parts, columns: int, rows: int, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """L and |D − L| over `unit` on about so many columns × rows, the latter NaN in the holes."""
    matrix, factors = parts.matrix, parts.terms[0]
    chosen = np.unique(np.linspace(0, matrix.columns - 1, columns).astype(int))
    step, probes = factors.stride(rows), factors.of(factors.right[chosen]).probes(rows)
    residuals = np.empty(probes.shape, np.float32)
    for j, probe, residual in zip(chosen, probes, residuals, strict=True):
        values, observed = matrix.entries(slice(j, j + 1))
        residual[:] = np.abs(np.subtract(values[0, ::step], probe, dtype=np.float64)) / unit
        if observed is not None:
            residual[~observed[0, ::step]] = np.nan
    probes /= unit
    return probes.astype(np.float32, copy=False), residuals
