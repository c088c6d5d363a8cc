"""A moving camera's steps, by which paths stay on the scene. Lens distortion is neglected."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from mlrpca_cli.frames.view import View
from mlrpca_cli.scene.geometry import IDENTITY, scaling, shifting

_FILE = "steps.bin"

_STEP = np.dtype([("frame", np.int64), ("step", np.float64, (3, 3))])
"""The homography from a frame to the separated one before it."""

_FARTHEST = 1e6
"""Pixels beyond which a point counts as out of view."""


def store_steps(folder: Path, numbers: Sequence[int], steps: np.ndarray) -> None:
    """Add the steps of a window's frames to a chunk's folder. The first frame has none."""
    with (folder / _FILE).open("ab") as file:
        file.write(np.array(list(zip(numbers, steps, strict=False))[1:], _STEP).tobytes())


def placing(view: View) -> np.ndarray:
    """The homography from a separated frame's pixels to the input's."""
    left, top, width, height = view.crop
    return shifting(left, top) @ scaling(view.shape[:2], (height, width))


def carried(poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Rows (x, y) under one homography, or one each. Those that go behind the camera are NaN."""
    rays = np.einsum("...ij,...j->...i", poses, np.c_[points, np.ones(len(points))])
    ahead = rays[:, 2:] * _FARTHEST > np.abs(rays[:, :2])
    return rays[:, :2] / np.where(ahead, rays[:, 2:], np.nan)


class Camera:
    """The steps in some chunks' folders, in the input's pixels. A fixed camera has none."""

    def __init__(self, folders: Iterable[Path], view: View) -> None:
        files = [folder / _FILE for folder in folders if (folder / _FILE).exists()]
        rows = np.concatenate([np.zeros(0, _STEP), *(np.fromfile(file, _STEP) for file in files)])
        rows = rows[np.argsort(rows["frame"], kind="stable")]
        self._frames = rows["frame"].copy()
        self._steps = placing(view) @ rows["step"] @ np.linalg.inv(placing(view))

    def poses(self, frames: range, target: int) -> tuple[np.ndarray, np.ndarray]:
        """The homographies from some of the input's frames to the `target` among them.

        Returns the n frames at which the pose changes, and the n + 1 poses before and after them.
        """
        first, own, last = self._frames.searchsorted([frames[0], target, frames[-1]], "right")
        steps, poses = self._steps[first:last], np.tile(IDENTITY, (last - first + 1, 1, 1))
        for k in range(own - first, last - first):
            poses[k + 1] = poses[k] @ steps[k] / np.abs(poses[k]).max()
        for k in reversed(range(own - first)):
            poses[k] = poses[k + 1] @ np.linalg.inv(steps[k]) / np.abs(poses[k + 1]).max()
        return self._frames[first:last], poses
