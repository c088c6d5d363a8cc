"""Frames that do not show the scene: black, white, or corrupt."""

from typing import NamedTuple, Self

import numpy as np

from mlrpca_cli.pipeline.plate.cells import DISTINCT, cell_means, distance

FLAT = 0.1
"""A blank frame has less than this share of the contrast of the clip's richer frames."""

UNSEEN, SEEN = 0.85, 0.5
"""The hidden shares above which the scene is lost from view, and below which it is in view."""


class Blanks(NamedTuple):
    """Tells a blank frame from an empty view of a plain floor, which has the usual colour."""

    contrast: float
    colour: np.ndarray

    @classmethod
    def among(cls, frames: np.ndarray) -> Self:
        contrasts, colours = _summaries(frames)
        rich = np.quantile(contrasts, 0.9)
        return cls(float(rich), np.median(colours[contrasts >= FLAT * rich], axis=0))

    def include(self, frames: np.ndarray) -> np.ndarray:
        contrasts, colours = _summaries(frames)
        return (contrasts < FLAT * self.contrast) & (distance(colours, self.colour) > DISTINCT)


def lost_at_once(hidden: np.ndarray) -> np.ndarray:
    """The runs of frames in which the scene vanishes and returns from one frame to the next, given
    each frame's hidden share. Whatever passes before the lens takes longer."""
    lost, around = hidden > UNSEEN, np.r_[0, hidden, 0]
    for start, end in runs(lost):
        lost[start:end] = max(around[start], around[end + 1]) < SEEN
    return lost


def runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The start and the exclusive end of each run of set flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _summaries(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spread of most of each frame, which leaves out a clock or a caption, and its colour."""
    values = cell_means(frames).reshape(len(frames), -1, frames.shape[3]).swapaxes(1, 2).copy()
    values.sort()
    count = values.shape[2]
    spreads = values[..., -1 - count // 20] - values[..., count // 20]
    return spreads.max(axis=1), values[..., count // 2]
