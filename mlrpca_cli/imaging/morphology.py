"""Morphology on height × width flags."""

from collections.abc import Sequence

import cv2
import numpy as np


def grown(flags: np.ndarray, radius: int) -> np.ndarray:
    """The flags, dilated by a disc."""
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2)
    return cv2.dilate(flags.view(np.uint8), disc).view(bool)


def eroded(flags: np.ndarray, radius: int) -> np.ndarray:
    """The flags, eroded by a disc."""
    return ~grown(~flags, radius)


def filled(flags: np.ndarray, gap: int = 0) -> np.ndarray:
    """The flags with all that they enclose, after closing by a disc of the radius `gap`."""
    if gap:
        flags = eroded(grown(np.pad(flags, gap), gap), gap)[gap:-gap, gap:-gap]
    return cv2.drawContours(np.zeros(flags.shape, np.uint8), _outlines(flags), -1, 1, -1).view(bool)


def convex_hulls(flags: np.ndarray) -> np.ndarray:
    """The union of the connected regions' convex hulls."""
    hulls = np.zeros(flags.shape, np.uint8)
    for outline in _outlines(flags):
        cv2.fillConvexPoly(hulls, cv2.convexHull(outline), 1)
    return hulls.view(bool)


def _outlines(flags: np.ndarray) -> Sequence[np.ndarray]:
    return cv2.findContours(flags.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]


def components(flags: np.ndarray) -> np.ndarray:
    """Label the 4-connected regions from 1."""
    return cv2.connectedComponents(flags.view(np.uint8), connectivity=4)[1].astype(np.intp)


def area_opened(flags: np.ndarray, pixels: int) -> np.ndarray:
    """The connected regions of `flags` that have at least so many pixels."""
    labels = components(flags)
    return flags & (np.bincount(labels.ravel()) >= pixels)[labels]


def largest(flags: np.ndarray, seeds: np.ndarray, least: int, most: int) -> list[np.ndarray]:
    """The flags of each region that holds at `least` so many `seeds`, those with more first. There
    are at `most` so many."""
    labels = components(flags)
    counts = np.bincount(labels[seeds & flags])
    order = np.argsort(-counts, kind="stable")[:most]
    return [labels == label for label in order[counts[order] >= least]]


def touching(flags: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The connected regions of `flags` that hold any of the `seeds`."""
    labels = components(flags)
    return (np.bincount(labels[seeds & flags], minlength=labels.max() + 1) > 0)[labels]


def enclosed(flags: np.ndarray, margin: int) -> np.ndarray:
    """The regions that stay at least `margin` pixels away from the picture's sides."""
    sides = np.ones_like(flags)
    sides[margin:-margin, margin:-margin] = False
    return flags & ~touching(flags, sides)
