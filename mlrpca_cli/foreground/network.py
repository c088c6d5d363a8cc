"""Thread-safe inference with the segmentation network that `make train` produces."""

import math
from importlib.resources import files

import cv2
import numpy as np

from mlrpca_cli.foreground.features import Units, features
from mlrpca_cli.foreground.parameters import FOREGROUND

WEIGHTS = files(__package__) / "network.onnx"

STRIDE = 32
"""The network halves a picture five times, so its sides are multiples of this many pixels."""

_idle: list[cv2.dnn.Net] = []
"""The pool of unused networks. Each keeps its activations, so it serves one thread at a time."""


def step_for(height: int, width: int) -> int:
    """The integer factor that downsamples a picture to about `network_pixels` at most."""
    return math.ceil((height * width / FOREGROUND.network_pixels) ** 0.5)


def log_odds(
    frame: np.ndarray,
    background: np.ndarray,
    statistics: np.ndarray,
    units: Units,
    misaligned: bool,
    shadows: bool,
) -> np.ndarray:
    """The network's log-odds that each pixel shows an object.

    Parameters
    ----------
    frame, background : ndarray, height × width × channels
        A frame, or a part of one, and its L, in grey levels of 0 to 255.
    statistics : ndarray, height × width × 5
        The `temporal_statistics` of the same area.
    units : Units
        The map from grey levels to standard levels.
    misaligned : bool
        Whether L may have registration errors.
    shadows : bool
        Whether a cast shadow counts as an object.

    Returns
    -------
    ndarray, height × width
        Natural log-odds.
    """
    height, width, _ = frame.shape
    frame, background, statistics = map(_padded, (frame, background, statistics))
    logits = _forward(features(frame, background, statistics, units, misaligned))
    objects, shade = logits[:, :height, :width]
    # `shade` is the log-odds of a shadow, given that there is no object.
    return np.logaddexp(objects, shade + np.logaddexp(objects, 0)) if shadows else objects


def _padded(picture: np.ndarray) -> np.ndarray:
    """Mirror a picture's last rows and columns, up to multiples of `STRIDE`."""
    down, across = (-side % STRIDE for side in picture.shape[:2])
    if down or across:
        larger = cv2.copyMakeBorder(picture, 0, down, 0, across, cv2.BORDER_REFLECT)
        return larger.reshape(*larger.shape[:2], -1)
    return picture


def _forward(planes: np.ndarray) -> np.ndarray:
    try:
        network = _idle.pop()
    except IndexError:
        network = cv2.dnn.readNetFromONNX(np.frombuffer(WEIGHTS.read_bytes(), np.uint8))
    network.setInput(planes[None])
    odds = network.forward()[0].copy()
    _idle.append(network)
    return odds
