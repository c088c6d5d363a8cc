"""A segment whose L is a model's, extended to each frame as it is decoded."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.extension import ExtendedLowRank, Fit
from mlrpca_cli.background.parameters import BACKGROUND
from mlrpca_cli.background.render import Pair, Renderable, combined, paired
from mlrpca_cli.background.screen import Screen, runs_alike
from mlrpca_cli.background.segment import Batch, Segment, Span, StillCollector
from mlrpca_cli.frames.feed import Arrival, Feed
from mlrpca_cli.frames.frame import Pending
from mlrpca_cli.frames.reader import window_of
from mlrpca_cli.frames.scales import Extent
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import GOLDEN, Box
from mlrpca_cli.rpca.problem import NormSums
from mlrpca_cli.runtime.workers import spans


class Stream(NamedTuple):
    """Frames that are still to be decoded."""

    feed: Feed
    in_view: Callable[[Pending], bool]
    """Whether a frame still shows the model's view."""


class StreamedSegment(Segment):
    """Takes frames from a stream for as long as the model explains them."""

    def __init__(
        self, model: ExtendedLowRank, screen: Screen, stream: Stream, new_solve: bool
    ) -> None:
        self.model, self.window, self.new_solve = model, model.window, new_solve
        self._screen, (self._feed, self._in_view) = screen, stream
        self._fits: list[Fit] = []
        self._share, self._count, self._unchecked = 0.0, 0, 0
        self._extents = [model.window.extent]

    @property
    def extent(self) -> Extent:
        """The range of the values of the sample, and of the frames that were loaded."""
        return reduce(Extent.joined, self._extents)

    def batches(self, most: int) -> Iterator[Batch]:
        """The frames in order. Those of a batch agree on their stationary objects."""
        while ahead := self._feed.peek(self._feed.group + 1):
            group = ahead[: self._feed.group]
            cells = np.array([arrival.cells for arrival in group])
            fit = self.model.fit(cells)
            shares, flags = self._screen(cells, fit)
            # The very last frame stays, since nothing could be fitted on it alone.
            judged = zip(ahead[:-1], shares, strict=False)
            stop = next((k for k, one in enumerate(judged) if not self._holds(*one)), len(group))
            self._feed.take(stop)
            self._fits.append(fit.some(slice(stop)))
            for run in runs_alike(np.column_stack([shares > 0, fit.present])[:stop]):
                for some in spans(run.stop - run.start, most):
                    frames = [arrival.frame for arrival in group[run][some]]
                    own = flags[run][some] if shares[run.start] else None
                    yield self._batch(frames, fit.some(run).some(some), own)
            if stop < len(group):
                return

    def spans(self, written: NormSums) -> Sequence[Span]:
        """The sample's solve, with the rank and figures of the frames that were predicted."""
        solved = self.model.solved
        solution = self.model.extended(self._fit(), written)
        return [Span(range(self._count), self._count, solved, solution)]

    def show(self, scenery: StillCollector) -> None:
        """Hand over L without the stationary objects, on up to a thousand frames."""
        step = self._count // 1000 + 1
        coefficients = self._fit().coefficients[::step]
        bare = Fit(coefficients, np.zeros((len(coefficients), 0), bool))
        parts = self.model.parts_of(self.window.matrix, slice(None), bare)
        scenery.add_still(parts, np.ones(len(coefficients), bool), step)

    def _fit(self) -> Fit:
        return Fit(*map(np.vstack, zip(*self._fits, strict=True)))

    def _holds(self, arrival: Arrival, share: float) -> bool:
        """Whether the model still holds, given the share of a frame that it leaves unexplained."""
        first, jump = not self._unchecked, share - self._share > BACKGROUND.view_check_jump
        self._share = share
        self._unchecked += 1
        if first:  # for which it was chosen
            return True
        if share > self._screen.flood:
            return False
        if jump or (share and self._unchecked > BACKGROUND.view_check_interval):
            self._unchecked = 1
            return self._in_view(arrival.frame)
        return True

    def _batch(self, frames: list[Pending], fit: Fit, flags: np.ndarray | None) -> Batch:
        """`flags` has the cells that differ, if any do."""
        indices = range(self._count, self._count + len(frames))
        self._count = indices.stop
        rate = BACKGROUND.measured_frames / self._feed.expected
        probes = [k for k, index in enumerate(indices) if index * GOLDEN % 1 < rate]
        numbers, invalid = [frame.number for frame in frames], np.zeros(len(frames), bool)
        load, close = partial(self._load, frames, fit), partial(self._close, frames, fit)
        box = None if flags is None else self._around(flags)
        guessed = self.model.solved.inpainted
        return Batch(numbers, invalid, load, lambda _: guessed, box, close, probes, flags)

    def _around(self, flags: np.ndarray) -> Box | None:
        """The pixels near the cells that differ in some frames. A blank frame may have none."""
        left, top, width, height = cv2.boundingRect(flags.max(axis=0))
        if not width:
            return None
        cells = np.array([(top, left), (top + height, left + width)])
        cells += np.array([[-1], [1]]) * BACKGROUND.cell_margin
        ends = cells.clip(0, flags.shape[1:]) * self.window.shape[:2] // flags.shape[1:]
        return slice(*ends[:, 0].tolist()), slice(*ends[:, 1].tolist())

    def _close(self, frames: list[Pending], fit: Fit, box: Box) -> Pair:
        window, parts = self.window, [frame.within(box) for frame in frames]
        terms = self.model.parts_of(window.matrix, slice(0), fit).terms
        values = np.array([part.values for part in parts])
        low_rank = combined(terms, window.shape, box, values.dtype == np.uint8)
        observed = None
        if any(part.observed is not None for part in parts):
            everything = np.ones(values.shape[1:], bool)
            observed = np.array([everything if x.observed is None else x.observed for x in parts])
        return paired(values, observed, low_rank, window.scales.shown)

    def _load(
        self, frames: list[Pending], fit: Fit, chosen: Sequence[int]
    ) -> tuple[Window, Renderable]:
        window = window_of([frames[k].whole() for k in chosen], self.window)
        self._extents.append(window.extent)
        return window, self.model.parts_of(window.matrix, slice(0, len(chosen)), fit.some(chosen))
