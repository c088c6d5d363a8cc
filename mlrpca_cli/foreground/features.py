"""The network's input features for a frame and its background. Training uses the same code.

Everything is in standard levels, so a clip's units do not matter. Changes are compressed by a
logarithm, since they range from a fraction of the noise to hundreds of times it.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.imaging.luma import luma_chroma, read_luma_chroma
from mlrpca_cli.imaging.pictures import SQUARE, dilated, resized, rows_of
from mlrpca_cli.imaging.tone import Contrast
from mlrpca_cli.runtime.jit import inlined, kernel, unsigned
from mlrpca_cli.runtime.lanes import NARROW, magnitude
from mlrpca_cli.runtime.pixels import (
    broadcast,
    copysign,
    log,
    maximum,
    minimum,
    read,
    sqrt,
    square,
    write,
)

_f = np.float32

_BORDER = 4
"""Pixels around a pixel on which its features depend."""


class Units(NamedTuple):
    """The map from a clip's value v to standard levels, (v + lift) / level."""

    lift: float
    level: float

    @classmethod
    def of(cls, contrast: Contrast) -> Self:
        """Derive the units from a clip's contrast.

        A shadow dims towards the clip's own black, which fog or an offset raises. In ordinary
        footage black lies some 16 levels up, and 8 more keep ratios stable in the dark.
        """
        level = contrast.level
        return cls(8 * level - max(contrast.black - 16 * level, 0), level)


