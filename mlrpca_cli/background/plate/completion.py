"""Replace a subject's remnant by the background that it hides.

The subject is completed in every frame of the sample, at a finer scale than the thumbnails'. Each
pixel is then averaged over the frames that show it farthest from the subject, and so from its
shadow, however few they are. What no frame shows is inpainted.
"""

import numpy as np

from mlrpca_cli.background.plate.averaging import (
    averaged,
    enlarged,
    even_crops,
    everywhere,
    shape_of,
)
from mlrpca_cli.background.plate.clearance import clearances
from mlrpca_cli.background.plate.colours import MAX_LOG_ODDS
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Patch, Plate
from mlrpca_cli.background.plate.remnants import Subject
from mlrpca_cli.imaging.cells import CELL, DISTINCT, brightness, median_where
from mlrpca_cli.imaging.inpainting import inpainted
from mlrpca_cli.imaging.morphology import enclosed, grown
from mlrpca_cli.imaging.pictures import size_within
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
    whole = shape_of(box)
    size = size_within(whole, PLATE.completion_pixels, 2 * CELL)
    gains = plate.gains(region)[:, *small]
    crops, missing = even_crops(plate, box, size, gains, workers)
    clearance = clearances(crops, subject, small, plate, workers) * ~missing
    members = _members(brightness(crops), clearance)
    total = averaged(plate, box, members, gains)
    seen = np.asarray(members.any(axis=0))
    sure = everywhere(seen, shape_of(small))
    region[small] = grown(subject.remnant, 2)[small] | ((region | subject.extent)[small] & sure)
    # On a canvas, the plate is also poor where optical flow has often hidden the subject.
    region[small] |= enclosed(plate.missing > PLATE.lingering_share, 1)[small]
    known = enlarged(seen, whole)
    hole = enlarged(grown(region, 1)[small], whole) & ~known
    return plate.with_patch(Patch(region, box, inpainted(total, hole, known), hole))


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
