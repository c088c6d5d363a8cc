"""The steps that every job takes: `separate`, `compare` and `decompose` alike."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlrpca_cli.background.passes import Solved, solve_window
from mlrpca_cli.background.plate.estimate import Plate, estimate_plate
from mlrpca_cli.background.plate.known import corrected, scene_of
from mlrpca_cli.background.segment import Fitted
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress, silent
from mlrpca_cli.foreground.audit import audit
from mlrpca_cli.foreground.segmenter import Segmenter
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.reader import Reader
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.rpca.parts import Parts
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.rpca.solve import Observer, Record, load_kernels
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.storage.scratch import Scratch

HELD_BYTES = 64 << 20
"""A sampled clip keeps no more frames than this in memory, whatever its limit allows."""

Plates = Callable[[Window], tuple[Plate, np.ndarray] | None]
"""Gives a window a plate that was found elsewhere, and its frames' times among those that it
serves."""


class Run:
    """Footage on its way through a plan. It holds the threads, the decoder and the scratch
    space."""

    def __init__(
        self, footage: Footage, plan: Plan, scratch: Path | None = None, progress: Progress = silent
    ) -> None:
        self.footage, self.plan, self.progress = footage, plan, progress
        self.scratch = Scratch(plan.allowance, scratch)
        self.lean = self.scratch.within(HELD_BYTES)
        self.warnings: list[str] = []
        """Those that have not yet been passed on."""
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
        """Of all the footage."""
        frames = self._open.enter_context(closing(self.footage.frames(self.plan.threads)))
        return Reader(self.footage, frames, self.plan.capacity, self.scratch.allocate)

    def read(self) -> Window:
        """Footage that one window holds."""
        return self.reader().read(0, self.workers, self.progress)

    def plate(self, window: Window, settings: SolverSettings, settling: int = 0) -> Plate:
        """The window's own, corrected by any picture of its scene. See `estimate_plate`."""
        plate = estimate_plate(window, settings, self.workers, settling)
        if not self.footage.scenes:
            return plate
        scene = None if window.registered else scene_of(window, self.footage.scenes)
        known = None if scene is None else corrected(plate, scene)
        self.warnings += diagnosis.about_scene(known, window.numbers)
        return known or plate

    def solve(
        self,
        window: Window,
        settings: SolverSettings,
        observer: Observer | None = None,
        streamed: bool = False,
        plates: Plates = lambda _: None,
    ) -> Solved:
        def observe(record: Record, parts: Callable[[], Parts]) -> None:
            self.progress("solving", record.iteration, None)
            if observer:
                observer(record, parts)

        def find_plate() -> tuple[Plate, np.ndarray]:
            times = np.arange(window.length) / window.length
            return plates(window) or (self.plate(window, settings), times)

        refine, allocate = find_plate if self.plan.refine else None, self.scratch.allocate
        return solve_window(window, settings, refine, self.workers, observe, allocate, streamed)

    def for_share(self, settings: SolverSettings, frames: int) -> SolverSettings:
        """With the part of any time limit that goes to so many frames."""
        limit = self.plan.solver.time_limit
        return replace(settings, time_limit=limit and limit * min(frames / self.footage.count, 1))

    def segmenter(
        self, fitted: Fitted, clocks: Sequence[Box] = ()
    ) -> tuple[Segmenter, float | None]:
        """With the quality of its masks."""
        roi, lossy = self.footage.roi, self.footage.source.lossy
        segmenter = Segmenter(fitted, self.plan.asked, roi, self.workers, clocks, lossy)
        if not self.plan.needs_segmenter:
            return segmenter, None
        found = audit(segmenter, fitted, self.workers)
        self.warnings += diagnosis.about_masks(found, fitted, self.plan)
        return segmenter, found.doubts and found.doubts.quality

    def _warm_up(self) -> None:
        """Load the kernels while frames are decoded. The solve meets any failure again."""
        with suppress(Exception):
            load_kernels(self.footage.dtype, self.plan.solver, self.plan.refine, self.workers)
