"""Letterbox bars around the picture. They move with the frame, so must stay off the canvas."""

import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import Box, evenly_spaced, grey
from mlrpca_cli.scene.parameters import SCENE


def picture_box(window: Window) -> Box:
    """The rows and columns inside the black bars, without the blurred line at their edge."""
    frames = (grey(window.levels(j)[0]) for j in evenly_spaced(window.length, 8))
    brightest = np.maximum.reduce(list(frames)).astype(np.float32)

    def inside(lines: np.ndarray) -> slice:
        peaks, means = np.quantile(lines, 0.9, axis=1), lines.mean(axis=1)
        return slice(_bar(peaks, means), len(lines) - _bar(peaks[::-1], means[::-1]))

    return inside(brightest), inside(brightest.T)


def _bar(peaks: np.ndarray, means: np.ndarray) -> int:
    """The width of the bar at the start of some rows or columns, from their peaks and means."""
    most = min(int(SCENE.max_letterbox * len(peaks)), len(peaks) - 2)
    brightest = np.maximum.accumulate(peaks)[:most]
    dark = np.flatnonzero(brightest < SCENE.letterbox_level * means[2 : most + 2])
    return int(dark[-1]) + 2 if dark.size else 0
