"""The optical flow that registration leaves over, on small pictures of some frames."""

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
    """Fields of complex numbers x + iy, in pixels over a gap of some frames, forwards in time.

    Each is a stack of two: as measured against an earlier frame, and against a later one. What a
    passing thing hides in one of them is seen in the other.
    """

    plane: np.ndarray
    """The motion that registration has undone."""
    rest: np.ndarray
    """What is left over; 0 where it is not `seen`."""
    seen: np.ndarray
    picture: np.ndarray
    others: np.ndarray
    """The two frames, registered to the `picture`."""
    times: np.ndarray
    """-1 for an earlier one, and 1 for a later one."""

    def residuals(self, rests: np.ndarray) -> np.ndarray:
        """How much each of the others differs from the picture, if brought back along a field."""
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
        """Where each of the others looks like the picture, if brought back along a field."""
        contrast = cv2.blur(cv2.absdiff(self.picture, cv2.blur(self.picture, (5, 5))), (3, 3))
        residuals = np.array([cv2.blur(residual, (3, 3)) for residual in self.residuals(rests)])
        return (
            residuals <= SCENE.similar_patch * contrast + 2 * np.median(residuals[:, ::4, ::4]) + 1
        )

    def traced(self, flags: np.ndarray, time: int) -> np.ndarray:
        """The pixels that are flagged in the earlier frame or the later one, as `time` says."""
        k = max(time, 0)
        ends = _complex(pixels_of(flags.shape)) + time * (self.plane[k] + self.rest[k])
        there = cv2.remap(flags.view(np.uint8), _pairs(ends), None, cv2.INTER_NEAREST).view(bool)
        return there & self.matched(self.rest)[k] & (self.times[k] == time)

    def _residual(self, k: int, ends: np.ndarray) -> np.ndarray:
        back = self.picture.copy()  # what is out of view has no say
        cv2.remap(
            self.others[k], _pairs(ends), None, cv2.INTER_LINEAR, back, cv2.BORDER_TRANSPARENT
        )
        return cv2.absdiff(self.picture, back)


def field_size(shape: tuple[int, ...]) -> tuple[int, int]:
    """No side is less than two of the flow's patches."""
    height, width = size_within(shape, MOTION.field_pixels)
    return max(16, height), max(16, width)


def gap_for(steps: np.ndarray, shape: tuple[int, ...]) -> int:
    """For frames that move by these steps. It divides `flow_gap`."""
    speed = (
        np.median([displacement(step, shape) for step in steps]) * field_size(shape)[0] / shape[0]
    )
    return next(
        gap
        for gap in (MOTION.flow_gap, MOTION.flow_gap // 2, 1)
        if gap * speed <= MOTION.max_camera_step or gap == 1
    )


def flow_at(window: Window, trajectory: Trajectory, j: int, gap: int) -> Flow:
    """A frame that is linked to one side only has the same field twice."""
    size = field_size(window.shape)
    scale, scene = scaling(window.shape, size), np.zeros(window.shape[:2], np.uint8)
    scene[trajectory.box] = 255
    scene = resized(scene, size, cv2.INTER_NEAREST)

    def small(k: int) -> np.ndarray:
        return cv2.convertScaleAbs(reduced(grey(window.levels(k)[0]), size))

    def against(k: int) -> tuple[np.ndarray, ...]:
        warp, time = trajectory.between(j, k).placed(scale, scale), np.float32(np.sign(k - j))
        seen = ((warp.back(scene, size, beyond=0) & scene) == 255) & (k != j)
        other = np.where(seen, warp.back(small(k), size), own)
        plane, rest = _complex(warp.places(size) - pixels_of(size)), _complex(dense(own, other))
        return time * plane, time * rest * seen, seen, other, np.full((1, 1), time)

    own, linked = small(j), [k for k in (j - gap, j + gap) if trajectory.linked(j, k)]
    found = [against(k) for k in linked or [j]]
    plane, rest, seen, others, times = map(np.array, zip(found[0], found[-1], strict=True))
    return Flow(plane, rest, seen, own, others, times)


def dense(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """By Kroeger et al., Fast Optical Flow using Dense Inverse Search."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    search.setFinestScale(0)
    return search.calc(a, b, np.zeros((*a.shape, 2), np.float32))


def _complex(field: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(field, np.float32).view(np.complex64)[..., 0]


def _pairs(field: np.ndarray) -> np.ndarray:
    return field.astype(np.complex64, copy=False).view(np.float32).reshape(*field.shape, 2)
