"""How much a cell must change before a frame is worth a mask."""

from collections.abc import Sequence

import numpy as np

from mlrpca_cli.imaging.pictures import Box, resized
from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.masks.tiles import GATE
from mlrpca_cli.pipeline.read.feed import cell_side, grid_of

SMALLEST = 16
"""The pixels of the smallest object that masks find unasked. It may lie across four cells."""

NOISE = 1.9
"""Over a cell's side, the share of a seed's noise that is five deviations of the cell's mean."""


def gates(masker: Masker, shape: tuple[int, ...], min_object: int | None) -> np.ndarray:
    """For each cell, from 0 to 255; infinite where nothing counts."""
    tolerances, _, noise = masker.measured
    grid, side = grid_of(shape), cell_side(shape)
    seed = np.sqrt(resized(np.ascontiguousarray(tolerances.planes[:, 2]), grid))
    area = min(min_object or SMALLEST, SMALLEST)
    least = GATE * min(max(area / 4, 1) / side**2, 1) * seed
    if area == SMALLEST and not tolerances.threshold:  # else the user has said what counts
        least = np.maximum(least, NOISE / side * resized(noise, grid))
    return np.where(watched(shape, masker.roi, masker.clocks), least, np.inf)


def watched(shape: tuple[int, ...], roi: np.ndarray | None, clocks: Sequence[Box]) -> np.ndarray:
    """Flags of the cells in which anything counts."""
    counts = np.full(shape[:2], 255, np.uint8) if roi is None else roi.copy()
    for box in clocks:
        counts[box] = 0
    return resized(counts, grid_of(shape)) > 0
