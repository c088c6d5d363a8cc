"""How much a cell must change before a frame is worth a mask."""

from collections.abc import Sequence

import numpy as np

from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.foreground.segmenter import Segmenter, watched_pixels
from mlrpca_cli.frames.feed import cell_side, grid_of
from mlrpca_cli.imaging.pictures import Box, resized


def gates(segmenter: Segmenter, shape: tuple[int, ...], min_object: int | None) -> np.ndarray:
    """The least change of each cell, in levels out of 255; infinite where nothing counts."""
    tolerances, noise = segmenter.measured.tolerances, segmenter.measured.noise
    grid, side = grid_of(shape), cell_side(shape)
    candidate = np.sqrt(resized(np.ascontiguousarray(tolerances.planes[:, 1]), grid))
    smallest = FOREGROUND.min_seeds**2  # such an object may lie across four cells
    area = min(min_object or smallest, smallest)
    least = FOREGROUND.cell_gate * min(max(area / 4, 1) / side**2, 1) * candidate
    if area == smallest and not tolerances.threshold:  # else the user has said what counts
        least = np.maximum(least, FOREGROUND.cell_noise / side * resized(noise, grid))
    return np.where(watched(shape, segmenter.roi, segmenter.overlays), least, np.inf)


def watched(shape: tuple[int, ...], roi: np.ndarray | None, clocks: Sequence[Box]) -> np.ndarray:
    """Flags of the cells in which anything counts."""
    return resized(watched_pixels(shape, roi, clocks), grid_of(shape)) > 0
