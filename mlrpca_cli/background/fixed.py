"""A fixed camera's segment: one solve, whose L is written as it is."""

from collections.abc import Iterator, Sequence

import numpy as np

from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.render import Renderable, intervals
from mlrpca_cli.background.segment import Batch, Fitted, Scenery, Segment, Span
from mlrpca_cli.frames.window import Window
from mlrpca_cli.rpca.parts import Factors
from mlrpca_cli.rpca.problem import Figures
from mlrpca_cli.runtime.workers import spans


class FixedSegment(Fitted, Segment):
    def __init__(self, window: Window, stop: int, solved: Solved, earlier: Factors | None) -> None:
        """The frames from `stop` on are written with the next window. `earlier` is the `overhang`
        of the segment before."""
        self.window, self.stop, self.solved, self.invalid = window, stop, solved, solved.invalid
        self.goes_on = stop < window.length
        self._intervals = list(intervals(solved.parts, stop, earlier))

    def parts(self, frames: slice) -> Renderable:
        return self.solved.parts.within(frames)

    def coarse_mask(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        return self.solved.coarse_mask and self.solved.coarse_mask.of_frame(j, size)

    def batches(self, most: int) -> Iterator[Batch]:
        for parts in self._intervals:
            for frames in spans(len(parts.terms[0].right), most):
                yield self.batch(parts.within(frames))

    def spans(self, written: Figures | None = None) -> Sequence[Span]:
        solved = self.solved if written is None else self.solved.measured(written, self.stop)
        return [Span(range(self.window.length), self.stop, solved, solved.solution)]

    def show(self, scenery: Scenery) -> None:
        for parts in self._intervals:
            scenery.add_still(parts, ~self.invalid[parts.frames])

    def overhang(self) -> Factors | None:
        """L for the frames that the next window shares, for it to fade from."""
        factors = self.solved.solution.factors
        return factors.of(factors.right[self.stop :]) if self.goes_on else None
