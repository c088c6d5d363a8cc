"""Choose frames for the preview while streaming, before the events are known."""

from bisect import bisect_right
from collections import Counter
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
            self._kept = _thinned([*self._kept, (self._group, made)], PICTURES.max_columns + 2)
        self._weight, self._best = 0.0, None


def of_events(moments: Iterable[PreviewColumn], events: Sequence[range]) -> list[PreviewColumn]:
    """The best moment of each event, or of the strongest events; and more, if events are few."""
    kept: Grouped = []
    for moment in moments:
        k = bisect_right(events, moment.number, key=lambda frames: frames.start)
        if k and int(moment.number) in events[k - 1]:
            kept = _thinned([*kept, (k, moment._replace(event=k))], PICTURES.max_columns)
    return [moment for _, moment in _thinned(kept, max(PICTURES.min_columns, len(dict(kept))))]


def _thinned(moments: Grouped, most: int) -> Grouped:
    """Drop the weakest moments until `most` remain, sparing each group's last while possible."""
    while len(moments) > most:
        sizes = Counter(group for group, _ in moments)
        ranks = [(sizes[group] == 1, moment.weight) for group, moment in moments]
        del moments[ranks.index(min(ranks))]
    return moments
