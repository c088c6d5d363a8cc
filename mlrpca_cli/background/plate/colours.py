"""Tell a subject from the background by the histograms of their colours.

The background's are local: a white shirt stands out before a hedge, though the road is white too.
"""

from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE

BINS = 32
"""The bins along each axis of a histogram: lightness, and in colour two colour differences."""

MAX_LOG_ODDS = 4
"""The most that a colour says for either side."""

_SMOOTHING = np.exp(-0.8 * np.square(np.arange(BINS)[:, None] - np.arange(BINS)), dtype=np.float32)
_SMOOTHING /= _SMOOTHING.sum(axis=1, keepdims=True)

_AXES = np.array([[1 / 3, 1 / 3, 1 / 3, 0], [1.5, -1.5, 0, 0.5], [0, -1.5, 1.5, 0.5]])
"""From the roots of red, green and blue to the axes, each from 0 to 1."""


class Palette(NamedTuple):
    """Sorts colours, in standard levels, into the bins of a histogram."""

    black: float
    span: float
    channels: int

    @classmethod
    def of(cls, plate: np.ndarray) -> Self:
        """The palette that spans a plate's levels."""
        low, high = np.quantile(plate, [0.005, 0.995]).tolist()
        black = max(low - (high - low) / 2, 0)  # in fog, or on a sensor's offset
        return cls(black, 1.1 * max(high - black, 1), plate.shape[2])

    def bins(self, pixels: np.ndarray) -> np.ndarray:
        """The bin of each pixel. Channels are the last axis."""
        axes = np.sqrt((pixels - self.black).clip(0, self.span)).reshape(1, -1, self.channels)
        axes *= self.span**-0.5
        if self.channels == 3 and axes.size:
            axes = cv2.transform(axes, _AXES).clip(0, 1)
        places = np.float32(BINS) ** np.arange(self.channels, dtype=np.float32)
        return (np.floor(axes[0] * (BINS - 1)) @ places).astype(np.intp).reshape(pixels.shape[:-1])

    def density(self, bins: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """The smoothed histogram of some pixels' bins, with a sum of 1 unless it is empty."""
        return self._smoothed(np.bincount(bins, weights, BINS**self.channels)[None])[0]

    def local_densities(
        self, bins: np.ndarray, tiles: np.ndarray, grid: tuple[int, int]
    ) -> np.ndarray:
        """For each tile of a grid, the density of nearby pixels, given their bins and tiles."""
        count, size = grid[0] * grid[1], BINS**self.channels
        counts = np.bincount(tiles * size + bins, minlength=count * size).astype(np.float32)
        at = np.indices(grid, np.float32).reshape(2, -1, 1)
        nearness = (1 + np.square(at - at.swapaxes(1, 2)).sum(axis=0)) ** -3
        return self._smoothed(nearness @ counts.reshape(count, size))

    def log_odds(
        self, subject: np.ndarray, ground: np.ndarray, novelty: float = PLATE.novelty
    ) -> np.ndarray:
        """The log odds of the subject in each bin, from the two densities. `novelty` is its odds
        where both are empty."""
        floor = 0.06 / BINS ** ((self.channels + 1) / 2)
        odds = (subject + novelty * floor) / (ground + floor)
        return np.log(odds).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS)

    def _smoothed(self, counts: np.ndarray) -> np.ndarray:
        counts = (
            counts.astype(np.float32)
            / np.maximum(counts.sum(axis=1, dtype=np.float32), 1e-9)[:, None]
        )
        n = len(counts)
        for _ in range(self.channels):  # each turn smooths the first axis, and makes it the last
            counts = counts.reshape(n, BINS, -1).swapaxes(1, 2) @ _SMOOTHING
        return counts.reshape(n, -1)


class Tiles(NamedTuple):
    """A grid over a part of the thumbnail, for `Palette.local_densities`."""

    indices: np.ndarray
    """The index of each pixel's nearest tile."""
    grid: tuple[int, int]

    @classmethod
    def over(cls, region: np.ndarray) -> Self:
        """Up to about 30 tiles over the box around some flags."""
        left, top, width, height = cv2.boundingRect(region.view(np.uint8))
        side = max(PLATE.surroundings, (width * height / 30) ** 0.5)
        rows, columns = int(np.ceil(height / side)), int(np.ceil(width / side))
        y, x = ((np.indices(region.shape) - np.reshape([top, left], (2, 1, 1))) // side).astype(
            np.int32
        )
        return cls(y.clip(0, rows - 1) * columns + x.clip(0, columns - 1), (rows, columns))
