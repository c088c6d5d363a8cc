"""From RGB to the 4:2:0 planes that H.264 codes, with any matrix."""

from functools import cache

import cv2
import numpy as np

from mlrpca_cli.jit import kernel
from mlrpca_cli.media.colour import Colour

_f = np.float32


def planes(picture: np.ndarray, colour: Colour) -> np.ndarray:
    """Y, Cb and Cr one below the other, for a picture of bytes with even sides."""
    height, width = picture.shape[:2]
    result = np.empty((height * 3 // 2, width), np.uint8)
    if picture.size == height * width:
        cv2.convertScaleAbs(picture, result[:height], 219 / 255, 16)
        result[height:] = 128
    else:
        rows = np.require(picture, requirements=["C", "W"]).reshape(height, -1)
        _convert(
            rows, _matrix(colour), result[:height], *result[height:].reshape(2, height // 2, -1)
        )
    return result


@cache
def _matrix(colour: Colour) -> np.ndarray:
    return (colour.to_video() / [[1], [4], [4]]).astype(np.float32)  # chroma sums four pixels


@kernel
def _convert(
    rgb: np.ndarray, m: np.ndarray, luma: np.ndarray, cb: np.ndarray, cr: np.ndarray
) -> None:
    yr, yg, yb, ur, ug, ub, vr, vg, vb = m.ravel()
    width = luma.shape[1]
    u, v = np.empty((2, width), np.float32), np.empty((2, width), np.float32)
    for y in range(len(luma)):
        row, own, us, vs = rgb[y], luma[y], u[y % 2], v[y % 2]
        for x in range(width):
            red, green, blue = _f(row[3 * x]), _f(row[3 * x + 1]), _f(row[3 * x + 2])
            own[x] = np.int32(yr * red + yg * green + yb * blue + _f(16.5))
            us[x], vs[x] = ur * red + ug * green + ub * blue, vr * red + vg * green + vb * blue
        if y % 2:
            for upper, lower, line in ((u[0], u[1], cb[y // 2]), (v[0], v[1], cr[y // 2])):
                for x in range(width // 2):
                    total = upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]
                    line[x] = np.int32(total + _f(128.5))
