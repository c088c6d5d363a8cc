"""Find what the plate holds within a box that is unlike anything around the box.

A patch is irregular if no patch of the surroundings is near it. Distances are relative to the
smaller contrast of the two, so that a shoe on a pavement counts for more than a twig in a hedge.
The thresholds are quantiles of the same distance between two halves of the surroundings.

Boiman and Irani, Detecting Irregularities in Images and in Video.
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import DISTINCT
from mlrpca_cli.imaging.morphology import area_opened, grown

SIDE = 3
"""The side of a patch, in a thumbnail's pixels."""


def irregular(picture: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flag the weakly and the strongly irregular pixels `inside` a part of a thumbnail, for
    hysteresis. Without surroundings, there are none."""
    rim = SIDE // 2
    padded = np.pad(picture.astype(np.float32), ((rim, rim), (rim, rim), (0, 0)), "edge")
    patches = sliding_window_view(padded, (SIDE, SIDE), (0, 1))
    around = grown(inside, 2 * PLATE.surroundings) & ~grown(inside, rim)
    chequers = (np.indices(inside.shape) // (2 * SIDE)).sum(axis=0) % 2 == 0
    one, other = patches[around & chequers], patches[around & ~chequers]
    if not (len(one) and len(other) and inside.any()):
        return np.zeros_like(inside), np.zeros_like(inside)
    usual = np.concatenate([_distances(one, other), _distances(other, one)])
    low, high = np.quantile(usual, PLATE.irregular_quantiles)
    scores = np.zeros(inside.shape, np.float32)
    scores[inside] = _distances(patches[inside], patches[around])
    return scores > low, area_opened(scores > high, SIDE)


def _distances(patches: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """Each patch's distance to the nearest example. Both are count × channels × side × side."""
    rows, others = (x.reshape(len(x), -1) for x in (patches, examples))
    nearest = examples[[match.trainIdx for match in cv2.BFMatcher().match(rows, others)]]
    contrast = np.minimum(*(x.var(axis=(2, 3)).mean(axis=1) for x in (patches, nearest))) ** 0.5
    return np.square(patches - nearest).mean(axis=(1, 2, 3)) ** 0.5 / (DISTINCT / 2 + contrast)
