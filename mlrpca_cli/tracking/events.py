"""Group confirmed tracks into events.

A track is confirmed if it lasts a few frames, and either travels or looks like a solid object. All
of a clip's chunks pass through here in order, so their boundaries do not show.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mlrpca_cli.reports.files import Json
from mlrpca_cli.tracking.linking import Linker
from mlrpca_cli.tracking.management import CONFIRMED, STATIONARY, TENTATIVE
from mlrpca_cli.tracking.parameters import TRACKING
from mlrpca_cli.tracking.regions import box_around, frame_starts
from mlrpca_cli.tracking.rules import Rules


@dataclass
class Event:
    """An interval of activity: confirmed tracks that overlap in time or follow closely."""

    first: np.void
    last: np.void
    """`first` and `last` are `REGION` records from its first and last frames."""
    box: tuple[int, ...]
    """The bounding box of all its regions. See `box_around`."""
    best: np.ndarray
    """The regions of its frame of greatest total weight. `best_tracks` has their track numbers."""
    best_tracks: np.ndarray
    tracks: range
    slivers: bool
    """Whether it has nothing but slivers along the frame's edge, none of them solid."""

    @property
    def frames(self) -> range:
        """The input's frame numbers that it spans."""
        return range(self.first["frame"], self.last["frame"] + 1)

    @property
    def length(self) -> int:
        """How many separated frames it spans."""
        return int(self.last["index"] + 1 - self.first["index"])

    def described(self) -> Json:
        """Its start and exclusive end, in the input's frames and in seconds, for the report."""
        return {
            "start": self.frames.start,
            "end": self.frames.stop,
            "start_seconds": round(float(self.first["time"]), 6),
            "end_seconds": round(float(self.last["until"]), 6),
        }

    def absorb(self, later: "Event") -> None:
        """Extend this event to include a later one."""
        self.last, self.slivers = later.last, self.slivers and later.slivers
        self.box = (*map(min, self.box[:2], later.box[:2]), *map(max, self.box[2:], later.box[2:]))
        self.tracks = range(self.tracks.start, max(self.tracks.stop, later.tracks.stop))
        if later.best["weight"].sum() > self.best["weight"].sum():
            self.best, self.best_tracks = later.best, later.best_tracks


class Tracking:
    """Link a clip's regions into tracks, confirm them, and group them into events.

    Confirmed tracks are numbered from 1 as they appear, so those of an event are consecutive.

    Parameters
    ----------
    regions : callable
        Returns a fresh iterator over the clip's `REGION` arrays, in order, each of whole frames.
    rules : Rules
        The limits on durations and gaps.

    Attributes
    ----------
    events : list of Event
        The events, in order of time.
    brief_tracks, still_tracks : int
        How many tracks were rejected for too few detections, and as stationary and not solid.
    short_events : int
        How many events were rejected as shorter than `rules.shortest`.
    """

    def __init__(self, regions: Callable[[], Iterator[np.ndarray]], rules: Rules) -> None:
        self._regions, self.rules, linker = regions, rules, Linker(rules)
        self._linked = [linker.link(rows) for rows in regions()]
        self._roots, status = linker.finish()
        self._brief, self._confirmed = status == TENTATIVE, status == CONFIRMED
        self.brief_tracks = int(np.count_nonzero(self._brief))
        self.still_tracks = int(np.count_nonzero(status == STATIONARY))
        self.events = self._events()
        if rules.min_hits < TRACKING.min_hits:  # a sliver may then begin an event, but not be one
            self._reject([event for event in self.events if event.slivers])
        short = [event for event in self.events if not self._lasts(event)]
        self.short_events = len(short)
        self._reject(short)

    def rows(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield arrays of regions, with each region's track number, or 0 if it is in no event."""
        numbers = (np.cumsum(self._confirmed) * self._confirmed)[self._roots]
        return zip(self._regions(), (numbers[linked] for linked in self._linked), strict=True)

    def brief_frames(self, area: float) -> int:
        """Count the frames outside events in which an unconfirmed track exceeds `area` pixels."""
        edges = [x for event in self.events for x in (event.frames.start, event.frames.stop)]
        count = 0
        for rows, linked in zip(self._regions(), self._linked, strict=True):
            brief = rows[self._brief[self._roots[linked]] & ~rows["streak"]]
            frames = np.unique(brief["frame"][brief["area"] > area])
            count += int(np.count_nonzero(np.searchsorted(edges, frames, "right") % 2 == 0))
        return count

    def _reject(self, events: list[Event]) -> None:
        if events:
            roots = np.flatnonzero(self._confirmed)
            self._confirmed[[roots[track - 1] for one in events for track in one.tracks]] = False
            self.events = self._events()

    def _lasts(self, event: Event) -> bool:
        """Whether an event is long enough. A separated frame stands for those up to the next."""
        frames, seconds = event.length * self.rules.step, event.last["until"] - event.first["time"]
        return self.rules.shortest.fits_in(frames, seconds * frames / len(event.frames))

    def _bridges(self, earlier: np.ndarray | np.void, later: np.ndarray | np.void) -> np.ndarray:
        """Whether the gap between two regions, or each pair of them, lies within one event."""
        frames = (later["index"] - earlier["index"] - 1) * self.rules.step
        near = self.rules.gap.is_at_least(frames, later["time"] - earlier["until"])
        return near & ~self.rules.ends_events(earlier, later)

    def _events(self) -> list[Event]:
        events: list[Event] = []
        for rows, tracks in self.rows():
            rows, tracks = rows[tracks > 0], tracks[tracks > 0]
            cuts = np.flatnonzero(~self._bridges(rows[:-1], rows[1:])) + 1
            pieces = np.split(rows, cuts), np.split(tracks, cuts)
            for event in map(_event_of, *pieces) if len(rows) else ():
                # A track that was hidden behind a speck may outlast the gap.
                if events and (
                    self._bridges(events[-1].last, event.first)
                    or event.tracks.start < events[-1].tracks.stop
                ):
                    events[-1].absorb(event)
                else:
                    events.append(event)
        return events


def _event_of(rows: np.ndarray, tracks: np.ndarray) -> Event:
    starts = frame_starts(rows)
    weights = np.add.reduceat(rows["weight"], starts)
    best = rows["index"] == rows["index"][starts[weights.argmax()]]
    own = range(tracks.min(), tracks.max() + 1)
    ends, slivers = (rows[0].copy(), rows[-1].copy()), bool(np.all(rows["sliver"] > rows["solid"]))
    return Event(*ends, box_around(rows), rows[best], tracks[best], own, slivers)
