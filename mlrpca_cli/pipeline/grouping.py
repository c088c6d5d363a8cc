"""Group frames by view where the sample is all frames, a window at a time.

Video is split at its cuts. Photos that lie minutes apart are clustered by appearance, since no
smooth change of illumination joins them, but the scene has been seen before under a similar one.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlrpca_cli.background.fixed import FixedLowRank
from mlrpca_cli.background.model import Prior, ViewSample
from mlrpca_cli.background.photos.parameters import TIMELINE
from mlrpca_cli.background.photos.timeline import Timeline
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.background.streamed import Stream
from mlrpca_cli.foreground.segmenter import watched_pixels
from mlrpca_cli.frames.sample import read_sample
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import Box, evenly_spaced
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.pipeline.run import Run, ViewState
from mlrpca_cli.rpca.parts import Factors
from mlrpca_cli.scene.appearances import appearances, likenesses, strays
from mlrpca_cli.scene.bars import find_bars
from mlrpca_cli.scene.camera import motion
from mlrpca_cli.scene.cuts import timeline


class Group(NamedTuple):
    """The next frames to predict, and their view. Groups come in the order of their frames."""

    view: ViewState
    frames: range | Stream
    begins_shot: bool


def in_windows(run: Run) -> Generator[Group, None, None]:
    """Group all of the run's footage.

    Each group's view must be fitted before the next group is asked for.
    """
    plan, footage, reader = run.plan, run.footage, run.reader()
    sample = None
    if plan.shares_plate:
        indices, allocate = evenly_spaced(footage.count, PLATE.sample_frames), run.scratch.allocate
        sampled = partial(read_sample, footage, indices, None, allocate, run.workers, run.progress)
        if (sample := sampled()) and run.finds_wedges(sample.window):
            sample = sampled()

    def read() -> Window:
        nonlocal reader
        shown = sample.window.scales.shown if sample else None
        window = reader.read(plan.overlap, run.workers, run.progress, shown)
        if not (window.start or sample) and run.finds_wedges(window):
            del window, reader  # to make room
            reader = run.reader()
            return read()
        if window.is_last and not window.start:
            run.frames = window.length
        return window

    return Windows(run, plan.overlap, sample.window if sample else None).groups(read)


class Windows:
    """Groups consecutive windows that share `overlap` frames.

    A shot that spans several gets its plate from the `prior`, or else from the frames of `sample`,
    which lie all over the clip. Any known `overlays` hold for all.
    """

    def __init__(
        self,
        run: Run,
        overlap: int,
        sample: Window | None,
        prior: Prior | None = None,
        overlays: Sequence[Box] | None = None,
    ) -> None:
        self._run, self._overlap, self._overlays = run, overlap, overlays
        self._solver, self._prior, self._written = run.plan.solver, prior, 0
        self._earlier: Factors | None = None
        self._new_shot, self._plates = True, dict[range, Plate | None]()
        self._sample = sample and replace(sample, drifts=False)
        if sample:
            cuts = timeline(sample, run.workers).cuts if run.plan.cuts else []
            self._edges = [0, *cuts, sample.length]

    def groups(self, read: Callable[[], Window]) -> Generator[Group, None, None]:
        """Read and split windows until the last."""
        while True:
            window = read()
            self._run.lap("read")
            yield from (self._by_appearance if self._run.plan.series else self._by_cuts)(window)
            if window.is_last:
                return

    def _by_cuts(self, window: Window) -> Iterator[Group]:
        run, plan, done = self._run, self._run.plan, self._written - window.start
        wanted = plan.cuts or plan.camera == "auto"
        cuts, mixed, activity = timeline(window, run.workers) if wanted else ([], [], np.zeros(0))
        window = replace(window, mixed=frozenset(window.numbers[j] for j in mixed if plan.cuts))
        edges = [done, *(cut for cut in cuts if plan.cuts and cut >= done + 2), window.length]
        for start, end in pairwise(edges):
            overlap = self._overlap * (end == window.length and not window.is_last)
            if (count := end - overlap - start) > 0:
                shot = window.part(range(start, end))
                shot = replace(shot, is_shot=self._new_shot and not overlap)
                view = ViewState(self._sample_of(shot, activity[start:end], overlap))
                yield Group(view, range(count), self._new_shot)
                self._carry_over(view)
                self._written, self._new_shot = self._written + count, not overlap

    def _sample_of(self, shot: Window, activity: np.ndarray, overlap: int = 0) -> ViewSample:
        run, camera = self._run, self._run.plan.camera
        camera = motion(shot, activity, run.workers) if camera == "auto" else camera
        solver = run.plan.solver if camera == "moving" else self._solver
        solver = replace(solver, time_limit=run.plan.solver.time_limit)
        solver = solver.with_share((shot.length - overlap) / run.footage.count)
        prior = self._shared_plate if self._sample else self._prior
        return ViewSample(shot, solver, camera, overlap, self._earlier, prior, self._overlays)

    def _carry_over(self, view: ViewState) -> None:
        """Keep what the next window of a shot needs of a fitted view."""
        assert view.model
        low_rank, plan = view.model.low_rank, self._run.plan
        if view.model.plate:
            self._plates = dict.fromkeys(self._plates, view.model.plate)
        if not (view.sample.overlap and isinstance(low_rank, FixedLowRank)):
            self._solver, self._earlier = plan.solver, None
            return
        self._earlier, solution = low_rank.overhang(), low_rank.solved.solution
        # Later windows keep the values chosen on the first full one, so the report's hold for all.
        if solution.figures.entries and low_rank.window.length == plan.capacity:
            self._solver = solution.resolved.as_settings()

    def _shared_plate(self, window: Window) -> Plate | Window | None:
        """The `Prior` of a window: None if it holds its whole shot, or the camera moves in that."""
        assert self._sample
        numbers, edges = self._sample.numbers, self._edges
        first = bisect_left(numbers, window.numbers[0])
        end = bisect_right(numbers, window.numbers[-1])
        k = min(bisect_right(edges, (first + end) // 2), len(edges) - 1)
        shot = range(edges[k - 1], edges[k])
        if window.is_shot or not shot.start <= first <= end <= shot.stop:
            return None
        if shot in self._plates:
            return self._plates[shot]
        self._plates, sample = {shot: None}, self._sample.part(shot)
        moves = motion(sample, np.zeros(sample.length), self._run.workers) == "moving"
        return None if moves else sample

    def _by_appearance(self, window: Window) -> Iterator[Group]:
        run, views = self._run, dict[int, tuple[ViewState, range, np.ndarray]]()
        times = np.array([run.footage.time(number) for number in window.numbers])
        bursts = np.cumsum(np.diff(times, prepend=times[0]) > TIMELINE.burst_seconds)
        likeness, bars = likenesses(window, run.workers), find_bars(window)
        sought = run.plan.needs_segmenter and not run.plan.asked.mask_threshold
        watched = watched_pixels(window.shape, run.footage.roi, bars) if sought else None
        for frames in appearances(likeness, bursts, run.workers):
            photos = replace(window.some(frames), is_shot=True)
            among = likeness[np.ix_(frames, frames)]
            order = Timeline.of(times[frames], among, watched)
            if not run.footage.source.timed:  # --fps makes any photos seem regular
                order = order._replace(time_lapse=False)
            sample = replace(
                self._sample_of(photos, np.zeros(len(frames))),
                prior=_one_of_each(bursts[frames]),
                overlays=bars,
                timeline=order,
            )
            view, lone = ViewState(sample), strays(among, bursts[frames])
            for own in np.split(np.arange(len(frames)), np.flatnonzero(np.diff(frames) > 1) + 1):
                views[frames[own[0]]] = view, range(own[0], own[-1] + 1), lone
        for first in sorted(views):
            view, indices, lone = views.pop(first)
            yield Group(view, indices, True)
            if view.model and not indices.start:
                run.warnings += diagnosis.about_strays(view.model.low_rank, lone, run.footage)


def _one_of_each(bursts: np.ndarray) -> Prior | None:
    """Estimate the plate from one photo of each burst, or an animal would confirm itself."""
    firsts = np.unique(bursts, return_index=True)[1]
    return (lambda photos: photos.some(firsts)) if len(firsts) >= 5 else None
