"""Edge strength along a region's boundary, which tells objects from light, blur and ghosts.

An object ends at edges that the frame has and L lacks. Light fades out, or ends at the scene's own
edges. Blur and a ghost in L only take edges away.
"""

from typing import Any

import numpy as np

from mlrpca_cli.foreground.evidence import Tolerances
from mlrpca_cli.imaging.pictures import rows_of
from mlrpca_cli.imaging.runs import Regions, run_at
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser, signed, unsigned

_f = np.float32


def sharpness(
    each: Regions, frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances
) -> np.ndarray:
    """Each region's mean step across its outline, less that in L, relative to its mean change.

    A uniform object on a uniform ground scores from 0.5 to 1, and its ghost as much below zero. A
    region is sampled around the ends of its runs, and twice along each.
    """
    reach, dark = max(3, round(2 * tolerances.scale)), _f(8 * tolerances.units.level)
    sums, pictures = np.zeros((len(each.areas), 4), _f), (rows_of(frames), rows_of(backgrounds))
    _probe(*pictures, frames.shape[3], each.runs.edges, each.labels, reach, dark, sums)
    steps, ends, changes, pixels = sums.T
    return steps / np.maximum(ends, 1) / np.maximum(changes / pixels, 1e-3)


@kernel
def _probe(
    frames: np.ndarray,
    backgrounds: np.ndarray,
    channels: int,
    edges: np.ndarray,
    labels: np.ndarray,
    reach: int,
    dark: float,
    sums: np.ndarray,
) -> None:
    """Accumulate `sums`, regions × 4: the edge steps, their count, the changes, and theirs."""
    width = frames.shape[2] // channels
    for k in range(len(labels)):
        run = run_at(edges, 2 * k)
        j, y, start, length = signed(run[0]), signed(run[1]), signed(run[2]), signed(run[3])
        frame, background, own = frames[j], backgrounds[j], sums[labels[k]]
        for x, inside in (
            (start, start + length // 4),
            (start + length - 1, start + length * 3 // 4),
        ):
            for down in range(0, (reach + 1) * (0 < x < width - 1), reach):
                own[0] += _step(frame, background, channels, width, y, x, down, reach - down, dark)
                own[1] += 1
            r, g, b = _colour(frame, channels, y, inside)
            r0, g0, b0 = _colour(background, channels, y, inside)
            own[2] += length * np.sqrt((r - r0) ** 2 + (g - g0) ** 2 + (b - b0) ** 2)
            own[3] += length


@inlined
def _step(
    frame: np.ndarray,
    background: np.ndarray,
    channels: int,
    width: int,
    y: int,
    x: int,
    down: int,
    across: int,
    dark: float,
) -> Any:
    """The colour range of three pixels centred on (y, x), less that of L times their largest
    illumination gain, if over 1."""
    y0, y1 = max(y - down, 0), min(y + down, len(frame) - 1)
    x0, x1 = max(x - across, 0), min(x + across, width - 1)
    a, a0 = _colour(frame, channels, y0, x0), _colour(background, channels, y0, x0)
    b, b0 = _colour(frame, channels, y, x), _colour(background, channels, y, x)
    c, c0 = _colour(frame, channels, y1, x1), _colour(background, channels, y1, x1)
    gain = greater(greater(_gain(a, a0, dark), _gain(b, b0, dark)), _gain(c, c0, dark))
    return _range(a, b, c) - greater(gain, _f(1)) * _range(a0, b0, c0)


@inlined
def _colour(picture: np.ndarray, channels: int, y: int, x: int) -> tuple[Any, Any, Any]:
    """A pixel's RGB as floats. Grey gives three equal channels."""
    row, at, step = unsigned(y), unsigned(x * channels), unsigned(channels > 1)
    return _f(picture[row, at]), _f(picture[row, at + step]), _f(picture[row, at + step + step])


@inlined
def _gain(own: Any, known: Any, dark: float) -> Any:
    lift = _f(3) * dark
    return (own[0] + own[1] + own[2] + lift) / greater(known[0] + known[1] + known[2] + lift, _f(1))


@inlined
def _range(a: Any, b: Any, c: Any) -> Any:
    square = _f(0)
    for k in range(3):
        square += (greater(greater(a[k], b[k]), c[k]) - lesser(lesser(a[k], b[k]), c[k])) ** 2
    return np.sqrt(square)
