"""Learn, from a sample of one view, all that streaming its frames takes."""

import numpy as np

from mlrpca_cli.background.extension import Model
from mlrpca_cli.background.plate.estimate import Plate
from mlrpca_cli.background.screen import Screen
from mlrpca_cli.foreground.gates import gates, watched
from mlrpca_cli.frames.sample import Sample
from mlrpca_cli.frames.window import Window
from mlrpca_cli.pipeline.run import Run
from mlrpca_cli.runtime.process import release_memory
from mlrpca_cli.scene.clocks import find_clocks


class Fitting:
    def __init__(self, run: Run, sample: Sample, view: int, settling: int) -> None:
        """What stays for `settling` of the input's frames becomes background."""
        footage, plan, numbers = run.footage, run.plan, sample.window.numbers
        self.view, self.used = view, False
        self._plate: Plate | None = None

        def plates(window: Window) -> tuple[Plate, np.ndarray]:
            outlasts = numbers[-1] - numbers[0] > settling
            self._plate = run.plate(window, plan.solver, settling * outlasts)
            release_memory()
            return self._plate, np.arange(window.length) / window.length

        solved = run.solve(sample.window, plan.solver, streamed=True, plates=plates)
        self.model = Model(sample, solved, run.scratch.allocate, run.workers)
        del solved
        release_memory()
        clocks = find_clocks(sample)
        if plan.refine and not footage.scenes:  # a known scene has no more to take in
            cells = watched(footage.shape, footage.roi, clocks)
            self.model.settle(settling, footage.numbers, cells)
        run.lap("solve")
        self.segmenter, self.quality = run.segmenter(self.model, clocks)
        self.screen = Screen(
            self.model, gates(self.segmenter, footage.shape, plan.asked.min_object)
        )
        release_memory()

    def is_blank(self, window: Window, j: int) -> bool:
        """Whether a frame shows nothing at all."""
        if (plate := self._plate) is None:
            return False
        return bool(plate.blanks.include(plate.thumbnails(window, range(j, j + 1))[0])[0])

    def plate_for(self, window: Window) -> tuple[Plate, np.ndarray] | None:
        """See `Plates`. None if there are fixtures, which the plate would not know."""
        if self._plate is None or self.model.stationary_objects:
            return None
        numbers = self.model.window.numbers
        times = np.interp(window.numbers, numbers, np.arange(len(numbers))) / len(numbers)
        return self._plate, times
