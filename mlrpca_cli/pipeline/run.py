"""The one path through the stages, which `separate`, `compare` and `decompose` all take."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlrpca_cli.media.scratch import Scratch
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.pipeline.masks.audit import dropped
from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.plate.survey import FRAMES, Plate, survey
from mlrpca_cli.pipeline.progress import Progress, silent
from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.pipeline.read.reader import Reader
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.solve.passes import Solved, solve_window
from mlrpca_cli.pipeline.solve.render import Pair, pair, render_frame, stretches
from mlrpca_cli.pipeline.write.outputs import Outputs
from mlrpca_cli.pipeline.write.tally import Tally
from mlrpca_cli.solvers.parts import Factors, Parts
from mlrpca_cli.solvers.settings import SolverSettings
from mlrpca_cli.solvers.solve import Observer, Record, load_kernels
from mlrpca_cli.workers import Workers


class Run:
    """Footage on its way through a plan. It holds the threads, the decoder and the scratch space.

    `read`, `solve` and `masker` are the steps, and `write_all` takes every window through them.
    """

    def __init__(
        self, footage: Footage, plan: Plan, scratch: Path | None = None, progress: Progress = silent
    ) -> None:
        self._footage, self._plan, self._progress = footage, plan, progress
        self._scratch = Scratch(plan.allowance, scratch)
        self._sample: Window | None = None
        self._plate: Plate | None = None

    def __enter__(self) -> Self:
        footage, plan = self._footage, self._plan
        with ExitStack() as stack:
            self.workers = stack.enter_context(Workers(plan.threads))
            threading.Thread(target=self._warm_up).start()
            frames = stack.enter_context(closing(footage.frames(plan.threads)))
            self._reader = Reader(footage, frames, plan.capacity, self._scratch.allocate)
            self._open = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._open.__exit__(*failure)

    @property
    def spilled(self) -> bool:
        return self._scratch.spilled

    def read(self) -> Window:
        """The next window."""
        if self._plan.shares_plate and self._sample is None:
            self._sample = self._read_sample()
        shown = self._sample.scales.shown if self._sample else None
        return self._reader.read(self._plan.overlap, self.workers, self._progress, shown)

    def _read_sample(self) -> Window:
        """Frames from all over a clip of several windows, for the plate that they share."""
        thinned = self._footage.thinned(FRAMES)

        def progress(_: str, done: int, total: int | None) -> None:
            self._progress("sampling", done, total)

        with closing(thinned.frames(self._plan.threads)) as frames:
            reader = Reader(thinned, frames, thinned.count, self._scratch.allocate)
            return reader.read(0, self.workers, progress)

    def solve(
        self, window: Window, settings: SolverSettings, observer: Observer | None = None
    ) -> Solved:
        def observe(record: Record, parts: Callable[[], Parts]) -> None:
            self._progress("solving", record.iteration, None)
            if observer:
                observer(record, parts)

        def find_plate() -> tuple[Plate, np.ndarray]:
            frames = np.arange(window.length)
            if self._sample is None:
                return survey(window, settings, self.workers), frames / window.length
            self._plate = self._plate or survey(self._sample, settings, self.workers)
            return self._plate, (window.start + frames) / self._footage.count

        refine, allocate = find_plate if self._plan.refine else None, self._scratch.allocate
        return solve_window(window, settings, refine, self.workers, observe, allocate)

    def masker(self, window: Window, solved: Solved) -> tuple[Masker, list[str]]:
        """With a warning if its masks are likely to disappoint."""

        def sample(j: int) -> Pair:
            return pair(window, render_frame(window, solved.parts, j))

        suspects = solved.suspects.flags if solved.suspects else None
        frames = np.flatnonzero(~solved.spoiled | solved.spoiled.all())
        masker = Masker(sample, frames, suspects, self._plan.asked, self.workers)
        return masker, list(diagnosis.about_masks(dropped(masker, sample, self.workers)))

    def write_all(self, outputs: Outputs, tally: Tally) -> None:
        plan, solver = self._plan, self._plan.solver
        earlier: Factors | None = None
        while True:
            window = self.read()
            tally.lap("read")
            stop = window.length if window.is_last else window.length - plan.overlap
            if plan.solver.time_limit:
                share = 1 if window.is_last and not window.start else stop / self._footage.count
                solver = replace(solver, time_limit=plan.solver.time_limit * share)
            solved = self.solve(window, solver)
            tally.lap("solve")
            # Later windows keep the first values chosen on data, so the report's hold for all.
            if solved.solution.figures.entries:
                solver = solved.solution.resolved.as_settings()
            masker, doubts = self.masker(window, solved) if outputs.needs_masks else (None, [])
            figures = [
                outputs.write(window, stretch, solved.spoiled, masker, self.workers, self._progress)
                for stretch in stretches(solved.parts, stop, earlier)
            ]
            warnings = diagnosis.about_window(window, solved, plan, self._footage.source.kind)
            tally.add(window, solved, stop, figures, [*warnings, *doubts])
            if window.is_last:
                break
            earlier = solved.solution.factors.of(solved.solution.factors.right[stop:])
            del solved, masker  # return their tables to the scratch allowance
            tally.lap("write")
        outputs.finish(window.scales)
        tally.lap("write")

    def _warm_up(self) -> None:
        """Load the kernels while frames are decoded. The solve meets any failure again."""
        with suppress(Exception):
            load_kernels(self._footage.dtype, self._plan.solver, self.workers)
