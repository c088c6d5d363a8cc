"""Fit on all frames: a window at a time, and each shot of it by itself."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from mlrpca_cli.background.fixed import FixedSegment
from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.shared import SharedPlates
from mlrpca_cli.background.warped import MovingSegment
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.frames.reader import Reader
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.output.stretch import Stretch
from mlrpca_cli.pipeline.run import Plates, Run
from mlrpca_cli.rpca.parts import Factors
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.scene.camera import Motion, motion
from mlrpca_cli.scene.clocks import find_ticking_clocks
from mlrpca_cli.scene.cuts import timeline


@dataclass
class _Carry:
    """What one segment leaves to the next."""

    solver: SolverSettings
    written: int = 0
    cut: bool = True
    """Whether the next segment begins a shot."""
    low_rank: Factors | None = None
    """For the frames that the two share, to fade from."""

    def follow(self, segment: FixedSegment | MovingSegment, plan: Plan) -> None:
        self.written, self.cut = self.written + segment.stop, not segment.goes_on
        if self.cut or isinstance(segment, MovingSegment):
            self.solver, self.low_rank = plan.solver, None
            return
        self.low_rank, solution = segment.overhang(), segment.solved.solution
        # Later windows keep the values chosen on the first full one, so the report's hold for all.
        if solution.figures.entries and segment.window.length == plan.capacity:
            self.solver = solution.resolved.as_settings()


def all_windows(run: Run, on_count: Callable[[int], None]) -> Generator[Stretch, None, None]:
    """Of all the footage. `on_count` hears how many frames it has, if one window holds them."""
    plan, reader = run.plan, run.reader()
    shared = shared_plates(run, _thinned(run)) if plan.shares_plate else None

    shown = shared.shown if shared else None

    def read() -> Window:
        window = reader.read(plan.overlap, run.workers, run.progress, shown)
        if window.is_last and not window.start:  # a damaged file holds fewer than it promised
            on_count(window.length)
        return window

    return windows(run, read, plan.overlap, shared.plate if shared else lambda _: None)


def windows(
    run: Run, read: Callable[[], Window], overlap: int, plates: Plates, clocks: Sequence[Box] = ()
) -> Generator[Stretch, None, None]:
    carry = _Carry(run.plan.solver)
    while True:
        window = read()
        run.lap("read")
        for shot, stop, camera in _shots(run, window, overlap, carry):
            segment = segment_of(run, shot, stop, camera, carry.solver, plates, carry.low_rank)
            run.lap("solve")
            segmenter, quality = None, None
            if run.plan.needs_segmenter:
                seen = clocks or find_ticking_clocks(shot, run.footage.time)
                segmenter, quality = run.segmenter(segment, seen)
            yield Stretch(segment, segmenter, carry.cut, quality)
            carry.follow(segment, run.plan)
            del segment, segmenter
        if window.is_last:
            return


def _shots(
    run: Run, window: Window, overlap: int, carry: _Carry
) -> Iterator[tuple[Window, int, Motion]]:
    """Each shot's frames in a window, how many to write now, and what the camera does."""
    plan, done = run.plan, carry.written - window.start
    wanted = plan.cuts or plan.camera == "auto"
    cuts, mixed, activity = timeline(window, run.workers) if wanted else ([], [], np.zeros(0))
    window = replace(window, mixed=frozenset(window.numbers[j] for j in mixed if plan.cuts))
    edges = [done, *(cut for cut in cuts if plan.cuts and cut >= done + 2), window.length]
    for start, end in pairwise(edges):
        goes_on = end == window.length and not window.is_last
        stop = end - overlap * goes_on
        if stop > start:
            shot = replace(window.part(range(start, end)), is_shot=carry.cut and not goes_on)
            camera: Motion = "moving" if plan.camera == "moving" else "fixed"
            if plan.camera == "auto":
                camera = motion(shot, activity[start:end], run.workers)
            yield shot, stop - start, camera


def segment_of(
    run: Run,
    shot: Window,
    stop: int,
    camera: str,
    solver: SolverSettings,
    plates: Plates,
    earlier: Factors | None = None,
) -> FixedSegment | MovingSegment:
    """Solve a shot, whose frames up to `stop` are to be written. See `FixedSegment`."""
    shot = replace(shot, drifts=camera == "creeping")

    def on_canvas(window: Window, written: int) -> Solved:
        return run.solve(window, run.for_share(run.plan.solver, written))

    if camera == "moving":
        return MovingSegment(shot, stop, on_canvas, run.scratch.allocate, run.workers)
    solved = run.solve(shot, run.for_share(solver, stop), streamed=True, plates=plates)
    return FixedSegment(shot, stop, solved, earlier)


def _thinned(run: Run) -> Window:
    """Frames from all over a clip of several windows."""
    count = run.footage.count
    thinned = run.footage.part(range(0, count, -(-count // PLATE.sample_frames)))

    def progress(_: str, done: int, total: int | None, seconds: float = 0.0) -> None:
        run.progress("sampling", done, total)

    with closing(thinned.frames(run.plan.threads)) as frames:
        reader = Reader(thinned, frames, thinned.count, run.scratch.allocate)
        return reader.read(0, run.workers, progress)


def shared_plates(run: Run, sample: Window) -> SharedPlates:
    cuts = timeline(sample, run.workers).cuts if run.plan.cuts else []
    return SharedPlates(sample, cuts, lambda shot: run.plate(shot, run.plan.solver), run.workers)
