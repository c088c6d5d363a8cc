"""The one entry point: choose the space and the rows, iterate, and measure the result."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mlrpca_cli.rpca.defaults import Resolved, resolve, working_dtype
from mlrpca_cli.rpca.extension import Extension
from mlrpca_cli.rpca.fwt import Fwt
from mlrpca_cli.rpca.guide import Guide
from mlrpca_cli.rpca.ialm import Ialm
from mlrpca_cli.rpca.matrix import Allocate, ImputedValues, Matrix
from mlrpca_cli.rpca.noise import Noise, assess
from mlrpca_cli.rpca.parts import LOW_RANK, Factors, Parts
from mlrpca_cli.rpca.problem import NormSums, Solver, Threshold
from mlrpca_cli.rpca.proximal import Finished
from mlrpca_cli.rpca.settings import IALM, IalmConstants, SolverSettings
from mlrpca_cli.rpca.setup import set_up
from mlrpca_cli.runtime.workers import Workers, spans

SAMPLED_COLUMNS, SAFE_SHARE = 8, 0.8
"""The gap of a streamed result is estimated on this many columns. The estimate is accepted as
converged under this share of the tolerance."""

SLACK = 2
"""A streamed L may fall short of the last iterate by this many tolerances. By default that is
less than the rounding of 8-bit data."""

RANK_CUTOFF = 1e-6
"""Singular values of L count towards its rank above this share of the largest."""


class Record(NamedTuple):
    """One iteration, as the solver saw it on the rows it iterates on."""

    iteration: int
    time_seconds: float
    feasibility_gap: float
    objective: float
    rank: int


@dataclass(frozen=True)
class Solution:
    """L, the rule that gives S, and figures that describe both over all of D."""

    resolved: Resolved
    factors: Factors
    threshold: Threshold
    singular_values: np.ndarray
    rank: int
    noise: Noise
    general: bool
    """See `Problem.general`."""
    figures: NormSums
    unit: float
    """The unit of D in `figures`. See `Matrix.unit`."""
    coarse_size: int
    history: tuple[Record, ...]
    stop_reason: str
    """"tolerance", "max_iter" or "time_limit"."""
    seconds: float

    @property
    def objective(self) -> float:
        """The objective over all of D: IALM's in the units of D, FW-T's for D of unit norm."""
        constants, figures = self.resolved.constants, self.figures
        nuclear_norm = float(self.singular_values.sum()) / self.unit
        if isinstance(constants, IalmConstants):
            return (nuclear_norm + constants.lambda_ * figures.sparse_sum) * self.unit
        penalty = constants.lambda_l * nuclear_norm + constants.lambda_s * figures.sparse_sum
        return figures.gap**2 / 2 + penalty / (figures.data_squares**0.5 or 1.0)

    @property
    def shrinkage(self) -> float:
        """The share of ‖L‖_F that FW-T's penalty takes: λ_L / p off each singular value."""
        constants, sigma = self.resolved.constants, self.singular_values / self.unit
        if isinstance(constants, IalmConstants) or not self.rank:
            return 0.0
        share = self.figures.entries / (self.factors.rows * len(self.factors.right))
        each = constants.lambda_l * self.figures.data_squares**0.5 / (share or 1)
        kept = sigma[: self.noise.effective_rank]
        return float(each * len(kept) ** 0.5 / np.linalg.norm(kept + each))

    def measured(self, figures: NormSums, frames: int) -> "Solution":
        """A copy whose figures are scaled up from those measured on this many of its frames."""
        return replace(self, figures=NormSums.total([figures], len(self.factors.right) / frames))

    def parts(self, matrix: Matrix) -> Parts:
        """L and S for all frames of `matrix`, the D that was solved. They are formed on demand."""
        return Parts(matrix, slice(None), [self.factors], self.threshold)


Observer = Callable[[Record, Callable[[], Parts]], None]
"""Told of each iteration, with a way to get its L and S. Its time is not charged to the solve."""


def solve(
    matrix: Matrix,
    settings: SolverSettings,
    workers: Workers,
    observer: Observer | None = None,
    allocate: Allocate = np.empty,
    guide: Guide | None = None,
    streamed: bool = False,
) -> Solution:
    """Split D into a low-rank L and a sparse S, by principal component pursuit.

    Parameters
    ----------
    matrix : Matrix
        D, m × n, with a row for each pixel and channel and a column for each frame, in any units.
    settings : SolverSettings
        The method and its options. `defaults.resolve` chooses those left open.
    workers : Workers
        The thread pool.
    observer : Observer, optional
        Called after each iteration.
    allocate : callable, optional
        Makes the table for L's tall factor, from a shape and a number type.
    guide : Guide, optional
        The illumination basis and the entries to fit. Without it, any basis needed is learned
        from D.
    streamed : bool, optional
        Return the factors that are fastest to render frame by frame. The figures are then
        estimates, for the caller to replace by `Solution.measured`.

    Returns
    -------
    Solution
        L's factors in the units of D, the threshold that gives S from D − L, and the history.

    References
    ----------
    .. [1] V. Hovhannisyan, Y. Panagakis, P. Parpas and S. Zafeiriou, "Fast Multilevel
       Algorithms for Compressive Principle Component Pursuit".
    """
    load_kernels(matrix.dtype, settings, guide is not None, workers)
    return _solve(matrix, settings, workers, observer, allocate, guide, streamed)


