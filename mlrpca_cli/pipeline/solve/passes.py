"""Solve a window: once, or, with refinement, twice.

PCP absorbs whatever stays in place. Refinement first solves on thumbnails, which tells how the
light changes; with the light evened out, a clean plate shows where foreground may be. The second
solve, at full size, leaves those entries unobserved, so L is filled in from the other frames.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlrpca_cli.pipeline.plate.survey import first_settings, survey
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.shots.camera import view_changes
from mlrpca_cli.solvers.matrix import Allocate, Matrix
from mlrpca_cli.solvers.parts import Parts
from mlrpca_cli.solvers.settings import SolverSettings
from mlrpca_cli.solvers.solve import Observer, Solution, load_kernels, solve
from mlrpca_cli.workers import Workers

MOST_HIDDEN = 0.5
"""Refinement backs off when it would hide more than this share of a window."""


@dataclass(frozen=True)
class Pass:
    name: str
    hidden_share: float
    solution: Solution


@dataclass(frozen=True)
class Solved:
    """A window's result. The last pass's solution is the one that is written."""

    matrix: Matrix
    passes: list[Pass]
    suspects: np.ndarray | None
    backed_off: float | None
    """The share that refinement would have hidden, if that was too much."""
    seconds: float

    @property
    def solution(self) -> Solution:
        return self.passes[-1].solution

    @property
    def parts(self) -> Parts:
        return self.solution.parts(self.matrix)


def solve_window(
    window: Window,
    settings: SolverSettings,
    refine: bool,
    workers: Workers,
    observer: Observer,
    allocate: Allocate,
) -> Solved:
    matrix = window.matrix
    load_kernels(matrix.dtype, settings, workers)
    if refine:
        load_kernels(np.dtype(np.uint8), first_settings(settings), workers)
    started = time.perf_counter()
    passes, suspects, backed_off, hidden = [], None, None, 0.0
    if refine:
        found = survey(window, settings, workers)
        passes.append(Pass("first", 0.0, found.first))
        share = float(np.count_nonzero(found.suspects) / found.suspects.size)
        # Faces under different lights are the second case: shading would pass for foreground.
        if share > MOST_HIDDEN or (settings.rank_guess > 1 and view_changes(window)):
            backed_off = share
        else:
            suspects, hidden = found.suspects, share
            matrix = matrix.trusting(_clear(suspects, window.shape), allocate, workers)
        if settings.time_limit:
            left = settings.time_limit - (time.perf_counter() - started)
            settings = replace(settings, time_limit=max(left, 1e-9))
    solution = solve(matrix, settings, workers, observer, allocate)
    passes.append(Pass("full" if suspects is None else "refined", hidden, solution))
    return Solved(matrix, passes, suspects, backed_off, time.perf_counter() - started)


def _clear(suspects: np.ndarray, shape: tuple[int, int, int]) -> Callable[[slice], np.ndarray]:
    """Gives the flags of what is not suspected in some frames, at full size."""
    height, width, channels = shape
    down = (2 * np.arange(height) + 1) * suspects.shape[1] // (2 * height)
    across = (2 * np.arange(width) + 1) * suspects.shape[2] // (2 * width)
    across = np.repeat(across, channels)

    def enlarged(frames: slice) -> np.ndarray:
        clear = (~suspects[frames]).take(across, axis=2).take(down, axis=1)
        return clear.reshape(len(clear), -1)

    return enlarged
