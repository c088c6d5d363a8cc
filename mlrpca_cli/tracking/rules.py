"""How long things must last, and how far apart they may be."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.tracking.parameters import TRACKING
from mlrpca_cli.usage.options import seconds

_ROUNDING = 1e-6


class Duration(NamedTuple):
    """In the input's frames and in seconds. The longer of the two counts."""

    frames: float = 0.0
    seconds: float = 0.0

    @classmethod
    def of(cls, given: int | str) -> Self:
        return cls(seconds=seconds(given)) if isinstance(given, str) else cls(float(given))

    def covers(self, frames: Any, seconds: Any) -> Any:
        return (frames <= self.frames) | (seconds <= self.seconds + _ROUNDING)

    def fits_in(self, frames: float, seconds: float) -> bool:
        return self.frames <= frames and self.seconds <= seconds + _ROUNDING

    def around(self, frames: range, footage: Footage) -> range:
        """Some of the input's frames, with this much more on each side, as far as it goes."""
        every, slack = range(footage.source.count), self.seconds + _ROUNDING
        start = bisect_left(every, footage.time(frames.start) - slack, key=footage.time)
        stop = bisect_left(
            every, footage.time(frames.stop) + slack - 2 * _ROUNDING, key=footage.time
        )
        more = int(self.frames)
        return every[max(min(start, frames.start - more), 0) : max(stop, frames.stop + more)]


class Rules(NamedTuple):
    step: int
    sightings: int
    """The frames in which a real track is seen, at least."""
    shortest: Duration
    gap: Duration
    patience: Duration
    margin: Duration
    cuts: Sequence[int] = ()
    """The frames with which shots begin."""
    pauses: Sequence[int] = ()
    """Those before which the camera paused. Nothing goes on over that."""

    def parted(self, earlier: Any, later: Any) -> Any:
        """Whether some regions lie across a pause, or across a cut and a gap. Whoever is in view as
        the camera changes mode goes on."""

        def across(frames: Sequence[int]) -> Any:
            before, after = (np.searchsorted(frames, x["frame"], "right") for x in (earlier, later))
            return before != after

        gap = later["index"] - earlier["index"] > TRACKING.event_gap_frames + 1
        return across(self.pauses) | (across(self.cuts) & gap)

    @classmethod
    def of(cls, footage: Footage, cuts: Sequence[int] = ()) -> Self:
        """A gap that was asked for holds over the `cuts` too."""
        asked, step = footage.settings, footage.settings.step
        # Pictures without a clock, or a mere handful, may have been taken hours apart.
        clocked = footage.source.kind != "images" or footage.has_clock
        dense = (
            clocked
            and footage.count > TRACKING.few_frames
            and footage.rate * TRACKING.sparse_interval > 1
        )
        sightings, shortest = TRACKING.min_hits if dense else 1, Duration()
        if asked.min_event is not None:
            shortest = Duration.of(asked.min_event)
            places = max(shortest.frames / step, shortest.seconds * footage.rate)
            sightings = min(sightings, max(round(places), 1))
        gap, margin = (
            Duration(float(TRACKING.event_gap_frames * step), TRACKING.event_gap),
            Duration(seconds=TRACKING.clip_margin),
        )
        gap = gap if asked.event_gap is None else Duration.of(asked.event_gap)
        margin = margin if asked.clip_margin is None else Duration.of(asked.clip_margin)
        longest = float(
            step * max(TRACKING.event_gap_frames, round(TRACKING.max_age * footage.rate))
        )
        patience = Duration(min(gap.frames, longest), min(gap.seconds, TRACKING.max_age))
        cuts = cuts if asked.event_gap is None else ()
        pauses = [frame for frame, lasts in footage.source.pauses.items() if lasts > gap.seconds]
        return cls(step, sightings, shortest, gap, patience, margin, cuts, pauses)
