"""The residual optical flow after registration, on reduced copies of some frames."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import grey, reduced, resized, size_within
from mlrpca_cli.scene.geometry import displacement, pixels_of, scaling
from mlrpca_cli.scene.motion.parameters import MOTION
from mlrpca_cli.scene.parameters import SCENE
from mlrpca_cli.scene.registration import Trajectory


class Flow(NamedTuple):
    """Flow fields as complex numbers x + iy, in field pixels per gap of frames, forwards in time.

    Each is 2 × height × width: measured against an earlier frame, and against a later one. What is
    occluded in one of them is visible in the other.
    """

    plane: np.ndarray
    """The flow of the homography that registration has compensated."""
    residual: np.ndarray
    """The residual flow; 0 where it is not `seen`."""
    seen: np.ndarray
    """Flags of the pixels that are within view in the other frame."""
    picture: np.ndarray
    """The frame itself, in grey bytes, as height × width."""
    others: np.ndarray
    """The two other frames, registered to `picture`."""
    times: np.ndarray
    """2 × 1 × 1: -1 for an earlier frame, and 1 for a later one."""

    def residuals(self, rests: np.ndarray) -> np.ndarray:
        """The absolute difference between `picture` and each other frame warped by a flow."""
        ends = _complex(pixels_of(self.picture.shape)) + self.times * rests
        return np.array([self._residual(k, ends[k]) for k in range(2)])

    def sweep(self, start: np.ndarray, step: np.ndarray, count: int) -> Iterator[np.ndarray]:
        """The `residuals` along start + step, start + 2 step, and so on."""
        ends = _complex(pixels_of(self.picture.shape)) + self.times * start
        steps = self.times * step
        for _ in range(count):
            ends += steps
            yield np.array([self._residual(k, ends[k]) for k in range(2)])

    def matched(self, rests: np.ndarray) -> np.ndarray:
        """Flags of where each other frame, warped by a flow, matches `picture`."""
        contrast = cv2.blur(cv2.absdiff(self.picture, cv2.blur(self.picture, (5, 5))), (3, 3))
        residuals = np.array([cv2.blur(residual, (3, 3)) for residual in self.residuals(rests)])
        noise = 2 * np.median(residuals[:, ::4, ::4])
        return residuals <= SCENE.similar_patch * contrast + noise + 1

    def traced(self, flags: np.ndarray, time: int) -> np.ndarray:
        """Propagate `flags` along the flow from the earlier frame (`time` -1) or the later (1)."""
        k = max(time, 0)
        ends = _complex(pixels_of(flags.shape)) + time * (self.plane[k] + self.residual[k])
        there = cv2.remap(flags.view(np.uint8), _pairs(ends), None, cv2.INTER_NEAREST).view(bool)
        return there & self.matched(self.residual)[k] & (self.times[k] == time)

    def _residual(self, k: int, ends: np.ndarray) -> np.ndarray:
        back = self.picture.copy()  # pixels out of view get a zero residual
        cv2.remap(
            self.others[k], _pairs(ends), None, cv2.INTER_LINEAR, back, cv2.BORDER_TRANSPARENT
        )
        return cv2.absdiff(self.picture, back)


def field_size(shape: tuple[int, ...]) -> tuple[int, int]:
    """The height and width of the flow field for frames of this shape; at least two patches."""
    height, width = size_within(shape, MOTION.field_pixels)
    return max(16, height), max(16, width)


def gap_for(steps: np.ndarray, shape: tuple[int, ...]) -> int:
    """The frames that a flow field spans, given the camera's `steps`: the largest of `flow_gap`,
    its half and 1 over which the view moves no more than `max_camera_step`."""
    speed = (
        np.median([displacement(step, shape) for step in steps]) * field_size(shape)[0] / shape[0]
    )
    gaps = MOTION.flow_gap, MOTION.flow_gap // 2
    return next((gap for gap in gaps if gap * speed <= MOTION.max_camera_step), 1)


def flow_at(window: Window, trajectory: Trajectory, j: int, gap: int) -> Flow:
    """The flow of frame j against frames j ± `gap`. If only one of them is linked to it, that field
    is used twice."""
    size = field_size(window.shape)
    scale, scene = scaling(window.shape, size), np.zeros(window.shape[:2], np.uint8)
    scene[trajectory.box] = 255
    scene = resized(scene, size, cv2.INTER_NEAREST)

    def small(k: int) -> np.ndarray:
        return cv2.convertScaleAbs(reduced(grey(window.levels(k)[0]), size))

    def against(k: int) -> tuple[np.ndarray, ...]:
        warp, time = trajectory.between(j, k).transformed(scale, scale), np.float32(np.sign(k - j))
        seen = ((warp.back(scene, size, beyond=0) & scene) == 255) & (k != j)
        other = np.where(seen, warp.back(small(k), size), own)
        plane, residual = (
            _complex(warp.positions(size) - pixels_of(size)),
            _complex(dense(own, other)),
        )
        return time * plane, time * residual * seen, seen, other, np.full((1, 1), time)

    own, linked = small(j), [k for k in (j - gap, j + gap) if trajectory.linked(j, k)]
    found = [against(k) for k in linked or [j]]
    plane, residual, seen, others, times = map(np.array, zip(found[0], found[-1], strict=True))
    return Flow(plane, residual, seen, own, others, times)


def dense(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Dense flow from a to b, as height × width × (x, y), by Kroeger et al., Fast Optical Flow
    using Dense Inverse Search."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(0)
    return search.calc(a, b, np.zeros((*a.shape, 2), np.float32))


def _complex(field: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(field, np.float32).view(np.complex64)[..., 0]


def _pairs(field: np.ndarray) -> np.ndarray:
    return field.astype(np.complex64, copy=False).view(np.float32).reshape(*field.shape, 2)
