"""Choose frames for the preview while streaming, before the events are known."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence

from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.output.parameters import PICTURES
from mlrpca_cli.output.preview import PreviewColumn
from mlrpca_cli.tracking.rules import Rules

Grouped = list[tuple[int, PreviewColumn]]
"""Moments, each with the number of its event or provisional event."""


class Highlights:
    """Keeps the strongest frame of each interval of activity, and renders only those."""

    def __init__(self, footage: Footage) -> None:
        gap = Rules.of(footage).gap
        self._length = max(footage.count // PICTURES.highlight_intervals, 1)
        self._gap = max(gap.frames / footage.settings.step, gap.seconds * footage.rate)
        self._numbers = footage.numbers
        self._kept: Grouped = []
        self._group, self._index, self._weight = 0, 0, 0.0
        self._best: Callable[[], PreviewColumn] | None = None

    @property
    def moments(self) -> list[PreviewColumn]:
        """The moments kept so far, in order of time."""
        return [moment for _, moment in self._kept]

    def offer(self, index: int, weight: float, moment: Callable[[], PreviewColumn]) -> None:
        """Consider the next frame that has regions, given its index and their total weight.

        `moment` renders it, and is called only if it is the best of its interval.
        """
        apart = index - self._index - 1 > self._gap
        if apart or index // self._length != self._index // self._length:
            self.settle()
        self._group, self._index = self._group + apart, index
        if weight > self._weight:
            self._weight, self._best = weight, moment

    def settle(self) -> None:
        """Render and keep the best frame offered since the last call, while it is in memory."""
        if self._best:
            made = self._best()._replace(weight=self._weight)
            self._kept.append((self._group, made))
            _thin(self._kept, PICTURES.max_columns + 2, self._numbers)
        self._weight, self._best = 0.0, None


def of_events(moments: Iterable[PreviewColumn], events: Sequence[range]) -> list[PreviewColumn]:
    """The best moment of each event, or of the strongest events. If events are few, more are spread
    over them."""
    kept: Grouped = []
    span = range(events[0].start, events[-1].stop) if events else range(0)
    for moment in moments:
        k = bisect_right(events, moment.number, key=lambda frames: frames.start)
        if k and int(moment.number) in events[k - 1]:
            kept.append((k, moment._replace(event=k)))
            _thin(kept, PICTURES.max_columns, span)
    _thin(kept, max(PICTURES.min_columns, len(dict(kept))), span)
    return [moment for _, moment in kept]


def _thin(moments: Grouped, most: int, span: range) -> None:
    """Drop moments until `most` remain, spread over the frame numbers in `span`.

    The one whose neighbours are closest together goes first. The strongest of a group goes only
    when no others are left, and then the weakest of those.
    """
    while len(moments) > most:
        best = dict(sorted(moments, key=lambda pair: pair[1].weight))
        numbers = [int(one.number) for _, one in moments]
        # The first and the last have their neighbour's mirror image on their other side.
        numbers = [2 * span.start - numbers[1], *numbers, 2 * span.stop - numbers[-2]]
        ranks = [
            (math.inf if one is best[group] else numbers[k + 2] - numbers[k], one.weight)
            for k, (group, one) in enumerate(moments)
        ]
        del moments[ranks.index(min(ranks))]
