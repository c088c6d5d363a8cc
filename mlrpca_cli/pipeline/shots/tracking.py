"""Register each frame of a moving camera.

A frame is matched with a key frame for as long as enough of that one's points hold, so errors add
up from key to key only, and not at all while the camera wobbles about one view.
"""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.pictures import Box
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.shots.geometry import (
    IDENTITY,
)
from mlrpca_cli.pipeline.shots.margins import picture_box
from mlrpca_cli.pipeline.shots.matching import Sketch, match, search
from mlrpca_cli.workers import Workers

HOLD = 0.5
"""A key frame serves while this share of its first following holds."""

PATIENCE = 4
"""After this many frames that match nothing before them, tracking starts afresh."""


class Track(NamedTuple):
    steps: np.ndarray
    """n × 3 × 3: each frame's pixels in those of the frame before it."""
    lost: np.ndarray
    """Flags of the frames that could not be registered. Their step is the identity."""
    breaks: list[int]
    """The frames from which on the view has no known link to the one before."""
    box: Box
    """The part of a frame that shows the scene."""


def track(window: Window, workers: Workers) -> Track:
    sketches = workers.stream(lambda j: Sketch(*window.levels(j)), range(window.length))
    key = last = next(sketches)  # `last` is the latest frame that was registered
    view, following, before = IDENTITY, 0, key  # `view` takes the key's pixels to the last's
    steps, lost, breaks = [IDENTITY], [False], []
    for j, sketch in enumerate(sketches, start=1):
        found = match(key, sketch, np.linalg.inv(steps[-1]) @ view) or match(key, sketch, view)
        if found is None or (key is not last and len(found.points) < HOLD * following):
            onward = match(last, sketch, np.linalg.inv(steps[-1])) or search(last, sketch)
            if onward:
                found, key, view, following = onward, last, IDENTITY, 0
        if found:
            steps.append(view @ np.linalg.inv(found.motion))
            view, last, following = found.motion, sketch, max(following, len(found.points))
        else:
            steps.append(IDENTITY)
            if all(lost[-PATIENCE:]) and search(before, sketch):
                key = last = sketch
                view, following = IDENTITY, 0
                breaks.append(j)
        lost.append(found is None)
        before = sketch
    in_frames = np.linalg.inv(key.scale) @ np.array(steps) @ key.scale
    return Track(in_frames / in_frames[:, 2:, 2:], np.array(lost), breaks, picture_box(window))
