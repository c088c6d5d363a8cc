"""Link the regions of consecutive frames into tracks, with constant-velocity prediction.

In each frame:

1. Tracks and the regions within their gates are matched greedily, the lowest cost first.
2. An unmatched track predicted inside another's region is occluded. Both coast until they part.
3. An unmatched region is a part of the object beside it, or else begins a tentative track.

Streaks are linked only between adjacent frames: in rain, another would always turn up.

So few pairs pass the gate that an optimal assignment would hardly ever differ, and SciPy's takes
longer to import than this takes to link an hour.
"""

import math
from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined, kernel
from mlrpca_cli.tracking.parameters import TRACKING
from mlrpca_cli.tracking.regions import REGION, frame_starts
from mlrpca_cli.tracking.rules import Rules
from mlrpca_cli.tracking.track import (
    ACCOMPANIED,
    AWAY,
    CLAIM,
    COMPANION,
    HIDDEN,
    JOINED,
    SEEN,
    TRACK,
    UNSEEN,
    advance,
    begin,
    count_frame,
    expected,
    gap_to,
)

# Compiled code cannot read a dataclass.
_PART_GAP = TRACKING.part_gap
_FIRST_GATE = TRACKING.first_gate
_GATE = TRACKING.gate
_MIN_HITS = TRACKING.min_hits
_MERGE_AGE = TRACKING.merge_age


class Linker:
    """An online tracker. Call `link` on a clip's regions in order, and then `finish`.

    Parameters
    ----------
    rules : Rules
        Gives how long a lost track is kept, and where all tracks end (see `Rules.parted`).
    """

    def __init__(self, rules: Rules) -> None:
        self._max_age = rules.max_age.frames / rules.step, rules.max_age.seconds + 1e-6
        self._rules, self._live, self._last = rules, np.zeros(0, TRACK), np.zeros(0, REGION)
        self._parents, self._counts = np.zeros(0, np.int32), np.zeros((0, COMPANION + 1), np.int32)

    def link(self, rows: np.ndarray) -> np.ndarray:
        """Assign the next regions to tracks.

        Parameters
        ----------
        rows : ndarray of REGION, shape (regions,)
            All regions of some frames, in order of frame, in the input's pixels and seconds.

        Returns
        -------
        ndarray of int32, shape (regions,)
            Each region's track, numbered from 0, before `finish` merges any.
        """
        before = np.concatenate([self._last if len(self._last) else rows[:1], rows[:-1]])
        first, *later = np.split(rows, np.flatnonzero(self._rules.parted(before, rows)))
        self._last, numbers = rows[-1:], [self._linked(first)]
        for shot in later:
            self._live = self._live[:0]
            numbers.append(self._linked(shot))
        return np.concatenate(numbers)

    def _linked(self, rows: np.ndarray) -> np.ndarray:
        count, room = len(self._parents), np.zeros(len(rows), np.int32)
        live = np.concatenate([self._live, np.zeros(len(rows), TRACK)])
        parents, counts = np.r_[self._parents, room], np.pad(self._counts, ((0, len(rows)), (0, 0)))
        edges = np.append(frame_starts(rows), len(rows))
        order, claims = np.lexsort((-rows["area"], rows["index"])), np.zeros(len(rows), CLAIM)
        claims["owner"], state = -1, (live, len(self._live), count, parents, counts)
        alive, count = _link(rows[order], claims, edges, *self._max_age, *state, room)
        self._live, self._parents, self._counts = live[:alive], parents[:count], counts[:count]
        return room[np.argsort(order)]

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """Merge the tracks that are parts of one object.

        Returns
        -------
        roots : ndarray, shape (tracks,)
            For each track, the earliest that it is merged with.
        counts : ndarray, shape (tracks, 6)
            In each root's row, the frame counts of its merged tracks. See `track.SEEN`.
        """
        roots, own = self._parents, self._counts
        # A moving track that mostly touches another, or is near a larger one, is a part of it.
        for part in np.flatnonzero(
            (own[:, AWAY] > 0) & (3 * own[:, ACCOMPANIED] > 2 * own[:, SEEN])
        ):
            _unite(roots, part, own[part, COMPANION] - 1)
        while (roots != roots[roots]).any():
            roots = roots[roots]
        counts = np.zeros_like(self._counts)
        np.add.at(counts, roots, self._counts)
        return roots, counts


@kernel
def _link(
    rows: np.ndarray,
    all_claims: np.ndarray,
    edges: np.ndarray,
    frames: float,
    seconds: float,
    live: np.ndarray,
    alive: int,
    count: int,
    parents: np.ndarray,
    counts: np.ndarray,
    numbers: np.ndarray,
) -> tuple[int, int]:
    """Link the frames whose rows `edges` delimits, and store each region's track in `numbers`.

    The first `alive` of `live` are in use, and `count` tracks were ever begun. Returns both
    updated.

    A frame's largest regions come first, so that they begin the tracks.
    """
    for k in range(len(edges) - 1):
        regions, claims = rows[edges[k] : edges[k + 1]], all_claims[edges[k] : edges[k + 1]]
        alive = _prune(live[:alive], regions[0], frames, seconds)
        _pair(live[:alive], regions, claims)
        _occlude(live[:alive], regions, claims, parents)
        for r in range(len(regions)):
            owner = claims[r]["owner"]
            if owner < 0:
                owner = _host(live[:alive], regions, r)
            if owner < 0:
                begin(live[alive], regions[r], r, count)
                parents[count], owner, alive, count = count, alive, alive + 1, count + 1
            claims[r]["owner"], numbers[edges[k] + r] = owner, live[owner]["number"]
        advance(live[:alive], regions, claims)
        count_frame(live[:alive], regions, counts)
    return alive, count


