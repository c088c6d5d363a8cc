"""Area-average a decoded YUV frame to a smaller RGB image.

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
from mlrpca_cli.runtime.jit import inlined, kernel, unsigned

_PLANAR = {f"yuv{full}{chroma}p" for full in ("", "j") for chroma in (420, 422, 444)}
_FULL_RANGE = 2
_word: Any = np.uint32


def cells_of(frame: av.VideoFrame, size: tuple[int, int], assumed: int) -> np.ndarray | None:
    """Downscale a frame to RGB at `size` (height, width), or return None if it is unsupported.

    It must be 8-bit planar YUV with a known colour matrix; an untagged frame gets `assumed`.
    """
    name = frame.format.name
    matrix = assumed if frame.colorspace == UNSPECIFIED else frame.colorspace
    if name not in _PLANAR or Colour(assumed).tagged(matrix, 0, 0).matrix != matrix:
        return None
    to_rgb = _to_rgb(matrix, "j" in name or frame.color_range == _FULL_RANGE)
    planes = planes_of(frame)
    usual = "420" in name and (frame.height, frame.width) == (4 * size[0], 4 * size[1])
    if usual and not any(plane.shape[1] % 4 for plane in planes):
        means = np.empty((*size, 3), np.uint8)
        luma, blue, red = (x.view(f"u{n}") for x, n in zip(planes, (4, 2, 2), strict=True))
        _means(luma, blue, red, means.reshape(size[0], -1))
    else:
        sizes = ((plane.height, plane.width) for plane in frame.planes)
        own = [cell_averages(x[:h, :w], size) for x, (h, w) in zip(planes, sizes, strict=True)]
        means = np.dstack(own)
    return cv2.transform(means, to_rgb)


def planes_of(frame: av.VideoFrame) -> list[np.ndarray]:
    """Return a uint8 view of each plane, as rows × line size (row padding included)."""
    return [np.frombuffer(cast(Any, p), np.uint8).reshape(-1, p.line_size) for p in frame.planes]


@cache
def _to_rgb(matrix: int, full_range: bool) -> np.ndarray:
    forward = Colour(matrix).to_video()
    if full_range:
        forward = forward * [[255 / 219], [255 / 224], [255 / 224]]
    inverse = np.linalg.inv(forward)
    return np.column_stack([inverse, -inverse @ (16 * (not full_range), 128, 128)]).astype(
        np.float32
    )


@kernel
def _means(luma: np.ndarray, blue: np.ndarray, red: np.ndarray, means: np.ndarray) -> None:
    """Average 4 × 4 cells of 4:2:0, the commonest case. One word holds one row of a cell."""
    for row in range(unsigned(len(means))):
        y, half = unsigned(4) * row, unsigned(2) * row
        for x in range(unsigned(means.shape[1] // 3)):
            at, pairs = unsigned(3) * x, _pairs(luma, y, x) + _pairs(luma, y + unsigned(2), x)
            means[row, at] = _word((pairs & 0xFFFF) + (pairs >> 16) + 8) >> 4
            means[row, at + unsigned(1)] = _word(_pairs(blue, half, x) + 2) >> 2
            means[row, at + unsigned(2)] = _word(_pairs(red, half, x) + 2) >> 2


@inlined
def _pairs(words: np.ndarray, y: int, x: int) -> Any:
    """Sum the bytes of a word and of the word below it, four bytes into each 16-bit half."""
    a, b, odd = _word(words[y, x]), _word(words[y + unsigned(1), x]), _word(0x00FF00FF)
    return _word((a & odd) + (b & odd) + (a >> _word(8) & odd) + (b >> _word(8) & odd))
