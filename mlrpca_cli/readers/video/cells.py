"""A decoded frame's means over cells, in RGB.

Both steps are linear, so the planes can be reduced before their colours are converted. That takes a
sixth of the time, and converting a whole frame takes longer than decoding it.
"""

from functools import cache
from typing import Any, cast

import av
import cv2
import numpy as np

from mlrpca_cli.imaging.colour import UNSPECIFIED, Colour
from mlrpca_cli.imaging.pictures import cell_averages
from mlrpca_cli.runtime.jit import kernel, unsigned

_PLANAR = {f"yuv{full}{chroma}p" for full in ("", "j") for chroma in (420, 422, 444)}
_FULL_RANGE = 2


def cells_of(frame: av.VideoFrame, size: tuple[int, int], assumed: int) -> np.ndarray | None:
    """None unless it has three planes of bytes, and a matrix that is known or may be `assumed`."""
    name, matrix = (
        frame.format.name,
        assumed if frame.colorspace == UNSPECIFIED else frame.colorspace,
    )
    if name not in _PLANAR or Colour(assumed).tagged(matrix, 0, 0).matrix != matrix:
        return None
    to_rgb = _to_rgb(matrix, "j" in name or frame.color_range == _FULL_RANGE)
    planes = [np.frombuffer(cast(Any, p), np.uint8).reshape(-1, p.line_size) for p in frame.planes]
    usual = "420" in name and (frame.height, frame.width) == (4 * size[0], 4 * size[1])
    if usual and not any(plane.shape[1] % 4 for plane in planes):
        means = list(np.empty((3, *size), np.uint8))
        _means_of_16(planes[0].view(np.uint32), means[0])
        for plane, own in zip(planes[1:], means[1:], strict=True):
            _means_of_4(plane.view(np.uint16), own)
    else:
        sizes = ((plane.height, plane.width) for plane in frame.planes)
        means = [cell_averages(x[:h, :w], size) for x, (h, w) in zip(planes, sizes, strict=True)]
    return cv2.transform(cv2.merge(means), to_rgb)


@cache
def _to_rgb(matrix: int, full_range: bool) -> np.ndarray:
    forward = Colour(matrix).to_video()
    if full_range:
        forward = forward * [[255 / 219], [255 / 224], [255 / 224]]
    inverse = np.linalg.inv(forward)
    return np.column_stack([inverse, -inverse @ (16 * (not full_range), 128, 128)]).astype(
        np.float32
    )


# The commonest case, in which a word of each plane holds one row of a cell.


@kernel
def _means_of_16(words: np.ndarray, means: np.ndarray) -> None:
    odd = np.uint32(0x00FF00FF)
    for row in range(len(means)):
        a, b, c, d = words[4 * row], words[4 * row + 1], words[4 * row + 2], words[4 * row + 3]
        for x in range(unsigned(means.shape[1])):
            low = (a[x] & odd) + (b[x] & odd) + (c[x] & odd) + (d[x] & odd)
            high = (a[x] >> 8 & odd) + (b[x] >> 8 & odd) + (c[x] >> 8 & odd) + (d[x] >> 8 & odd)
            pairs = np.uint32(low + high)
            means[row, x] = ((pairs & 0xFFFF) + (pairs >> 16) + 8) >> 4


@kernel
def _means_of_4(words: np.ndarray, means: np.ndarray) -> None:
    for row in range(len(means)):
        a, b = words[2 * row], words[2 * row + 1]
        for x in range(unsigned(means.shape[1])):
            means[row, x] = ((a[x] & 255) + (a[x] >> 8) + (b[x] & 255) + (b[x] >> 8) + 2) >> 2
