"""Link the regions of consecutive frames into tracks.

A track moves on at its velocity. In each frame:

1. Tracks and regions within reach of each other are paired, the best match first.
2. A track that is left, but lies in another's region, is hidden there. Both coast until they part.
3. A region that is left is a part of the object beside it, or else begins a track.

So few pairs are within reach that an optimal assignment would hardly ever differ, and SciPy's takes
longer to import than this takes to link an hour.
"""

import math
from typing import Any

import numpy as np

from mlrpca_cli.pipeline.events.regions import REGION, SLIVER, frame_starts
from mlrpca_cli.pipeline.events.rules import SIGHTINGS, Rules
from mlrpca_cli.runtime.jit import inlined, kernel

REACH, LEAP = 0.5, 2.0
"""In sizes of an object: how far it may stray from its course, and go before it has one."""

BESIDE = 0.25
"""In sizes of an object, how far its parts may lie from it."""

YOUNG = 1.0
"""A track that joins another within so many seconds, and near its origin, was a part of it."""

INERTIA = 0.8
"""The share of a velocity, and of a size that shrinks, that lasts from one frame to the next."""

_TRACK = np.dtype(
    [(name, np.int64) for name in ("number", "place", "sightings", "region")]
    + [(name, np.float64) for name in ("x", "y", "width", "height", "vx", "vy", "area")]
    + [(name, np.float64) for name in ("until", "born", "born_x", "born_y")]
)
"""x and y are its centre at `place`. `region` is the main one of its object in the present frame,
or one of these:"""

_UNSEEN, _HIDDEN, _JOINED = -1, -2, -3


SEEN, SOLID, AWAY, _ESCORTED, _ESCORT = range(5)
"""A track's frames are counted in these columns: all; those in which it is solid, clear of where it
began, and close to one other track. The last column has that one's number, plus one."""


class Linker:
    """Takes a clip's regions in pieces of whole frames. Tracks are numbered from 0."""

    def __init__(self, rules: Rules) -> None:
        self._patience = rules.patience.frames / rules.step, rules.patience.seconds + 1e-6
        self._rules, self._live, self._last = rules, np.zeros(0, _TRACK), np.zeros(0, REGION)
        self._parents, self._counts = np.zeros(0, np.int32), np.zeros((0, 5), np.int32)

    def link(self, rows: np.ndarray) -> np.ndarray:
        """Each region's track, before any are found to be one."""
        before = np.concatenate([self._last if len(self._last) else rows[:1], rows[:-1]])
        first, *later = np.split(rows, np.flatnonzero(self._rules.parted(before, rows)))
        self._last, numbers = rows[-1:], [self._linked(first)]
        for shot in later:
            self._live = self._live[:0]
            numbers.append(self._linked(shot))
        return np.concatenate(numbers)

    def _linked(self, rows: np.ndarray) -> np.ndarray:
        count, room = len(self._parents), np.zeros(len(rows), np.int32)
        live = np.concatenate([self._live, np.zeros(len(rows), _TRACK)])
        parents, counts = np.r_[self._parents, room], np.pad(self._counts, ((0, len(rows)), (0, 0)))
        edges = np.append(frame_starts(rows), len(rows))
        order, numbers = np.lexsort((-rows["area"], rows["place"])), np.empty_like(room)
        numbers[order], alive, count = _link(
            rows[order], edges, live, len(self._live), count, *self._patience, parents, counts
        )
        self._live, self._parents, self._counts = (
            live[:alive],
            parents[:count],
            counts[:count],
        )
        return numbers

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """For each track, the earliest that it is one with, and that one's counts in all."""
        roots, own = self._parents, self._counts
        # What travels against a thing, or near a larger one, for most of its life is a part of it.
        for part in np.flatnonzero((own[:, AWAY] > 0) & (3 * own[:, _ESCORTED] > 2 * own[:, SEEN])):
            _unite(roots, part, own[part, _ESCORT] - 1)
        while (roots != roots[roots]).any():
            roots = roots[roots]
        counts = np.zeros_like(self._counts)
        np.add.at(counts, roots, self._counts)
        return roots, counts


