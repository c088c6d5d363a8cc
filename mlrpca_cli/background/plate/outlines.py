"""Clear the plate of stationary objects, by the edges along their outlines.

A parked car is as well confirmed and as still as the road, and has no seam. But it has an edge all
along its outline, while the road that it uncovers joins its surroundings without one. So each
interval of the clip proposes its temporal median, and where that differs from the plate, the one
with weaker gradients along the outline of the difference wins.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import CELL, DISTINCT, distance, local_range, median
from mlrpca_cli.imaging.morphology import components, grown, touching
from mlrpca_cli.imaging.pictures import SQUARE


def cleared(plate: np.ndarray, frames: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """The plate without stationary objects. The frames are illumination-compensated and in order of
    time. Two appearances agree if they are within the pixel's `limit`, in levels."""
    intervals = np.array_split(frames, max(1, min(PLATE.intervals, len(frames) // 3)))
    stills = np.array([median(interval) for interval in intervals])
    pairs = zip(intervals, stills, strict=True)
    spreads = np.array([median(distance(interval, still), share=0.7) for interval, still in pairs])
    agree = np.array([distance(stills, still) <= limit for still in stills])
    plate, support = (plate.copy(), np.maximum((distance(stills, plate) <= limit).sum(axis=0), 1))
    # Only an appearance that is steady and lasts into an adjacent interval may replace the plate.
    lasts = np.moveaxis(agree.diagonal(1), -1, 0)
    never = np.zeros((1, *limit.shape), bool)
    calm_enough = np.array([cv2.blur(u, (5, 5)) for u in spreads]) <= PLATE.still_spread * limit
    settled = (np.vstack([never, lasts]) | np.vstack([lasts, never])) & calm_enough
    settled[_out_of_focus(stills)] = False  # that softens every outline
    for _ in range(2):  # an object that shifted between appearances takes a second round
        for still, calm, backing in zip(stills, settled, agree.sum(axis=1), strict=True):
            burden = np.clip(1 - backing / support, 0.3, 1)  # a rare one needs a wider margin
            better = _more_seamless(still, plate, distance(still, plate) > limit, calm, burden)
            plate[better], support[better] = still[better], backing[better]
    return plate


def or_median(plate: np.ndarray, frames: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Put the temporal median in the small regions where most frames show it, and it has the weaker
    outline. They are too small for a vote with a margin, as is a resting fly."""
    usual = median(frames)
    majority = (distance(frames, usual) <= limit).mean(axis=0) > 0.5
    apart = distance(usual, plate)
    regions = touching(majority & (apart > limit / 2), apart > 3 * limit)
    cores = cv2.erode(regions.view(np.uint8), np.ones((CELL + 1,) * 2)).view(bool)
    regions &= ~touching(regions, cores)
    return np.where(weaker_outline(usual, plate, regions)[..., None], usual, plate)


def weaker_outline(other: np.ndarray, plate: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """Those of the flagged `regions` of another picture that weaken the plate's edges along their
    outline, when they are pasted into it."""
    reach, trial = grown(regions, 1), np.where(regions[..., None], other, plate)
    labels, outline = components(reach), reach & grown(~regions, 1)
    gained = _edges(plate, outline) - _edges(trial, outline)
    return regions & (np.bincount(labels[outline], gained, labels.max() + 1) > 0)[labels]


def _out_of_focus(stills: np.ndarray) -> np.ndarray:
    """Flag the interval medians in which nearly all of the usual strong edges are weaker."""
    ranges = np.array([local_range(still) for still in stills])
    usual = median(ranges)
    edges = usual >= np.quantile(usual, 0.9)
    softer = ranges[:, edges] < PLATE.defocus_share * usual[edges]
    return np.mean(softer, axis=1) > PLATE.defocus_share


def _more_seamless(
    still: np.ndarray,
    plate: np.ndarray,
    differs: np.ndarray,
    settled: np.ndarray,
    burden: np.ndarray,
) -> np.ndarray:
    """The regions of a settled `still` that leave less of an outline when pasted into the plate."""
    regions = cv2.morphologyEx((differs & settled).view(np.uint8), cv2.MORPH_CLOSE, SQUARE)
    cores = cv2.morphologyEx(regions, cv2.MORPH_OPEN, SQUARE)
    if not cores.any():
        return cores.view(bool)
    pasted = cv2.dilate(cores, SQUARE) & (regions | settled)
    won = outvoting(still, plate, pasted.view(bool), cores.view(bool), burden)
    if not won.any():
        return won
    # The opening has cut off thin parts, such as an aerial or a shadow's tip.
    thin = touching(differs & settled & ~pasted.view(bool), grown(won, 1))
    return won | weaker_outline(still, np.where(won[..., None], still, plate), thin)


def outvoting(
    other: np.ndarray, plate: np.ndarray, regions: np.ndarray, cores: np.ndarray, burden: np.ndarray
) -> np.ndarray:
    """Those `regions` of another picture that win a vote along their outline, by a margin times the
    `burden`. The outline reaches from just outside them to just within their `cores`."""
    reach = cv2.dilate(regions.view(np.uint8), SQUARE)
    count, labels = cv2.connectedComponents(reach)
    outline = reach > cv2.erode(cores.view(np.uint8), SQUARE)
    trial = np.where(regions[..., None], other, plate)
    before, after = _edges(plate, outline), _edges(trial, outline)
    # Each pixel of an outline casts a vote between -1 and 1; faint edges hardly count.
    votes = (before - after) / (before + after + 4 * DISTINCT)
    owners = labels[outline].astype(np.intp)
    length = np.maximum(np.bincount(owners, minlength=count), 1)
    margin = PLATE.vote_margin + PLATE.vote_error / np.sqrt(length)
    needed = np.bincount(owners, burden[outline], count) * margin
    return regions & (np.bincount(owners, votes, count) > needed)[labels.astype(np.intp)]


def _edges(picture: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The gradient magnitude at the flagged pixels, over all channels."""
    slopes = (cv2.Sobel(picture, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    return np.linalg.norm(np.hstack([s.reshape(picture.shape)[where] for s in slopes]), axis=1)
