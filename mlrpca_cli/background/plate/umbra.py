"""Correct a modelled shadow where it never leaves the ground.

A solid body casts a thicker shadow than its silhouette does, and no change over time shows an edge
that runs along the motion. Such an edge is left in the relit ground, however. The ground is at
least as bright as a pixel ever gets, and at most one shadow brighter than its darkest. Within those
bounds it is made as flat as the texture around it, by total variation.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import inpaint, median
from mlrpca_cli.imaging.variation import flattening


def correction(
    relit: np.ndarray,
    logs: np.ndarray,
    observed: np.ndarray,
    depths: np.ndarray,
    region: np.ndarray,
    zoom: float,
) -> np.ndarray:
    """What to add to the log brightness of the `relit` ground.

    Parameters
    ----------
    relit : ndarray of shape (height, width)
        The ground by the model alone.
    logs, observed, depths : ndarray of shape (frames, height, width)
        The frames' log brightness, flags of where it is the ground's, and the model's shadow.
    region : ndarray of shape (height, width)
        Flags of where a shadow may lie. Elsewhere the correction is 0.
    zoom : float
        These pictures' pixels for each of a thumbnail's, along a side.
    """
    darkest, brightest, seen = _envelopes(logs, observed)
    swing = brightest - darkest
    # Leaves and blinds swing without any shadow: from frame to frame, or as they do around it.
    noise = np.maximum(2 * median(np.abs(np.diff(logs, axis=0))), inpaint(swing, seen & ~region))
    swept = seen & (np.ptp(depths, axis=0) > depths.max() / 2)
    depth = max(depths.max(), np.quantile((swing - noise / 2)[swept], 0.8) if swept.any() else 0)
    least = np.minimum(brightest, darkest + depth) - noise / 2
    most = np.maximum.reduce([relit, brightest, darkest + depth + noise / 2])
    lower, upper = (np.where(region & seen, x - relit, 0).astype(np.float32) for x in (least, most))
    weights = seen / (1 + np.square(_texture(relit, zoom) / PLATE.plain_ground))
    smoothness, sparsity = PLATE.correction_weights
    total = np.zeros_like(relit)
    for _ in range(3):  # each round restores some of the contrast that the penalties took
        bounds = lower - total, upper - total
        total += flattening(relit + total, weights, bounds, smoothness, sparsity / zoom)
        total = _without_grain(total).clip(lower, upper)
    return total


def _envelopes(logs: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel's least and greatest observed value, without up to two outliers at either end, and
    flags of the pixels that are observed often enough to have them."""
    counts, ordered = observed.sum(axis=0), np.sort(np.where(observed, logs, np.inf), axis=0)
    seen, outliers = counts >= PLATE.ground_frames, np.clip((counts - 1) // 2, 0, 2)
    ranks = np.array([outliers, np.maximum(counts - 1 - outliers, 0)])
    darkest, brightest = np.where(seen, np.take_along_axis(ordered, ranks, 0), 0)
    return darkest, brightest, seen


def _without_grain(picture: np.ndarray) -> np.ndarray:
    """The picture without what is finer than a shadow, and so the ground's own."""
    return cv2.medianBlur(cv2.medianBlur(picture, 5), 5)


def _texture(logs: np.ndarray, zoom: float) -> np.ndarray:
    """The median slope nearby, per thumbnail pixel. A shadow's own edges are too few to count."""
    unit = np.float32(1 / 500)  # OpenCV has wide median filters only for bytes
    slopes = cv2.convertScaleAbs(np.hypot(*np.gradient(logs)) / unit)
    return cv2.medianBlur(slopes, int(PLATE.surroundings * zoom) | 1) * unit * np.float32(zoom)