@kernel
def _link(
    rows: np.ndarray,
    edges: np.ndarray,
    live: np.ndarray,
    alive: int,
    count: int,
    places: float,
    seconds: float,
    parents: np.ndarray,
    counts: np.ndarray,
) -> tuple[np.ndarray, int, int]:
    """The first so many tracks are `alive`, and `count` were ever begun. Returns both anew.

    A frame's largest regions come first, so that they begin the tracks.
    """
    numbers = np.empty(len(rows), np.int32)
    for k in range(len(edges) - 1):
        regions = rows[edges[k] : edges[k + 1]]
        alive = _waiting(live[:alive], regions[0], places, seconds)
        owners = _paired(live[:alive], regions)
        shared = _hide(live[:alive], regions, owners, parents)
        for r in range(len(regions)):
            if owners[r] < 0:
                owners[r] = _host(live[:alive], regions, r)
            if owners[r] < 0:
                _begin(live[alive], regions[r], r, count)
                parents[count], owners[r], alive, count = count, alive, alive + 1, count + 1
            numbers[edges[k] + r] = live[owners[r]]["number"]
        _advance(live[:alive], regions, owners, shared)
        _count(live[:alive], regions, counts)
    return numbers, alive, count


@inlined
def _waiting(tracks: np.ndarray, now: Any, places: float, seconds: float) -> int:
    """Move to the front those that still wait. One that may be a speck has less patience."""
    kept = 0
    for t in range(len(tracks)):
        track = tracks[t]
        own = seconds if track["sightings"] >= SIGHTINGS else seconds / 3
        waits = now["place"] - track["place"] - 1 <= places or now["time"] - track["until"] <= own
        if waits and track["region"] != _JOINED:
            track["region"] = _UNSEEN
            tracks[kept], kept = track, kept + 1
    return kept


