"""The table of every mask's connected components, in the input's frames, seconds and pixels."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from mlrpca_cli.foreground.segmenter import Masks
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.tracking.parameters import TRACKING
from mlrpca_cli.tracking.rules import Rules

FILE = "regions.bin"
"""The table's file in a chunk's folder, as raw `REGION` records."""

BOX = ("x", "y", "width", "height")

REGION = np.dtype(
    [(name, np.int64) for name in ("index", "frame", *BOX, "area")]
    + [(name, np.float64) for name in ("time", "until", "centre_x", "centre_y", "weight")]
    + [(name, np.bool_) for name in ("solid", "sliver", "streak")],
    align=True,
)
"""One connected component of a mask.

`index` counts the separated frames, and `frame` the input's. A frame lasts from `time` to `until`,
when the input's next begins. `weight` is the area, halved if the frame cuts the region off, and
ranks regions for pictures. A `solid` region looks like an object even if it never moves. A `sliver`
along the frame's edge may be a part of anything. A `streak` is thin and lies in a frame with
clutter, such as rain, that the network may have let through. In lossy footage, neither is solid.
"""


PIECE = 1 << 16
"""The rows that are read at a time."""


def regions_of(masks: Masks, numbers: Sequence[int], footage: Footage) -> np.ndarray:
    """The `REGION` records of a stack's masks. `numbers` are its frames' numbers in the input, and
    `index` counts from 0.

    A box holds every pixel that its region touches. The first pixel's centre is (0, 0).
    """
    each, asked = masks.objects, footage.settings
    zoom, origin = footage.view.zoom, np.array(footage.view.crop[:2])
    rows = np.zeros(len(each.areas), REGION)
    if not each.runs:
        return rows
    bounds = each.bounds()
    indices, starts, ends = bounds[:, 0], bounds[:, [3, 1]], bounds[:, [4, 2]]
    corners = np.floor(starts * zoom + 1e-9)
    rows["index"], rows["frame"] = indices, np.array(numbers)[indices]
    times = np.array([(footage.time(number), footage.until(number)) for number in numbers])
    rows["time"], rows["until"] = times[indices].T
    rows["x"], rows["y"] = (origin + corners).T
    rows["width"], rows["height"] = (np.ceil(ends * zoom - 1e-9) - corners).T
    rows["area"] = np.maximum(np.round(each.areas * zoom.prod()), 1)
    rows["centre_x"], rows["centre_y"] = (origin + (each.centres() + 0.5) * zoom - 0.5).T
    cut_off = ((starts == 0) | (ends == footage.shape[1::-1])).any(axis=1)
    rows["weight"] = rows["area"] / (1 + cut_off)
    judged = footage.source.lossy and not (asked.min_object or asked.mask_threshold)
    rows["sliver"] = cut_off & (np.minimum(rows["width"], rows["height"]) <= TRACKING.sliver_width)
    if masks.left_out.clutter and Rules.of(footage).min_hits > 1:  # else one frame is enough
        widest = TRACKING.streak_width * np.hypot(*footage.shape[:2])
        thin = each.areas < widest * np.hypot(*(ends - starts).T)
        rows["streak"] = thin & np.isin(indices, masks.left_out.clutter)
    # A burst of photos is too short for anything to travel.
    outlined = masks.outlined | bool(asked.hints) | footage.is_series
    slight = rows["sliver"] | rows["streak"] | (each.areas < TRACKING.min_still_area)
    rows["solid"] = outlined & ~(slight & judged)
    return rows


def stored_regions(ranges: Iterable[tuple[Path, int]]) -> Iterator[np.ndarray]:
    """Read the regions in arrays of whole frames, given each chunk's folder and frame count.

    `index` is made to run on across the chunks.
    """
    before = 0
    for folder, frames in ranges:
        with (folder / FILE).open("rb") as file:
            held = np.zeros(0, REGION)
            while len(rows := np.fromfile(file, REGION, PIECE)):
                rows["index"] += before
                rows = np.concatenate([held, rows])
                whole, held = np.split(rows, [rows["index"].searchsorted(rows["index"][-1])])
                yield from [whole] * bool(len(whole))
            yield from [held] * bool(len(held))
        before += frames


def frame_starts(rows: np.ndarray) -> np.ndarray:
    """The first row of each frame."""
    return np.flatnonzero(np.diff(rows["index"], prepend=-1))


def box_around(rows: np.ndarray) -> tuple[int, int, int, int]:
    """The regions' bounding box as left, top, right and bottom. The last two are exclusive."""
    x, y, width, height = (rows[name] for name in BOX)
    return int(x.min()), int(y.min()), int((x + width).max()), int((y + height).max())
