"""The classical methods that accuracy is compared with. Each gives masks and a grey background."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import grey

Found = tuple[list[np.ndarray], np.ndarray]


def median(frames: np.ndarray) -> Found:
    """The grey temporal median, with a threshold of 20."""
    greys = np.array([grey(frame) for frame in frames])
    background = np.median(greys, axis=0)
    return _cleaned(np.abs(one - background) > 20 for one in greys), background


def opencv(create: Callable[[], Any], frames: np.ndarray) -> Found:
    """OpenCV's defaults, with shadows as background, and the model's last background."""
    model = create()
    masks = _cleaned(model.apply(frame) == 255 for frame in frames)
    return masks, grey(np.atleast_3d(model.getBackgroundImage()))


def _cleaned(masks: Iterable[np.ndarray]) -> list[np.ndarray]:
    smooth = (cv2.medianBlur(mask.astype(np.uint8), 5) for mask in masks)
    return [cv2.morphologyEx(one, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8)) > 0 for one in smooth]


RIVALS: dict[str, Callable[[np.ndarray], Found]] = {
    "median": median,
    "MOG2": partial(opencv, cv2.createBackgroundSubtractorMOG2),
    "KNN": partial(opencv, cv2.createBackgroundSubtractorKNN),
}
