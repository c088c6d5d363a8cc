"""Detections and tracks as boxes, and the alpha-beta filter that follows one.

Points and extents are complex numbers, x + iy and width + i height, in the input's pixels. Time is
counted in separated frames.
"""

from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined
from mlrpca_cli.tracking.parameters import TRACKING

_GAIN = TRACKING.gain  # compiled code cannot read a dataclass

NONE = -1
"""In place of a track's or a detection's index or number."""

_BOX = [("centre", complex), ("extent", complex), ("size", float), ("area", float)]
_SEEN = [
    ("index", int),
    ("until", float),
    ("intensity", float),
    ("thin", int),
    ("cut_off", int),
    ("match", int),
]

DETECTION = np.dtype(
    [*_BOX, *_SEEN, ("solid", int), ("shared", int)]
    + [(name, float) for name in ("time", "cost", "spare")]
)
"""A `REGION` as a box, whose `size` is its diagonal. It is `thin` if it is a streak or a sliver,
and `cut_off` if it touches the frame's edge.

`match` is the index of its track, and `cost` that of the match. It is `shared` if it holds other
tracks as well. `spare` is the area that its tracks do not account for.
"""

TRACK = np.dtype(
    [*_BOX, *_SEEN, ("length", float)]
    + [(name, complex) for name in ("velocity", "travel", "slack", "offset")]
    + [(name, int) for name in ("number", "status", "neighbour", "ended", "hidden")]
    + [(name, int) for name in ("hits", "thin_hits", "solid_hits", "away_hits", "beside_hits")]
)
"""A live track, as of frame `index`, where it was last detected.

`match` is the index of its detection in the present frame, and `slack` how much wider and taller
than the track the last one was. `travel` is the sum of its steps, and `length` the root of its
largest box's area. `neighbour` is the number of the first older track that it was beside, and
`offset` where it then lay from that one. `hits` counts its detections, and the other counts those
in which it was thin, solid, away from its origin, and beside that neighbour. `hidden` counts the
last frames, in which it shared a region that had no area to spare for it; `until` is from before.
"""


@inlined
def shrink(offset: complex, slack: complex) -> complex:
    """Soft thresholding on each axis: the part of `offset` that lies beyond ±`slack`."""
    x, y = abs(slack.real), abs(slack.imag)
    return offset - complex(min(max(offset.real, -x), x), min(max(offset.imag, -y), y))


@inlined
def within(offset: complex, one: Any, other: Any, gap: float) -> bool:
    """Whether two boxes whose centres differ by `offset` are at most `gap` pixels apart."""
    touching = (one.extent + other.extent) / 2
    return max(abs(offset.real) - touching.real, abs(offset.imag) - touching.imag) <= gap


@inlined
def begin(track: Any, number: int, detection: Any) -> None:
    """Start track `number` at rest on a detection, with which it is yet to be corrected."""
    track.number, track.neighbour, track.ended, track.hidden = number, NONE, False, 0
    track.centre, track.index = detection.centre, detection.index
    track.intensity = detection.intensity
    track.extent = track.area = track.velocity = track.travel = track.length = 0
    track.hits = track.thin_hits = track.solid_hits = track.away_hits = track.beside_hits = 0


@inlined
def predict(track: Any, index: int) -> complex:
    """The track's centre in frame `index`, at constant velocity."""
    return track.centre + (index - track.index) * track.velocity


@inlined
def correct(track: Any, detection: Any) -> complex:
    """Update the filter with a detection, and return its step. That is 0 after a gap, and for
    the first step, which nothing predicted: the track may have jumped from one leaf to the next.

    A region z may be a piece of the object, or hold others too. So the residual is the least shift
    of the predicted box after which, on each axis, the longer of the two contains the shorter:

        r(e) = shrink(z - (x + v dt), (e - e_z) / 2)
        v'   = v + β r(e) / dt
        e'   = max(e + gain (e_z - e), e_z)
        x'   = x + v dt + r(e')

    β falls as 1 / hits to `gain`, so v begins as the mean velocity. The area follows as the extent
    e does, and the intensity is smoothed. In a shared region the track coasts: all of these are
    held, and so is v.
    """
    elapsed, before, seen = detection.index - track.index, track.centre, detection.extent
    centre = predict(track, detection.index)
    offset = detection.centre - centre
    if not detection.shared:
        if elapsed:
            residual = shrink(offset, (track.extent - seen) / 2)
            track.velocity += max(_GAIN, 1 / track.hits) * residual / elapsed
        kept = track.extent + _GAIN * (seen - track.extent)
        track.extent = complex(max(kept.real, seen.real), max(kept.imag, seen.imag))
        track.area = max(track.area + _GAIN * (detection.area - track.area), detection.area)
        track.size = abs(track.extent)
        track.intensity += _GAIN * (detection.intensity - track.intensity)
    track.centre = centre + shrink(offset, (track.extent - seen) / 2)
    track.slack = shrink(seen, track.extent)
    track.index, track.thin, track.cut_off = detection.index, detection.thin, detection.cut_off
    track.until = track.until if track.hidden else detection.until
    return track.centre - before if elapsed == 1 and track.hits > 1 else 0j
