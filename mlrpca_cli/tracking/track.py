"""A track's state, its constant-velocity model, and the frame counts that confirm it."""

from typing import Any

import numpy as np

from mlrpca_cli.runtime.jit import inlined
from mlrpca_cli.tracking.parameters import TRACKING

# Compiled code cannot read a dataclass.
_PART_GAP = TRACKING.part_gap
_INERTIA = TRACKING.inertia
_GATE = TRACKING.gate


TRACK = np.dtype(
    [(name, np.int64) for name in ("number", "index", "sightings", "streak", "choice", "region")]
    + [(name, np.float64) for name in ("x", "y", "width", "height", "vx", "vy", "area")]
    + [(name, np.float64) for name in ("until", "born", "born_x", "born_y")]
)
"""A live track, in the input's pixels and seconds.

x and y are its centre at frame `index`, and vx and vy are per separated frame. `sightings` counts
its detections, and `streak` is that of the last. `choice` is the cheapest unmatched region.
`region` is its main region in the present frame, or one of the states below.
"""

UNSEEN, HIDDEN, JOINED = -1, -2, -3
"""A track without a region is lost, occluded by another, or merged into another."""

CLAIM = np.dtype(
    [("owner", np.int64), ("suitor", np.int64), ("cost", float), ("shared", bool)], align=True
)
"""A region's assignment: its track (`owner`) or -1; until then the cheapest track (`suitor`) and
its `cost`; and whether it also holds an occluded object (`shared`)."""

SEEN, STREAKS, SOLID, AWAY, ACCOMPANIED, COMPANION = range(6)
"""The columns of a track's frame counts: all detections; those as a streak, as solid, away from its
origin, and close to one other track. The last column has that companion's number, plus one."""


@inlined
def begin(track: Any, region: Any, r: int, number: int) -> None:
    """Start track `number` at rest on `region`, which is the `r`th of its frame."""
    track["number"], track["index"], track["region"] = number, region["index"], r
    track["x"] = track["born_x"] = region["centre_x"]
    track["y"] = track["born_y"] = region["centre_y"]
    track["width"], track["height"] = region["width"], region["height"]
    track["born"], track["sightings"], track["vx"], track["vy"] = region["time"], 0, 0, 0


@inlined
def advance(tracks: np.ndarray, regions: np.ndarray, claims: np.ndarray) -> None:
    """Update the matched and the occluded tracks to the present frame.

    This is an alpha-beta filter with alpha = 1. A track that is occluded, or shares its region,
    coasts.
    """
    for t in range(len(tracks)):
        track, r, now = tracks[t], tracks[t]["region"], regions[0]
        if r < 0 and r != HIDDEN:
            continue
        x, y = expected(track, now)
        if r >= 0:
            main = regions[r]
            if claims[r]["shared"]:
                x = min(max(x, main["x"]), main["x"] + main["width"])
                y = min(max(y, main["y"]), main["y"] + main["height"])
            else:
                seen, area = _mass(t, regions, claims)
                gain = max(1 - _INERTIA, 1 / max(track["sightings"], 1))
                gain /= max(now["index"] - track["index"], 1)
                gain *= track["sightings"] > 0
                track["vx"] += gain * (seen[0] - x)
                track["vy"] += gain * (seen[1] - y)
                track["width"] = max(main["width"], _INERTIA * track["width"])
                track["height"] = max(main["height"], _INERTIA * track["height"])
                (x, y), track["area"] = seen, area
            track["sightings"], track["streak"] = track["sightings"] + 1, main["streak"]
        track["x"], track["y"], track["index"], track["until"] = x, y, now["index"], now["until"]


@inlined
def _mass(t: int, regions: np.ndarray, claims: np.ndarray) -> tuple[tuple[float, float], float]:
    """The centre and the area of all the regions of a track."""
    x = y = area = 0.0
    for r in range(len(regions)):
        own = regions[r]["area"] * (claims[r]["owner"] == t)
        x, y, area = x + own * regions[r]["centre_x"], y + own * regions[r]["centre_y"], area + own
    return (x / area, y / area), area


@inlined
def count_frame(tracks: np.ndarray, regions: np.ndarray, counts: np.ndarray) -> None:
    """Add the present frame to each detected track's row of `counts`. See `SEEN`."""
    for t in range(len(tracks)):
        track = tracks[t]
        if track["region"] < 0:
            continue
        main, own = regions[track["region"]], counts[track["number"]]
        gone = gap_to(track["born_x"], track["born_y"], 0.0, 0.0, main)
        own[SEEN] += 1
        own[STREAKS] += main["streak"]
        own[SOLID] += main["solid"]
        own[AWAY] += not main["sliver"] and gone > _GATE * max(main["width"], main["height"])
        for k in range(len(tracks)):
            other = tracks[k]
            width, height, number = other["width"], other["height"], other["number"]
            reach = _PART_GAP * (number < track["number"])
            if 3 * track["area"] < 2 * other["area"]:
                reach = 1.0
            gap = gap_to(other["x"], other["y"], width, height, main) / max(width, height)
            if reach and gap < reach and own[COMPANION] in (0, number + 1):
                own[ACCOMPANIED], own[COMPANION] = own[ACCOMPANIED] + 1, number + 1


@inlined
def expected(track: Any, region: Any) -> tuple[float, float]:
    """A track's centre in a region's frame, predicted at constant velocity."""
    elapsed = region["index"] - track["index"]
    return track["x"] + elapsed * track["vx"], track["y"] + elapsed * track["vy"]


@inlined
def gap_to(x: float, y: float, width: float, height: float, region: Any) -> float:
    """The gap in pixels between a box centred on (x, y) and a region's box, along the axis where it
    is larger. It is negative if they overlap."""
    across = abs(region["x"] + region["width"] / 2 - x) - (region["width"] + width) / 2
    return max(
        across, abs(region["y"] + region["height"] / 2 - y) - (region["height"] + height) / 2
    )