@inlined
def _prune(tracks: np.ndarray, now: Any, frames: float, seconds: float) -> int:
    """Drop the expired tracks, move the rest to the front, and return their count.

    A lost track is kept for `frames` or `seconds`; a tentative one for a third of the seconds.
    """
    kept = 0
    for t in range(len(tracks)):
        track = tracks[t]
        own = seconds if track["sightings"] >= _MIN_HITS else seconds / 3
        missed = now["index"] - track["index"] - 1
        waits = missed <= frames or now["time"] - track["until"] <= own
        if waits and not (missed and track["streak"]) and track["region"] != JOINED:
            track["region"] = UNSEEN
            tracks[kept], kept = track, kept + 1
    return kept


@inlined
def _pair(tracks: np.ndarray, regions: np.ndarray, claims: np.ndarray) -> None:
    """Match greedily: each round pairs the tracks and regions that are each other's cheapest."""
    going = True
    while going:
        going = False
        for r in range(len(regions)):
            claims[r]["cost"] = math.inf
        for t in range(len(tracks)):
            track, best = tracks[t], math.inf
            track["choice"] = -1
            for r in range(len(regions) if track["region"] == UNSEEN else 0):
                cost = _cost(track, regions[r]) if claims[r]["owner"] < 0 else math.inf
                if cost < best:
                    best, track["choice"] = cost, r
                if cost < claims[r]["cost"]:
                    claims[r]["cost"], claims[r]["suitor"] = cost, t
        for t in range(len(tracks)):
            r = tracks[t]["choice"]
            if r >= 0 and claims[r]["suitor"] == t:
                claims[r]["owner"], tracks[t]["region"], going = t, r, True


@inlined
def _cost(track: Any, region: Any) -> float:
    """The cost of a match, from distance and area ratio; infinite outside the gate.

    The gate spans the whole predicted path, since an object may have stopped while out of sight.
    """
    (x, y), size = expected(track, region), max(track["width"], track["height"])
    missed = region["index"] - track["index"] > 1
    # A lost track is not resumed by a streak, or by a far smaller region.
    if missed and (region["streak"] or 8 * region["area"] < track["area"]):
        return math.inf
    reach = _GATE * size
    if track["sightings"] == 1 and not missed:
        reach = max(reach, _FIRST_GATE * min(size, max(region["width"], region["height"])))
    across, down = abs(x - track["x"]) + track["width"], abs(y - track["y"]) + track["height"]
    if gap_to((x + track["x"]) / 2, (y + track["y"]) / 2, across, down, region) > reach + 2:
        return math.inf
    distance = math.hypot(region["centre_x"] - x, region["centre_y"] - y) / (size + 4)
    doubts = missed + (track["sightings"] < _MIN_HITS)
    return distance + (abs(math.log(region["area"] / track["area"])) + doubts) / 2


@inlined
def _occlude(
    tracks: np.ndarray, regions: np.ndarray, claims: np.ndarray, parents: np.ndarray
) -> None:
    """Mark as occluded each unmatched track that is predicted inside a matched region. If either
    track is new, merge the two instead."""
    for t in range(len(tracks)):
        track = tracks[t]
        x, y = expected(track, regions[0])
        for r in range(len(regions) if track["region"] == UNSEEN else 0):
            region, claim = regions[r], claims[r]
            if claim["owner"] < 0 or gap_to(x, y, 0.0, 0.0, region) > 0:
                continue
            owner, size = tracks[claim["owner"]], max(region["width"], region["height"])
            if _is_new(track, size) or _is_new(owner, size):
                _unite(parents, track["number"], owner["number"])
                track["region"] = JOINED
                if not _is_new(track, size):
                    owner["born"] = track["born"]
            else:
                track["region"] = HIDDEN
                claim["shared"] |= 4 * track["area"] > owner["area"]
            break


@inlined
def _is_new(track: Any, size: float) -> bool:
    """Whether a track is younger than `merge_age`, and within half of `size` of its origin."""
    travel = math.hypot(track["x"] - track["born_x"], track["y"] - track["born_y"])
    return track["until"] - track["born"] < _MERGE_AGE and travel < size / 2


@kernel
def _unite(parents: np.ndarray, one: int, other: int) -> None:
    """Merge two tracks in the union-find forest. The earlier root prevails."""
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
            main, (x, y) = regions[track["region"]], expected(track, region)
            width, height = main["width"], main["height"]
            gap = gap_to(main["x"] + width / 2, main["y"] + height / 2, width, height, region)
            within = max(
                abs(region["centre_x"] - x) / track["width"],
                abs(region["centre_y"] - y) / track["height"],
            )
            if gap <= _PART_GAP * max(width, height) or within <= 0.5:
                return t
    return -1
