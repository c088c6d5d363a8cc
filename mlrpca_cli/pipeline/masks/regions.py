"""From the evidence of single pixels to whole regions. Masks here are bytes, 0 or 255."""

import cv2
import numpy as np

from mlrpca_cli.pictures import Box
from mlrpca_cli.pipeline.masks.evidence import ONE

VOTE = 1.5
"""The radius, as a standard deviation in pixels, of the neighbourhood that votes on a pixel."""

THIN = 2.5
"""A pixel with this score needs no neighbours. That keeps legs, tails and the smallest objects."""

HALO, SHARP_HALO = 0.16, 0.45
"""Blur spreads a change past an object's edge, where it is half of the largest nearby. But a small
object's own parts differ as much, so the share grows from the first at 320 × 240 to the second."""

HOLE = 0.2
"""A hole under this share of its region is where the object matches the background."""

_VOTES = np.clip((np.arange(256) / ONE - 0.5) * 255, 0, 255).astype(np.uint8)


def above(picture: np.ndarray, level: float) -> np.ndarray:
    return cv2.threshold(picture, level, 255, cv2.THRESH_BINARY)[1]


def elected(score: np.ndarray, sure: np.ndarray) -> np.ndarray:
    """The pixels whose neighbourhood scores over 1, and those that are `sure` on their own."""
    votes = cv2.GaussianBlur(cv2.LUT(score, _VOTES), (7, 7), VOTE)
    return cv2.max(above(votes, 127), above(sure, THIN * ONE))


def halo(size: np.ndarray, scale: float) -> np.ndarray:
    """The pixels whose change is only the blur of a stronger one."""
    peak = cv2.dilate(cv2.blur(size, (3, 3)), np.ones((7, 7), np.uint8))
    share = min(HALO * max(scale, 1), SHARP_HALO)
    return cv2.compare(size, cv2.convertScaleAbs(peak, alpha=share), cv2.CMP_LT)


def closed(mask: np.ndarray, radius: int) -> np.ndarray:
    """Unpadded, OpenCV would also close the gap between an object and the frame's edge."""
    padded = cv2.copyMakeBorder(mask, radius, radius, radius, radius, cv2.BORDER_CONSTANT)
    square = np.ones((2 * radius + 1,) * 2, np.uint8)
    return cv2.morphologyEx(padded, cv2.MORPH_CLOSE, square)[radius:-radius, radius:-radius].copy()


def without_holes(mask: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """Fill the small holes, and whatever has changed in the large ones.

    An object that the frame cuts off is closed along the cut.
    """
    whole = mask | changed
    whole[1:-1, 1:-1] = mask[1:-1, 1:-1]
    found, family = cv2.findContours(whole, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    small, large = np.zeros((2, *mask.shape), np.uint8)
    for hole, parent in zip(found, family[0, :, 3] if found else (), strict=True):
        if parent >= 0:
            slight = cv2.contourArea(hole) < HOLE * cv2.contourArea(found[parent])
            cv2.drawContours(small if slight else large, [hole], 0, (255,), cv2.FILLED)
    return mask | small | large & changed


def clusters(boxes: list[Box], margin: int, shape: tuple[int, ...]) -> list[Box]:
    """Boxes that hold the given ones with a margin, and that leave wide empty bands out."""
    if not boxes:
        return []
    for axis in (0, 1):
        boxes = sorted(boxes, key=lambda box: box[axis].start)
        reached = np.maximum.accumulate([box[axis].stop for box in boxes])
        for k in range(1, len(boxes)):
            if boxes[k][axis].start - reached[k - 1] > 2 * margin + 64:
                return clusters(boxes[:k], margin, shape) + clusters(boxes[k:], margin, shape)
    down, across = (
        slice(
            max(min(s.start for s in sides) - margin, 0),
            min(max(s.stop for s in sides) + margin, end),
        )
        for sides, end in zip(zip(*boxes, strict=True), shape, strict=True)
    )
    return [(down, across)]
