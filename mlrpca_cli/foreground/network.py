"""Ask the network that `make train` makes about a part of a frame, from any thread."""

import math
from importlib.resources import files

import cv2
import numpy as np

from mlrpca_cli.foreground.features import Units, features
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.pictures import resized

WEIGHTS = files(__package__) / "network.onnx"


_idle: list[cv2.dnn.Net] = []
"""A network keeps its layers' results, so it serves one thread at a time."""


def step_for(height: int, width: int) -> int:
    """By how much a picture is reduced."""
    return math.ceil((height * width / FOREGROUND.network_pixels) ** 0.5)


def log_odds(
    frame: np.ndarray,
    background: np.ndarray,
    statistics: np.ndarray,
    units: Units,
    misaligned: bool,
    shadows: bool,
) -> np.ndarray:
    """That each pixel shows an object, or with `shadows` an object or its shadow."""
    height, width, _ = frame.shape
    step = step_for(height, width)
    size = -(-height // step), -(-width // step)
    frame, background = resized(frame, size), resized(background, size)
    planes = features(
        frame, background, resized(statistics, size, cv2.INTER_LINEAR), units, misaligned
    )
    objects, shade = _forward(planes)
    # The second is the odds of a shadow where there is no object.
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