def _solve(
    matrix: Matrix,
    settings: SolverSettings,
    workers: Workers,
    observer: Observer | None = None,
    allocate: Allocate = np.empty,
    guide: Guide | None = None,
    streamed: bool = False,
) -> Solution:
    started = time.perf_counter()
    shape, fitted = (matrix.rows, matrix.columns), guide.matrix if guide else matrix
    resolved = resolve(settings, *shape, matrix.dtype, matrix.share(matrix.observed))
    problem, space = set_up(matrix, resolved, guide, partial(_patterns, resolved, workers), workers)
    extension = Extension(problem, fitted, space, allocate, sparse=streamed)
    # Footage is noisier than what the usual iterations leave undone. A general matrix may be exact.
    thorough = problem.general and resolved.coarse != "interpolation"
    thinning = problem.subsampling * matrix.columns / fitted.columns
    solver: Solver
    if isinstance(resolved.constants, IalmConstants):
        # On a share of the columns, ‖S‖₁ falls by that share and ‖L‖_* only by its square root.
        weight, growth = resolved.constants
        weight *= thinning**0.5
        solver = Ialm(problem, weight, growth, SLACK * resolved.tol * streamed, waits=thorough)
    elif thorough:
        solver = Finished(problem, *resolved.constants)
    else:
        solver = Fwt(problem, *resolved.constants)

    def parts(factors: Factors | None = None) -> Parts:
        return Parts(
            matrix, slice(None), [factors or extension.factors(solver)[0]], solver.threshold()
        )

    history: list[Record] = []
    for iteration, step in enumerate(solver.steps(), start=1):
        now = time.perf_counter()
        objective = step.objective * thinning**0.5
        history.append(Record(iteration, now - started, step.gap, objective, step.rank))
        if observer is not None:
            observer(history[-1], parts)
            started += time.perf_counter() - now
        replay_seconds = solver.pass_seconds * problem.weight if resolved.fit_rows else 0
        spent = history[-1].time_seconds + replay_seconds
        limit = ""
        if iteration >= settings.max_iter:
            limit = "max_iter"
        elif settings.time_limit is not None and spent >= settings.time_limit:
            limit = "time_limit"
        if step.converged or limit:
            factors, sigma = extension.factors(solver)
            result = parts(factors)
            figures = _measure(result, workers, streamed)
            if streamed and SAFE_SHARE * resolved.tol < figures.gap <= resolved.tol:
                figures = _measure(result, workers, False)
            converged = step.converged and not resolved.falls_short(figures)
            if stop_reason := "tolerance" if converged else limit:
                break
    counted = sigma[sigma > RANK_CUTOFF * sigma.max(initial=0)] * matrix.unit
    noise = assess(result, counted, figures, problem.general)
    return Solution(
        resolved=resolved,
        factors=result.terms[0],
        threshold=result.threshold,
        singular_values=sigma * matrix.unit,
        rank=len(counted),
        noise=noise._replace(doubt=max(noise.doubt, problem.doubt)),
        general=problem.general,
        figures=figures,
        unit=matrix.unit,
        coarse_size=problem.space.size,
        history=tuple(history),
        stop_reason=stop_reason,
        seconds=time.perf_counter() - started,
    )


def _patterns(resolved: Resolved, workers: Workers, sample: Matrix) -> tuple[np.ndarray, Noise]:
    """See `setup.Patterns`."""
    seconds = resolved.asked.time_limit and resolved.asked.time_limit / 4
    solution = _solve(
        sample, SolverSettings("ialm", dtype=resolved.dtype.name, time_limit=seconds), workers
    )
    left = np.divide(solution.factors.left[:, :], sample.unit, dtype=np.float64)
    turn = np.linalg.eigh(left @ left.T)[1][:, ::-1]
    return solution.factors.right @ turn[:, : solution.rank], solution.noise


def _measure(parts: Parts, workers: Workers, roughly: bool) -> NormSums:
    n, rank = parts.matrix.columns, parts.terms[0].rank
    every = spans(n, min(32, -(-n // 4)))
    cheap = rank <= LOW_RANK or parts.within(slice(1)).terms[0].rank < rank  # for a single frame
    if roughly and cheap and n > 4 * SAMPLED_COLUMNS:
        every = [slice(j, j + 1) for j in range(n // SAMPLED_COLUMNS // 2, n, n // SAMPLED_COLUMNS)]
    figures = workers.map(lambda frames: parts.within(frames).figures(), every)
    return NormSums.total(figures, n / sum(frames.stop - frames.start for frames in every))


_loaded: set[tuple[object, ...]] = set()
_loading = threading.Lock()


def load_kernels(
    stored: np.dtype, settings: SolverSettings, guided: bool, workers: Workers
) -> None:
    """Run a toy problem of the same kind, so that no solve's clock counts compiling."""
    key = settings.method in IALM, working_dtype(settings, stored), stored, guided
    method = "ml-ialm" if settings.method in IALM else "ml-fwt"
    with _loading:
        if key not in _loaded:
            toy, guide = Matrix(np.arange(8 * 256).reshape(8, 256).astype(stored), 256), None
            if guided:
                none, light = np.zeros(1, np.intp), np.full((8, 1), 8**-0.5)
                imputed = ImputedValues(none, np.ones(1), none, np.ones((1, 1)), light)
                trusted = toy.trusting(
                    lambda _: np.ones((8, 256), bool), imputed, np.empty, workers
                )
                guide = Guide(light, np.arange(8), trusted)
            brief = SolverSettings(method, dtype=settings.dtype, max_iter=2, fit_rows=128)
            _solve(toy, brief, workers, guide=guide)
            _loaded.add(key)
