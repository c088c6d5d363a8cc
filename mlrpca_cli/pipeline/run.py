"""The resources of a job, and the fit of one view, which `compare` and `decompose` share."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mlrpca_cli.background.extension import ExtendedLowRank
from mlrpca_cli.background.model import BackgroundModel, ViewSample
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress, silent
from mlrpca_cli.foreground.audit import audit
from mlrpca_cli.foreground.gates import gates, watched
from mlrpca_cli.foreground.segmenter import Segmenter
from mlrpca_cli.frames.borders import find_wedges
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.reader import Reader
from mlrpca_cli.frames.sample import Sample
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.rpca.parts import Parts
from mlrpca_cli.rpca.solve import Observer, Record, load_kernels
from mlrpca_cli.runtime.process import release_memory
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.clocks import find_clocks, find_ticking_clocks
from mlrpca_cli.storage.scratch import Scratch

if TYPE_CHECKING:
    from mlrpca_cli.foreground.sam.segments import Segments

HELD_BYTES = 64 << 20
"""A sampled clip keeps no more bytes of frames in memory, whatever its limit allows."""


@dataclass(eq=False)
class ViewState:
    """One view of the scene: its sample, and what `Run.fit` has learned from it."""

    sample: ViewSample
    model: BackgroundModel | None = None
    segmenter: Segmenter | None = None
    """None if no output needs masks."""
    segments: "Segments | None" = None
    """SAM 2's, if they are asked for."""
    quality: float | None = None
    """That of its masks, from 0 to 1, if there is anything to judge."""


class Run:
    """Footage on its way through a plan. It holds the threads, the decoder and the scratch
    space."""

    def __init__(
        self, footage: Footage, plan: Plan, scratch: Path | None = None, progress: Progress = silent
    ) -> None:
        self.footage, self.plan, self.progress = footage, plan, progress
        self.scratch = Scratch(plan.allowance, scratch)
        self.lean = self.scratch.within(HELD_BYTES)
        self.frames = footage.count
        """The frames to expect. A damaged file holds fewer than it announces."""
        self.warnings: list[str] = []
        """The warnings that have not yet been passed on."""
        self.laps = {"read": 0.0, "solve": 0.0, "write": 0.0}
        self._last_lap = time.perf_counter()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.workers = stack.enter_context(Workers(self.plan.threads))
            threading.Thread(target=self._warm_up).start()
            self._open = stack.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._open.__exit__(*failure)

    def lap(self, stage: str) -> None:
        """Charge the time since the last lap to a stage."""
        now = time.perf_counter()
        self.laps[stage] += now - self._last_lap
        self._last_lap = now

    def reader(self) -> Reader:
        """Open all of the footage, to be read a window at a time."""
        frames = self._open.enter_context(closing(self.footage.frames(self.plan.threads)))
        return Reader(self.footage, frames, self.plan.capacity, self.scratch.allocate)

    def read(self) -> Window:
        """Read footage that one window holds."""
        return self.reader().read(0, self.workers, self.progress)

    def finds_wedges(self, window: Window) -> bool:
        """Whether these frames reveal a stabiliser's borders. They must then be read again, to have
        those as missing entries."""
        if self.footage.wedges or not self.plan.refine or self.plan.series:
            return False
        self.footage.wedges = find_wedges(window)
        if self.footage.wedges:
            vars(self.footage).pop("hints", None)  # their frames too
        return bool(self.footage.wedges)

    def fit(self, view: ViewState) -> BackgroundModel:
        """Fit a view's background model and its segmenter, and note their warnings."""
        footage, plan, sample = self.footage, self.plan, view.sample
        view.model = model = self._fit_with_sam(view) if plan.sam else self.fit_model(sample)
        low_rank = model.low_rank
        self.warnings += diagnosis.about_model(model, footage, plan, self.workers)
        extends = isinstance(low_rank, ExtendedLowRank)
        if not (extends or plan.needs_segmenter):
            self.lap("solve")
            return model
        if extends:
            release_memory()  # of the solver's own factors
        overlays = self.overlays(model.sample)
        stay = sample.stationary_after * (plan.refine and not any(footage.hints))  # hints are final
        if stay and isinstance(low_rank, ExtendedLowRank):
            cells = watched(footage.shape, footage.roi, overlays)
            low_rank.add_stationary(stay, footage.numbers, cells)
        self.lap("solve")
        segmenter = Segmenter(plan.asked, footage.roi, overlays, footage.source.lossy)
        view.segmenter = segmenter.fit(low_rank, self.workers)
        if plan.needs_segmenter:
            found = audit(segmenter, low_rank, self.workers)
            if view.segments and 2 * len(view.segments.alone) > low_rank.window.length:
                found = found._replace(remedy=None, errors=None)  # those masks are not written
            self.warnings += diagnosis.about_masks(found, low_rank, plan)
            view.quality = found.errors and found.errors.quality
        if extends:
            model.set_gates(gates(segmenter, footage.shape, plan.asked.min_object))
            release_memory()
        return model

    def _fit_with_sam(self, view: ViewState) -> BackgroundModel:
        """Fit once for the masks that prompt SAM 2, and again without its segments."""
        from mlrpca_cli.pipeline.sam import about_segments, segments_of

        footage, plan, sample = self.footage, self.plan, view.sample
        model = self.fit_model(sample)
        sample = model.sample  # with its overlays
        segmenter = Segmenter(plan.asked, footage.roi, self.overlays(sample), footage.source.lossy)
        segmenter.fit(model.low_rank, self.workers)
        errors = audit(segmenter, model.low_rank, self.workers).errors
        poor = bool(errors and errors.poor)
        found = segments_of(model.low_rank, segmenter, footage, plan, poor, self.progress)
        view.segments = found
        self.warnings += about_segments(found, sample.window.numbers)
        if not found.by_number:
            return model
        del model, segmenter  # to make room
        return self.fit_model(replace(sample, subjects=found.extents, marked=found.marked))

    def fit_model(
        self, sample: ViewSample, observer: Observer | None = None, streamed: bool = True
    ) -> BackgroundModel:
        """Fit the background alone. See `BackgroundModel` for the arguments."""
        progress, allocate = self.progress, self.scratch.allocate

        def observe(record: Record, parts: Callable[[], Parts]) -> None:
            progress("solving", record.iteration, None)
            if observer:
                observer(record, parts)

        refine, hints = self.plan.refine, self.footage.hints
        if refine:  # or the plate would lose a clock, as it does a subject
            sample = replace(sample, overlays=self.overlays(sample))
        model = BackgroundModel(refine, hints, self.workers, allocate, observe, streamed)
        return model.fit(sample)

    def overlays(self, sample: ViewSample) -> Sequence[Box]:
        """The boxes of a view's clocks and info bars."""
        if sample.overlays is not None:
            return sample.overlays
        if sample.cells is not None:
            return find_clocks(Sample(sample.window, sample.cells))
        return find_ticking_clocks(sample.window, self.footage.time)

    def _warm_up(self) -> None:
        """Load the kernels while frames are decoded. The solve meets any failure again."""
        with suppress(Exception):
            load_kernels(self.footage.dtype, self.plan.solver, self.plan.refine, self.workers)
