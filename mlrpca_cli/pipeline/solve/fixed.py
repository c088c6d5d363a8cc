"""A fixed camera's segment: one solve, whose L is written as it is."""

from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import resized
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.solve.passes import Solved
from mlrpca_cli.pipeline.solve.render import Renderable, stretches
from mlrpca_cli.pipeline.solve.segment import Scenery, Segment, Span
from mlrpca_cli.runtime.workers import spans
from mlrpca_cli.solvers.parts import Factors
from mlrpca_cli.solvers.problem import Figures


class FixedSegment(Segment):
    misalignment, anchored, cost = 0.0, True, 1

    def __init__(self, window: Window, stop: int, solved: Solved, earlier: Factors | None) -> None:
        """`earlier` is the `overhang` of the segment before."""
        super().__init__(window, stop, solved.parts, solved.spoiled)
        self.solved, self._stretches = solved, list(stretches(solved.parts, stop, earlier))

    def batches(self, most: int) -> Iterator[Renderable]:
        for parts in self._stretches:
            yield from map(parts.within, spans(len(parts.terms[0].right), most))

    def suspects(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        if (found := self.solved.suspects) is None:
            return None
        return resized(found.flags[j].view(np.uint8), size, cv2.INTER_NEAREST).view(bool)

    def spans(self, written: Figures | None = None) -> Sequence[Span]:
        solved = self.solved if written is None else self.solved.measured(written, self.stop)
        return [Span(range(self.window.length), self.stop, solved)]

    def show(self, scenery: Scenery) -> None:
        for parts in self._stretches:
            scenery.add_still(parts, ~self.spoiled[parts.frames])

    def overhang(self) -> Factors | None:
        factors = self.solved.solution.factors
        return factors.of(factors.right[self.stop :]) if self.stop < self.window.length else None
