"""Separable 7 × 7 filters, computed only at a set of pixels, with replicated borders."""

from functools import cache
from typing import Any

import numpy as np

from mlrpca_cli.imaging.runs import Runs, run_at
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser, signed, unsigned

RADIUS = 3

_f = np.float32
_VECTOR = 32
_DISTANCES = np.arange(RADIUS + 1)

Taps = tuple[Any, ...]
"""The weights at distances from 0 to `RADIUS`."""


def gaussian(deviation: float) -> Taps:
    """The taps of a truncated Gaussian with this standard deviation in pixels."""
    return _normalised(np.exp(-0.5 * (_DISTANCES / deviation) ** 2))


@cache
def square(radius: int) -> Taps:
    """The taps of a box filter of side 2 · radius + 1, for a radius up to `RADIUS`."""
    return _normalised(radius >= _DISTANCES)


def smoothed(
    plane: np.ndarray, at: Runs, taps: Taps, limits: tuple[int, int] | None = None
) -> np.ndarray:
    """Filter an integer plane, first clipped to any `limits`. Values are in `Runs.take` order."""
    low, high = map(plane.dtype.type, limits or (0, 256**plane.itemsize - 1))
    result, line = _room(plane, at, _f)
    _smooth(plane.ravel(), plane.shape, at.edges, taps, low, high, result, line)
    return result[: at.area]


def peaks(plane: np.ndarray, at: Runs) -> np.ndarray:
    """The 7 × 7 maximum of a plane at some pixels, in `Runs.take` order."""
    result, line = _room(plane, at, plane.dtype)
    _peaks(plane.ravel(), plane.shape, at.edges, result, line)
    return result[: at.area]


def _normalised(weights: np.ndarray) -> Taps:
    return tuple((weights / (2 * weights.sum() - weights[0])).astype(_f))


def _room(plane: np.ndarray, at: Runs, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Allocate the result and a line buffer, both padded for whole vectors."""
    line = np.zeros(plane.shape[2] + 2 * RADIUS + _VECTOR, dtype)
    return np.empty(at.area + _VECTOR, dtype), line


# Both kernels go down the columns into a line, and then along it.


@kernel
def _smooth(
    flat: np.ndarray,
    shape: Any,
    edges: np.ndarray,
    w: Taps,
    low: Any,
    high: Any,
    result: np.ndarray,
    line: np.ndarray,
) -> None:
    at = unsigned(0)

    def pair(first: Any, second: Any) -> Any:
        one, other = lesser(greater(first, low), high), lesser(greater(second, low), high)
        return _f(np.int32(one + other))

    for k in range(0, len(edges), 2):
        (a, b, c, d, e, f, g), first, count = _above_and_below(shape, edges, k)
        for x in range(count):
            near = w[0] / _f(2) * pair(flat[d + x], flat[d + x]) + w[1] * pair(
                flat[c + x], flat[e + x]
            )
            far = w[2] * pair(flat[b + x], flat[f + x]) + w[3] * pair(flat[a + x], flat[g + x])
            line[first + x] = near + far
        (a, b, c, d, e, f, g), length = _beside(line, shape[2], edges, k)
        for x in range(_whole(length)):
            near = w[0] * line[d + x] + w[1] * (line[c + x] + line[e + x])
            result[at + x] = (
                near + w[2] * (line[b + x] + line[f + x]) + w[3] * (line[a + x] + line[g + x])
            )
        at += length


@kernel
def _peaks(
    flat: np.ndarray, shape: Any, edges: np.ndarray, result: np.ndarray, line: np.ndarray
) -> None:
    at = unsigned(0)
    for k in range(0, len(edges), 2):
        offsets, first, count = _above_and_below(shape, edges, k)
        _greatest(flat, offsets, count, line, first)
        offsets, length = _beside(line, shape[2], edges, k)
        _greatest(line, offsets, _whole(length), result, at)
        at += length


@inlined
def _greatest(values: np.ndarray, offsets: Any, count: int, result: np.ndarray, at: int) -> None:
    a, b, c, d, e, f, g = offsets
    for x in range(count):
        near = greater(greater(values[c + x], values[d + x]), values[e + x])
        far = greater(greater(values[a + x], values[b + x]), greater(values[f + x], values[g + x]))
        result[at + x] = greater(near, far)


@inlined
def _whole(count: int) -> Any:
    """Rounded up to whole vectors, since a loop's remainder would take longer than the rest."""
    return unsigned((signed(count) + _VECTOR - 1) // _VECTOR * _VECTOR)


@inlined
def _above_and_below(shape: Any, edges: np.ndarray, k: int) -> Any:
    """Where the seven rows around a run begin in the flat plane and the line, and how long."""
    (frames, height, width), (j, y, start, length) = shape, run_at(edges, k)
    left, right = max(signed(start) - RADIUS, 0), min(signed(start + length) + RADIUS, width)

    def row(down: int) -> Any:
        return unsigned(
            (signed(j) * height + min(max(signed(y) + down, 0), height - 1)) * width + left
        )

    count = min(_whole(right - left), unsigned(frames * height * width) - row(3))
    return (
        (row(-3), row(-2), row(-1), row(0), row(1), row(2), row(3)),
        unsigned(left + RADIUS),
        count,
    )


@inlined
def _beside(line: np.ndarray, width: int, edges: np.ndarray, k: int) -> Any:
    """Where the seven shifts of a run begin in the line, whose ends repeat; and its length."""
    for j in range(RADIUS):
        line[j], line[width + RADIUS + j] = line[RADIUS], line[width + RADIUS - 1]
    (_, _, a, length), one = run_at(edges, k), unsigned(1)
    b, d, f = a + one, a + unsigned(3), a + unsigned(5)
    return (a, b, b + one, d, d + one, f, f + one), length
