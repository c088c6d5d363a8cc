"""The one entry point: choose the space and the rows, iterate, and measure the result."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mlrpca_cli.solvers.defaults import Resolved, resolve, working_dtype
from mlrpca_cli.solvers.fwt import Fwt
from mlrpca_cli.solvers.ialm import Ialm
from mlrpca_cli.solvers.matrix import Allocate, Matrix, StandIns
from mlrpca_cli.solvers.noise import Noise, assess
from mlrpca_cli.solvers.parts import Factors, Parts
from mlrpca_cli.solvers.problem import Figures, Problem, Solver, Threshold
from mlrpca_cli.solvers.proximal import Finished
from mlrpca_cli.solvers.settings import IALM, IalmConstants, SolverSettings
from mlrpca_cli.solvers.setup import set_up
from mlrpca_cli.workers import Workers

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
    figures: Figures
    objective: float
    coarse_size: int
    history: tuple[Record, ...]
    stop_reason: str
    """"tolerance", "max_iter" or "time_limit"."""
    seconds: float

    def parts(self, matrix: Matrix) -> Parts:
        return Parts(matrix, slice(None), [self.factors], self.threshold)


Observer = Callable[[Record, Callable[[], Parts]], None]
"""Told of each iteration, with a way to get its L and S. Its time is not charged to the solve."""


def solve(
    matrix: Matrix,
    settings: SolverSettings,
    workers: Workers,
    observer: Observer | None = None,
    allocate: Allocate = np.empty,
    lights: np.ndarray | None = None,
) -> Solution:
    """Split D into L and S. `allocate` makes the table for L's tall factor.

    `lights` are unit vectors that span the changes of light, n × k with the gain first. Without
    them, those that are needed are learned from D.
    """
    load_kernels(matrix.dtype, settings, workers)
    return _solve(matrix, settings, workers, observer, allocate, lights)


def _solve(
    matrix: Matrix,
    settings: SolverSettings,
    workers: Workers,
    observer: Observer | None = None,
    allocate: Allocate = np.empty,
    lights: np.ndarray | None = None,
) -> Solution:
    started = time.perf_counter()
    shape = matrix.rows, matrix.columns
    resolved = resolve(settings, *shape, matrix.dtype, matrix.share(matrix.observed))
    problem = set_up(matrix, resolved, lights, partial(_patterns, resolved, workers), workers)
    solver: Solver
    if isinstance(resolved.constants, IalmConstants):
        solver = Ialm(problem, *resolved.constants)
    elif problem.general and resolved.coarse != "interpolation":
        solver = Finished(problem, *resolved.constants)
    else:
        solver = Fwt(problem, *resolved.constants)

    def parts() -> Parts:
        factors = _factors(matrix, problem, solver, allocate)
        return Parts(matrix, slice(None), [factors], solver.threshold())

    history: list[Record] = []
    for iteration, step in enumerate(solver.steps(), start=1):
        now = time.perf_counter()
        history.append(Record(iteration, now - started, step.gap, step.objective, step.rank))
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
            result = parts()
            figures, sigma = _measure(result, workers)
            converged = step.converged and not solver.falls_short(figures)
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
        objective=solver.objective(float(sigma.sum()), figures),
        coarse_size=problem.space.size,
        history=tuple(history),
        stop_reason=stop_reason,
        seconds=time.perf_counter() - started,
    )


def _patterns(resolved: Resolved, workers: Workers, sample: Matrix) -> tuple[np.ndarray, Noise]:
    """See `setup.Patterns`."""
    seconds = resolved.asked.time_limit and resolved.asked.time_limit / 4
    plain = _solve(
        sample, SolverSettings("ialm", dtype=resolved.dtype.name, time_limit=seconds), workers
    )
    left = np.divide(plain.factors.left[:, :], sample.unit, dtype=np.float64)
    turn = np.linalg.eigh(left @ left.T)[1][:, ::-1]
    return plain.factors.right @ turn[:, : plain.rank], plain.noise


def _factors(matrix: Matrix, problem: Problem, solver: Solver, allocate: Allocate) -> Factors:
    """The solver's current L for all of D."""
    right = solver.right().astype(problem.dtype, order="C")
    left = allocate((right.shape[1], matrix.values.shape[1]), problem.dtype)
    if problem.matrix is matrix:
        left[:, :] = solver.left() * matrix.unit
        return Factors(left, right, matrix.rows)

    def task(rows: slice) -> None:
        left[:, rows] = solver.replay(matrix.tiles(rows)) * matrix.unit

    problem.workers.map(task, matrix.blocks(right.shape[1]))
    return Factors(left, right, matrix.rows)


def _measure(parts: Parts, workers: Workers) -> tuple[Figures, np.ndarray]:
    """The figures of L and S, and L's singular values in units of `Matrix.unit`."""
    left = parts.terms[0].left
    rank = left.shape[0]

    def task(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        block = np.divide(left[:, rows], parts.matrix.unit, dtype=np.float64)
        return parts.measure(rows), block @ block.T

    sums, gram = np.zeros(len(Figures._fields)), np.zeros((rank, rank))
    for block_sums, block_gram in workers.stream(task, parts.matrix.blocks(rank)):
        sums += block_sums
        gram += block_gram
    squares = workers.call(lambda: np.linalg.eigvalsh(gram))
    return Figures(*sums.tolist()), np.sqrt(np.maximum(squares[::-1], 0))


_loaded: set[tuple[object, ...]] = set()
_loading = threading.Lock()


def load_kernels(stored: np.dtype, settings: SolverSettings, workers: Workers) -> None:
    """Run a toy problem of the same types, so that no solve's clock counts compiling."""
    key = settings.method in IALM, working_dtype(settings, stored), stored
    method = "ml-ialm" if settings.method in IALM else "ml-fwt"
    with _loading:
        if key not in _loaded:
            toy = Matrix(np.arange(8 * 256).reshape(8, 256).astype(stored), 256)
            none = np.zeros(1, np.intp)
            stand_ins = StandIns(none, np.ones(1), none, np.ones((1, 1)), np.ones((8, 1)))
            toy = toy.trusting(lambda _: np.ones((8, 256), bool), stand_ins, np.empty, workers)
            brief = SolverSettings(method, dtype=settings.dtype, max_iter=2, fit_rows=128)
            _solve(toy, brief, workers)
            _loaded.add(key)
