"""Inference with the segmentation network that `make train` produces."""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from mlrpca_cli.foreground.features import Units, features
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.convolution import convolved, packed

WEIGHTS = Path(__file__).with_name("network.npz")

_LEVELS = 4
STRIDE = 2 << _LEVELS
"""The stem and each level halve a picture, so its sides are multiples of this many pixels."""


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
    logits = forward(features(frame, background, statistics, units, misaligned), load())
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


def forward(planes: np.ndarray, filters: Mapping[str, np.ndarray]) -> np.ndarray:
    """The U-Net of `training.network`: from planes × height × width to two planes of logits."""
    x, skipped = convolved(planes.transpose(1, 2, 0), filters["stem.0"], 2), []
    x = convolved(x, filters["stem.1"])
    for k in range(_LEVELS):
        skipped.append(x)
        x = convolved(x, filters[f"downs.{k}"], 2)
        x = convolved(x, filters[f"across.{k}"], added=x)
    for k in reversed(range(_LEVELS)):
        x = convolved(x, filters[f"narrows.{k}"], 0.5, skipped.pop(), rectified=False)
        x = convolved(x, filters[f"ups.{k}"], added=x)
    x = convolved(x, filters["head"], rectified=False)[1:-1, 1:-1]
    logits = np.empty((2, *planes.shape[1:]), np.float32)
    for k, (plane, down, across) in enumerate(np.ndindex(2, 2, 2)):  # the pixel shuffle
        logits[plane, down::2, across::2] = x[..., k]
    return logits


@cache
def load(weights: Path = WEIGHTS) -> dict[str, np.ndarray]:
    """Each layer's filters, as `convolved` takes them."""
    with np.load(weights) as stored:
        return {name: packed(filters) for name, filters in stored.items()}
