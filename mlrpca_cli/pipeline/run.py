"""The one path through the stages, which `separate`, `compare` and `decompose` all take."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.pipeline.masks.audit import audit
from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.plate.shared import SharedPlates
from mlrpca_cli.pipeline.plate.survey import FRAMES, Plate, survey
from mlrpca_cli.pipeline.progress import Progress, silent
from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.pipeline.read.reader import Reader
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.shots.camera import moves
from mlrpca_cli.pipeline.shots.cuts import timeline
from mlrpca_cli.pipeline.solve.fixed import FixedSegment
from mlrpca_cli.pipeline.solve.moving import MovingSegment
from mlrpca_cli.pipeline.solve.passes import Solved, solve_window
from mlrpca_cli.pipeline.solve.segment import Segment
from mlrpca_cli.pipeline.write.outputs import Outputs
from mlrpca_cli.pipeline.write.tally import Tally
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.solvers.parts import Factors, Parts
from mlrpca_cli.solvers.settings import SolverSettings
from mlrpca_cli.solvers.solve import Observer, Record, load_kernels
from mlrpca_cli.storage.scratch import Scratch


@dataclass
class _Carry:
    """What one segment leaves to the next."""

    solver: SolverSettings
    written: int = 0
    cut: bool = True
    """Whether the next segment begins a shot."""
    low_rank: Factors | None = None
    """For the frames that the two share, to fade from."""

    def follow(self, segment: Segment, plan: Plan) -> None:
        self.written, self.cut = self.written + segment.stop, segment.stop == segment.window.length
        self.low_rank = segment.overhang()
        if self.low_rank is None:
            self.solver = plan.solver
            return
        solution = segment.spans()[0].solved.solution
        # Later windows keep the values chosen on the first full one, so the report's hold for all.
        if solution.figures.entries and segment.window.length == plan.capacity:
            self.solver = solution.resolved.as_settings()


class Run:
    """Footage on its way through a plan. It holds the threads, the decoder and the scratch space.

    `read` and `solve` are the steps that all jobs take. `write_all` goes through every shot of
    every window, and on to the masks and the files.
    """

    def __init__(
        self, footage: Footage, plan: Plan, scratch: Path | None = None, progress: Progress = silent
    ) -> None:
        self._footage, self._plan, self._progress = footage, plan, progress
        self._scratch = Scratch(plan.allowance, scratch)
        self._shared: SharedPlates | None = None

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
        if self._plan.shares_plate and self._shared is None:
            sample = self._read_sample()
            cuts = timeline(sample, self.workers).cuts if self._plan.cuts else []
            self._shared = SharedPlates(sample, cuts)
        shown = self._shared.shown if self._shared else None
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
        self,
        window: Window,
        settings: SolverSettings,
        observer: Observer | None = None,
        streamed: bool = False,
    ) -> Solved:
        def observe(record: Record, parts: Callable[[], Parts]) -> None:
            self._progress("solving", record.iteration, None)
            if observer:
                observer(record, parts)

        def find_plate() -> tuple[Plate, np.ndarray]:
            shared = self._shared and self._shared.plate(window, settings, self.workers)
            times = np.arange(window.length) / window.length
            return shared or (survey(window, settings, self.workers), times)

        refine, allocate = find_plate if self._plan.refine else None, self._scratch.allocate
        return solve_window(window, settings, refine, self.workers, observe, allocate, streamed)

    def write_all(self, outputs: Outputs, tally: Tally) -> None:
        carry = _Carry(self._plan.solver)
        while True:
            window = self.read()
            tally.lap("read")
            if window.is_last and not window.start:  # a damaged file holds fewer than it promised
                outputs.expected = window.length
            for shot, stop, moving in self._shots(window, carry):
                self._write(shot, stop, moving, carry, outputs, tally)
            if window.is_last:
                break
        outputs.finish()
        tally.lap("write")

    def _shots(self, window: Window, carry: _Carry) -> Iterator[tuple[Window, int, bool]]:
        """Each shot's frames in a window, how many to write now, and if the camera moves."""
        plan, done = self._plan, carry.written - window.start
        wanted = plan.cuts or plan.camera == "auto"
        cuts, activity = timeline(window, self.workers) if wanted else ([], np.zeros(0))
        edges = [done, *(cut for cut in cuts if plan.cuts and cut >= done + 2), window.length]
        for start, end in pairwise(edges):
            goes_on = end == window.length and not window.is_last
            stop = end - plan.overlap * goes_on
            if stop > start:
                shot = replace(window.part(range(start, end)), is_shot=carry.cut and not goes_on)
                moving = plan.camera == "moving" or (
                    plan.camera == "auto" and moves(shot, activity[start:end], self.workers)
                )
                yield shot, stop - start, moving

    def _write(
        self, shot: Window, stop: int, moving: bool, carry: _Carry, outputs: Outputs, tally: Tally
    ) -> None:
        plan = self._plan

        def solve(window: Window, written: int, solver: SolverSettings = plan.solver) -> Solved:
            if plan.solver.time_limit:
                alone = shot.is_last and not shot.start and not moving
                share = 1 if alone else written / self._footage.count
                solver = replace(solver, time_limit=plan.solver.time_limit * share)
            return self.solve(window, solver, streamed=not moving)

        segment: Segment
        if moving:
            segment = MovingSegment(shot, stop, solve, self._scratch.allocate, self.workers)
        else:
            segment = FixedSegment(shot, stop, solve(shot, stop, carry.solver), carry.low_rank)
        tally.lap("solve")
        warnings = list(
            diagnosis.about_segment(segment, plan, self._footage.source.kind, self.workers)
        )
        masker = None
        if outputs.needs_masks:
            masker = Masker(segment, plan.asked, self._footage.roi, self.workers)
            warnings += diagnosis.about_masks(audit(masker, segment, self.workers), shot.numbers)
        figures = outputs.write(segment, carry.cut, masker, self.workers, self._progress)
        tally.add(segment, figures, warnings)
        carry.follow(segment, plan)
        tally.lap("write")

    def _warm_up(self) -> None:
        """Load the kernels while frames are decoded. The solve meets any failure again."""
        with suppress(Exception):
            load_kernels(self._footage.dtype, self._plan.solver, self.workers)
