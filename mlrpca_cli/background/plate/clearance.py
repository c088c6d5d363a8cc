"""Complete a subject in crops of the sample, and measure each pixel's distance from it.

A pixel's log odds of being the subject's are those of its colour and its `recurrence`, plus the
evidence that it is foreground. The plate's cells are too coarse for a hand or a shoe, so it may
hold one. A second montage of the crops, with the subject as missing entries, gives more foreground.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.colours import MAX_LOG_ODDS, Palette
from mlrpca_cli.background.plate.montage import black_of, montage, per_cent
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.background.plate.recurrence import recurrence_log_odds
from mlrpca_cli.background.plate.remnants import Subject
from mlrpca_cli.imaging.cells import by_pixel, cell_means, distance
from mlrpca_cli.imaging.morphology import eroded, filled, grown, touching
from mlrpca_cli.imaging.pictures import Box, evenly_spaced, resized
from mlrpca_cli.runtime.workers import Workers


def clearances(
    crops: np.ndarray, subject: Subject, box: Box, plate: Plate, workers: Workers
) -> np.ndarray:
    """Frames × height × width: the distance from the subject, in pixels of the crops.

    The `crops` show a `box` of the plate's thumbnails, and their sides are multiples of two cells.
    """
    size, frames, palette = crops.shape[1:3], range(len(crops)), Palette.of(plate.picture)
    half = size[0] // 2, size[1] // 2
    evidence = np.array([_smoothly(x[box], size) for x in subject.evidence])
    tiles = resized(subject.tiles.indices[box], size, cv2.INTER_NEAREST_EXACT)
    # At this scale the background has colours that a thumbnail averages away.
    some = evenly_spaced(len(crops), 6)
    ground = evidence[some] < -MAX_LOG_ODDS
    owners = np.broadcast_to(tiles, ground.shape)[ground]
    finer = palette.local_densities(palette.bins(crops[some][ground]), owners, subject.tiles.grid)
    log_odds = palette.log_odds(subject.colours, np.maximum(subject.scenery, finer))
    offsets = tiles * np.intp(log_odds.shape[1])

    def by_colour(crop: np.ndarray) -> np.ndarray:
        return log_odds.take(offsets + palette.bins(crop))

    def halved(k: int) -> tuple[np.ndarray, np.ndarray]:
        covered = _covered(appearance[k] + np.minimum(evidence[k], 0))
        return resized(crops[k], half), resized(covered.astype(np.float32), half)

    appearance = workers.map(by_colour, crops)
    if subject.inferred:
        guess = np.array(workers.map(lambda k: _covered(appearance[k] + evidence[k]), frames))
        # A still foot recurs too. So recurring counts for little, and only well within the remnant.
        least = -MAX_LOG_ODDS / 4 * _smoothly(eroded(subject.remnant, 1)[box], size)
        for odds, more in zip(appearance, recurrence_log_odds(crops, guess, workers), strict=True):
            odds += np.maximum(_smoothly(more, size), least)
    halves, cover = map(np.array, zip(*workers.map(halved, frames), strict=True))
    second, seen = _second_plate(halves, cell_means(cover) < 0.1, workers)
    usually = _smoothly(cover.mean(axis=0), size) > 0.8
    tolerance = plate.usual_tolerance(second)
    doubted = _covered(by_colour(_smoothly(second, size))) | (_smoothly(seen, size) < 0.5)
    trusted = ~grown(doubted, 2) & (_smoothly(grown(subject.remnant, 1)[box], size) < 0.5)

    def clearance(k: int) -> np.ndarray:
        differs = _smoothly(distance(halves[k], second) > tolerance, size)
        more = (2 * differs - 1) * MAX_LOG_ODDS - 1  # from against to for, as `evidence_of` has it
        odds = appearance[k] + np.where(trusted, np.maximum(evidence[k], more), evidence[k])
        return cv2.distanceTransform((~_covered(odds, usually)).view(np.uint8), cv2.DIST_L2, 3)

    return np.array(workers.map(clearance, frames))


def _second_plate(
    crops: np.ndarray, clear: np.ndarray, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """The montage of the crops' `clear` cells, and flags of the pixels that have any."""
    chosen = montage(per_cent(crops, black_of(crops)), clear, workers)
    return chosen.mean_of(crops), by_pixel(clear.max(axis=0))


def _covered(log_odds: np.ndarray, usually: np.ndarray | bool = False) -> np.ndarray:
    """Flag the subject, by hysteresis on the smoothed log odds. Where it `usually` is, a part needs
    only half the odds: a head may seem cut off from its trunk in some frames."""
    log_odds = cv2.GaussianBlur(log_odds, (7, 7), 1.5)
    return filled(touching(log_odds > 0, log_odds > PLATE.sure_log_odds / (1 + usually)))


def _smoothly(picture: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    return resized(picture.astype(np.float32), size, cv2.INTER_LINEAR)
