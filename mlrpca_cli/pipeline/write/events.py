"""The stretches of a clip that have foreground."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.reports.files import Json

GAP_SECONDS, GAP_FRAMES = 0.5, 2
"""An event goes on over a gap that is shorter than the first, or no longer than the second."""


class Event(NamedTuple):
    start: int
    start_seconds: float
    first: int
    """Its place among the frames that were separated."""
    end: int
    end_seconds: float
    last: int
    idle_seconds: float
    """When the next of those frames begins."""

    @classmethod
    def of_frame(cls, footage: Footage, number: int, place: int) -> Self:
        start, end, idle = (footage.time(number + k) for k in (0, 1, footage.settings.step))
        return cls(number, start, place, number + 1, end, place, idle)

    def after(self, frames: int) -> Self:
        """With so many more frames before it."""
        return self._replace(first=self.first + frames, last=self.last + frames)


def extend(events: list[Event], later: Iterable[Event]) -> None:
    for event in later:
        if events and (
            event.first - events[-1].last - 1 <= GAP_FRAMES
            or event.start_seconds - events[-1].idle_seconds < GAP_SECONDS - 1e-6
        ):
            event = Event._make(events.pop()[:3] + event[3:])
        events.append(event)


def describe_events(events: list[Event], frames: int) -> Json:
    listed = [
        {
            "start": event.start,
            "end": event.end,
            "start_seconds": round(event.start_seconds, 6),
            "end_seconds": round(event.end_seconds, 6),
        }
        for event in events
    ]
    active = sum(event.last + 1 - event.first for event in events)
    return {"events": listed, "active_share": active / frames}
