"""Whether a region has an outline of its own.

An object ends at edges that the frame has and L lacks. Light fades out, or ends at the scene's own
edges. Blur and a ghost in L only take edges away.
"""

from typing import Any

import numpy as np

from mlrpca_cli.imaging.runs import Regions, run_at
from mlrpca_cli.pipeline.masks.evidence import Tolerances, rows_of
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser, signed

OUTLINED = 0.2
"""The least `sharpness` of what is plain. Under half of it, a region has no outline at all."""

_f = np.float32


def sharpness(
    each: Regions, frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances
) -> np.ndarray:
    """The mean step across each region's outline beyond that in L, as a share of its mean change.

    A plain thing on a plain ground has from 0.5 to 1, and its ghost as much below zero.
    A region is probed around the ends of its runs, and twice along each.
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
    """For each region, sum up the steps and their count, and the changes and theirs."""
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
                own[0] += _step(frame, background, channels, y, x, down, reach - down, dark)
                own[1] += 1
            change = _f(0)
            for at in range(inside * channels, (inside + 1) * channels):
                change += (_f(frame[y, at]) - _f(background[y, at])) ** 2
            own[2] += length * np.sqrt(change)
            own[3] += length


@inlined
def _step(
    frame: np.ndarray,
    background: np.ndarray,
    channels: int,
    y: int,
    x: int,
    down: int,
    across: int,
    dark: float,
) -> Any:
    """The range of three pixels about one, less that of L's under the most light that they get."""
    rows = max(y - down, 0), y, min(y + down, len(frame) - 1)
    columns = max(x - across, 0), x, min(x + across, frame.shape[1] // channels - 1)
    gain = _f(1)
    for i in range(3):
        own = known = channels * dark
        for at in range(columns[i] * channels, (columns[i] + 1) * channels):
            own, known = own + frame[rows[i], at], known + background[rows[i], at]
        gain = greater(gain, own / greater(known, 1))
    return _range(frame, channels, rows, columns) - gain * _range(
        background, channels, rows, columns
    )


@inlined
def _range(picture: np.ndarray, channels: int, rows: Any, columns: Any) -> Any:
    square = _f(0)
    for c in range(channels):
        least, most = _f(np.inf), _f(-np.inf)
        for i in range(3):
            value = _f(picture[rows[i], columns[i] * channels + c])
            least, most = lesser(least, value), greater(most, value)
        square += (most - least) ** 2
    return np.sqrt(square)
