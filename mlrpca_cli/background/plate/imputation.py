"""Turn the coarse foreground mask into the solver's input: trusted entries and imputed values."""

import numpy as np

from mlrpca_cli.background.plate.coarse_mask import CoarseMask
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import CELL, by_pixel
from mlrpca_cli.rpca.guide import Guide, fit_columns
from mlrpca_cli.rpca.matrix import Allocate, ImputedValues
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.runtime.workers import Workers


def guide_for(
    coarse_mask: CoarseMask,
    window: Window,
    plate: Plate,
    settings: SolverSettings,
    workers: Workers,
    allocate: Allocate,
) -> Guide:
    """The solver's `Guide`: the temporal basis, and the frames to fit with their coarse foreground
    untrusted. Pixels that are seldom clear, or patched, get values imputed from the plate."""
    courses = np.hstack([coarse_mask.illumination, coarse_mask.drift])
    columns = fit_columns(courses, window.matrix, 1 - coarse_mask.share, settings)
    matrix, flags, illumination, unseen = (
        window.matrix,
        coarse_mask.flags,
        coarse_mask.illumination,
        coarse_mask.unseen,
    )
    if len(columns) < window.length:
        matrix, flags, illumination = matrix.part(columns), flags[columns], illumination[columns]
        unseen = None if unseen is None else unseen[columns]
    (down, across), channels = plate.grid(), window.shape[2]
    flags, across = flags | plate.replaced, across.repeat(channels)

    def enlarged(small: np.ndarray) -> np.ndarray:
        return small.take(across, axis=2).take(down, axis=1).reshape(len(small), -1)

    rows = np.flatnonzero(enlarged(_seldom_seen(flags, unseen, illumination)[None]))
    pixels = down[rows // len(across)] * flags.shape[2] + across[rows % len(across)]
    entries = pixels * channels + rows % channels
    imputed = None
    if rows.size:
        gain_maps = coarse_mask.gain_maps.reshape(len(coarse_mask.gain_maps), -1)
        imputed = ImputedValues(
            rows, plate.full_size(rows, entries), entries, gain_maps, illumination
        )
    fitted = matrix.trusting(lambda some: enlarged(~flags[some]), imputed, allocate, workers)
    # A larger space would spend the weight of all those frames on the sample's own noise.
    smallest = settings.method == "ml-ialm" and settings.rank_guess == 1 and not settings.levels
    return Guide(courses, columns, fitted, window.subsampling if smallest else 1)


def _seldom_seen(
    flags: np.ndarray, unseen: np.ndarray | None, illumination: np.ndarray
) -> np.ndarray:
    """Flag the pixels whose clear frames leave some combination of `illumination` ill-determined.

    The measure is the least eigenvalue of Σ l lᵀ over those frames. Under constant illumination it
    is their share. On a canvas, illumination that occurs only while a pixel is out of view need not
    be determined.
    """
    n, k = illumination.shape
    hidden, illumination = _by_cell(flags), np.linalg.qr(illumination)[0].astype(np.float32)
    products = (illumination[:, :, None] * illumination[:, None, :]).reshape(n, -1)
    seen = (~hidden).reshape(n, -1).T.astype(np.float32) @ products
    least = np.linalg.eigvalsh(seen.reshape(*hidden.shape[1:], k, k))[..., 0]
    if unseen is not None:
        least = np.minimum(least, np.mean(~(hidden | _by_cell(unseen)), axis=0))
    return by_pixel(least < PLATE.min_observations / n**0.5)


def _by_cell(flags: np.ndarray) -> np.ndarray:
    """Whether any of a cell's pixels is flagged."""
    for _ in range(2):
        flags = np.bitwise_or.reduce([flags[:, i::CELL] for i in range(CELL)]).swapaxes(1, 2)
    return flags
