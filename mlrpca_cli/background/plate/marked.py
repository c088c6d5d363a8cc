"""Find the remnant of a subject that the user has marked by a box in one frame (--remove).

GrabCut outlines the subject there, which gives its colours. The plate is not trusted under that
outline, nor wherever else it has those colours and the marked frame has not. Colours miss a shadow
or a pale shoe, so whatever adjoins the outline within the box and is `irregular` goes too.

Rother, Kolmogorov and Blake, GrabCut: Interactive Foreground Extraction using Iterated Graph Cuts.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.colours import MAX_LOG_ODDS, Palette, Tiles
from mlrpca_cli.background.plate.illumination import compensated
from mlrpca_cli.background.plate.irregularity import irregular
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.background.plate.remnants import Subject, coloured, evidence_of
from mlrpca_cli.frames.scenes import Mark
from mlrpca_cli.imaging.cells import distance
from mlrpca_cli.imaging.morphology import eroded, filled, grown, touching
from mlrpca_cli.imaging.pictures import THUMBNAIL_PIXELS, Box, resized, size_within, thumbnail


def marked_subject(plate: Plate, mark: Mark) -> Subject | None:
    """The marked subject, whether or not it ever moves; None if the plate holds nothing of it."""
    levels = plate.sample.scales.shown.levels(mark.picture)
    frame = np.maximum(plate.contrast.standard(thumbnail(levels))[None], 0)
    frame = compensated(frame, plate.meter.light(frame).fields)[0]
    cover = np.zeros(levels.shape[:2], np.float32)
    cover[mark.box] = 1
    inside = resized(cover, frame.shape[:2]) > 0.5
    _cut_out(cover, levels, mark.box)
    cover = resized(cover, frame.shape[:2])
    body = cover > 0

    palette = Palette.of(plate.picture)
    marked, own = palette.bins(frame), palette.bins(plate.picture)
    colours, around = palette.density(marked[body], cover[body] ** 2), ~grown(body, 1)
    scenery = palette.density(marked[around])
    log_odds = palette.log_odds(colours, scenery)
    alike = coloured(log_odds[own])
    agrees = distance(frame, plate.picture) <= plate.strict
    elsewhere = ~grown(agrees | ~alike, 1) & ~coloured(log_odds[marked])
    elsewhere = grown(elsewhere, PLATE.surroundings) & touching(alike, elsewhere)

    # Foreground that lies wholly within the box is the subject's. The rest passes in front of it.
    outside = ~grown(inside, 1)
    moved = ~agrees & ~touching(~agrees, outside)
    stationary = agrees[body].sum() >= body.sum() / 2 and moved.sum() < body.sum() / 8
    held, core = _held(plate, body, agrees, inside, stationary)
    if not (remnant := filled(held | elsewhere)).any():
        return None

    foreground = plate.foreground
    evidence = evidence_of(foreground, remnant) * ~body
    # Whatever its colour, the subject covers what looks the same, until it has left the box.
    same = body & (distance(plate.even, frame) <= plate.strict)
    seen = (same & core) | (foreground & inside & ~remnant)
    present = seen.sum(axis=(1, 2)) >= core.sum() / 2
    covered = (same | (held & ~plate.differs)) & present[:, None, None]
    if stationary:  # passers-by are not the ground behind it
        covered |= np.array([touching(flags, outside) for flags in foreground])
    evidence[covered] = 2 * MAX_LOG_ODDS

    tiles = Tiles.over(grown(remnant, 2 * PLATE.surroundings))
    nearby = palette.local_densities(marked[around], tiles.indices[around], tiles.grid)
    extent = grown(foreground.mean(axis=0) > PLATE.lingering_share, 2)
    scenery = np.maximum(nearby, PLATE.distant_colours * scenery)
    return Subject(remnant, extent, evidence, colours, scenery, tiles)


def _held(
    plate: Plate, body: np.ndarray, agrees: np.ndarray, inside: np.ndarray, stationary: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Flag what the plate holds of the subject `inside` its box, and the pixels of its `body` that
    are likeliest to be its own, since GrabCut may take in ground too.

    `agrees` flags where the marked frame equals the plate.
    """
    weak, strong = irregular(plate.picture, inside)
    outlined, seeds = body & agrees, touching(strong, grown(body, PLATE.surroundings // 2))
    if stationary:  # a patch that only overlaps the subject is irregular too, hence the erosion
        extended = eroded(touching(outlined | weak, outlined | seeds), 1)
        return filled(outlined | extended), body & weak
    # Ground in the outline agrees too, but is not irregular. Remnants are small and blurred.
    return grown(filled(touching(outlined | weak, seeds), 1), 1), body & ~agrees


def _cut_out(cover: np.ndarray, levels: np.ndarray, box: Box) -> None:
    """Narrow `cover`, which is 1.0 in a frame's `box`, to the subject, if one stands out."""
    margin = max(min(side.stop - side.start for side in box) // 3, 4)
    around = tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
    size = size_within(cover[around].shape, 2 * THUMBNAIL_PIXELS)
    inside = resized(cover[around], size) > 0.5
    if min(inside.sum(), (~inside).sum()) < PLATE.min_remnant**2:
        return
    crop = resized(levels[around].astype(np.float32), size)
    crop = (crop - crop.min()) * (255 / max(np.ptp(crop), 1e-6)) * np.ones(3)
    labels = np.where(inside, cv2.GC_PR_FGD, cv2.GC_BGD).astype(np.uint8)
    cv2.setRNGSeed(0)  # for its k-means
    ours, theirs = np.zeros((2, 1, 65))
    cv2.grabCut(crop.astype(np.uint8), labels, (0, 0, 0, 0), theirs, ours, 3, cv2.GC_INIT_WITH_MASK)
    subject = filled(labels == cv2.GC_PR_FGD)
    if subject.sum() > 0.1 * inside.sum():
        cover[around] = resized(subject.astype(np.float32), cover[around].shape, cv2.INTER_NEAREST)
