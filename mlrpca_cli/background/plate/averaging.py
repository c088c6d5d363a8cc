"""Crop the plate's frames, and average chosen pixels of them, under the plate's illumination."""

import cv2
import numpy as np

from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.imaging.inpainting import smoothly_inpainted
from mlrpca_cli.imaging.morphology import eroded, grown
from mlrpca_cli.imaging.pictures import Box, like, reduced, resized
from mlrpca_cli.runtime.workers import Workers


def even_crops(
    plate: Plate, box: Box, size: tuple[int, int], gains: np.ndarray, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """A box of every frame at a reduced `size`, in standard levels and divided by its `gains`, and
    flags of the pixels that it lacks."""
    crops = np.empty((len(gains), *size, gains.shape[3]), np.float32)
    missing = np.empty(crops.shape[:3], bool)

    def crop(k: int) -> None:
        values, missing[k] = _crop(plate, k, box, size)
        levels = reduced(plate.sample.scales.shown.levels(values), size)
        crops[k] = plate.contrast.standard(levels) / resized(gains[k], size, cv2.INTER_LINEAR)

    workers.map(crop, range(len(gains)))
    return crops, missing


def averaged(plate: Plate, box: Box, members: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The mean of the frames in a box, in the units of D; 0 where no frame is a member.

    `members` flags the pixels that count in each frame, and `gains` are the frames' factors of
    illumination. Both show the box, each at a reduced size of its own.
    """
    whole, size = shape_of(box), members.shape[1:]
    total = np.zeros((*whole, gains.shape[3]), np.float32)
    light = np.zeros((*size, gains.shape[3]), np.float32)
    for k, shown in enumerate(members):
        if shown.any():
            values = _crop(plate, k, box, size)[0]
            values = values if values.dtype == np.uint8 else values.astype(np.float32)
            cv2.accumulate(values, total, enlarged(shown, whole).view(np.uint8))
            cv2.accumulate(resized(gains[k], size, cv2.INTER_LINEAR), light, shown.view(np.uint8))
    return total / np.maximum(resized(light, whole, cv2.INTER_NEAREST_EXACT), 1e-6)


def shape_of(box: Box) -> tuple[int, int]:
    """A box's height and width."""
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def enlarged(flags: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Flags at another size."""
    return resized(flags.view(np.uint8), size, cv2.INTER_NEAREST_EXACT).view(bool)


def everywhere(flags: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """Flags at a smaller size, set where all that they cover are."""
    return resized(flags.astype(np.float32), size) > 0.999


def _crop(plate: Plate, k: int, box: Box, size: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """A box of the plate's kth frame, in the units of D. Any missing entries are interpolated at a
    reduced `size`, at which the second result flags the gaps that are too wide to trust that."""
    values, observed = plate.sample.stack(slice(plate.frames[k], plate.frames[k] + 1))
    if observed is None or observed[0][box].all():
        return values[0][box], np.zeros(size, bool)
    values, observed = values[0][box], observed[0][box].view(np.uint8)
    total, weight = (reduced(x, size).astype(np.float32) for x in (values, observed * 255))
    small = like(smoothly_inpainted(255 * total / np.maximum(weight, 1), weight > 127), values)
    guess = resized(small, values.shape[:2], cv2.INTER_LINEAR)
    gaps = grown(eroded(weight.max(axis=2) == 0, 2), 4)
    return cv2.copyTo(values, observed, guess).reshape(values.shape), gaps
