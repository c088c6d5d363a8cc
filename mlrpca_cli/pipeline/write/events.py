"""The stretches of a clip that have foreground."""

from dataclasses import dataclass

from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.reports.files import Json

GAP_SECONDS, GAP_FRAMES = 0.5, 2
"""An event goes on over a gap that is shorter than the first, or no longer than the second."""


@dataclass
class _Event:
    first: int
    last: int
    """The input's numbers."""
    frames: int = 1


class Events:
    """`add` every frame in order."""

    def __init__(self, footage: Footage) -> None:
        self._footage = footage
        self._events: list[_Event] = []
        self._frames = self._idle = self._idle_since = 0

    def add(self, number: int, active: bool) -> None:
        self._frames += 1
        if not active:
            self._idle_since = self._idle_since if self._idle else number
            self._idle += 1
            return
        pause = self._footage.time(number) - self._footage.time(self._idle_since)
        if self._events and (self._idle <= GAP_FRAMES or pause < GAP_SECONDS - 1e-6):
            self._events[-1].last = number
            self._events[-1].frames += self._idle + 1
        else:
            self._events.append(_Event(number, number))
        self._idle = 0

    def report(self) -> Json:
        events = [
            {
                "start": event.first,
                "end": event.last + 1,
                "start_seconds": round(self._footage.time(event.first), 6),
                "end_seconds": round(self._footage.time(event.last + 1), 6),
            }
            for event in self._events
        ]
        active = sum(event.frames for event in self._events)
        return {"events": events, "active_share": active / self._frames}
