"""Some consecutive frames of a segment that was solved on frames from all over a series."""

from collections.abc import Iterator, Sequence

from mlrpca_cli.background.fixed import FixedSegment
from mlrpca_cli.background.segment import Batch, Scenery, Segment, Span
from mlrpca_cli.background.warped import MovingSegment
from mlrpca_cli.rpca.problem import Figures
from mlrpca_cli.runtime.workers import spans


class Excerpt(Segment):
    def __init__(self, whole: FixedSegment | MovingSegment, frames: range) -> None:
        self.whole, self.window, self._frames = whole, whole.window, frames
        self.new_solve, self.appearance = not frames.start, whole.window.numbers[0]

    def batches(self, most: int) -> Iterator[Batch]:
        for some in spans(len(self._frames), most):
            own = self._frames[some]
            yield self.whole.batch(self.whole.parts(slice(own.start, own.stop)))

    def spans(self, written: Figures | None = None) -> Sequence[Span]:
        start, count, found = self._frames.start, len(self._frames), []
        for span in self.whole.spans():
            own = range(max(span.frames.start - start, 0), min(span.frames.stop - start, count))
            found += [span._replace(frames=own, written=len(own))] * bool(own)
        return found

    def show(self, scenery: Scenery) -> None:
        self.whole.show(scenery)
