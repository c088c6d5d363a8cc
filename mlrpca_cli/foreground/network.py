"""Thread-safe inference with the segmentation network that `make train` produces."""

import math
from importlib.resources import files

import cv2
import numpy as np

from mlrpca_cli.foreground.features import Units, features
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.pictures import resized

WEIGHTS = files(__package__) / "network.onnx"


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
    statistics : ndarray, rows × columns × 5
        The `temporal_statistics` of the same area, at any resolution.
    units : Units
        The map from grey levels to standard levels.
    misaligned : bool
        Whether L may have registration errors.
    shadows : bool
        Whether a cast shadow counts as an object.

    Returns
    -------
    ndarray, height × width
        Natural log-odds. Those of a large picture are computed at a reduced size and interpolated.
    """
    height, width, _ = frame.shape
    step = step_for(height, width)
    size = -(-height // step), -(-width // step)
    frame, background = resized(frame, size), resized(background, size)
    planes = features(
        frame, background, resized(statistics, size, cv2.INTER_LINEAR), units, misaligned
    )
    objects, shade = _forward(planes)
    # `shade` is the log-odds of a shadow, given that there is no object.
    odds = np.logaddexp(objects, shade + np.logaddexp(objects, 0)) if shadows else objects
    return resized(np.ascontiguousarray(odds), (height, width), cv2.INTER_LINEAR)


def _forward(planes: np.ndarray) -> np.ndarray:
    try:
        network = _idle.pop()
    except IndexError:
        network = cv2.dnn.readNetFromONNX(np.frombuffer(WEIGHTS.read_bytes(), np.uint8))
    _, height, width = planes.shape
    padding = (0, 0), (0, -height % 32), (0, -width % 32)  # it halves a picture five times
    network.setInput(np.pad(planes, padding, "symmetric")[None])
    odds = network.forward()[0, :, :height, :width].copy()
    _idle.append(network)
    return odds
