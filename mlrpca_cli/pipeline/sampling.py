"""Group a long clip's frames by the views that a sample of it shows.

A view's model takes frames for as long as it explains them. Where it stops, the sample is asked for
another view that lasts. Where there is none, as while the camera moves or a truck fills the
picture, the frames are their own sample, in windows, until there is one again.
"""

from bisect import bisect_left
from collections.abc import Generator, Iterator
from copy import copy
from functools import partial

import numpy as np

from mlrpca_cli.background.extension import ExtendedLowRank
from mlrpca_cli.background.model import ViewSample
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.background.streamed import Stream
from mlrpca_cli.frames.feed import Arrival, Feed
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.frame import Pending
from mlrpca_cli.frames.reader import Reader
from mlrpca_cli.frames.sample import Sample, read_sample
from mlrpca_cli.frames.scales import Scales
from mlrpca_cli.frames.window import Window
from mlrpca_cli.pipeline.chunks import Schedule
from mlrpca_cli.pipeline.grouping import Group, Windows
from mlrpca_cli.pipeline.parameters import PIPELINE
from mlrpca_cli.pipeline.run import Run, ViewState
from mlrpca_cli.runtime.process import release_memory
from mlrpca_cli.scene.views import Relation, Signature, Views


class Sampling:
    """Groups one chunk. The run's footage is that chunk of the whole `clip`.

    A view is known by its label, which is its first frame's index in the sample.
    """

    def __init__(
        self, run: Run, clip: Footage, chunk: range, schedule: Schedule, scales: Scales
    ) -> None:
        self._run, self._clip, self._chunk, self._schedule = run, clip, chunk, schedule
        self._scales, self._stride = scales, clip.settings.step
        self._label: int | None = None
        self._view: ViewState | None = None
        """The latest lasting view, and above, its label."""
        self._shown: tuple[int | None, bool] = None, False
        """The latest group's label, if its view lasts, and whether the camera moved."""
        self.seam = Relation.OTHER
        """How the chunk's first frame relates to the one before."""

    def groups(self) -> Generator[Group, None, None]:
        """Each group must be fitted and written before the next is asked for."""
        run, recovery = self._run, PIPELINE.recovery_frames
        self._sample = self._read(range(self._clip.count))
        if self._sample and run.finds_wedges(self._sample.window):
            self._sample, self._clip = None, copy(self._clip)  # each chunk decides for itself
            self._clip.wedges = run.footage.wedges
            self._sample = self._read(range(self._clip.count))
        with Feed(run.footage, run.plan.threads) as self._feed:
            # SAM 2 goes back and forth in time, so its masks need the frames in windows.
            sample = None if run.plan.sam and run.plan.needs_segmenter else self._sample
            self._views = Views(sample and sample.window, self._stride, run.workers)
            run.lap("read")
            if self._chunk.start:
                before = self._clip.part(range(self._chunk.start - 1, self._chunk.start))
                self._feed.last = next(iter(list(before.pending())), None)
            self.seam = self._step()
            while ahead := self._feed.peek(1):
                frame, last, step = ahead[0].frame, self._feed.last, self._step()
                if (label := self._lasting_view(frame)) is not None:
                    stream = Stream(self._feed, partial(self._shows, label))
                    yield Group(
                        self._state_of(label), stream, self._begins_shot(label, False, step)
                    )
                if (taken := self._feed.last) is None or taken is last:
                    yield from self._in_windows(frame.number, step, recovery)
                    continue
                self._shown, explained = (label, False), (taken.number - frame.number)
                stable = explained // self._stride > PIPELINE.stable_multiple * recovery
                recovery = PIPELINE.recovery_frames if stable else 2 * recovery
        self._view = self._sample = None
        release_memory()

    def _read(self, among: range) -> Sample | None:
        """The chunk's sample, from `among` some of the clip's frame indices."""
        run, first = self._run, among.start
        own = range(self._chunk.start - first, self._chunk.stop - first)
        chosen = self._schedule.sample(own, len(among), run.plan.fit_frames, run.plan.solver.seed)
        indices = [first + k for k in chosen]
        return read_sample(self._clip, indices, self._scales, run.lean, run.workers, run.progress)

    def _step(self) -> Relation:
        """How the next frame relates to the last one."""
        last, ahead = self._feed.last, self._feed.peek(1)
        if not self._run.plan.cuts:
            return Relation.SAME
        if not (last and ahead):
            return Relation.OTHER
        return self._signature(last).relation(self._signature(ahead[0].frame), far=True)

    def _signature(self, frame: Pending) -> Signature:
        values, observed, _ = frame.whole()
        return Signature.of(self._scales.shown.levels(values), observed)

    def _shows(self, label: int, frame: Pending) -> bool:
        return self._views.shows(label, self._signature(frame), frame.number)

    def _has(self, label: int, window: Window, j: int) -> bool:
        return self._views.shows(label, Signature.of(*window.levels(j)), window.numbers[j])

    def _lasting_view(self, frame: Pending) -> int | None:
        """The label of a frame's view. The latest may return where the sample missed it."""
        labels = [*self._views.around(frame.number), self._label]
        return next((one for one in labels if one is not None and self._shows(one, frame)), None)

    def _begins_shot(self, label: int | None, moving: bool, step: Relation) -> bool:
        """A view that drifts out of its model's reach is still the same shot."""
        before, moved = self._shown
        same = label is not None and label == before
        return self._run.plan.cuts and (moving != moved or not (same or step.agrees))

    def _state_of(self, label: int) -> ViewState:
        if label != self._label or not self._view:
            self._view = None  # to make room
            window, cells = self._sample_of(label)
            solver, stay = self._run.plan.solver, self._schedule.settling * self._stride
            sample = ViewSample(window, solver, "drifting", cells=cells, stationary_after=stay)
            self._label, self._view = label, ViewState(sample)
        return self._view

    def _sample_of(self, label: int) -> Sample:
        """The sample's frames that show a view; or if those are few, a denser sample of it."""
        assert self._sample
        members, numbers = self._views.members(label), self._sample.window.numbers
        if 2 * len(members) < min(len(numbers), self._run.plan.fit_frames):
            ends = numbers[max(members[0] - 1, 0)], numbers[min(members[-1] + 1, len(numbers) - 1)]
            first, last = (bisect_left(self._clip.numbers, end) for end in ends)
            if closer := self._read(range(first, min(last + 1, self._clip.count))):
                has = partial(self._has, label, closer.window)
                shown = np.flatnonzero(self._run.workers.map(has, range(closer.window.length)))
                if len(shown) > len(members):
                    return closer.some(shown)
        return self._sample.some(members)

    def _in_windows(self, number: int, step: Relation, recovery: int) -> Iterator[Group]:
        """From this frame until the latest model has explained `recovery` frames in a row, or the
        sample has another view."""
        run, footage, label, explained = self._run, self._run.footage, self._label, 0
        view = self._view
        end = self._views.next_lasting(number + recovery * self._stride, but=label)

        def ends(arrival: Arrival) -> bool:
            nonlocal explained
            frame, cells = arrival
            fits = view and view.model and view.model.screen.explains(cells)
            back = fits and label is not None and self._shows(label, frame)
            explained = explained + 1 if back else 0
            return explained > recovery or (end is not None and frame.number >= end)

        frames = max((end or footage.numbers.stop) - number, 0) // self._stride
        capacity = min(run.plan.capacity, frames + 8)  # a video may run over its count
        allocate = run.lean if self._views else run.scratch.allocate
        reader = Reader(footage, self._feed.until(ends), capacity, allocate, self._scales)
        overlays = view.segmenter.overlays if view and view.segmenter else None
        # No view lasts on open water, or behind a crowd, but the sample still gives a plate.
        sample = self._sample.window if self._sample and not self._views else None
        windows = Windows(run, capacity // 5, sample, self._known_plate, overlays or None)
        read = partial(reader.read, capacity // 5, run.workers, run.progress)
        for k, group in enumerate(windows.groups(read)):
            moving = group.view.sample.camera == "moving"
            known = label if not moving and self._is_known(group.view.sample.window) else None
            inner = Relation.OTHER if group.begins_shot else Relation.SAME
            yield group._replace(begins_shot=self._begins_shot(known, moving, inner if k else step))
            self._shown = known, moving

    def _is_known(self, window: Window) -> bool:
        """Whether some of these frames show the latest model's view, or are blank."""
        if (label := self._label) is None:
            return False
        plate = self._view and self._view.model and self._view.model.plate

        def blank(j: int) -> bool:
            return bool(
                plate and plate.blanks.include(plate.thumbnails(window, range(j, j + 1))[0])
            )

        return any(self._has(label, window, j) or blank(j) for j in window.unmixed(5))

    def _known_plate(self, window: Window) -> Plate | None:
        """The `Prior` of a window: the latest model's plate, so that whoever waits meanwhile stays
        foreground. It would not know the model's stationary objects."""
        if not (self._is_known(window) and self._view and (model := self._view.model)):
            return None
        assert isinstance(model.low_rank, ExtendedLowRank)
        return None if model.low_rank.stationary_objects else model.plate
