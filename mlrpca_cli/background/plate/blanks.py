"""Frames that do not show the scene: black, white, or corrupt."""

from typing import NamedTuple, Self

import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import DISTINCT, cell_means, distance
from mlrpca_cli.imaging.pictures import true_runs


class BlankDetector(NamedTuple):
    """Detects blank frames: low contrast and an unusual colour. An empty view of a textureless
    floor has the usual colour."""

    contrast: float
    """The 90th percentile of the frames' contrast, in standard levels."""
    colour: np.ndarray
    """The median colour of the frames that have contrast."""

    @classmethod
    def among(cls, frames: np.ndarray) -> Self:
        """Learn the usual contrast and colour from a stack of thumbnails."""
        contrasts, colours = _summaries(frames)
        rich = np.quantile(contrasts, 0.9)
        shown = contrasts >= PLATE.blank_contrast * rich
        return cls(float(rich), np.median(colours[shown], axis=0))

    def include(self, frames: np.ndarray) -> np.ndarray:
        """One flag per thumbnail: whether it is blank."""
        contrasts, colours = _summaries(frames)
        flat = contrasts < PLATE.blank_contrast * self.contrast
        return flat & (distance(colours, self.colour) > DISTINCT)


def lost_at_once(hidden: np.ndarray) -> np.ndarray:
    """Flag the runs of frames in which the scene vanishes and returns abruptly, given each frame's
    hidden share. An object that passes before the lens takes longer."""
    lost, around = hidden > PLATE.lost_share, np.r_[0, hidden, 0]
    for start, end in true_runs(lost):
        lost[start:end] = max(around[start], around[end + 1]) < PLATE.visible_share
    return lost


def _summaries(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's contrast and median colour. The contrast is the range from the 5th to the 95th
    percentile, which leaves out a clock or a caption."""
    values = cell_means(frames).reshape(len(frames), -1, frames.shape[3]).swapaxes(1, 2).copy()
    values.sort()
    count = values.shape[2]
    spreads = values[..., -1 - count // 20] - values[..., count // 20]
    return spreads.max(axis=1), values[..., count // 2]
