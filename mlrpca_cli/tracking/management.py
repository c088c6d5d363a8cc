"""Track management: which tracks are confirmed, which are fragments, and which are deleted."""

import math
from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined
from mlrpca_cli.tracking.parameters import TRACKING
from mlrpca_cli.tracking.track import NONE, within

# Compiled code cannot read a dataclass.
_MIN_HITS, _MIN_SOLID = TRACKING.min_hits, TRACKING.min_solid
_MIN_TRAVEL, _MIN_AWAY = TRACKING.min_travel, TRACKING.min_away
_FRAGMENT_GAP, _MIN_BESIDE = TRACKING.fragment_gap, TRACKING.min_beside

TENTATIVE, STATIONARY, CONFIRMED = range(3)
"""A track's status: detected too few times; neither travelling nor solid; an object."""


@inlined
def count_hit(track: Any, step: complex, older: np.ndarray, detections: np.ndarray) -> None:
    """Add the track's present detection, to which it made a `step`, to its counts.

    A minor fragment, of under half its host's area, does not travel: it may be a ghost that seemed
    to move as its host passed. A larger one that travels is an object abreast of the other. One
    that has shifted along the other by more than that one's size is an object that passes it.
    """
    track.hits += 1
    track.thin_hits += detections[track.match].thin
    track.solid_hits += detections[track.match].solid
    k, minor = _neighbour(track, older, detections), False
    if k != NONE:
        other = older[k]
        if track.neighbour == NONE:
            track.neighbour, track.offset = other.number, track.centre - other.centre
        minor = 2 * track.area < max(other.area, detections[other.match].area)
        abreast = not minor and abs(track.travel) > _MIN_TRAVEL * track.length
        passing = abs(track.centre - other.centre - track.offset) > other.size
        track.beside_hits = 0 if abreast or passing else track.beside_hits + 1
    if host(track) == track.number or not minor:
        track.travel += step
    track.length = max(track.length, math.sqrt(track.extent.real * track.extent.imag))
    track.away_hits += abs(track.travel) > _MIN_TRAVEL * track.length


@inlined
def _neighbour(track: Any, older: np.ndarray, detections: np.ndarray) -> int:
    """The index of the track's neighbour if it is beside it; until it has one, of the nearest older
    track that it is beside."""
    nearest, least = NONE, math.inf
    for k, other in enumerate(older):
        may_host = other.match != NONE and other.status != STATIONARY
        if not may_host or track.neighbour not in (NONE, other.number):
            continue
        distance = abs(track.centre - other.centre) / other.size
        if distance < least and (_beside(track, other) or _beside(track, detections[other.match])):
            nearest, least = k, distance
    return nearest


@inlined
def _beside(one: Any, other: Any) -> bool:
    """Whether two boxes are close enough to be pieces of one object.

    The gap allowed vanishes as their areas become equal: a limb may lie apart from its body, but
    two of a kind are two objects.
    """
    length = math.sqrt(math.sqrt(one.area * other.area))
    ratio = min(one.area, other.area) / max(one.area, other.area)
    return within(one.centre - other.centre, one, other, _FRAGMENT_GAP * length * (1 - ratio**2))


@inlined
def host(track: Any) -> int:
    """The number of the track of which this one is a fragment so far, or else its own."""
    return track.neighbour if track.beside_hits >= _MIN_BESIDE * track.hits else track.number


@inlined
def status(track: Any, min_hits: int) -> int:
    """The track's status so far. Several thin detections count as one, since rain aligns by chance.

    A track must be away from its origin in more than one frame, since leaves too align by chance.
    Where `min_hits` is so low that a track has had no time to travel, it need not.
    """
    if track.hits - track.thin_hits + math.ceil(track.thin_hits / _MIN_HITS) < min_hits:
        return TENTATIVE
    travels = track.away_hits >= max(_MIN_AWAY * track.hits, min_hits - 1)
    solid = track.solid_hits >= _MIN_SOLID * track.hits
    return CONFIRMED if travels or solid or track.hits < _MIN_HITS else STATIONARY


@inlined
def delete_expired(tracks: np.ndarray, now: Any, max_age: tuple[float, float]) -> int:
    """Move the tracks that are kept to the front, and return their count. `now` is a detection.

    A lost track is kept for `max_age`, in frames or in seconds, but for no more frames than it has
    hits, or needs to be confirmed: its velocity is not known well enough to go further.
    """
    kept = 0
    for track in tracks:
        missed = now.index - track.index - 1 + track.hidden
        recent = missed <= max_age[0] or now.time - track.until <= max_age[1]
        if recent and missed <= max(track.hits, _MIN_HITS) and not track.ended:
            tracks[kept], kept = track, kept + 1
    return kept
