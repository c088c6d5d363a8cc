"""The network's input features for a frame and its background. Training uses the same code.

Everything is in standard levels, so a clip's units do not matter. Changes are compressed by a
logarithm, since they range from a fraction of the noise to hundreds of times it.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.imaging.luma import luma_chroma
from mlrpca_cli.imaging.pictures import SQUARE, dilated, resized, rows_of
from mlrpca_cli.imaging.tone import Contrast
from mlrpca_cli.runtime.jit import inlined, kernel, unsigned

_f = np.float32

_LUMA = np.array([0.299, 0.587, 0.114])
_TO_YCRCB = np.array([_LUMA, 0.713 * ((1, 0, 0) - _LUMA), 0.564 * ((0, 0, 1) - _LUMA)])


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

    def planes(self, picture: np.ndarray) -> list[np.ndarray]:
        """The luma and two chroma planes (Y, Cr, Cb) of a picture, in standard levels."""
        values = np.add(picture, self.lift, dtype=_f)
        if picture.shape[2] == 1:
            return [values[..., 0] / _f(self.level), *np.zeros((2, *picture.shape[:2]), _f)]
        return list(cv2.split(cv2.transform(values, _TO_YCRCB / self.level)))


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
    (y, u, v), (y0, u0, v0) = units.planes(frame), units.planes(background)
    rise, ratio = y - y0, np.maximum(y, _f(8)) / np.maximum(y0, _f(8))
    dimmed = np.minimum(ratio, _f(1))
    tint = cv2.magnitude(u - dimmed * u0, v - dimmed * v0)
    # What is left of the change if the background may have shifted by a pixel.
    beyond = y - np.minimum(np.maximum(y, cv2.erode(y0, SQUARE)), cv2.dilate(y0, SQUARE))
    # Light scales the ground's texture. An object replaces it, and a ghost in L has the only one.
    detail, detail0 = y - cv2.blur(y, (5, 5)), y0 - cv2.blur(y0, (5, 5))
    own, shared, known = (
        cv2.blur(a * b, (5, 5)) + _f(1)
        for a, b in ((detail, detail), (detail, detail0), (detail0, detail0))
    )
    calm, usual, often, relit, streaks = cv2.split(statistics)
    unusual = cv2.blur(rise, (3, 3)) / (usual + _f(0.5))
    scaled = [(y, 96), (y0, 96), (u, 16), (v, 16), (rise, 6), (tint, 3), (beyond, 6), (unusual, 2)]
    scaled += (calm, 3), (usual, 4), (often, 6), (streaks, 8), (relit, 3)
    planes = np.empty((len(scaled) + 4, *y.shape), _f)
    for plane, (values, unit) in zip(planes, scaled, strict=False):
        _compress(values.ravel(), _f(1 / unit), plane.ravel())
    planes[-4] = _f(2) * np.log(ratio)
    planes[-3] = _f(2) * shared / np.sqrt(own * known) - _f(1)
    planes[-2] = _f(0.5) * np.log(own / known)
    planes[-1] = misaligned
    return planes


@kernel
def _compress(values: np.ndarray, scale: float, result: np.ndarray) -> None:
    """Store sign(x) log(1 + |x|) for x = `scale` · `values`, to six digits.

    With 1 + |x| = 2ᵉ m and m near 1, the logarithm is e log 2 + 2 artanh((m − 1) / (m + 1)). Unlike
    the C library's, that series becomes vector instructions.
    """
    for i in range(unsigned(len(values))):
        bits = _f(abs(values[i]) * scale + _f(1)).view(np.int32)
        exponent = np.int32(bits - 0x3F3504F3) >> 23  # the bits of √½
        mantissa = np.int32(bits - (exponent << 23)).view(_f)
        z = (mantissa - _f(1)) / (mantissa + _f(1))
        series = z * (_f(2) + z * z * (_f(2 / 3) + z * z * _f(2 / 5)))
        result[i] = np.copysign(_f(np.int32(exponent)) * _f(np.log(2)) + series, values[i])
