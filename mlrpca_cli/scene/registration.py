"""Register each frame of a moving camera.

A frame is matched with the oldest key frame that it still has much in common with. So errors add
up from key to key only, and not at all while the camera stays near one view, even if a crowd
hides it for a while.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import Box, evenly_spaced
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.calibration import Pairs, lens_of
from mlrpca_cli.scene.geometry import IDENTITY, Lens, Warp, displacement
from mlrpca_cli.scene.margins import picture_box
from mlrpca_cli.scene.matching import Sketch, correlated, followed, match, search
from mlrpca_cli.scene.parameters import SCENE


class Trajectory(NamedTuple):
    """The camera's motion through a shot of n frames."""

    steps: np.ndarray
    """n × 3 × 3: the homography from each frame to the one before it."""
    lost: np.ndarray
    """Flags of the frames that could not be registered. Their step is the identity."""
    breaks: list[int]
    """The indices of the frames at which registration restarts, with no link to earlier ones."""
    box: Box
    """The part of a frame that shows the scene."""
    lens: Lens = Lens()
    """The lens distortion. The steps act on its undistorted rays."""

    def between(self, j: int, k: int) -> Warp:
        """The warp from the pixels of frame j to those of frame k."""
        motion = reduce(np.matmul, self.steps[min(j, k) + 1 : max(j, k) + 1], IDENTITY)
        return Warp(motion if k < j else np.linalg.inv(motion), self.lens, self.lens)

    def linked(self, j: int, k: int) -> bool:
        """Whether both indices are valid, and the motion between their frames is known."""
        first, last = sorted((j, k))
        if first < 0 or last >= len(self.steps) or self.lost[j] or self.lost[k]:
            return False
        return not any(first < frame <= last for frame in self.breaks)


@dataclass
class _Key:
    sketch: Sketch
    view: np.ndarray
    """The homography from the key frame to the latest registered frame."""
    most_inliers: int = 0
    """The greatest number of inliers that a match with it has had."""


def register(window: Window, workers: Workers) -> Trajectory:
    """Estimate the homography between each two consecutive frames of a shot.

    A first pass assumes a pinhole camera. If it reveals radial distortion, a second pass uses the
    estimated lens.

    Parameters
    ----------
    window : Window
        The n frames of one shot, in order of time.
    workers : Workers
        Threads that make the sketches and track points for the lens.

    Returns
    -------
    Trajectory
        Homographies of shape (n, 3, 3) and determinant 1, in frame pixels, with the frames that
        could not be registered, the letterbox crop and the lens.
    """
    trajectory = _through(Lens(), window, workers)
    lens = _lens(trajectory, window, workers)
    return _through(lens, window, workers) if lens.bend else trajectory


def _lens(trajectory: Trajectory, window: Window, workers: Workers) -> Lens:
    size = window.shape[:2]

    def turned(j: int) -> Pairs | None:
        """Correspondences between frame j and the first later one that is well displaced."""
        motion = IDENTITY
        for k in range(j + 1, window.length):
            motion = motion @ trajectory.steps[k]
            away = displacement(motion, size) > SCENE.key_reach / 3 * min(size)
            if away and trajectory.linked(j, k):
                first, second = Sketch(*window.levels(j)), Sketch(*window.levels(k))
                guess = Warp(motion).inverse.transformed(first.scale, first.scale).motion
                pairs = followed(first, second, guess)
                return pairs if len(pairs[0]) >= 4 * SCENE.min_inliers else None
        return None

    views = list(filter(None, workers.map(turned, evenly_spaced(window.length, 6)[:-1])))
    if not views:
        return Lens()
    sketch = Sketch(*window.levels(0))
    return lens_of(views, sketch.size, SCENE.better_fit).under(np.linalg.inv(sketch.scale))


def _through(lens: Lens, window: Window, workers: Workers) -> Trajectory:
    def sketched(j: int) -> Sketch:
        sketch = Sketch(*window.levels(j))
        sketch.lens = lens.under(sketch.scale)
        return sketch

    sketches = workers.stream(sketched, range(window.length))
    last = before = next(sketches)  # `last` is the latest frame that was registered
    keys: list[_Key] = []
    steps, lost, breaks = [IDENTITY], [False], []
    for j, sketch in enumerate(sketches, start=1):
        onward = _onward(keys, last, sketch, np.linalg.inv(steps[-1]))
        if onward is not None:
            for key in keys:
                key.view = onward @ key.view
            reach = SCENE.key_reach * min(last.size)
            keys = [key for key in keys if displacement(key.view, last.size) < reach]
            last = sketch
        elif all(lost[-SCENE.min_shot :]) and search(before, sketch):  # restart, as for a new shot
            keys, last = [], sketch
            breaks.append(j)
        steps.append(IDENTITY if onward is None else np.linalg.inv(onward))
        lost.append(onward is None)
        before = sketch
    in_frames = np.linalg.inv(last.scale) @ np.array(steps) @ last.scale
    in_frames /= np.cbrt(np.linalg.det(in_frames))[:, None, None]
    return Trajectory(in_frames, np.array(lost), breaks, picture_box(window), lens)


def _onward(keys: list[_Key], last: Sketch, sketch: Sketch, guess: np.ndarray) -> np.ndarray | None:
    """The motion from the last registered frame to a new one. That frame may become a key."""
    for key in keys:
        found = match(key.sketch, sketch, guess @ key.view)
        if found and len(found.points) >= SCENE.key_support * key.most_inliers:
            key.most_inliers = max(key.most_inliers, len(found.points))
            return found.motion @ np.linalg.inv(key.view)
    found = match(last, sketch, guess) or search(last, sketch)
    if found is None:
        return None
    if 2 * len(found.points) < len(last.corners):  # it may have slipped on a row of windows
        other = match(last, sketch, correlated(last, sketch))
        found = other if other and len(other.points) > 1.5 * len(found.points) else found
    keys[SCENE.max_keys - 1 :] = [_Key(last, IDENTITY, len(found.points))]
    return found.motion
