"""Data association: which of a frame's detections belongs to which track."""

import math
from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined
from mlrpca_cli.tracking.management import CONFIRMED, host
from mlrpca_cli.tracking.parameters import TRACKING
from mlrpca_cli.tracking.track import NONE, predict, shrink, within

_GATE, _FIRST_GATE = TRACKING.gate, TRACKING.first_gate  # compiled code cannot read a dataclass
_MIN_VISIBLE = TRACKING.min_visible


@inlined
def _cost(track: Any, detection: Any) -> float:
    """The cost of a match, in sizes of the track; infinite outside the gate.

    It is the distance from the prediction, plus the log of the ratio of lengths, plus the relative
    difference of intensity, plus 1/2 for a stationary track and 1 for a tentative one, which makes
    a soft matching cascade.

    The gate lies around the whole predicted path, since an object may have stopped out of sight. A
    lost track's path is a length longer: its rear was seen last, and its front will be seen first.
    If the frame's edge cut it off, it has rather left than stopped. A track that shared a region
    may have been anywhere in it.

    Thin regions are linked only between adjacent frames: in rain, or at the frame's edge, the next
    to turn up is another object.
    """
    centre, lost = predict(track, detection.index), detection.index > track.index + 1
    end = centre + track.length * track.velocity / max(abs(track.velocity), 1.0) if lost else centre
    start = centre if lost and track.cut_off else track.centre
    off_path = shrink(detection.centre - (end + start) / 2, (end - start) / 2)
    off_path = shrink(off_path, track.slack)
    gate = _GATE * track.size if track.hits > 1 else _FIRST_GATE * min(track.size, detection.size)
    if not within(off_path, track, detection, gate) or (lost and (track.thin or detection.thin)):
        return math.inf
    level = (abs(detection.intensity) + abs(track.intensity)) / 2
    unlike = abs(detection.intensity - track.intensity) / level if level else 0.0
    distance = abs(detection.centre - centre) / track.size + unlike
    return distance + (abs(math.log(detection.area / track.area)) + CONFIRMED - track.status) / 2


@inlined
def _covered(track: Any, detections: np.ndarray) -> bool:
    """Whether a track's predicted centre lies in the box of a detection of greater area."""
    for detection in detections:
        offset = detection.centre - predict(track, detection.index)
        if detection.area > track.area and shrink(offset, detection.extent / 2) == 0:
            return True
    return False


@inlined
def match(tracks: np.ndarray, detections: np.ndarray) -> None:
    """Set both sides' `match`, as if the cheapest pairs were taken first.

    This is Gale and Shapley's deferred acceptance, which needs no matrix of costs. Each track takes
    the cheapest detection that no cheaper track holds, and a track that it displaces chooses again.
    A track that a larger detection covers takes none under half its area, which is another's piece.
    """
    for first in range(len(tracks)):
        t = first
        while t != NONE:
            track, least = tracks[t], math.inf
            track.match, smallest = NONE, track.area / 2 * _covered(track, detections)
            for d, detection in enumerate(detections):
                cost = _cost(track, detection) if detection.area > smallest else math.inf
                if cost < min(least, detection.cost):
                    track.match, least = d, cost
            if track.match == NONE:
                break
            chosen = detections[track.match]
            chosen.cost, chosen.match, t = least, t, chosen.match


@inlined
def merge(tracks: np.ndarray, detections: np.ndarray) -> None:
    """Explain each unmatched track that is predicted on another's detection.

    If the younger of the two is a fragment of the older, the object is whole again, and the younger
    ends. Otherwise a confirmed track is occluded, and the two share the detection. If that has no
    area to spare for it, the track is hidden, and ages as if it were lost.
    """
    for track in tracks:
        if track.match != NONE:
            detections[track.match].spare = detections[track.match].area - track.area
            track.hidden = 0
    for t, track in enumerate(tracks):
        d = NONE if track.match != NONE or track.ended else _cover(track, detections)
        if d == NONE:
            continue
        detection = detections[d]
        older, younger = min(t, detection.match), max(t, detection.match)
        if host(tracks[younger]) == tracks[older].number:
            tracks[younger].match, tracks[younger].ended = NONE, True
            tracks[older].match, tracks[older].hidden, detection.match = d, 0, older
        elif track.status == CONFIRMED:
            track.match, detection.shared = d, True
            seen = detection.spare > _MIN_VISIBLE * (track.area + tracks[detection.match].area)
            track.hidden = 0 if seen else track.hidden + 1
            detection.spare -= track.area


@inlined
def _cover(track: Any, detections: np.ndarray) -> int:
    """Of the matched detections that touch a track's predicted box, the one that is most likely to
    hold it: it leaves the least of the box outside, and of the track's area unaccounted for."""
    best, least = NONE, math.inf
    if track.thin and detections[0].index > track.index + 1:  # as in `_cost`
        return best
    for d, detection in enumerate(detections):
        offset = detection.centre - predict(track, detection.index)
        if detection.match == NONE or not within(offset, track, detection, 0.0):
            continue
        outside = abs(shrink(offset, (track.extent - detection.extent) / 2)) / track.size
        cost = outside + max(1 - detection.spare / track.area, 0.0) / 2
        if cost < least:
            best, least = d, cost
    return best
