"""Register each frame of a moving camera.

A frame is matched with the oldest key frame that it still has much in common with. So errors add
up from key to key only, and not at all while the camera stays near one view, even if a crowd
hides it for a while.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.shots.geometry import (
    IDENTITY,
    displacement,
)
from mlrpca_cli.pipeline.shots.margins import picture_box
from mlrpca_cli.pipeline.shots.matching import Sketch, match, search
from mlrpca_cli.runtime.workers import Workers

HOLD = 0.2
"""A key frame serves if this share of its greatest following is there."""

KEYS, NEAR = 3, 0.25
"""So many keys are kept, while the view is within this share of the frame's shorter side."""

PATIENCE = 4
"""After this many frames that match nothing before them, registration starts afresh."""


class Trajectory(NamedTuple):
    steps: np.ndarray
    """n × 3 × 3: each frame's pixels in those of the frame before it."""
    lost: np.ndarray
    """Flags of the frames that could not be registered. Their step is the identity."""
    breaks: list[int]
    """The frames from which on the view has no known link to the one before."""
    box: Box
    """The part of a frame that shows the scene."""


@dataclass
class _Key:
    sketch: Sketch
    view: np.ndarray
    """Takes its pixels to those of the latest frame that was registered."""
    following: int = 0


def register(window: Window, workers: Workers) -> Trajectory:
    sketches = workers.stream(lambda j: Sketch(*window.levels(j)), range(window.length))
    last = before = next(sketches)  # `last` is the latest frame that was registered
    keys: list[_Key] = []
    steps, lost, breaks = [IDENTITY], [False], []
    for j, sketch in enumerate(sketches, start=1):
        onward = _onward(keys, last, sketch, np.linalg.inv(steps[-1]))
        if onward is not None:
            for key in keys:
                key.view = onward @ key.view
            keys = [k for k in keys if displacement(k.view, last.size) < NEAR * min(last.size)]
            last = sketch
        elif all(lost[-PATIENCE:]) and search(before, sketch):
            keys, last = [], sketch
            breaks.append(j)
        steps.append(IDENTITY if onward is None else np.linalg.inv(onward))
        lost.append(onward is None)
        before = sketch
    in_frames = np.linalg.inv(last.scale) @ np.array(steps) @ last.scale
    return Trajectory(in_frames / in_frames[:, 2:, 2:], np.array(lost), breaks, picture_box(window))


def _onward(keys: list[_Key], last: Sketch, sketch: Sketch, guess: np.ndarray) -> np.ndarray | None:
    """The motion from the last registered frame to a new one. That frame may become a key."""
    for key in keys:
        found = match(key.sketch, sketch, guess @ key.view)
        if found and len(found.points) >= HOLD * key.following:
            key.following = max(key.following, len(found.points))
            return found.motion @ np.linalg.inv(key.view)
    found = match(last, sketch, guess) or search(last, sketch)
    if found is None:
        return None
    keys[KEYS - 1 :] = [_Key(last, IDENTITY, len(found.points))]
    return found.motion
