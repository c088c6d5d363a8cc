"""Replace a subject's remnant by the background that it hides.

The subject is completed in every frame of the sample, at a finer scale than the thumbnails'. Each
pixel is then averaged over the frames that show it farthest from the subject, and so from its
shadow, however few they are. What no frame shows is inpainted.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.clearance import clearances
from mlrpca_cli.background.plate.colours import MAX_LOG_ODDS
from mlrpca_cli.background.plate.illumination import factors
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Patch, Plate
from mlrpca_cli.background.plate.remnants import Subject
from mlrpca_cli.imaging.cells import CELL, DISTINCT, brightness, cell_means, inpaint, median_where
from mlrpca_cli.imaging.inpainting import inpainted, smoothly_inpainted
from mlrpca_cli.imaging.morphology import enclosed, eroded, grown
from mlrpca_cli.imaging.pictures import Box, like, reduced, resized, size_within
from mlrpca_cli.runtime.workers import Workers


def without(plate: Plate, subject: Subject, workers: Workers) -> Plate:
    """The plate, with the background in the place of a subject's remnant."""
    region, known_to_differ = grown(subject.remnant, 3), plate.differs & plate.replaced
    # Another subject that has been removed must not come back as this one's background.
    subject = subject._replace(
        evidence=np.where(known_to_differ, np.int8(MAX_LOG_ODDS * 2), subject.evidence)
    )
    margin = max(
        PLATE.surroundings, int(subject.remnant.sum() ** 0.5 / 2.5)
    )  # to copy texture from
    small, box = plate.boxes(grown(region, margin))
    whole = box[0].stop - box[0].start, box[1].stop - box[1].start
    size = size_within(whole, PLATE.completion_pixels, 2 * CELL)
    gains = _gains(plate, region)[:, *small]

    def crop(k: int) -> None:
        values, missing[k] = _crop(plate, k, box, size)
        levels = reduced(plate.sample.scales.shown.levels(values), size)
        crops[k] = plate.contrast.standard(levels) / resized(gains[k], size, cv2.INTER_LINEAR)

    crops = np.empty((len(gains), *size, gains.shape[3]), np.float32)
    missing = np.empty(crops.shape[:3], bool)
    workers.map(crop, range(len(gains)))
    clearance = clearances(crops, subject, small, plate, workers) * ~missing
    members = _members(brightness(crops), clearance)
    total = np.zeros((*whole, gains.shape[3]), np.float32)
    light = np.zeros((*size, gains.shape[3]), np.float32)
    for k, shown in enumerate(members.view(np.uint8)):
        values, _ = _crop(plate, k, box, size)
        values = values if values.dtype == np.uint8 else values.astype(np.float32)
        cv2.accumulate(values, total, _enlarged(shown, whole))
        cv2.accumulate(resized(gains[k], size, cv2.INTER_LINEAR), light, shown)
    total /= np.maximum(_enlarged(light, whole), 1e-6)
    seen = np.asarray(members.any(axis=0))
    sure = resized(seen.astype(np.float32), region[small].shape) > 0.999
    region[small] = grown(subject.remnant, 2)[small] | ((region | subject.extent)[small] & sure)
    # On a canvas, the plate is also poor where optical flow has often hidden the subject.
    region[small] |= enclosed(plate.missing > PLATE.lingering_share, 1)[small]
    known = _enlarged(seen.view(np.uint8), whole).view(bool)
    hole = _enlarged(grown(region, 1)[small].view(np.uint8), whole).view(bool) & ~known
    return plate.with_patch(Patch(region, box, inpainted(total, hole, known), hole))


def _enlarged(picture: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    return resized(picture, size, cv2.INTER_NEAREST_EXACT)


def _crop(plate: Plate, k: int, box: Box, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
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


def _gains(plate: Plate, region: np.ndarray) -> np.ndarray:
    """Each frame's illumination as a thumbnail of factors. It is interpolated over the region,
    where it was measured against the subject."""
    outside = cell_means(region[None].astype(np.float32))[0] == 0
    fields = inpaint(np.moveaxis(plate.fields, 3, 1), outside | ~outside.any())
    return factors(np.moveaxis(fields, 1, 3))


def _members(greys: np.ndarray, clearance: np.ndarray) -> np.ndarray:
    """Frames × height × width: flags of the clearest frames that agree on a pixel's background."""
    enough = min(PLATE.ground_frames, 1 + len(greys) // 12)
    widest = np.partition(clearance, -enough, axis=0)[-enough]
    least, most = PLATE.clearance
    ground = median_where(greys, clearance >= (0.9 * widest).clip(least, most))
    members = (clearance >= (widest / 2).clip(least, most)) & (
        np.abs(greys - ground) < 2 * DISTINCT
    )
    return members & (members.sum(axis=0) >= min(enough, 2))
