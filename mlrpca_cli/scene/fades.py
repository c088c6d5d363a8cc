"""Find candidates for fades and dissolves.

As vectors, the frames of a fade lie on the chord between its two ends. Motion, of the camera or of
a large object, takes a curved path instead.
"""

import cv2
import numpy as np

from mlrpca_cli.scene.parameters import SCENE


def fades(thumbnails: np.ndarray, least: np.ndarray) -> list[range]:
    """The runs of blended frames, in order. `thumbnails` has one row per frame, and `least` is, per
    frame, the mean absolute change that a fade needs. A slow change of illumination qualifies
    too."""
    n, taken, found = len(thumbnails), np.zeros(len(thumbnails), bool), []
    for reach in (2, 4, 8, 16, 32):
        for k in range(reach, n - reach, max(reach // 2, 1)):
            before, after = thumbnails[k - reach], thumbnails[k + reach]
            if taken[k] or cv2.norm(before, after, cv2.NORM_L1) < least[k] * before.size:
                continue
            chord, way = after - before, thumbnails[k] - before
            length = chord @ chord
            share = way @ chord / length
            off = way - share * chord
            most = SCENE.fade_straightness
            if abs(share - 0.5) < most and off @ off < most**2 * length:
                found.append(_extent(thumbnails, k, chord, 8 * reach))
                taken[found[-1].start : found[-1].stop] = True
    return sorted(filter(None, found), key=lambda run: run.start)


def _extent(thumbnails: np.ndarray, middle: int, chord: np.ndarray, most: int) -> range:
    """The frames around `middle` over which the picture keeps advancing along the chord."""
    first = max(middle - most, 0)
    progress = np.diff(thumbnails[first : middle + most] @ chord)
    k = middle - first
    rests = np.flatnonzero(progress < SCENE.fade_straightness * progress[k - 1 : k + 1].mean())
    start, end = rests[rests < k].max(initial=-1), rests[rests >= k].min(initial=len(progress))
    return range(first + start + 2, first + end)
