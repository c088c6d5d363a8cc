"""Cell grids, medians and inpainting for thumbnails, which are float32 in standard levels."""

from functools import cache

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import SQUARE, resized, tall
from mlrpca_cli.runtime.jit import greater, kernel, unsigned
from mlrpca_cli.runtime.workers import spans

CELL = 4
"""The side of a cell, in a thumbnail's pixels."""

LIFT = 16
"""Levels added before a logarithm or a ratio, so that noise in the dark is not magnified."""

DISTINCT = 10.0
"""Levels by which two appearances must differ, on top of the noise."""


def cell_means(stack: np.ndarray) -> np.ndarray:
    """The mean of each cell of a stack, as frames × rows × columns × any channels."""
    count, height, width = stack.shape[:3]
    means = resized(tall(stack), (count * height // CELL, width // CELL))
    return means.reshape(count, -1, *means.shape[1:])


def by_cell(thumbnails: np.ndarray) -> np.ndarray:
    """Regroup a stack as cell rows × cell columns × frames × the values of a cell."""
    count, height, width, _ = thumbnails.shape
    cells = thumbnails.reshape(count, height // CELL, CELL, width // CELL, -1).transpose(
        1, 3, 0, 2, 4
    )
    return cells.reshape(*cells.shape[:3], -1)


def by_pixel(cells: np.ndarray) -> np.ndarray:
    """Each value of the last two axes, repeated over its cell."""
    return cells.repeat(CELL, axis=-2).repeat(CELL, axis=-1)


def brightness(stack: np.ndarray) -> np.ndarray:
    """The mean of the channels."""
    weights = np.full((1, stack.shape[3]), 1 / stack.shape[3], np.float32)
    return cv2.transform(tall(stack), weights).reshape(stack.shape[:3])


def distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The largest difference over the one or three channels, which are the last axis."""
    shape = np.broadcast_shapes(a.shape, b.shape)
    assert shape[-1] in (1, 3)  # the kernel checks no bounds
    a, b = (
        np.require(x if x.shape == whole else np.broadcast_to(x, whole), np.float32, ["C", "W"])
        for x, whole in ((a, shape), (b, shape[-b.ndim :]))
    )
    result = np.empty(shape[:-1], np.float32)
    if result.size:
        _largest(a.reshape(-1, b.size), b.ravel(), result.reshape(a.size // b.size, -1))
    return result


@kernel
def _largest(rows: np.ndarray, other: np.ndarray, result: np.ndarray) -> None:
    """The `distance` of each row to `other`. Both hold pixels of one channel, or of three."""
    one, two, three = unsigned(1), unsigned(2), unsigned(3)
    for j in range(len(rows)):
        if len(other) == result.shape[1]:
            for i in range(unsigned(len(other))):
                result[j, i] = abs(rows[j, i] - other[i])
            continue
        for i in range(unsigned(result.shape[1])):
            red, green, blue = three * i, three * i + one, three * i + two
            most = greater(abs(rows[j, red] - other[red]), abs(rows[j, green] - other[green]))
            result[j, i] = greater(most, abs(rows[j, blue] - other[blue]))


def local_range(picture: np.ndarray) -> np.ndarray:
    """The greatest range of any channel over each pixel and its neighbours."""
    ends = (step(picture, SQUARE).reshape(picture.shape) for step in (cv2.dilate, cv2.erode))
    return distance(*ends)


def median(x: np.ndarray, share: float = 0.5) -> np.ndarray:
    """A quantile along the first axis, without interpolation. Sorting is faster than selecting."""
    if len(x) <= 5:  # and for so few, exchanging whole planes is faster still
        planes = list(x)
        for turn in range(len(x)):
            for k in range(turn % 2, len(x) - 1, 2):
                planes[k : k + 2] = np.minimum(*planes[k : k + 2]), np.maximum(*planes[k : k + 2])
        return planes[int(share * len(x))].copy()
    return _ranked(x, np.full(x.shape[1:], int(share * len(x))))


def median_where(x: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """The median along the first axis of the entries that are `counted`; 0 where none is."""
    middle = counted.sum(axis=0, dtype=np.int16) // 2
    return np.nan_to_num(_ranked(np.where(counted, x, np.inf), middle), posinf=0)


def weighted_median(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted median along the last axis, and the total weight."""
    order = values.argsort()
    below = np.take_along_axis(weights, order, -1).cumsum(axis=-1)
    middle = (below < below[..., -1:] / 2).sum(axis=-1, keepdims=True)
    medians = np.take_along_axis(values, np.take_along_axis(order, middle, -1), -1)
    return medians[..., 0], below[..., -1]


def _ranked(x: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """The order statistics of these `ranks` along the first axis, in pieces that stay in cache."""
    flat, ranks = x.reshape(len(x), -1), np.broadcast_to(ranks, x.shape[1:]).ravel()
    pieces = []
    for some in spans(len(ranks), 2000):
        ordered = flat[:, some].T.copy()
        ordered.sort()
        pieces.append(ordered[np.arange(len(ordered)), ranks[some]])
    return np.concatenate(pieces).reshape(x.shape[1:])


def inpaint(planes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Inpaint the pixels that are not `known`, by pull-push interpolation; 0 if none is known.

    The last two axes are the planes'. A pixel that lacks weight takes the rest from its plane at
    half the size, filled likewise.
    """
    weight = known.astype(np.float32)
    if planes.shape[-2:] == (1, 1):
        return planes * (weight > 0)
    (halve_rows, double_rows), (halve, double) = map(_halving, planes.shape[-2:])
    share = halve_rows @ weight @ halve.T
    means = halve_rows @ (planes * weight) @ halve.T / (share + 1e-12)
    around = double_rows @ inpaint(means, np.minimum(4 * share, 1)) @ double.T
    return around + (planes - around) * weight


def halved(stack: np.ndarray) -> np.ndarray:
    """Downsample a stack to half its height and width, by area averaging."""
    down, across = (_halving(side)[0] for side in stack.shape[1:3])
    return np.moveaxis(down @ np.moveaxis(stack, 3, 1) @ across.T, 1, 3)


@cache
def _halving(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that average n samples down to half as many, and interpolate them back."""
    half = (n + 1) // 2
    down = resized(np.eye(n, dtype=np.float32), (half, n))
    return down, resized(np.eye(half, dtype=np.float32), (n, half), cv2.INTER_LINEAR)
