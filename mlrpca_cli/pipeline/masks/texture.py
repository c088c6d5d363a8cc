"""Whether a change has altered the texture of a surface, which light does not."""

import numpy as np

from mlrpca_cli.jit import greater, inlined, kernel, lesser, unsigned
from mlrpca_cli.pipeline.masks.evidence import luma_chroma, rows_of
from mlrpca_cli.pipeline.masks.filters import smoothed, square
from mlrpca_cli.pipeline.masks.runs import Runs, area_of, run_at

_f = np.float32

_RATIO = 2048
"""A ratio of 1, in a plane of integers."""


def roughness(
    frame: np.ndarray, background: np.ndarray, lift: float, radius: int, at: Runs, unit: float
) -> np.ndarray:
    """How many `unit`s the ratio of two stacks lies from its mean over a square, at some pixels.

    Light varies smoothly, so this is small in a shadow whatever the texture beneath. The values
    hold only where `at` goes on for over the radius.
    """
    ratio, base = _ratios(rows_of(frame), rows_of(background), frame.shape[3], _f(lift), at.edges)
    plane = at.put(ratio, np.empty(frame.shape[:3], np.uint16))
    apart = np.abs(ratio - smoothed(plane, at, square(radius))) * base * _f(1 / (unit * _RATIO))
    return smoothed(at.put(np.minimum(apart, 65535).astype(np.uint16), plane), at, square(1))


@kernel
def _ratios(
    frame: np.ndarray, background: np.ndarray, channels: int, lift: float, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of the lifted brightnesses along some runs, and the background's."""
    luma, base = _brightness(frame, channels, edges), _brightness(background, channels, edges)
    count = len(luma)
    ratio = np.empty(count, np.uint16)
    for i in range(count):
        base[i] = greater(base[i] + lift, _f(1))
        ratio[i] = np.int32(
            lesser(_f(_RATIO) * greater(luma[i] + lift, _f(1)) / base[i], _f(65535))
        )
    return ratio, base


@inlined
def _brightness(picture: np.ndarray, channels: int, edges: np.ndarray) -> np.ndarray:
    result, at = np.empty(area_of(edges), _f), unsigned(0)
    for k in range(0, len(edges), 2):
        j, y, start, length = run_at(edges, k)
        if channels == 1:
            for x in range(length):
                result[at + x] = picture[j, y, start + x]
        else:
            for x in range(length):
                red = unsigned(3) * (start + x)
                colour = (
                    picture[j, y, red],
                    picture[j, y, red + unsigned(1)],
                    picture[j, y, red + unsigned(2)],
                )
                result[at + x] = luma_chroma(_f(colour[0]), _f(colour[1]), _f(colour[2]))[0]
        at += length
    return result
