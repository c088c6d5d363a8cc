"""The clean plate: what each place looks like with nothing in front of it.

A median shows whatever stays longest, even a man who stands still for most of the clip. So each
stretch of the clip offers its own still look, and where that differs from the plate, the outline
of the difference decides. An object has an edge all along its outline. The background that it
uncovers joins its surroundings without one.
"""

from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.pictures import SQUARE

STRETCHES = 24
FRAMES_PER_STRETCH = 5

DISTINCT = 10.0
"""Grey levels by which two looks must differ, on top of the noise."""

MARGIN, DOUBT = 0.1, 1.0
"""A rare look wins if the mean vote along an outline exceeds MARGIN + DOUBT/√length."""


class Plate(NamedTuple):
    picture: np.ndarray
    unrest: np.ndarray
    """How much each place usually varies within a stretch."""
    looks: np.ndarray
    """Each stretch's median."""


def moments(n: int) -> np.ndarray:
    """The frames to look at: a row of frame numbers for each stretch."""
    stretches = max(1, min(STRETCHES, n // 3))
    centres = (np.arange(stretches * FRAMES_PER_STRETCH) + 0.5) / (stretches * FRAMES_PER_STRETCH)
    return (centres * n).astype(int).reshape(stretches, -1)


def clean_plate(stretches: np.ndarray) -> Plate:
    """The frames are float32, evenly lit, and shaped stretches × frames × h × w × channels."""
    looks = median(stretches.swapaxes(0, 1))
    unrest = median(distance(stretches, looks[:, None]).swapaxes(0, 1), share=0.7)
    noise = median(unrest, share=0.25)
    limit = DISTINCT + 2 * noise
    agree = np.array([distance(looks, look) <= limit for look in looks])
    plate, support = _most_common(looks, unrest / limit, agree)
    # Only a look that is calm and lasts into a neighbouring stretch may replace the plate.
    lasts = np.moveaxis(agree.diagonal(1), -1, 0)
    never = np.zeros((1, *limit.shape), bool)
    settled = (np.vstack([never, lasts]) | np.vstack([lasts, never])) & (unrest <= limit)
    for _ in range(2):  # an object that shifted between looks takes a second round
        for look, calm, backing in zip(looks, settled, agree.sum(axis=1), strict=True):
            burden = np.clip(1 - backing / support, 0.3, 1)  # the rarer the look, the heavier
            better = _more_seamless(look, plate, distance(look, plate) > limit, calm, burden)
            plate[better], support[better] = look[better], backing[better]
    return Plate(plate, median(unrest), looks)


def median(x: np.ndarray, share: float = 0.5) -> np.ndarray:
    """A quantile along the first axis, without interpolation. Sorting is faster than selecting."""
    ordered = np.moveaxis(x, 0, -1).copy()
    ordered.sort(axis=-1)
    return ordered[..., int(share * len(x))].copy()


def distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The largest difference over the channels, which are the last axis."""
    difference = np.abs(a - b)
    result = difference[..., 0]
    for channel in range(1, difference.shape[-1]):
        result = np.maximum(result, difference[..., channel])
    return result


def _most_common(
    looks: np.ndarray, unrest: np.ndarray, agree: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the size of the largest group of agreeing looks around each place.

    Still looks count most.
    """
    weighted = agree * np.array([1 / (1 + np.square(2 * cv2.blur(u, (5, 5)))) for u in unrest])
    votes = np.array([cv2.blur(vote, (5, 5)) for vote in weighted.sum(axis=1)])
    chosen = np.take_along_axis(weighted, votes.argmax(axis=0)[None, None], axis=0)[0]
    mean = (chosen[..., None] * looks).sum(axis=0) / chosen.sum(axis=0)[..., None]
    return mean, np.count_nonzero(chosen, axis=0)


def _more_seamless(
    look: np.ndarray,
    plate: np.ndarray,
    differs: np.ndarray,
    settled: np.ndarray,
    burden: np.ndarray,
) -> np.ndarray:
    """The regions of a settled `look` that leave less of an outline when pasted into the plate."""
    regions = cv2.morphologyEx((differs & settled).view(np.uint8), cv2.MORPH_CLOSE, SQUARE)
    cores = cv2.morphologyEx(regions, cv2.MORPH_OPEN, SQUARE)
    if not cores.any():
        return cores.view(bool)
    pasted = cv2.dilate(cores, SQUARE) & (regions | settled)
    reach = cv2.dilate(pasted, SQUARE)
    count, labels = cv2.connectedComponents(reach)
    outline = reach > cv2.erode(cores, SQUARE)
    trial = np.where(pasted[..., None], look, plate)
    before, after = _edges(plate, outline), _edges(trial, outline)
    # Each pixel of an outline casts a vote between -1 and 1; faint edges hardly count.
    votes = (before - after) / (before + after + 4 * DISTINCT)
    owners = labels[outline]
    length = np.maximum(np.bincount(owners, minlength=count), 1)
    needed = np.bincount(owners, burden[outline], count) * (MARGIN + DOUBT / np.sqrt(length))
    wins = np.flatnonzero(np.bincount(owners, votes, count) > needed)
    return np.isin(labels, wins) & pasted.view(bool)


def _edges(picture: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The size of the gradient at some pixels, over all channels."""
    slopes = (cv2.Sobel(picture, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    return np.linalg.norm(np.hstack([s.reshape(picture.shape)[where] for s in slopes]), axis=1)
