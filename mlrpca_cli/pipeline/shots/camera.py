"""Camera motion: shake, which masks follow, and changes of view, which only earn a warning."""

from itertools import pairwise

import cv2
import numpy as np

from mlrpca_cli.pictures import evenly_spaced, grey, resized
from mlrpca_cli.pipeline.read.window import Window

_SIZE = (96, 128)
_WINDOW = cv2.createHanningWindow(_SIZE[::-1], cv2.CV_32F)

GAIN = 0.85
"""A shift is believed if it cuts the misfit between frame and background to this share."""


def shift(frame: np.ndarray, background: np.ndarray) -> tuple[float, float] | None:
    """How many pixels across and down the frame lies from the background, if it has moved."""
    moved, still = (resized(grey(p), _SIZE).astype(np.float32) for p in (frame, background))
    # OpenCV multiplies its inputs by the window in place.
    (dx, dy), _ = cv2.phaseCorrelate(still - still.mean(), moved - moved.mean(), _WINDOW)
    if not np.hypot(dx, dy) < _SIZE[0] / 8:
        return None

    def misfit(candidate: np.ndarray) -> float:
        return float(np.minimum(np.abs(moved - candidate), 20).mean())  # objects count little

    if misfit(shifted(still, dx, dy)) >= GAIN * misfit(still):
        return None
    return dx * frame.shape[1] / _SIZE[1], dy * frame.shape[0] / _SIZE[0]


def shifted(picture: np.ndarray, dx: float, dy: float) -> np.ndarray:
    move, size = np.array([[1, 0, dx], [0, 1, dy]]), picture.shape[1::-1]
    moved = cv2.warpAffine(picture, move, size, borderMode=cv2.BORDER_REPLICATE)
    return moved.reshape(picture.shape)


def view_changes(window: Window) -> bool:
    """Whether frames far apart often show different things, as after a pan or a cut.

    Light alone leaves the detail in place, and foreground leaves most pixels alone.
    """
    thumbnails = [window.thumbnail(j)[0] for j in evenly_spaced(window.length, 32)]
    pictures = [grey(picture).astype(np.float32) for picture in thumbnails]
    steps = [shift(b, a) or (0.0, 0.0) for a, b in pairwise(thumbnails)]
    if (np.abs(np.sum(steps, axis=0)) > 0.15 * np.array(pictures[0].shape[::-1])).any():
        return True  # a slow pan: shake would have cancelled out
    half = len(pictures) // 2
    changed = []
    for a, b in zip(pictures[:half], pictures[half:], strict=False):
        if shake := shift(a[..., None], b[..., None]):
            b = shifted(b, *shake)
        unrelated = min(_likeness(a, b, axis) for axis in (0, 1)) < 0.15
        misfit = np.median(np.abs(a - b * (np.median(a) + 1) / (np.median(b) + 1)))
        changed.append(unrelated and misfit > 5)
    return sum(changed) > 0.3 * half


def _likeness(a: np.ndarray, b: np.ndarray, axis: int) -> float:
    """The correlation of two pictures' slopes. A pan along stripes shows on one axis only."""
    u, v = (np.diff(cv2.GaussianBlur(p, (0, 0), 1.5), axis=axis).clip(-1.5, 1.5) for p in (a, b))
    scale = np.linalg.norm(u) * np.linalg.norm(v)
    return float((u * v).sum() / scale) if scale else 1.0
