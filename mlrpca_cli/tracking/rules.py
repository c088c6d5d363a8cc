"""The time limits of tracks and events, resolved from the options and the frame rate."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.tracking.parameters import TRACKING
from mlrpca_cli.usage.options import seconds

ROUNDING = 1e-6
"""Seconds within which two times are the same."""


class Duration(NamedTuple):
    """A length of time in the input's frames and in seconds. The longer of the two counts."""

    frames: float = 0.0
    seconds: float = 0.0

    @classmethod
    def of(cls, given: int | str) -> Self:
        """Parse an option's value: a number of frames, or a time such as "1.5s"."""
        return cls(seconds=seconds(given)) if isinstance(given, str) else cls(float(given))

    def is_at_least(self, frames: Any, seconds: Any) -> Any:
        """Whether an interval is within this duration, in frames or in seconds. Takes arrays
        too."""
        return (frames <= self.frames) | (seconds <= self.seconds + ROUNDING)

    def fits_in(self, frames: float, seconds: float) -> bool:
        """Whether an interval is at least this long, both in frames and in seconds."""
        return self.frames <= frames and self.seconds <= seconds + ROUNDING

    def around(self, frames: range, footage: Footage) -> range:
        """A range of the input's frames, widened by this duration on each side, within the
        input."""
        every, slack = range(footage.source.count), self.seconds + ROUNDING
        start = bisect_left(every, footage.time(frames.start) - slack, key=footage.time)
        stop = bisect_left(
            every, footage.time(frames.stop) + slack - 2 * ROUNDING, key=footage.time
        )
        more = int(self.frames)
        return every[max(min(start, frames.start - more), 0) : max(stop, frames.stop + more)]


class Rules(NamedTuple):
    """The limits by which tracks are confirmed, lost, and grouped into events."""

    step: int
    """The input's frames for each separated frame."""
    min_hits: int
    """The detections that confirm a track."""
    shortest: Duration
    """The least duration of an event."""
    gap: Duration
    """The longest gap within an event."""
    max_age: Duration
    """How long a lost track is kept."""
    margin: Duration
    """What an event's clip shows before and after it."""
    cuts: Sequence[int] = ()
    """The frames with which shots begin."""
    pauses: Sequence[int] = ()
    """The frames before which the camera paused."""
    bridges_cuts: bool = False
    """Whether an event's usual `gap` holds across a cut too."""

    def ends_tracks(self, earlier: Any, later: Any) -> Any:
        """Whether a pause or a cut lies between two regions, or each pair of them."""
        return _across(self.pauses, earlier, later) | _across(self.cuts, earlier, later)

    def ends_events(self, earlier: Any, later: Any) -> Any:
        """Whether a pause does, or both a cut and a gap. So a visit goes on as the camera changes
        mode."""
        gap = later["index"] - earlier["index"] > TRACKING.event_gap_frames + 1
        cut = _across(self.cuts, earlier, later) & gap & (not self.bridges_cuts)
        return _across(self.pauses, earlier, later) | cut

    @classmethod
    def of(cls, footage: Footage, cuts: Sequence[int] = ()) -> Self:
        """Resolve the rules for a clip. An explicit `--event-gap` also bridges the `cuts`."""
        asked, step = footage.settings, footage.settings.step
        # Pictures without a clock, or a mere handful, may have been taken hours apart.
        clocked = footage.source.kind != "images" or footage.has_clock
        many = footage.count > TRACKING.few_frames
        dense = clocked and many and footage.rate * TRACKING.sparse_interval > 1
        sightings, shortest = TRACKING.min_hits if dense else 1, Duration()
        if asked.min_event is not None:
            shortest = Duration.of(asked.min_event)
            frames = max(shortest.frames / step, shortest.seconds * footage.rate)
            sightings = min(sightings, max(round(frames), 1))
        gap = Duration(float(TRACKING.event_gap_frames * step), TRACKING.event_gap)
        margin = Duration(seconds=TRACKING.clip_margin)
        gap = gap if asked.event_gap is None else Duration.of(asked.event_gap)
        margin = margin if asked.clip_margin is None else Duration.of(asked.clip_margin)
        aged = round(TRACKING.max_age * footage.rate)
        longest = float(step * max(TRACKING.event_gap_frames, aged))
        max_age = Duration(min(gap.frames, longest), min(gap.seconds, TRACKING.max_age))
        pauses = [frame for frame, lasts in footage.source.pauses.items() if lasts > gap.seconds]
        bridges = asked.event_gap is not None
        return cls(step, sightings, shortest, gap, max_age, margin, cuts, pauses, bridges)


def _across(frames: Sequence[int], earlier: Any, later: Any) -> Any:
    before, after = (np.searchsorted(frames, x["frame"], "right") for x in (earlier, later))
    return before != after