@inlined
def _paired(tracks: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """Each region's track, or -1. In each round, those pair off that are each other's best."""
    owners, going = np.full(len(regions), -1), True
    while going:
        least, suitors = np.full(len(regions), math.inf), np.full(len(regions), -1)
        choices, going = np.full(len(tracks), -1), False
        for t in range(len(tracks)):
            best = math.inf
            for r in range(len(regions) if tracks[t]["region"] == _UNSEEN else 0):
                cost = _cost(tracks[t], regions[r]) if owners[r] < 0 else math.inf
                if cost < best:
                    best, choices[t] = cost, r
                if cost < least[r]:
                    least[r], suitors[r] = cost, t
        for t in range(len(tracks)):
            if choices[t] >= 0 and suitors[choices[t]] == t:
                owners[choices[t]], tracks[t]["region"], going = t, choices[t], True
    return owners


@inlined
def _cost(track: Any, region: Any) -> float:
    """An object may be anywhere along its course, since it may have stopped while out of sight."""
    (x, y), size = _expected(track, region), max(track["width"], track["height"])
    missed = region["place"] - track["place"] > 1
    if missed and 8 * region["area"] < track["area"]:  # it must grow before it can pass for it
        return math.inf
    reach = REACH * size
    if track["sightings"] == 1 and not missed:
        reach = max(reach, LEAP * min(size, max(region["width"], region["height"])))
    across, down = abs(x - track["x"]) + track["width"], abs(y - track["y"]) + track["height"]
    if _gap((x + track["x"]) / 2, (y + track["y"]) / 2, across, down, region) > reach + 2:
        return math.inf
    distance = math.hypot(region["centre_x"] - x, region["centre_y"] - y) / (size + 4)
    doubts = missed + (track["sightings"] < SIGHTINGS)
    return distance + (abs(math.log(region["area"] / track["area"])) + doubts) / 2


@inlined
def _hide(
    tracks: np.ndarray, regions: np.ndarray, owners: np.ndarray, parents: np.ndarray
) -> np.ndarray:
    """Returns flags of the regions that hold a second object."""
    shared = np.zeros(len(regions), np.bool_)
    for t in range(len(tracks)):
        track = tracks[t]
        x, y = _expected(track, regions[0])
        for r in range(len(regions) if track["region"] == _UNSEEN else 0):
            region = regions[r]
            if owners[r] < 0 or _gap(x, y, 0.0, 0.0, region) > 0:
                continue
            owner, size = tracks[owners[r]], max(region["width"], region["height"])
            if _is_new(track, size) or _is_new(owner, size):
                _unite(parents, track["number"], owner["number"])
                track["region"] = _JOINED
                if not _is_new(track, size):
                    owner["born"] = track["born"]
            else:
                track["region"] = _HIDDEN
                shared[r] |= 4 * track["area"] > owner["area"]
            break
    return shared


@inlined
def _is_new(track: Any, size: float) -> bool:
    travel = math.hypot(track["x"] - track["born_x"], track["y"] - track["born_y"])
    return track["until"] - track["born"] < YOUNG and travel < size / 2


@kernel
def _unite(parents: np.ndarray, one: int, other: int) -> None:
    while parents[one] != one or parents[other] != other:
        one, other = parents[one], parents[other]
    parents[max(one, other)] = min(one, other)


@inlined
def _host(tracks: np.ndarray, regions: np.ndarray, r: int) -> int:
    """The track of whose object a region is a part, or -1."""
    region = regions[r]
    for t in range(len(tracks)):
        track = tracks[t]
        if track["region"] >= 0:
            main, (x, y) = regions[track["region"]], _expected(track, region)
            width, height = main["width"], main["height"]
            gap = _gap(main["x"] + width / 2, main["y"] + height / 2, width, height, region)
            within = max(
                abs(region["centre_x"] - x) / track["width"],
                abs(region["centre_y"] - y) / track["height"],
            )
            if gap <= BESIDE * max(width, height) or within <= 0.5:
                return t
    return -1


@inlined
def _begin(track: Any, region: Any, r: int, number: int) -> None:
    track["number"], track["place"], track["region"] = number, region["place"], r
    track["x"] = track["born_x"] = region["centre_x"]
    track["y"] = track["born_y"] = region["centre_y"]
    track["width"], track["height"] = region["width"], region["height"]
    track["born"], track["sightings"], track["vx"], track["vy"] = region["time"], 0, 0, 0


@inlined
def _advance(
    tracks: np.ndarray, regions: np.ndarray, owners: np.ndarray, shared: np.ndarray
) -> None:
    """To the present frame, all that are seen or hidden in it."""
    moments, now = np.zeros((len(tracks), 3)), regions[0]
    for r in range(len(regions)):
        for k, factor in enumerate((1.0, regions[r]["centre_x"], regions[r]["centre_y"])):
            moments[owners[r], k] += regions[r]["area"] * factor
    for t in range(len(tracks)):
        track, r = tracks[t], tracks[t]["region"]
        if r < 0 and r != _HIDDEN:
            continue
        x, y = _expected(track, now)
        if r >= 0:
            main, area = regions[r], moments[t, 0]
            if shared[r]:
                x = min(max(x, main["x"]), main["x"] + main["width"])
                y = min(max(y, main["y"]), main["y"] + main["height"])
            else:
                seen = moments[t, 1] / area, moments[t, 2] / area
                gain = max(1 - INERTIA, 1 / max(track["sightings"], 1))
                gain /= max(now["place"] - track["place"], 1)
                gain *= track["sightings"] > 0
                track["vx"] += gain * (seen[0] - x)
                track["vy"] += gain * (seen[1] - y)
                track["width"] = max(main["width"], INERTIA * track["width"])
                track["height"] = max(main["height"], INERTIA * track["height"])
                (x, y), track["area"] = seen, area
            track["sightings"] += 1
        track["x"], track["y"], track["place"], track["until"] = x, y, now["place"], now["until"]


@inlined
def _count(tracks: np.ndarray, regions: np.ndarray, counts: np.ndarray) -> None:
    for t in range(len(tracks)):
        track = tracks[t]
        if track["region"] < 0:
            continue
        main, own = regions[track["region"]], counts[track["number"]]
        gone = _gap(track["born_x"], track["born_y"], 0.0, 0.0, main)
        own[SEEN] += 1
        own[SOLID] += main["solid"]
        # A sliver at the frame's edge, which has less weight, may be a part of anything.
        whole = main["weight"] == main["area"] or min(main["width"], main["height"]) > SLIVER
        own[AWAY] += whole and gone > REACH * max(main["width"], main["height"])
        for k in range(len(tracks)):
            other = tracks[k]
            width, height, number = other["width"], other["height"], other["number"]
            reach = BESIDE * (number < track["number"])
            if 3 * track["area"] < 2 * other["area"]:
                reach = 1.0
            gap = _gap(other["x"], other["y"], width, height, main) / max(width, height)
            if reach and gap < reach and own[_ESCORT] in (0, number + 1):
                own[_ESCORTED], own[_ESCORT] = own[_ESCORTED] + 1, number + 1


@inlined
def _expected(track: Any, region: Any) -> tuple[float, float]:
    """Its centre in a region's frame."""
    places = region["place"] - track["place"]
    return track["x"] + places * track["vx"], track["y"] + places * track["vy"]


@inlined
def _gap(x: float, y: float, width: float, height: float, region: Any) -> float:
    """Between a box about some centre and a region's. It is negative if they overlap."""
    across = abs(region["x"] + region["width"] / 2 - x) - (region["width"] + width) / 2
    return max(
        across, abs(region["y"] + region["height"] / 2 - y) - (region["height"] + height) / 2
    )
