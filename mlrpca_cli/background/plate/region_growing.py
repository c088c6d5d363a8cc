"""Repair the plate by region growing, where a crowd seldom reveals the background.

A gap between two walkers may be narrower than a cell. Then no frame shows the cell whole, and the
montage has to take a walker, or a blend of many. Each single pixel is still uncovered now and then,
and mostly together with its neighbours. So the plate is grown into such a region from its rim: a
pixel takes the appearance that it has in the frames where its finished neighbours show the plate.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import distance
from mlrpca_cli.imaging.pictures import SQUARE


def regrown(plate: np.ndarray, frames: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The repaired plate, and flags of its seldom seen pixels, whose noise threshold is `limit`.

    The frames are illumination-compensated and in order of time. `limit` is in levels.
    """
    apart = distance(frames, plate)
    shown = apart <= limit
    sightings = shown.sum(axis=0, dtype=np.int16)
    crowded = sightings < PLATE.seldom_seen * len(frames)
    # What a parked car hides is seldom seen too, but there the pixel hardly ever changes.
    values = frames[:, crowded]
    crowded[crowded] = (distance(values[1:], values[:-1]) > limit).sum(axis=0) > sightings[crowded]
    if crowded.all() or not crowded.any():
        return plate, np.zeros_like(crowded)
    grown = _grown(plate, frames, shown, ~crowded, limit)
    replaced = _confirmed(grown, plate, frames, shown, limit)
    repaired = np.where(replaced[..., None], grown, plate)
    apart[:, crowded] = distance(frames[:, crowded], repaired[crowded])
    near, about = (
        cv2.blur(np.sum(apart <= k * limit, axis=0, dtype=np.float32) * crowded, PLATE.mode_window)
        for k in (1, 2)
    )
    # No whole patch is replaced by chance. But it may be a wave, which dwells at its extremes.
    patches = cv2.dilate(cv2.morphologyEx(replaced.view(np.uint8), cv2.MORPH_OPEN, SQUARE), SQUARE)
    crowding = cv2.blur(crowded.astype(np.float32), PLATE.mode_window)
    rare = near < PLATE.rarely_seen * len(frames) * crowding
    seldom_seen = crowded & ((near > PLATE.mode_sharpness * about) | ((patches > 0) & rare))
    return np.where(seldom_seen[..., None], repaired, plate), seldom_seen


def _grown(
    plate: np.ndarray, frames: np.ndarray, shown: np.ndarray, known: np.ndarray, limit: float
) -> np.ndarray:
    """The plate, grown outward from the `known` pixels one layer at a time."""
    plate, known, clear = plate.copy(), known.copy(), _frames_last(shown & known)
    while not known.all():
        beside = cv2.boxFilter(known.view(np.uint8), -1, (3, 3), normalize=False) * ~known
        rim = beside >= min(3, beside.max())
        around, values = _neighbours(rim), frames[:, rim]
        finished = known[around][..., None].astype(np.float32)
        surroundings = (plate[around] * finished).sum(axis=0) / finished.sum(axis=0)
        # Along the edge of a passing car the neighbours are clear too, so a new edge is penalised.
        step = np.minimum(distance(values, surroundings), distance(values, plate[rim]) + limit)
        plate[rim] = _weighted_mode(values, _votes(clear[around]) / (step + limit), limit)
        clear[rim], known[rim] = (distance(values, plate[rim]) <= limit).T, True
    return plate


def _confirmed(
    grown: np.ndarray, plate: np.ndarray, frames: np.ndarray, shown: np.ndarray, limit: float
) -> np.ndarray:
    """Flag the regions where `grown` differs from the plate and wins its neighbours' vote.

    Growth alone can cross a true edge, by way of an object that has the colour of one side.
    """
    differs = distance(grown, plate) > limit
    regions = cv2.connectedComponents(differs.view(np.uint8))[1].astype(np.intp)
    votes = _votes(_frames_last(shown & ~differs)[_neighbours(differs)])
    sides = (distance(frames[:, differs], grown[differs]) <= limit) * 1.0 - shown[:, differs]
    majority = np.bincount(regions[differs], (votes * sides).sum(axis=0), minlength=1)
    return majority[regions] > 0


def _frames_last(flags: np.ndarray) -> np.ndarray:
    """Move the frame axis last, so that each pixel's time series is contiguous."""
    return np.moveaxis(flags, 0, -1).copy()


def _neighbours(pixels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Row and column indices, each as neighbours × flagged pixels, clipped to the picture."""
    reach = slice(-PLATE.vote_radius, PLATE.vote_radius + 1)
    offsets = np.mgrid[reach, reach].reshape(2, -1, 1)
    positions = np.array(np.nonzero(pixels))[:, None] + offsets
    return tuple(np.clip(positions, 0, np.reshape(pixels.shape, (2, 1, 1)) - 1))


def _votes(clear: np.ndarray) -> np.ndarray:
    """Positive weights as frames × pixels, from `clear` flags as neighbours × pixels × frames."""
    return (clear.sum(axis=0, dtype=np.uint8).T + np.float32(0.1)) ** PLATE.vote_power


def _weighted_mode(values: np.ndarray, votes: np.ndarray, limit: float) -> np.ndarray:
    """Each pixel's weighted mode: the mean of the values within `limit` of the best supported one.
    `values` and `votes` are frames × pixels."""
    voters = np.argsort(-votes, axis=0, kind="stable")[: PLATE.growth_voters]
    pixels = np.arange(votes.shape[1])
    values, votes = values[voters, pixels], votes[voters, pixels]
    backing = (distance(values[:, None], values) <= limit) * votes
    weights = backing[backing.sum(axis=1).argmax(axis=0), :, pixels]
    return np.einsum("pk,kpc->pc", weights / weights.sum(axis=1, keepdims=True), values)
