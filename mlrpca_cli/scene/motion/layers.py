"""Segment a frame by its flow: the registered plane, scenery off that plane, and subjects.

A subject moves relative to the ground and is surrounded by it. If the camera translates, parallax
also moves all that is nearer or farther than the plane. The ground's flow is then still smooth, and
a pole outruns what lies behind it but keeps pace with the ground at its foot.
"""

from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import SQUARE
from mlrpca_cli.scene.motion.flow import Flow
from mlrpca_cli.scene.motion.parameters import MOTION
from mlrpca_cli.scene.parameters import SCENE


class Layers(NamedTuple):
    """One frame's motion segmentation, as height × width masks at the flow field's size."""

    subject: np.ndarray
    """The solid things that move relative to the ground."""
    near: np.ndarray
    """Static objects in front of the ground, which show parallax."""
    receding: np.ndarray
    """The ground, where it departs from the registered plane."""
    stray: np.ndarray
    """All else that moves relative to the ground, dilated. Empty unless the camera translates."""
    residual: np.ndarray
    """Each pixel's flow relative to the plane, as in `Flow`."""
    lingers: bool
    """Whether a subject hides the same ground for much of the time that it is in view."""


def layers_of(
    flow: Flow, ground: np.ndarray, nearer: np.ndarray | None, pan: complex, gaps: float
) -> Layers:
    """Segment one frame, given the `ground`'s flow and the direction of parallax (`ground.nearer`).
    The ground moves by about `pan` per gap of frames, and the shot lasts so many `gaps`."""
    own = flow.residual - ground
    own = np.where(flow.seen, own, own[::-1]) * flow.seen.any(axis=0)
    speeds, course = np.abs(own), flow.plane.mean(axis=0) + ground
    slip = max(MOTION.flow_tolerance, 3 * float(np.median(speeds[:, ::4, ::4])))
    slower = speeds.min(axis=0)
    astray = (slower > slip) & ((own[0] * own[1].conj()).real > 0)
    excess = own.mean(axis=0) * astray
    near = receding = stray = np.zeros_like(astray)
    if nearer is not None:
        depth = _parallax(flow, ground, nearer, own, slip)
        # What the camera follows stays in the picture, however near it is.
        ahead = (depth != 0) & (2 * np.abs(course + depth) > np.abs(course))
        ahead &= flow.matched(ground + depth).all(axis=0)
        near = _standing(ahead, course + depth, course, slip)
        excess = np.where(near, _spread(depth, ahead & near), excess)
        near = _grown(near, 1)
        astray &= ~_grown(near, MOTION.patch // 4)
        receding = np.abs(ground) > MOTION.flow_tolerance
        explained = flow.matched(ground).any(axis=0) | _grown(near, 1)
        stray = _grown(astray | ~explained, MOTION.patch // 2)
    # Patches that straddle an outline smear its flow; the outline is near half the local maximum.
    outline = np.minimum(cv2.dilate(slower, _square(MOTION.patch - 1)) / 2, 3 * slip)
    flags = astray & (slower > outline) & ~_outruns(excess, pan)
    in_view = min(gaps, course.shape[1] / (abs(pan) + 1e-6))
    subject, lingers = _subjects(flags, flow, ground, np.abs(ground + excess) * in_view)
    residual = ground + _spread(excess, astray | near)
    return Layers(subject, near, receding, stray, residual, lingers)


def _parallax(
    flow: Flow, ground: np.ndarray, nearer: np.ndarray, own: np.ndarray, slip: float
) -> np.ndarray:
    """Each pixel's flow relative to the ground, if it is in the direction of parallax; else 0.

    Optical flow loses an object that moves by more than its own width, so a plane sweep tries every
    disparity as well.
    """

    def cost(residuals: np.ndarray) -> np.ndarray:
        return cv2.blur(residuals.max(axis=0).astype(np.float32), (3, MOTION.patch + 3))

    excesses = own * nearer.conj()
    at_rest = cost(flow.residuals(ground))
    along = cost(flow.residuals(flow.residual))
    ahead = (excesses.real > np.maximum(slip, 2 * np.abs(excesses.imag))).all(axis=0)
    found = np.where(ahead & (along < at_rest), excesses.real.mean(axis=0), 0)
    least = np.minimum(at_rest, along) * SCENE.better_fit - np.median(at_rest)
    for depth, residuals in enumerate(flow.sweep(ground, nearer, 4 * MOTION.patch), start=1):
        tried = cost(residuals)
        found[tried < least] = depth
        np.minimum(least, tried, out=least)
    return found * nearer


def _standing(
    ahead: np.ndarray, velocity: np.ndarray, course: np.ndarray, slip: float
) -> np.ndarray:
    """The regions that keep pace with the ground at their foot, or that leave the picture."""
    upright = np.ones((2 * MOTION.patch + 1, 1), np.uint8)
    joined = cv2.morphologyEx(ahead.view(np.uint8), cv2.MORPH_OPEN, SQUARE[:, :2])
    joined = cv2.morphologyEx(joined, cv2.MORPH_CLOSE, upright)
    count, labels, boxes, _ = cv2.connectedComponentsWithStats(joined)
    stands = _sides(labels, count) > 0
    for k in np.flatnonzero(~stands & (boxes[:, 4] > MOTION.patch**2)):
        left, top, width, height, _ = boxes[k]
        box = np.s_[top : top + height, left : left + width]
        foot = course[min(top + height + MOTION.patch, len(course) - 1), left + width // 2]
        stands[k] = np.median(np.abs(velocity[box][labels[box] == k] - foot)) < 2 * slip
    return stands[labels.astype(int)] & (labels > 0)


def _subjects(
    flags: np.ndarray, flow: Flow, ground: np.ndarray, paths: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The solid regions that the flow explains, and `Layers.lingers`. `paths` is how far each pixel
    moves while a point of the ground is in view. What the border cuts off may be scenery.
    """
    solid = cv2.morphologyEx(flags.view(np.uint8), cv2.MORPH_CLOSE, SQUARE)
    count, labels = cv2.connectedComponents(cv2.morphologyEx(solid, cv2.MORPH_OPEN, SQUARE))

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels.ravel(), values.ravel(), count)

    areas, sides = sums(solid), _sides(labels, count)
    along, at_rest = (
        cv2.blur(flow.residuals(u).min(axis=0), (3, 3)) for u in (flow.residual, ground)
    )
    kept = (areas > 2 * MOTION.patch**2 * (1 + 3 * sides)) & (sides < 2)
    kept &= sums(along) < SCENE.better_fit * sums(at_rest)
    lingers = (kept & (sums(paths) < MOTION.lingering_lengths * areas**1.5))[1:].any()
    found = (kept[labels] & (labels > 0)).view(np.uint8)
    # The flow spills over textureless ground, so a rim counts only where it lowers the residual.
    found = cv2.erode(found, _square(MOTION.patch - 1)) | (found & (along < at_rest))
    # A limb may be too quick for the flow, but it is not the ground either.
    found |= _grown(found, MOTION.patch) & ~flow.matched(ground).any(axis=0)
    found = cv2.morphologyEx(found, cv2.MORPH_CLOSE, _square(MOTION.patch // 2 + 1))
    return found.view(bool), bool(lingers)


def _outruns(excess: np.ndarray, pan: complex) -> np.ndarray:
    """Flag what moves a little faster than the ground, in its direction: near scenery, and not a
    subject that the camera follows."""
    return (np.abs(excess) < abs(pan)) & (
        2 * (excess * np.conj(pan)).real > np.abs(excess) * abs(pan)
    )


def _sides(labels: np.ndarray, count: int) -> np.ndarray:
    """How many sides of the picture each region reaches."""
    near = MOTION.patch // 2  # the very edge is out of the other frames' view
    strips = labels[:near], labels[-near:], labels[:, :near], labels[:, -near:]
    return np.sum([np.bincount(strip.ravel(), minlength=count) > 0 for strip in strips], axis=0)


def _spread(excess: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Extend the flow of the `known` pixels to their margin, by normalised convolution."""
    planes = np.dstack([excess.real, excess.imag, known]).astype(np.float32)
    x, y, weight = cv2.split(cv2.blur(planes, (MOTION.patch + 3, 2 * MOTION.patch + 1)))
    return np.where(known, excess, (x + 1j * y) / np.maximum(weight, 1e-3))


def _grown(flags: np.ndarray, by: int) -> np.ndarray:
    return cv2.dilate(flags.view(np.uint8), _square(2 * by + 1)).view(bool)


def _square(side: int) -> np.ndarray:
    return np.ones((side, side), np.uint8)
