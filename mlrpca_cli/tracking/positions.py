"""Where each track is in each frame, also while it is in pieces or shares a region."""

from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlrpca_cli.tracking.events import Tracking
from mlrpca_cli.tracking.linking import Linker
from mlrpca_cli.tracking.regions import BOX, PIECE, REGION

_FROM_REGIONS = ("frame", "time", "until", *BOX, "area", "centre_x", "centre_y")

POSITION = np.dtype(
    [(name, REGION[name]) for name in _FROM_REGIONS] + [("track", np.int64), ("shared", np.bool_)]
)
"""A track in one frame: the box around its regions, their area and their centroid. Within a
`shared` region, the box and its centre are the filter's estimate."""


class Members(NamedTuple):
    """A row for each track of each region of some whole frames, in the regions' order."""

    regions: np.ndarray
    """`REGION` records. A shared one is repeated, and its area is divided among its rows."""
    own: np.ndarray
    """`POSITION` records of the track's part in each. Track 0 stands for none."""

    def positions(self) -> np.ndarray:
        """A `POSITION` for each track of each frame, in order of frame and track."""
        own = self.own[self.own["track"] > 0]
        own = own[np.lexsort((own["track"], own["frame"]))]
        first = np.diff(own["frame"], prepend=-1) | np.diff(own["track"], prepend=-1)
        whole, starts = own[first != 0], np.flatnonzero(first)
        whole["area"] = np.add.reduceat(own["area"], starts)
        whole["shared"] = np.logical_or.reduceat(own["shared"], starts)
        for corner, side in (("x", "width"), ("y", "height")):
            whole[corner] = np.minimum.reduceat(own[corner], starts)
            whole[side] = np.maximum.reduceat(own[corner] + own[side], starts) - whole[corner]
            moments = np.add.reduceat(own[f"centre_{corner}"] * own["area"], starts)
            whole[f"centre_{corner}"] = moments / whole["area"]
        return whole


class Positions:
    """A clip's `POSITION` records, which are kept in a file so that memory stays flat."""

    def __init__(self, path: Path, tracking: Tracking) -> None:
        self._path = path
        with path.open("wb") as file:
            file.writelines(some.positions().tobytes() for some in members(tracking))

    def within(self, frames: range = range(1 << 62)) -> Iterator[np.ndarray]:
        """Those in a range of the input's frames, in order, in arrays of whole frames."""
        every = range(self._path.stat().st_size // POSITION.itemsize)
        with self._path.open("rb") as file:

            def read(start: int, count: int) -> np.ndarray:
                file.seek(start * POSITION.itemsize)
                return np.frombuffer(file.read(count * POSITION.itemsize), POSITION)

            def first_from(frame: int) -> int:
                return bisect_left(every, frame, key=lambda row: read(row, 1)["frame"][0])

            start, stop = first_from(frames.start), first_from(frames.stop)
            while start < stop:
                end = first_from(read(min(start + PIECE, stop) - 1, 1)["frame"][0] + 1)
                yield read(start, end - start)
                start = end

    def by_frame(self) -> Iterator[np.ndarray]:
        """An array for each frame that has a track."""
        for piece in self.within():
            yield from np.split(piece, np.flatnonzero(np.diff(piece["frame"])) + 1)


def by_track(positions: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each track's number, with its positions in order of time."""
    ordered = positions[np.argsort(positions["track"], kind="stable")]
    tracks, starts = np.unique(ordered["track"], return_index=True)
    return zip(tracks.tolist(), np.split(ordered, starts[1:]), strict=True)


def members(tracking: Tracking) -> Iterator[Members]:
    """Link the regions again, now that the tracks have their numbers, to learn which of them
    share a region. So nothing of that is held for the whole clip.

    A track that is hidden in another's region counts as there only if it is seen again.
    """
    ahead, linker, final = Linker(tracking.rules), Linker(tracking.rules), np.zeros(0, np.int64)
    for rows, _ in tracking.rows():
        ahead.link(rows)
    for rows, tracks in tracking.rows():
        linked, shares = linker.follow(rows)
        final = np.pad(final, (0, max(linked.max() + 1 - len(final), 0)))
        final[linked] = tracks
        shares = shares[rows["index"][shares["row"]] <= ahead.last_seen[shares["number"]]]
        shares["number"] = final[shares["number"]]
        yield _members(rows, tracks, shares[(shares["number"] > 0) & (tracks[shares["row"]] > 0)])


def _members(rows: np.ndarray, tracks: np.ndarray, shares: np.ndarray) -> Members:
    """`shares` has the tracks' final numbers, which the fragments of an object have in common."""
    shares = shares[np.unique(np.c_[shares["row"], shares["number"]], True, axis=0)[1]]
    counts = np.maximum(np.bincount(shares["row"], minlength=len(rows)), 1)
    shares, source = shares[counts[shares["row"]] > 1], np.arange(len(rows)).repeat(counts)
    regions, own, shared = rows[source], np.zeros(len(source), POSITION), counts[source] > 1
    rank = np.arange(len(source)) - source.searchsorted(source)
    regions["area"] = np.maximum((regions["area"] + rank) // counts[source], 1)
    own[list(_FROM_REGIONS)] = regions[list(_FROM_REGIONS)]
    own["track"], own["shared"] = tracks[source], shared
    own["track"][shared] = shares["number"]
    for corner, side, axis in (("x", "width", np.real), ("y", "height", np.imag)):
        start, room = regions[corner][shared], regions[side][shared]
        length = axis(shares["extent"]).round().clip(1, room)
        first = (axis(shares["centre"]) - length / 2).round().clip(start, start + room - length)
        own[corner][shared], own[side][shared] = first, length
        own[f"centre_{corner}"][shared] = first + (length - 1) / 2
    return Members(regions, own)
