"""A fixed camera's segment: one solve, whose L is written as it is."""

from collections.abc import Iterator, Sequence

import numpy as np

from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.solve.passes import Solved
from mlrpca_cli.pipeline.solve.render import Renderable, stretches
from mlrpca_cli.pipeline.solve.segment import Batch, Fitted, Scenery, Segment, Span
from mlrpca_cli.runtime.workers import spans
from mlrpca_cli.solvers.parts import Factors
from mlrpca_cli.solvers.problem import Figures


class FixedSegment(Fitted, Segment):
    def __init__(self, window: Window, stop: int, solved: Solved, earlier: Factors | None) -> None:
        """The frames from `stop` on are written with the next window. `earlier` is the `overhang`
        of the segment before."""
        self.window, self.stop, self.solved, self.spoiled = window, stop, solved, solved.spoiled
        self.goes_on = stop < window.length
        self._stretches = list(stretches(solved.parts, stop, earlier))

    def parts(self, frames: slice) -> Renderable:
        return self.solved.parts.within(frames)

    def suspects(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        return self.solved.suspects and self.solved.suspects.of_frame(j, size)

    def batches(self, most: int) -> Iterator[Batch]:
        for parts in self._stretches:
            for frames in spans(len(parts.terms[0].right), most):
                yield self.batch(parts.within(frames))

    def spans(self, written: Figures | None = None) -> Sequence[Span]:
        solved = self.solved if written is None else self.solved.measured(written, self.stop)
        return [Span(range(self.window.length), self.stop, solved, solved.solution)]

    def show(self, scenery: Scenery) -> None:
        for parts in self._stretches:
            scenery.add_still(parts, ~self.spoiled[parts.frames])

    def overhang(self) -> Factors | None:
        """L for the frames that the next window shares, for it to fade from."""
        factors = self.solved.solution.factors
        return factors.of(factors.right[self.stop :]) if self.goes_on else None
