"""One plate for a shot that the program has cut into windows, from a sample of the whole clip."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable

import numpy as np

from mlrpca_cli.background.plate.estimate import Plate
from mlrpca_cli.frames.window import Window
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.camera import motion


class SharedPlates:
    def __init__(
        self,
        sample: Window,
        cuts: list[int],
        estimate_plate: Callable[[Window], Plate],
        workers: Workers,
    ) -> None:
        self._survey, self._workers = estimate_plate, workers
        self._sample, self._edges = sample, [0, *cuts, sample.length]
        self._latest: tuple[range, Plate | None] = range(0), None
        self.shown = sample.scales.shown

    def plate(self, window: Window) -> tuple[Plate, np.ndarray] | None:
        """The plate for a window, and its frames' times from 0 to 1 among those that it serves.

        None if the window holds its whole shot, or the view does not last.
        """
        numbers = self._sample.numbers
        first = bisect_left(numbers, window.numbers[0])
        end = bisect_right(numbers, window.numbers[-1])
        k = min(bisect_right(self._edges, (first + end) // 2), len(self._edges) - 1)
        shot = range(self._edges[k - 1], self._edges[k])
        if window.registered or window.is_shot or not shot.start <= first <= end <= shot.stop:
            return None
        if shot != self._latest[0]:
            sample = self._sample.part(shot)
            lasts = motion(sample, np.zeros(sample.length), self._workers) != "moving"
            self._latest = shot, self._survey(sample) if lasts else None
        times = np.interp(window.numbers, numbers[shot.start : shot.stop], np.arange(len(shot)))
        return None if self._latest[1] is None else (self._latest[1], times / len(shot))
