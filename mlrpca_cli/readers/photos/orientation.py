"""Tell a photo that was taken another way up from one whose tilt sensor only said so."""

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import grey, resized

_TURNS = {1: 0, 2: 0, 3: 2, 4: 2, 5: 1, 6: 3, 7: 3, 8: 1}
_MIRRORED = (2, 4, 5, 7)
"""To be upright, a picture is mirrored, and then turned left so many times."""


def upright(stored: np.ndarray, orientation: int) -> np.ndarray:
    return np.rot90(stored[:, ::-1] if orientation in _MIRRORED else stored, _TURNS[orientation])


def reoriented(picture: np.ndarray, given: int, wanted: int) -> np.ndarray:
    """A picture that was turned upright by one orientation, as if it had had another."""
    stored = np.rot90(picture, -_TURNS[given])
    return upright(stored[:, ::-1] if given in _MIRRORED else stored, wanted)


def wavering(
    orientations: Sequence[int], glimpse: Callable[[int], np.ndarray | None]
) -> dict[int, int]:
    """The photos that look more like their neighbours with the usual orientation than with their
    own, each with that one. `glimpse` gives a photo as its own has it."""
    usual, steadied = Counter(orientations).most_common(1)[0][0], dict[int, int]()
    plain = np.flatnonzero(np.equal(orientations, usual))
    for own, places in groupby(range(len(orientations)), orientations.__getitem__):
        if own == usual:
            continue
        run = list(places)
        picture, other = glimpse(run[0]), glimpse(int(plain[np.abs(plain - run[0]).argmin()]))
        if picture is None or other is None:
            continue
        if _likeness(reoriented(picture, own, usual), other) > max(_likeness(picture, other), 0.2):
            steadied |= dict.fromkeys(run, usual)
    return steadied


def _likeness(a: np.ndarray, b: np.ndarray) -> float:
    """The correlation of their coarse detail, from -1 to 1."""
    if (a.shape[0] > a.shape[1]) != (b.shape[0] > b.shape[1]):
        return -1
    small = (resized(grey(np.ascontiguousarray(x)).astype(np.float32), (32, 32)) for x in (a, b))
    one, other = (x - cv2.blur(x, (7, 7)) for x in small)
    return float(cv2.matchTemplate(one, other, cv2.TM_CCOEFF_NORMED)[0, 0])
