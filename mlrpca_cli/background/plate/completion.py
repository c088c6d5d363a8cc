"""Replace a subject's remnant by the background that it hides.

The subject is completed in every frame of the sample, at a finer scale than the thumbnails'. Each
pixel is then averaged over the frames that show it farthest from the subject, and so from its
shadow, however few they are. What no frame shows is inpainted.
"""

import cv2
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
from mlrpca_cli.background.plate.outlines import outvoting
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Patch, Plate
from mlrpca_cli.background.plate.remnants import Subject, noise_ceiling
from mlrpca_cli.imaging.cells import CELL, DISTINCT, brightness, median_where
from mlrpca_cli.imaging.inpainting import inpainted
from mlrpca_cli.imaging.morphology import components, enclosed, grown
from mlrpca_cli.imaging.pictures import Box, size_within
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
    members, scatter = _members(brightness(crops), clearance)
    if subject.inferred:
        members &= ~_camouflaged(scatter, subject, small)
    total = averaged(plate, box, members, gains)
    seen = np.asarray(members.any(axis=0))
    sure = everywhere(seen, shape_of(small))
    region[small] = grown(subject.remnant, 2)[small] | ((region | subject.extent)[small] & sure)
    # On a canvas, the plate is also poor where optical flow has often hidden the subject.
    region[small] |= enclosed(plate.missing > PLATE.lingering_share, 1)[small]
    known = enlarged(seen, whole)
    hole = enlarged(grown(region, 1)[small], whole) & ~known
    patch = Patch(region, box, inpainted(total, hole, known), hole)
    return _where_better(plate, patch) if subject.inferred else plate.with_patch(patch)


def _where_better(plate: Plate, patch: Patch) -> Plate:
    """The plate with a patch, except where that adds an outline: misleading colours have then put
    the subject in. One that only confirms the plate is left out, since the solver does better."""
    patched = plate.with_patch(patch)
    changed = plate.changes_in(patched)
    worse = outvoting(plate.picture, patched.picture, changed, changed, np.ones(changed.shape))
    if not (changed & ~worse).any():
        return plate
    if worse.any():
        return plate.with_patch(patch._replace(region=patch.region & ~grown(worse, 2)))
    return patched


def _members(greys: np.ndarray, clearance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frames × height × width: flags of the clearest frames that agree on a pixel's background.
    Also the levels by which the clearest typically differ from it, around each pixel."""
    enough = min(PLATE.ground_frames, 1 + len(greys) // 12)
    widest = np.partition(clearance, -enough, axis=0)[-enough]
    clearest, clear = (clearance >= (share * widest).clip(*PLATE.clearance) for share in (0.9, 0.5))
    apart = np.abs(greys - median_where(greys, clearest))
    members = clear & (apart < 2 * DISTINCT)
    scatter = cv2.blur(median_where(apart, clearest), (5, 5))
    return members & (members.sum(axis=0) >= min(enough, 2)), scatter


def _camouflaged(scatter: np.ndarray, subject: Subject, box: Box) -> np.ndarray:
    """Flag the parts of a remnant that pass for clear by their colours, but nearly all of whose
    pixels `scatter` more than the ground does around them."""
    extent, remnant = (enlarged(x[box], scatter.shape) for x in (subject.extent, subject.remnant))
    if extent.all():
        return ~extent
    labels, restless = components(remnant).ravel(), scatter > noise_ceiling(scatter[~extent])
    mostly = np.bincount(labels, restless.ravel()) > PLATE.min_restless * np.bincount(labels)
    return remnant & mostly[labels].reshape(remnant.shape)
