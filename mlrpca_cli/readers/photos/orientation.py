"""Apply EXIF orientations, and detect spurious ones caused by a camera's tilt sensor."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import grey, resized

_TURNS = {1: 0, 2: 0, 3: 2, 4: 2, 5: 1, 6: 3, 7: 3, 8: 1}
_MIRRORED = (2, 4, 5, 7)
"""The orientations that are mirrored before the `_TURNS` counter-clockwise quarter turns."""


def upright(stored: np.ndarray, orientation: int) -> np.ndarray:
    """Mirror and rotate stored pixels as an EXIF orientation (1 to 8) prescribes."""
    return np.rot90(stored[:, ::-1] if orientation in _MIRRORED else stored, _TURNS[orientation])


def reoriented(picture: np.ndarray, given: int, wanted: int) -> np.ndarray:
    """Undo the `given` EXIF orientation of an image, and apply the `wanted` one instead."""
    stored = np.rot90(picture, -_TURNS[given])
    return upright(stored[:, ::-1] if given in _MIRRORED else stored, wanted)


def wavering(
    orientations: Sequence[int], thumbnail: Callable[[int], np.ndarray | None]
) -> dict[int, int]:
    """Map the index of each photo with a spurious orientation to the series' most common one.

    An orientation is spurious if the photo matches its neighbours better without it. `thumbnail`
    decodes a photo with its own orientation applied.
    """
    usual, steadied = Counter(orientations).most_common(1)[0][0], dict[int, int]()
    majority = np.flatnonzero(np.equal(orientations, usual))
    for own, indices in groupby(range(len(orientations)), orientations.__getitem__):
        if own == usual:
            continue
        run = list(indices)
        picture, other = (
            thumbnail(run[0]),
            thumbnail(int(majority[np.abs(majority - run[0]).argmin()])),
        )
        if picture is None or other is None:
            continue
        if _likeness(reoriented(picture, own, usual), other) > max(_likeness(picture, other), 0.2):
            steadied |= dict.fromkeys(run, usual)
    return steadied


def _likeness(a: np.ndarray, b: np.ndarray) -> float:
    """The correlation, from -1 to 1, of two images' high-pass-filtered 32 × 32 thumbnails."""
    if (a.shape[0] > a.shape[1]) != (b.shape[0] > b.shape[1]):
        return -1
    small = (resized(grey(np.ascontiguousarray(x)).astype(np.float32), (32, 32)) for x in (a, b))
    one, other = (x - cv2.blur(x, (7, 7)) for x in small)
    return float(cv2.matchTemplate(one, other, cv2.TM_CCOEFF_NORMED)[0, 0])
