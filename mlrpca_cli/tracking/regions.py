"""The table of every mask's connected components, in the input's frames, seconds and pixels."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from mlrpca_cli.background.render import Pair, inputs, render
from mlrpca_cli.background.segment import Batch
from mlrpca_cli.foreground.segmenter import Masks
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.imaging.runs import Regions, run_at
from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.tracking.parameters import TRACKING
from mlrpca_cli.tracking.rules import Rules

FILE = "regions.bin"
"""The table's file in a chunk's folder, as raw `REGION` records."""

BOX = ("x", "y", "width", "height")

REGION = np.dtype(
    [(name, np.int64) for name in ("index", "frame", *BOX, "area")]
    + [(name, np.float64) for name in ("time", "until", "centre_x", "centre_y", "weight")]
    + [(name, np.float64) for name in ("intensity", "orientation")]
    + [(name, np.bool_) for name in ("solid", "sliver", "streak")],
    align=True,
)
"""One connected component of a mask.

`index` counts the separated frames, and `frame` the input's. A frame lasts from `time` to `until`,
when the input's next begins. `weight` is the area, halved if the frame cuts the region off, and
ranks regions for pictures. `intensity` is the mean luma in the input's units, and `orientation`
the angle of the major axis in degrees, from -90 to 90, anticlockwise from the x axis.

A `solid` region looks like an object even if it never moves. A `sliver` along the frame's edge may
be a part of anything. A `streak` is thin and lies in a frame with clutter, such as rain, that the
network may have let through. In lossy footage, neither is solid.
"""


PIECE = 1 << 16
"""The rows that are read at a time."""


def regions_of(
    masks: Masks, batch: Batch, look: Callable[[Box], Pair], footage: Footage
) -> np.ndarray:
    """The `REGION` records of a batch's masks, with `index` from 0. `look` crops its frames.

    A box holds every pixel that its region touches. The first pixel's centre is (0, 0).
    """
    each, asked, numbers = masks.objects, footage.settings, batch.numbers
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
    centres = each.centres()
    rows["centre_x"], rows["centre_y"] = (origin + (centres + 0.5) * zoom - 0.5).T
    rows["orientation"] = _orientations(each, centres, zoom)
    box = np.s_[starts[:, 1].min() : ends[:, 1].max(), starts[:, 0].min() : ends[:, 0].max()]
    values = look(box)[0] if footage.dtype == np.uint8 else _unclipped(batch)[:, *box]
    rows["intensity"] = _mean_lumas(each, values, box)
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
    least = TRACKING.min_still_area_in_clutter if masks.cluttered else TRACKING.min_still_area
    slight = rows["sliver"] | rows["streak"] | (each.areas < least)
    rows["solid"] = outlined & ~(slight & judged)
    return rows


def _orientations(each: Regions, centres: np.ndarray, zoom: np.ndarray) -> np.ndarray:
    """The angles of the major axes, from the second central moments in the input's pixels."""
    _, rows, (first, last) = each.runs.ends()
    lengths = last + 1 - first
    x, y = ((np.c_[(first + last) / 2, rows] - centres[each.labels]) * zoom).T
    spread = ((lengths * zoom[0]) ** 2 - zoom[1] ** 2) / 12  # of a run, across less down
    moments = -2 * x * y, x * x - y * y + spread
    return np.degrees(np.arctan2(*(np.bincount(each.labels, lengths * m) for m in moments))) / 2


def _unclipped(batch: Batch) -> np.ndarray:
    """Deep frames in their own units. The masks see them on a scale that may clip an object."""
    window, parts = batch.load(range(len(batch.numbers)))
    values, observed = window.stack(parts.frames)
    return values if observed is None else inputs(window, render(window, parts))


def _mean_lumas(each: Regions, values: np.ndarray, box: Box) -> np.ndarray:
    """Each region's mean luma, given a `box` of the frames that holds them all."""
    sums, edges = np.zeros(len(each.areas)), each.runs.moved(-box[0].start, -box[1].start).edges
    _add_lumas(values, edges, each.labels, sums)
    return sums / each.areas


@kernel
def _add_lumas(values: np.ndarray, edges: np.ndarray, labels: np.ndarray, sums: np.ndarray) -> None:
    for k in range(len(labels)):
        j, y, start, length = run_at(edges, 2 * k)
        row, last, red, green, blue = values[j, y], values.shape[3] - 1, 0.0, 0.0, 0.0
        for x in range(start, start + length):
            red, green, blue = red + row[x, 0], green + row[x, last // 2], blue + row[x, last]
        sums[labels[k]] += 0.299 * red + 0.587 * green + 0.114 * blue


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
