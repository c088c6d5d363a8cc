"""Solve a window: as it is, or with refinement.

PCP absorbs into L whatever stays still, and takes a crowd for a change of illumination. Refinement
treats the coarse foreground mask as unobserved, so that L is completed from the other frames, and
gives the solver the temporal basis of the illumination.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlrpca_cli.background.parameters import BACKGROUND
from mlrpca_cli.background.plate.coarse_mask import CoarseMask, find_coarse_mask
from mlrpca_cli.background.plate.imputation import guide_for
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.background.plate.response import first_settings
from mlrpca_cli.background.plate.segmented import Subjects, touched
from mlrpca_cli.frames.window import Window
from mlrpca_cli.rpca.matrix import Allocate, Matrix
from mlrpca_cli.rpca.parts import Factors, Parts
from mlrpca_cli.rpca.problem import NormSums
from mlrpca_cli.rpca.settings import IALM, SolverSettings
from mlrpca_cli.rpca.solve import Observer, Solution, load_kernels, solve
from mlrpca_cli.runtime.workers import Workers


@dataclass(frozen=True)
class Pass:
    """One solve, named "first" (on thumbnails), "refined" or "full" (without refinement)."""

    name: str
    hidden_share: float
    """The share of the pixels that the coarse foreground mask withheld from the solver."""
    solution: Solution


@dataclass(frozen=True)
class Solved:
    """A window's result. The last pass's solution is the one that is written."""

    matrix: Matrix
    passes: list[Pass]
    coarse_mask: CoarseMask | None
    backed_off: float | None
    """The share that refinement would have hidden, if that was too much."""
    seconds: float

    @property
    def solution(self) -> Solution:
        """The solution of the last pass."""
        return self.passes[-1].solution

    def measured(self, figures: NormSums, frames: int) -> "Solved":
        """A copy with figures measured over so many `frames`; see `Solution.measured`."""
        return self._ending_in(self.solution.measured(figures, frames))

    def with_factors(self, factors: Factors) -> "Solved":
        """A copy with other factors of the same L, so that the solver's own can be freed."""
        return self._ending_in(replace(self.solution, factors=factors))

    def _ending_in(self, solution: Solution) -> "Solved":
        last = replace(self.passes[-1], solution=solution)
        return replace(self, passes=[*self.passes[:-1], last])

    @property
    def invalid(self) -> np.ndarray:
        """Flags of the frames that do not show the scene."""
        return self.coarse_mask.invalid if self.coarse_mask else np.zeros(self._frames, bool)

    @property
    def inpainted(self) -> np.ndarray:
        """For each pixel of a thumbnail, the share in which no frame shows the background."""
        return self.coarse_mask.inpainted if self.coarse_mask else np.zeros((1, 1))

    @property
    def residuals(self) -> np.ndarray:
        """Per frame, the share of its pixels that the plate does not explain. Without a coarse mask
        it is 1 if refinement backed off, and else 0."""
        return (
            self.coarse_mask.shares
            if self.coarse_mask
            else np.full(self._frames, float(bool(self.backed_off)))
        )

    @property
    def _frames(self) -> int:
        return len(self.solution.factors.right)

    @property
    def parts(self) -> Parts:
        """L and S of all the window's frames, computed on demand."""
        return self.solution.parts(self.matrix)


def solve_window(
    window: Window,
    settings: SolverSettings,
    find_plate: Callable[[], tuple[Plate, np.ndarray]] | None,
    subjects: Subjects,
    workers: Workers,
    observer: Observer,
    allocate: Allocate,
    streamed: bool,
) -> Solved:
    """Decompose a window's matrix D into low-rank L and sparse S.

    Refinement backs off to an ordinary solve if the plate explains too little of the frames.

    Parameters
    ----------
    window : Window
        n frames, as the columns of D.
    settings : SolverSettings
        The method and its parameters. A time limit includes plate estimation.
    find_plate : callable or None
        Returns the plate, and the frames' times in the interval that it serves, of shape (n,) and
        from 0 to 1. None turns refinement off.
    subjects : Subjects
        Known segments, which join the coarse foreground mask.
    workers : Workers
        The threads to compute on.
    observer : Observer
        Follows the solver's iterations.
    allocate : Allocate
        Allocates the large arrays.
    streamed : bool
        Whether L and S will be taken frame by frame; see `rpca.solve.solve`.

    Returns
    -------
    Solved
        The passes, the last with the factors of L in the units of D, and any coarse mask.
    """
    matrix = window.matrix
    load_kernels(matrix.dtype, settings, find_plate is not None, workers)
    if find_plate:
        load_kernels(np.dtype(np.uint8), first_settings(settings), True, workers)
    if window.registered and settings.method in IALM:
        # μ grows slowly only to complete missing entries, and those of a canvas are never shown.
        settings = replace(settings, mu_growth=settings.mu_growth or 1.5)
    started = time.perf_counter()
    coarse_mask: CoarseMask | None = None
    passes, backed_off, guide = [], None, None
    if find_plate:
        plate, times = find_plate()
        if plate.first:
            passes.append(Pass("first", 0.0, plate.first))
        coarse_mask = find_coarse_mask(window, plate, times, workers)
        if not plate.occluded and (
            _fits_poorly(coarse_mask) or coarse_mask.shading > BACKGROUND.max_shading
        ):
            backed_off, coarse_mask = coarse_mask.share, None
        else:
            for flags, number in zip(coarse_mask.flags, window.numbers, strict=True):
                if number in subjects:
                    flags |= touched(subjects[number], window.shape, flags.shape)
            guide = guide_for(coarse_mask, window, plate, settings, workers, allocate)
        if settings.time_limit:
            left = settings.time_limit - (time.perf_counter() - started)
            settings = replace(settings, time_limit=max(left, 1e-9))
    solution = solve(matrix, settings, workers, observer, allocate, guide, streamed)
    passes.append(
        Pass("refined", coarse_mask.share, solution) if coarse_mask else Pass("full", 0.0, solution)
    )
    return Solved(matrix, passes, coarse_mask, backed_off, time.perf_counter() - started)


def _fits_poorly(coarse_mask: CoarseMask) -> bool:
    """Whether the plate explains too little of the non-blank frames for refinement to be safe."""
    shown = ~coarse_mask.blank
    if not shown.any():
        return False
    hidden = coarse_mask.shares
    return bool(
        hidden[shown].mean() > BACKGROUND.max_hidden
        or coarse_mask.invalid[shown].mean() > BACKGROUND.max_invalid
    )
