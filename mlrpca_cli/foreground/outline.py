"""The edges around and within a region, which tell objects from light, blur and ghosts.

An object ends at edges that the frame has and L lacks, and hides L's texture. Light fades out, or
ends at the scene's own edges, and amplifies the texture. Blur and a ghost in L only take edges
away.
"""

from typing import Any, NamedTuple

import numpy as np

from mlrpca_cli.foreground.crops import large_area
from mlrpca_cli.foreground.evidence import Tolerances
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.pictures import rows_of
from mlrpca_cli.imaging.runs import Regions, run_at
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser, signed, unsigned

_f = np.float32

_SAMPLED_ROWS = 64
"""The most rows in which a square region is measured."""


class Edges(NamedTuple):
    """One value of each measure for each region."""

    sharpness: np.ndarray
    """The mean step across the outline, less L's under the frame's light, relative to the mean
    change. A uniform object on a uniform ground scores 0.5 to 1, and its ghost as much below 0."""
    opaque: np.ndarray
    """Whether it is large and strong, and the frame has larger steps across its outline than L.
    That holds for a bright subject before a busy ground, which has little `sharpness`."""
    lit: np.ndarray
    """Whether the frame's gradients within it are L's, only larger."""


def edges_of(
    each: Regions, frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances
) -> Edges:
    """Sample each region around the ends of its runs, and twice along each. A large region is
    sampled in some rows only, and the more sparsely the larger it is."""
    reach, dark = max(3, round(2 * tolerances.scale)), _f(8 * tolerances.units.level)
    sums, pictures = np.zeros((len(each.areas), 9), _f), (rows_of(frames), rows_of(backgrounds))
    strides = np.sqrt(each.areas).astype(np.int64) // _SAMPLED_ROWS + 1
    _probe(*pictures, frames.shape[3], each.runs.edges, each.labels, strides, reach, dark, sums)
    steps, known_steps, relit_steps, ends, changes, pixels, own, shared, known = sums.T
    change = np.maximum(changes / pixels, 1e-3)
    strong = change > 3**0.5 * FOREGROUND.strong_change * tolerances.units.level
    correlated = shared > FOREGROUND.min_light_correlation * np.sqrt(own) * np.sqrt(known)
    return Edges(
        (steps - relit_steps) / np.maximum(ends, 1) / change,
        strong & (steps > known_steps) & (each.areas >= large_area(tolerances.scale)),
        correlated & (shared > known) & (each.areas > FOREGROUND.min_seeds**2),
    )


@kernel
def _probe(
    frames: np.ndarray,
    backgrounds: np.ndarray,
    channels: int,
    edges: np.ndarray,
    labels: np.ndarray,
    strides: np.ndarray,
    reach: int,
    dark: float,
    sums: np.ndarray,
) -> None:
    """Accumulate `sums`, regions × 9: the three `_steps` and their count, the changes and theirs,
    and the three products of the frame's and L's gradients."""
    width = frames.shape[2] // channels
    for k in range(len(labels)):
        run = run_at(edges, 2 * k)
        j, y, start, length = signed(run[0]), signed(run[1]), signed(run[2]), signed(run[3])
        frame, background, own = frames[j], backgrounds[j], sums[labels[k]]
        if y % strides[labels[k]] and own[5]:  # however flat it is, it has its first run
            continue
        for x, inside in (
            (start, start + length // 4),
            (start + length - 1, start + length * 3 // 4),
        ):
            for down in range(0, (reach + 1) * (0 < x < width - 1), reach):
                steps = _steps(frame, background, channels, width, y, x, down, reach - down, dark)
                for i in range(3):
                    own[i] += steps[i]
                own[3] += 1
            r, g, b = _colour(frame, channels, y, inside)
            r0, g0, b0 = _colour(background, channels, y, inside)
            own[4] += length * np.sqrt((r - r0) ** 2 + (g - g0) ** 2 + (b - b0) ** 2)
            own[5] += length
            below, beside = min(y + 2, len(frame) - 1), min(inside + 2, width - 1)
            for row, column in (below, inside), (y, beside):
                slope = _colour(frame, channels, row, column)[1] - g
                slope0 = _colour(background, channels, row, column)[1] - g0
                own[6] += length * slope * slope
                own[7] += length * slope * slope0
                own[8] += length * slope0 * slope0


@inlined
def _steps(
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
    """The colour range of three pixels centred on (y, x): in the frame, in L, and in L times their
    largest illumination gain, if over 1."""
    y0, y1 = max(y - down, 0), min(y + down, len(frame) - 1)
    x0, x1 = max(x - across, 0), min(x + across, width - 1)
    a, a0 = _colour(frame, channels, y0, x0), _colour(background, channels, y0, x0)
    b, b0 = _colour(frame, channels, y, x), _colour(background, channels, y, x)
    c, c0 = _colour(frame, channels, y1, x1), _colour(background, channels, y1, x1)
    gain = greater(greater(_gain(a, a0, dark), _gain(b, b0, dark)), _gain(c, c0, dark))
    known = _range(a0, b0, c0)
    return _range(a, b, c), known, greater(gain, _f(1)) * known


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
