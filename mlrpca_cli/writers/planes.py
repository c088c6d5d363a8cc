"""Convert RGB to the YUV 4:2:0 planes that H.264 encodes, with any colour matrix."""

from functools import cache
from typing import Any

import cv2
import numpy as np

from mlrpca_cli.imaging.colour import Colour
from mlrpca_cli.imaging.pictures import rows_of
from mlrpca_cli.runtime.jit import kernel, unsigned

_f = np.float32


def planes(frames: np.ndarray, colour: Colour) -> np.ndarray:
    """Convert uint8 frames with even sides to limited-range I420: frames × 1.5 height × width."""
    count, height, width, channels = frames.shape
    result = np.empty((count, height * width * 3 // 2), np.uint8)
    if channels == 1:
        cv2.convertScaleAbs(frames.reshape(count, -1), result[:, : height * width], 219 / 255, 16)
        result[:, height * width :] = 128
    else:
        _convert(rows_of(frames), _matrix(colour), *np.zeros((2, width), _f), result)
    return result.reshape(count, -1, width)


def interlaced_planes(frames: np.ndarray, colour: Colour) -> np.ndarray:
    """Like `planes`, but each field keeps its own chroma. The height is a multiple of four."""
    count, height, width, _ = frames.shape
    fields = [planes(frames[:, k::2], colour).reshape(count, -1) for k in (0, 1)]
    area, woven = height * width // 2, []
    for own, across in (np.s_[:, :area], width), (np.s_[:, area:], width // 2):
        rows = [field[own].reshape(count, -1, across) for field in fields]
        woven.append(np.stack(rows, axis=2).reshape(count, -1))
    return np.hstack(woven).reshape(count, -1, width)


@cache
def _matrix(colour: Colour) -> tuple[np.float32, ...]:
    """The flattened RGB-to-YCbCr matrix. Its chroma rows are scaled for sums of four pixels."""
    return tuple((colour.to_video() / [[1], [4], [4]]).astype(_f).ravel())


@kernel
def _convert(
    frames: np.ndarray, matrix: Any, u: np.ndarray, v: np.ndarray, result: np.ndarray
) -> None:
    """Fill `result` with I420 planes. `u` and `v` accumulate the chroma of each pair of rows."""
    yr, yg, yb, ur, ug, ub, vr, vg, vb = matrix
    width, one, two, three = len(u), unsigned(1), unsigned(2), unsigned(3)
    area, half = frames.shape[1] * width, unsigned(width // 2)
    for j in range(len(frames)):
        for y in range(frames.shape[1]):
            rgb, out, at, kept = frames[j, y], result[j], unsigned(y * width), _f(y % 2)
            for x in range(unsigned(width)):
                i = three * x
                red, green, blue = _f(rgb[i]), _f(rgb[i + one]), _f(rgb[i + two])
                out[at + x] = np.int32(yr * red + yg * green + yb * blue + _f(16.5))
                u[x] = kept * u[x] + ur * red + ug * green + ub * blue
                v[x] = kept * v[x] + vr * red + vg * green + vb * blue
            if kept:
                cb = unsigned(area + y // 2 * (width // 2))
                for x in range(half):
                    out[cb + x] = np.int32(u[two * x] + u[two * x + one] + _f(128.5))
                cr = cb + unsigned(area // 4)
                for x in range(half):
                    out[cr + x] = np.int32(v[two * x] + v[two * x + one] + _f(128.5))
