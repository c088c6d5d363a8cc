"""Frames that do not show the scene: black, white, or corrupt."""

from typing import NamedTuple, Self

import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import DISTINCT, cell_means, distance
from mlrpca_cli.imaging.pictures import true_runs


class Blanks(NamedTuple):
    """Tells a blank frame from an empty view of a plain floor, which has the usual colour."""

    contrast: float
    colour: np.ndarray

    @classmethod
    def among(cls, frames: np.ndarray) -> Self:
        contrasts, colours = _summaries(frames)
        rich = np.quantile(contrasts, 0.9)
        return cls(
            float(rich), np.median(colours[contrasts >= PLATE.blank_contrast * rich], axis=0)
        )

    def include(self, frames: np.ndarray) -> np.ndarray:
        contrasts, colours = _summaries(frames)
        return (contrasts < PLATE.blank_contrast * self.contrast) & (
            distance(colours, self.colour) > DISTINCT
        )


def lost_at_once(hidden: np.ndarray) -> np.ndarray:
    """The runs of frames in which the scene vanishes and returns from one frame to the next, given
    each frame's hidden share. Whatever passes before the lens takes longer."""
    lost, around = hidden > PLATE.lost_share, np.r_[0, hidden, 0]
    for start, end in true_runs(lost):
        lost[start:end] = max(around[start], around[end + 1]) < PLATE.visible_share
    return lost


def _summaries(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spread of most of each frame, which leaves out a clock or a caption, and its colour."""
    values = cell_means(frames).reshape(len(frames), -1, frames.shape[3]).swapaxes(1, 2).copy()
    values.sort()
    count = values.shape[2]
    spreads = values[..., -1 - count // 20] - values[..., count // 20]
    return spreads.max(axis=1), values[..., count // 2]
