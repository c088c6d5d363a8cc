"""A texture test for shadows: an object alters a surface's texture, and illumination does not."""

from typing import Any

import numpy as np

from mlrpca_cli.imaging.filters import smoothed, square
from mlrpca_cli.imaging.luma import luma_chroma
from mlrpca_cli.imaging.pictures import rows_of
from mlrpca_cli.imaging.runs import Runs, run_at
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser, unsigned

_f = np.float32

_RATIO = 2048
"""The fixed-point value of a ratio of 1."""


def roughness(
    frame: np.ndarray, background: np.ndarray, lift: float, radius: int, at: Runs, unit: float
) -> np.ndarray:
    """The luma change that a locally constant gain leaves unexplained, in `unit`s, at some pixels.

    The gain is the mean ratio of frame to background over a square of this `radius`. Illumination
    varies smoothly, so the result is small in a shadow whatever the texture beneath. It is valid
    only further than the radius inside `at`.
    """
    ratio, base = np.empty(frame.shape[:3], np.uint16), np.empty(at.area, _f)
    _ratios(rows_of(frame), rows_of(background), _f(lift), at.edges, ratio, base)
    _departures(at.edges, smoothed(ratio, at, square(radius)), base, _f(1 / (unit * _RATIO)), ratio)
    return smoothed(ratio, at, square(1))


@kernel
def _ratios(
    frames: np.ndarray,
    backgrounds: np.ndarray,
    lift: float,
    edges: np.ndarray,
    ratio: np.ndarray,
    base: np.ndarray,
) -> None:
    """Store the ratio of frame to background in luma plus `lift`, and in `base` its divisor."""
    at, grey = unsigned(0), frames.shape[2] == ratio.shape[2]
    for k in range(0, len(edges), 2):
        j, y, start, length = run_at(edges, k)
        for i in range(length):
            own = greater(_luma(frames[j, y], grey, start + i) + lift, _f(1))
            known = greater(_luma(backgrounds[j, y], grey, start + i) + lift, _f(1))
            base[at + i] = known
            ratio[j, y, start + i] = np.int32(lesser(_f(_RATIO) * own / known, _f(65535)))
        at += length


@inlined
def _luma(row: np.ndarray, grey: bool, x: int) -> Any:
    if grey:
        return _f(row[x])
    red = unsigned(3) * x
    return luma_chroma(_f(row[red]), _f(row[red + unsigned(1)]), _f(row[red + unsigned(2)]))[0]


@kernel
def _departures(
    edges: np.ndarray, means: np.ndarray, base: np.ndarray, scale: float, ratio: np.ndarray
) -> None:
    """Replace each ratio by the change of brightness that its mean leaves unexplained."""
    at = unsigned(0)
    for k in range(0, len(edges), 2):
        j, y, start, length = run_at(edges, k)
        for i in range(length):
            apart = abs(_f(ratio[j, y, start + i]) - means[at + i]) * base[at + i] * scale
            ratio[j, y, start + i] = np.int32(lesser(apart, _f(65535)))
        at += length