def sizes(frame: np.ndarray, background: np.ndarray, units: Units, step: int = 1) -> np.ndarray:
    """The YCrCb norm of the 3 × 3 mean change at every `step`th pixel, in standard levels."""
    height, width, channels = frame.shape
    lengths = np.empty((-(-height // step), -(-width // step)), _f)
    pictures = (rows_of(picture[None])[0] for picture in (frame, background))
    sums = np.empty((width, channels), _f)
    _lengths(*pictures, step, _f(1 / (9 * units.level)), sums, sums.ravel(), lengths)
    return lengths


@kernel
def _lengths(
    frame: np.ndarray,
    background: np.ndarray,
    step: int,
    scale: float,
    sums: np.ndarray,
    line: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Fill `lengths` for `sizes`, with mirrored borders. `line` is a flat view of `sums`, which
    holds the change summed over three rows."""
    last = sums.shape[1] - 1
    for i in range(len(lengths)):
        a, b, c = _neighbours(i * step, len(frame))
        for x in range(unsigned(len(line))):
            own = _f(frame[a, x]) + _f(frame[b, x]) + _f(frame[c, x])
            line[x] = own - (_f(background[a, x]) + _f(background[b, x]) + _f(background[c, x]))
        for k in range(lengths.shape[1]):
            a, b, c = _neighbours(k * step, len(sums))
            red = sums[a, 0] + sums[b, 0] + sums[c, 0]
            green = sums[a, last // 2] + sums[b, last // 2] + sums[c, last // 2]
            y, u, v = luma_chroma(red, green, sums[a, last] + sums[b, last] + sums[c, last])
            lengths[i, k] = np.sqrt(y * y + u * u + v * v) * scale


@inlined
def _neighbours(index: int, size: int) -> tuple[int, int, int]:
    before, after = min(abs(index - 1), size - 1), index + 1 if index + 1 < size else size - 2
    return unsigned(before), unsigned(index), unsigned(max(after, 0))


def temporal_statistics(
    sizes: np.ndarray, lights: np.ndarray | None, mapping: Callable[..., Any] = map
) -> np.ndarray:
    """Per-pixel statistics of the change over some frames, as height × width × 5.

    `sizes` and `lights`, the brightness of L, are frames × height × width. `lights` is None unless
    each pixel stays on one point of the scene. `mapping` may spread the work over threads.

    The first three planes are quantiles of the change, which tell water (never calm) from a road
    (often calm). The fourth is the deviation of L under lamps or the sun, where L is least exact.
    The fifth is the median strength of thin changes nearby (a top-hat filter), which is high in
    rain.
    """
    ranks = [int(share * len(sizes)) for share in (0.1, 0.5, 0.82)]

    def quantiles() -> np.ndarray:
        rows = [np.sort(row.T.copy())[:, ranks] for row in sizes.swapaxes(0, 1)]
        return cv2.blur(np.array(rows), (3, 3))

    def relit() -> np.ndarray:
        if lights is None:
            return np.zeros(sizes.shape[1:], _f)
        gains = lights[:, ::4, ::4].mean(axis=(1, 2), keepdims=True)
        return dilated((lights * (gains.mean() / np.maximum(gains, 1))).std(axis=0), 2)

    def streaks() -> np.ndarray:
        thin = (cv2.morphologyEx(size, cv2.MORPH_TOPHAT, SQUARE, iterations=2) for size in sizes)
        peaks = np.array([dilated(dilated(one, 1)[::3, ::3], 6) for one in thin])
        usual = cv2.blur(np.sort(peaks, axis=0)[len(sizes) // 2], (9, 9))
        return resized(usual, sizes.shape[1:], cv2.INTER_LINEAR)

    return np.dstack(list(mapping(operator.call, [quantiles, relit, streaks])))


def features(
    frame: np.ndarray,
    background: np.ndarray,
    statistics: np.ndarray,
    units: Units,
    misaligned: bool,
) -> np.ndarray:
    """The network's input, 17 planes × height × width, each of about unit magnitude."""
    height, width, _ = frame.shape
    wider = (
        cv2.copyMakeBorder(x, _BORDER, _BORDER, _BORDER, _BORDER, cv2.BORDER_REFLECT_101)
        for x in (frame, background)
    )
    pictures = (x.reshape(len(x), -1) for x in wider)
    lumas = np.zeros((4, height + 2 * _BORDER, width + 2 * _BORDER), _f)
    planes = np.empty((height, 17, width), _f)  # whole planes would compete for cache lines
    _features(*pictures, tuple(cv2.split(statistics)), *map(float, units), lumas, planes)
    planes[:, -1] = misaligned
    return planes.swapaxes(0, 1)


@kernel
def _features(
    frame: np.ndarray,
    background: np.ndarray,
    statistics: Any,
    lift: float,
    level: float,
    lumas: np.ndarray,
    planes: np.ndarray,
) -> None:
    """Fill all but the last of `planes`, height × 17 × width. The pictures have a mirrored
    `_BORDER`, and `lumas` is room for their brightness and their detail."""
    luma, luma0, detail, detail0 = lumas[0], lumas[1], lumas[2], lumas[3]
    (height, width), unit = luma.shape, 1 / level
    is_grey = frame.shape[1] == width
    for i in range(height):
        for k in range(0, width, NARROW):
            write(luma, i, k, (read_luma_chroma(frame, is_grey, i, k)[0] + lift) * unit)
            write(luma0, i, k, (read_luma_chroma(background, is_grey, i, k)[0] + lift) * unit)
    for i in range(2, height - 2):
        for k in range(2, width - 2, NARROW):
            write(detail, i, k, read(luma, i, k) - _mean(luma, i, k, 2))
            write(detail0, i, k, read(luma0, i, k) - _mean(luma0, i, k, 2))
    for row in range(len(planes)):
        for column in range(0, planes.shape[2], NARROW):
            i, k = row + _BORDER, column + _BORDER
            y, y0 = read(luma, i, k), read(luma0, i, k)
            _, u, v = read_luma_chroma(frame, is_grey, i, k)
            _, u0, v0 = read_luma_chroma(background, is_grey, i, k)
            ratio = maximum(y, 8) / maximum(y0, 8)
            dimmed = minimum(ratio, 1)
            tint = sqrt(square(u - dimmed * u0) + square(v - dimmed * v0)) * unit
            # What is left of the change if the background may have shifted by a pixel.
            low = high = y0
            for down, across in np.ndindex(3, 3):
                near = read(luma0, i + down - 1, k + across - 1)
                low, high = minimum(low, near), maximum(high, near)
            beyond = y - minimum(maximum(y, low), high)
            # Light scales the ground's texture. An object replaces it, and a ghost in L has the
            # only one.
            own = shared = known = broadcast(5 * 5)  # noise of one level in each pixel
            for down, across in np.ndindex(5, 5):
                a = read(detail, i + down - 2, k + across - 2)
                b = read(detail0, i + down - 2, k + across - 2)
                own, shared, known = own + a * a, shared + a * b, known + b * b
            calm, usual, often = (
                read(statistics[0], row, column),
                read(statistics[1], row, column),
                read(statistics[2], row, column),
            )
            relit, streaks = read(statistics[3], row, column), read(statistics[4], row, column)
            unusual = (_mean(luma, i, k, 1) - _mean(luma0, i, k, 1)) / (usual + 0.5)
            colour = y * (1 / 96), y0 * (1 / 96), u * (unit / 16), v * (unit / 16)
            change = (y - y0) * (1 / 6), tint * (1 / 3), beyond * (1 / 6), unusual * 0.5
            past = calm * (1 / 3), usual * 0.25, often * (1 / 6), streaks * 0.125, relit * (1 / 3)
            for n, x in enumerate((*colour, *change, *past)):
                write(planes[row], n, column, copysign(log(1 + magnitude(x)), x))
            write(planes[row], 13, column, 2 * log(ratio))
            write(planes[row], 14, column, 2 * shared / sqrt(own * known) - 1)
            write(planes[row], 15, column, 0.5 * log(own / known))


@inlined
def _mean(plane: np.ndarray, row: int, column: int, radius: int) -> Any:
    """Over the square of this radius around each pixel."""
    total = broadcast(0)
    for i in range(row - radius, row + radius + 1):
        for k in range(column - radius, column + radius + 1):
            total += read(plane, i, k)
    return total * (1 / (2 * radius + 1) ** 2)
