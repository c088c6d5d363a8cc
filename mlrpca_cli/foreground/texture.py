"""A texture test for shadows: an object alters a surface's texture, and illumination does not."""

import numpy as np

from mlrpca_cli.imaging.filters import smoothed, square
from mlrpca_cli.imaging.luma import read_luma_chroma
from mlrpca_cli.imaging.pictures import rows_of
from mlrpca_cli.imaging.runs import Runs, run_at
from mlrpca_cli.runtime.jit import kernel, lesser, signed, unsigned
from mlrpca_cli.runtime.lanes import NARROW
from mlrpca_cli.runtime.pixels import maximum, write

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
    ratio, base = np.empty(frame.shape[:3], np.uint16), np.empty((1, at.area), _f)
    _ratios(rows_of(frame), rows_of(background), _f(lift), at.edges, ratio, base)
    means = smoothed(ratio, at, square(radius))
    _departures(at.edges, means, base[0], _f(1 / (unit * _RATIO)), ratio)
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
    at, grey = 0, frames.shape[2] == ratio.shape[2]
    for k in range(0, len(edges), 2):
        j, y, start, length = run_at(edges, k)
        for i in range(0, signed(length), NARROW):
            x = signed(start) + i
            own = maximum(read_luma_chroma(frames[j], grey, y, x)[0] + lift, 1)
            known = maximum(read_luma_chroma(backgrounds[j], grey, y, x)[0] + lift, 1)
            write(base, 0, at + i, known)
            write(ratio[j], y, x, _RATIO * own / known)
        at += signed(length)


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
