"""How much a cell must change before a frame is worth a mask."""

from collections.abc import Sequence

import numpy as np

from mlrpca_cli.imaging.pictures import Box, resized
from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.masks.plain import SEEDS
from mlrpca_cli.pipeline.read.feed import cell_side, grid_of

GATE = 0.65
"""A cell that a lead fills changes by at least this share of what a lead takes."""

NOISE = 1.9
"""Over a cell's side, the share of a lead's noise that is five deviations of the cell's mean."""


def gates(masker: Masker, shape: tuple[int, ...], min_object: int | None) -> np.ndarray:
    """For each cell, from 0 to 255; infinite where nothing counts."""
    tolerances, noise = masker.measured.tolerances, masker.measured.noise
    grid, side = grid_of(shape), cell_side(shape)
    lead = np.sqrt(resized(np.ascontiguousarray(tolerances.planes[:, 1]), grid))
    area = min(min_object or SEEDS**2, SEEDS**2)  # the smallest object may lie across four cells
    least = GATE * min(max(area / 4, 1) / side**2, 1) * lead
    if area == SEEDS**2 and not tolerances.threshold:  # else the user has said what counts
        least = np.maximum(least, NOISE / side * resized(noise, grid))
    return np.where(watched(shape, masker.roi, masker.clocks), least, np.inf)


def watched(shape: tuple[int, ...], roi: np.ndarray | None, clocks: Sequence[Box]) -> np.ndarray:
    """Flags of the cells in which anything counts."""
    counts = np.full(shape[:2], 255, np.uint8) if roi is None else roi.copy()
    for box in clocks:
        counts[box] = 0
    return resized(counts, grid_of(shape)) > 0
