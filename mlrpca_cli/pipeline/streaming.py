"""Fit on a sample of frames, and extend to the others as they are decoded.

A model serves for as long as it explains the frames. Where it stops, the sample is asked for a view
that lasts, and that is fitted. Where there is none, as while the camera moves or a lorry fills the
picture, all frames are fitted until the sample shows one again.
"""

from bisect import bisect_left
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mlrpca_cli.background.plate.estimate import Plate
from mlrpca_cli.background.streamed import StreamedSegment
from mlrpca_cli.background.warped import MovingSegment
from mlrpca_cli.frames.feed import Arrival, Feed
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.frame import Pending
from mlrpca_cli.frames.reader import Reader
from mlrpca_cli.frames.sample import Sample, read_sample
from mlrpca_cli.frames.scales import Scales
from mlrpca_cli.frames.window import Window
from mlrpca_cli.output.stretch import Stretch
from mlrpca_cli.pipeline.chunks import Schedule
from mlrpca_cli.pipeline.fitting import Fitting
from mlrpca_cli.pipeline.parameters import PIPELINE
from mlrpca_cli.pipeline.run import Plates, Run
from mlrpca_cli.pipeline.windows import shared_plates, windows
from mlrpca_cli.runtime.process import release_memory
from mlrpca_cli.scene.views import Relation, Signature, Views


