"""Whether a change has altered the texture of a surface, which light does not."""

import numpy as np

from mlrpca_cli.imaging.filters import smoothed, square
from mlrpca_cli.imaging.runs import Runs, run_at
from mlrpca_cli.pipeline.masks.evidence import rows_of
from mlrpca_cli.pipeline.solve.luma import luma_chroma
from mlrpca_cli.runtime.jit import greater, kernel, unsigned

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
    luma, base = np.empty((2, at.area), _f)
    for stack, own in ((frame, luma), (background, base)):
        _brightness(rows_of(stack), stack.shape[3], _f(lift), at.edges, own)
    ratio = np.minimum(_f(_RATIO) * luma / base, 65535).astype(np.uint16)
    plane = at.put(ratio, np.empty(frame.shape[:3], np.uint16))
    apart = np.abs(ratio - smoothed(plane, at, square(radius))) * base * _f(1 / (unit * _RATIO))
    return smoothed(at.put(np.minimum(apart, 65535).astype(np.uint16), plane), at, square(1))


@kernel
def _brightness(
    picture: np.ndarray, channels: int, lift: float, edges: np.ndarray, result: np.ndarray
) -> None:
    """Lifted, along some runs."""
    at = unsigned(0)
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
    for i in range(at):
        result[i] = greater(result[i] + lift, _f(1))
