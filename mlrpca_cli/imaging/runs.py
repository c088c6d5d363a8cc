"""Run-length encoded sets of pixels, on which work is proportional to the size of the set.

A set is the ascending list of the positions where its runs begin and end. It spans a stack of
frames, and pixel (x, y) of frame j has the position j · FRAME + y · ROW + x. Translation is then an
addition, and every operation on two sets is one merge. Planes are frames × height × width.
"""

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mlrpca_cli.imaging.bits import SPAN, exceeding, lowest
from mlrpca_cli.runtime.jit import inlined, kernel, signed, unsigned

ROW, FRAME = 1 << 28, 1 << 56
"""So large that no run reaches the next row or frame, however it is moved or widened."""

MOST_FRAMES = 64
_BEYOND = (MOST_FRAMES + 1) * FRAME

_OR, _AND, _BUT = (1, 1), (0, 0), (0, 1)
"""Which of two sets are complemented before they are intersected. If both are, so is the result."""


class Runs:
    """A binary mask over a stack of frames, with `|`, `&` and `-` as set operations.

    `edges` holds each run's first position and its exclusive end, alternately, as int64.
    """

    def __init__(self, edges: np.ndarray) -> None:
        self.edges = edges

    @classmethod
    def whole(cls, frames: int, height: int, width: int) -> Self:
        """Every pixel of a stack of this shape."""
        rows = np.arange(frames)[:, None] * FRAME + np.arange(height) * ROW
        return cls((rows[..., None] + (0, width)).ravel())

    @classmethod
    def of_box(cls, frame: int, box: tuple[slice, slice]) -> Self:
        """Some rows and columns of one frame."""
        rows = frame * FRAME + np.arange(box[0].start, box[0].stop) * ROW
        return cls((rows[:, None] + (box[1].start, box[1].stop)).ravel())

    @classmethod
    def none(cls) -> Self:
        """The empty set."""
        return cls(np.zeros(0, np.int64))

    def __bool__(self) -> bool:
        return len(self.edges) > 0

    @cached_property
    def area(self) -> int:
        """The number of pixels, over all frames."""
        return int((self.edges[1::2] - self.edges[::2]).sum())

    def __or__(self, other: "Runs") -> "Runs":
        return self._merged(other, _OR)

    def __and__(self, other: "Runs") -> "Runs":
        return self._merged(other, _AND)

    def __sub__(self, other: "Runs") -> "Runs":
        return self._merged(other, _BUT)

    def _merged(self, other: "Runs", how: tuple[int, int], shift: int = 0) -> "Runs":
        room = np.empty(len(self.edges) + len(other.edges) + 4, np.int64)
        return Runs(room[how[0] : _intersect(self.edges, other.edges, shift, *how, room) - how[0]])

    def grown(self, radius: int) -> "Runs":
        """Dilate by a square, without clipping to the frame; erode if the radius is negative.

        Along the rows this moves the edges. Down the columns it merges shifted copies, doubling the
        extent each time.
        """
        room, done, side = np.empty_like(self.edges), 1, 2 * abs(radius) + 1
        result = Runs(room[: _widen(self.edges, radius, room)])
        while result and done < side:
            step = min(done, side - done)
            result = result._merged(result, _OR if radius > 0 else _AND, step * ROW)
            done += step
        return result

    def moved(self, down: int, across: int) -> "Runs":
        """Translate by whole pixels, without clipping to the frame."""
        return Runs(self.edges + (down * ROW + across))

    def frame(self, j: int) -> "Runs":
        """Its pixels in one frame, as the first of a stack."""
        first, end = self.edges.searchsorted([j * FRAME, (j + 1) * FRAME])
        return Runs(self.edges[first:end] - j * FRAME)

    def areas(self, frames: int) -> np.ndarray:
        """The number of pixels in each frame of a stack of this length."""
        return np.bincount(self.edges[::2] // FRAME, np.diff(self.edges)[::2], frames)

    def within(self, frames: np.ndarray) -> "Runs":
        """Its pixels in the frames that are flagged."""
        return Runs(self.edges[frames[self.edges // FRAME]])

    def closed(self, radius: int) -> "Runs":
        """The morphological closing by a square of side 2 · radius + 1."""
        return self.grown(radius).grown(-radius)

    def above(self, plane: np.ndarray, level: float) -> "Runs":
        """The pixels where a plane exceeds a level."""
        if plane.dtype != np.uint8:
            return self.where(self.take(plane) > int(level))
        return self._exceeding(plane, int(level), *plane.shape[1:])

    def take(self, plane: np.ndarray) -> np.ndarray:
        """A plane's values at these pixels, one run after another. They must lie within it."""
        values = np.empty(self.area, plane.dtype)
        _copy(plane, self.edges, values, False)
        return values

    def put(self, values: np.ndarray, plane: np.ndarray) -> np.ndarray:
        """Write `values`, in the order of `take`, into `plane` at these pixels, and return it."""
        _copy(plane, self.edges, values, True)
        return plane

    def where(self, flags: np.ndarray) -> "Runs":
        """The pixels whose flag is set, in the order of `take`."""
        return self._exceeding(flags.view(np.uint8), 0)

    def _exceeding(self, values: np.ndarray, level: int, height: int = 0, width: int = 0) -> "Runs":
        """The pixels whose byte exceeds `level`. `values` is a plane of this height and width, or
        without those is in the order of `take`."""
        flat = values.ravel() if values.size >= SPAN else np.resize(values, SPAN)
        room = np.empty(self.area + len(self.edges) // 2, np.int64)
        return Runs(room[: _turns(self.edges, flat, level, height, width, room)].copy())

    def picture(self, shape: tuple[int, ...]) -> np.ndarray:
        """Decode to a uint8 mask of frames × height × width, 255 on these pixels."""
        return self.put(np.full(self.area, 255, np.uint8), np.zeros(shape[:3], np.uint8))

    def ends(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each run's frame, its row, and as 2 × runs its first and last column (inclusive)."""
        starts, stops = self.edges[::2], self.edges[1::2]
        return starts // FRAME, starts % FRAME // ROW, np.array([starts, stops - 1]) % ROW

    def regions(self, corners: bool = True) -> "Regions":
        """Label the connected components: 8-connected with `corners`, else 4-connected."""
        labels, areas = np.empty((2, len(self.edges) // 2), np.int64)
        return Regions(self, labels, areas[: _label(self.edges, int(corners), labels, areas)])


class Regions(NamedTuple):
    """The connected components of a set of pixels, with their areas in pixels."""

    runs: Runs
    labels: np.ndarray
    """Each run's region, from 0."""
    areas: np.ndarray

    def owners(self, inner: Runs) -> np.ndarray:
        """The region of each run of a subset."""
        return self.labels[np.searchsorted(self.runs.edges, inner.edges[::2], "right") // 2]

    def counts(self, other: Runs) -> np.ndarray:
        """How many pixels of each region lie in a set."""
        counts = np.zeros_like(self.areas)
        _count(self.runs.edges, self.labels, other.edges, counts)
        return counts

    def centres(self) -> np.ndarray:
        """Each region's centroid, as regions × (x, y)."""
        _, rows, (first, last) = self.runs.ends()
        moments = ((last + 1 - first) * own for own in ((first + last) / 2, rows))
        return np.column_stack([np.bincount(self.labels, own) / self.areas for own in moments])

    def bounds(self) -> np.ndarray:
        """Bounding boxes, as regions × (frame, top, bottom, left, right), with exclusive ends."""
        frames, rows, (first, last) = self.runs.ends()
        order, counts = np.argsort(self.labels, kind="stable"), np.bincount(self.labels)
        starts = np.cumsum(counts) - counts
        low = np.minimum.reduceat(np.array([frames, rows, first])[:, order], starts, axis=1)
        high = np.maximum.reduceat(np.array([rows, last])[:, order], starts, axis=1) + 1
        return np.column_stack([low[0], low[1], high[0], low[2], high[1]])

    def only(self, chosen: np.ndarray) -> Runs:
        """The pixels of the regions that `chosen` flags."""
        return Runs(self.runs.edges[chosen[self.labels].repeat(2)])


@inlined
def run_at(edges: np.ndarray, k: int) -> tuple[Any, Any, Any, Any]:
    """The frame, row, start and length of the run whose first edge is k, all unsigned."""
    position = edges[k]
    j, y, x = position // FRAME, position % FRAME // ROW, position % ROW
    return unsigned(j), unsigned(y), unsigned(x), unsigned(edges[k + 1] - position)


# A kernel that stores a `result` returns how much of it it has filled.


@kernel
def _intersect(
    a: np.ndarray, b: np.ndarray, shift: int, not_a: int, not_b: int, result: np.ndarray
) -> int:
    """Intersect a with b, translated by `shift`. A complement has the same edges, after one at
    −`_BEYOND`."""
    i, j, count = -not_a, -not_b, 0
    while i < len(a) and j < len(b):
        first, second = _edge(a, i + 1, 0), _edge(b, j + 1, shift)
        start, end = max(_edge(a, i, 0), _edge(b, j, shift)), min(first, second)
        result[unsigned(count)], result[unsigned(count + 1)] = start, end
        count += 2 * (start < end)
        i, j = i + 2 * (first <= second), j + 2 * (second <= first)
    return count


@inlined
def _edge(edges: np.ndarray, k: int, shift: int) -> int:
    if unsigned(k) < unsigned(len(edges)):
        return edges[unsigned(k)] + shift
    return -_BEYOND if k < 0 else _BEYOND


@kernel
def _widen(edges: np.ndarray, radius: int, result: np.ndarray) -> int:
    """Extend each run by `radius` at both ends, and move it up by |radius| rows."""
    count, lift = 0, abs(radius) * ROW
    for k in range(0, len(edges), 2):
        start, end = edges[k] - lift - radius, edges[k + 1] - lift + radius
        if count and start <= result[count - 1]:
            result[count - 1] = end
        elif start < end:
            result[count], result[count + 1] = start, end
            count += 2
    return count


@kernel
def _label(edges: np.ndarray, reach: int, parents: np.ndarray, areas: np.ndarray) -> int:
    """Label components by union-find, and return their count. `parents` first holds an earlier run
    or the run itself, and finally its label."""
    first = 0
    for k in range(len(parents)):
        parents[k], areas[k] = k, 0
        while edges[2 * first + 1] + ROW + reach <= edges[2 * k]:
            first += 1
        above = first
        while edges[2 * above] + ROW - reach < edges[2 * k + 1]:
            a, b = above, k
            while parents[a] != parents[b]:  # Rem's algorithm
                a, b = (a, b) if parents[a] > parents[b] else (b, a)
                up = parents[a]
                parents[a] = parents[b]
                a = up
            above += 1
    count = 0
    for k in range(len(parents)):
        is_root = parents[k] == k
        parents[k] = count if is_root else parents[parents[k]]
        areas[parents[k]] += edges[2 * k + 1] - edges[2 * k]
        count += is_root
    return count


@kernel
def _count(edges: np.ndarray, labels: np.ndarray, other: np.ndarray, counts: np.ndarray) -> None:
    i = j = 0
    while i < len(edges) and j < len(other):
        counts[labels[i // 2]] += max(min(edges[i + 1], other[j + 1]) - max(edges[i], other[j]), 0)
        i, j = (i + 2, j) if edges[i + 1] < other[j + 1] else (i, j + 2)


@kernel
def _copy(plane: np.ndarray, edges: np.ndarray, values: np.ndarray, into_plane: bool) -> None:
    at = unsigned(0)
    for k in range(0, len(edges), 2):
        j, y, start, length = run_at(edges, k)
        if into_plane:
            for x in range(length):
                plane[j, y, start + x] = values[at + x]
        else:
            for x in range(length):
                values[at + x] = plane[j, y, start + x]
        at += length


@kernel
def _turns(
    edges: np.ndarray, values: np.ndarray, level: int, height: int, width: int, result: np.ndarray
) -> int:
    """Store where the values along some runs come to exceed a level, and where they cease to."""
    at = count = 0
    for k in range(0, len(edges), 2):
        j, y, start, _ = run_at(edges, k)
        at = (signed(j) * height + signed(y)) * width + signed(start) if width else at
        for position in range(edges[k], edges[k + 1], SPAN):
            taken, first = min(edges[k + 1] - position, SPAN), min(at, len(values) - SPAN)
            flags = exceeding(values, first, level) >> at - first
            turns = (flags ^ (flags << 1 | count & 1)) & (1 << taken) - 1
            while turns:
                result[count] = position + lowest(turns)
                count, turns = count + 1, turns & turns - 1
            at += taken
        if count & 1:
            result[count], count = edges[k + 1], count + 1
    return count