class Streaming:
    """The stretches of one range. The run's footage is that range, of the whole `clip`."""

    def __init__(
        self, run: Run, clip: Footage, chunk: range, schedule: Schedule, scales: Scales
    ) -> None:
        self._run, self._clip, self._chunk, self._schedule = run, clip, chunk, schedule
        self._scales, self._stride = scales, clip.settings.step
        self._fitting: Fitting | None = None
        self._shown: tuple[int | None, bool] = None, False
        """The latest stretch's view, if it had a lasting one, and whether the camera moved."""
        self.seam = Relation.OTHER
        """Of the range's first frame to the one before."""

    def stretches(self) -> Generator[Stretch, None, None]:
        run, aftermath = self._run, PIPELINE.recovery_frames
        with Feed(run.footage, run.plan.threads) as self._feed:
            self._sample = self._read(range(self._clip.count))
            self._views = Views(self._sample and self._sample.window, self._stride, run.workers)
            run.lap("read")
            if self._chunk.start:
                before = self._clip.part(range(self._chunk.start - 1, self._chunk.start))
                self._feed.last = next(iter(list(before.pending())), None)
            self.seam = self._step()
            while ahead := self._feed.peek(1):
                number = ahead[0].frame.number
                if stretch := self._streamed(ahead[0]):
                    yield stretch
                    served = ((self._feed.last or ahead[0].frame).number - number) // self._stride
                    aftermath = (
                        PIPELINE.recovery_frames
                        if served > PIPELINE.stable_multiple * aftermath
                        else 2 * aftermath
                    )
                    del stretch  # or its model would outlive the fitting of the next
                else:
                    yield from self._interlude(number, aftermath)
        self._fitting = self._sample = None
        release_memory()

    def _read(self, among: range) -> Sample | None:
        """The range's sample, `among` some of the clip's places."""
        run, first = self._run, among.start
        own = range(self._chunk.start - first, self._chunk.stop - first)
        chosen = self._schedule.sample(own, len(among), run.plan.fit_frames, run.plan.solver.seed)
        chunk = [first + k for k in chosen]
        return read_sample(self._clip, chunk, self._scales, run.lean, run.workers, run.progress)

    def _step(self) -> Relation:
        """Of the next frame to the last one."""
        last, ahead = self._feed.last, self._feed.peek(1)
        if not self._run.plan.cuts:
            return Relation.SAME
        if not (last and ahead):
            return Relation.OTHER
        return self._signature(last).relation(self._signature(ahead[0].frame), far=True)

    def _signature(self, frame: Pending) -> Signature:
        values, observed, _ = frame.whole()
        return Signature.of(self._scales.shown.levels(values), observed)

    def _shows(self, view: int, frame: Pending) -> bool:
        return self._views.shows(view, self._signature(frame), frame.number)

    def _streamed(self, arrival: Arrival) -> Stretch | None:
        """From this frame on, if a lasting view has a model that serves it."""
        frame = arrival.frame
        # The latest view may return where the sample missed it.
        views = self._views.around(frame.number) + ([self._fitting.view] if self._fitting else [])
        view = next((view for view in views if self._shows(view, frame)), None)
        if view is None:
            return None
        fitting = self._fit(view)
        if not fitting.screen.serves(arrival.cells):
            return None
        in_view, first, fitting.used = partial(self._shows, view), not fitting.used, True
        segment = StreamedSegment(fitting.model, fitting.screen, self._feed, in_view, first)
        begins = self._begins_shot(view, False, self._step())
        return Stretch(segment, fitting.segmenter, begins, fitting.quality)

    def _begins_shot(self, view: int | None, moving: bool, step: Relation) -> bool:
        """A view that creeps out of its model's reach is still the same shot."""
        (before, moved), self._shown = self._shown, (view, moving)
        same = view is not None and view == before
        return self._run.plan.cuts and (moving != moved or not (same or step.agrees))

    def _fit(self, view: int) -> Fitting:
        if not (self._fitting and self._fitting.view == view):
            self._fitting = None  # to make room
            settling = self._schedule.settling * self._stride
            self._fitting = Fitting(self._run, self._sample_of(view), view, settling)
        return self._fitting

    def _sample_of(self, view: int) -> Sample:
        """The sample's frames that show a view; or if those are few, a closer sample of it."""
        assert self._sample
        members, numbers = self._views.members(view), self._sample.window.numbers
        if 2 * len(members) < min(len(numbers), self._run.plan.fit_frames):
            ends = numbers[max(members[0] - 1, 0)], numbers[min(members[-1] + 1, len(numbers) - 1)]
            first, last = (bisect_left(self._clip.numbers, end) for end in ends)
            if closer := self._read(range(first, min(last + 1, self._clip.count))):
                has = partial(self._has, view, closer.window)
                shown = np.flatnonzero(self._run.workers.map(has, range(closer.window.length)))
                if len(shown) > len(members):
                    return closer.some(shown)
        return self._sample.some(members)

    def _has(self, view: int, window: Window, j: int) -> bool:
        return self._views.shows(view, Signature.of(*window.levels(j)), window.numbers[j])

    def _interlude(self, number: int, aftermath: int) -> Iterator[Stretch]:
        """Fit all frames, until the latest model serves again or the sample has another view."""
        run, footage, fitting, step = self._run, self._run.footage, self._fitting, self._step()
        known, stride, served = fitting.view if fitting else None, self._stride, 0
        end = self._views.next_lasting(number + aftermath * stride, but=known)

        def ends(arrival: Arrival) -> bool:
            nonlocal served
            frame, cells = arrival
            back = fitting and fitting.screen.serves(cells) and self._shows(fitting.view, frame)
            served = served + 1 if back else 0
            return served > aftermath or (end is not None and frame.number >= end)

        frames = max((end or footage.numbers.stop) - number, 0) // stride
        capacity = min(run.plan.capacity, frames + 8)  # a video may run over its count
        allocate = run.lean if self._views else run.scratch.allocate
        reader = Reader(footage, self._feed.until(ends), capacity, allocate, self._scales)
        read = partial(reader.read, capacity // 5, run.workers, run.progress)
        clocks = fitting.segmenter.clocks if fitting else ()
        plates: Plates = self._known_plate
        if self._sample and not self._views:  # as on open water, or behind a crowd
            plates = shared_plates(run, replace(self._sample.window, drifts=False)).plate
        for k, stretch in enumerate(windows(run, read, capacity // 5, plates, clocks)):
            moving = isinstance(stretch.segment, MovingSegment)
            view = None if moving else self._known_view(stretch.segment.window)
            inner = Relation.OTHER if stretch.begins_shot else Relation.SAME
            begins = self._begins_shot(view, moving, inner if k else step)
            yield stretch._replace(begins_shot=begins)

    def _known_view(self, window: Window) -> int | None:
        """That of the latest model, if some of these frames show it, or show nothing at all."""
        if (fitting := self._fitting) is None:
            return None
        some = window.unmixed(5)
        shown = any(self._has(fitting.view, window, j) or fitting.is_blank(window, j) for j in some)
        return fitting.view if shown else None

    def _known_plate(self, window: Window) -> tuple[Plate, np.ndarray] | None:
        """The latest model's, so that whoever waits through an interlude stays foreground."""
        if self._fitting is None or self._known_view(window) is None:
            return None
        return self._fitting.plate_for(window)
