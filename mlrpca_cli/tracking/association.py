"""Data association: which of a frame's detections belongs to which track."""

import math
from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined
from mlrpca_cli.tracking.management import CONFIRMED, host
from mlrpca_cli.tracking.parameters import TRACKING
from mlrpca_cli.tracking.track import NONE, predict, shrink, within

_GATE, _FIRST_GATE = TRACKING.gate, TRACKING.first_gate  # compiled code cannot read a dataclass


@inlined
def _cost(track: Any, detection: Any) -> float:
    """The cost of a match, in sizes of the track; infinite outside the gate.

    It is the distance from the prediction, plus the log of the ratio of lengths, plus 1/2 for a
    stationary track and 1 for a tentative one, which makes a soft matching cascade.

    The gate lies around the whole predicted path, since an object may have stopped out of sight. A
    lost track's path is a length longer: its rear was seen last, and its front will be seen first.
    Thin regions are linked only between adjacent frames: in rain, or at the frame's edge, the next
    to turn up is another object.
    """
    centre, lost = predict(track, detection.index), detection.index > track.index + 1
    end = centre + track.length * track.velocity / max(abs(track.velocity), 1.0) if lost else centre
    off_path = shrink(detection.centre - (end + track.centre) / 2, (end - track.centre) / 2)
    gate = _GATE * track.size if track.hits > 1 else _FIRST_GATE * min(track.size, detection.size)
    if not within(off_path, track, detection, gate) or (lost and (track.thin or detection.thin)):
        return math.inf
    distance = abs(detection.centre - centre) / track.size
    return distance + (abs(math.log(detection.area / track.area)) + CONFIRMED - track.status) / 2


@inlined
def match(tracks: np.ndarray, detections: np.ndarray) -> None:
    """Set both sides' `match`, as if the cheapest pairs were taken first.

    This is Gale and Shapley's deferred acceptance, which needs no matrix of costs. Each track takes
    the cheapest detection that no cheaper track holds, and a track that it displaces chooses again.
    """
    for first in range(len(tracks)):
        t = first
        while t != NONE:
            track, least = tracks[t], math.inf
            track.match = NONE
            for d, detection in enumerate(detections):
                cost = _cost(track, detection)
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
    ends. Otherwise a confirmed track is occluded, and the two share the detection.
    """
    for t, track in enumerate(tracks):
        if track.match != NONE or track.ended:
            continue
        for d, detection in enumerate(detections):
            offset = detection.centre - predict(track, detection.index)
            if detection.match == NONE or not within(offset, track, detection, 0.0):
                continue
            older, younger = min(t, detection.match), max(t, detection.match)
            if host(tracks[younger]) == tracks[older].number:
                tracks[younger].match, tracks[younger].ended = NONE, True
                tracks[older].match, detection.match = d, older
            elif track.status == CONFIRMED:
                track.match, detection.shared = d, True
            break
