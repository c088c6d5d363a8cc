"""Clear the plate of temporarily stationary objects, which are seen to arrive and to leave.

A sample is densest around the frames that it serves, so someone who waits there can fill most of
it. But the same background is seen before and after, and the stay is too short to join it.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import distance, median_where
from mlrpca_cli.imaging.pictures import SQUARE


def without_visitors(
    plate: np.ndarray, frames: np.ndarray, limit: np.ndarray, numbers: np.ndarray, settling: int
) -> np.ndarray:
    """Restore the background where the plate's appearance lasts under `settling` input frames.

    The frames are illumination-compensated, and have these ascending `numbers` in the input.
    """
    shown, n = distance(frames, plate) <= limit, len(frames)
    first, last = shown.argmax(axis=0), n - 1 - shown[::-1].argmax(axis=0)
    brief = (first >= 2) & (last < n - 2) & (numbers[last] - numbers[first] < settling)
    if not brief.any():
        return plate
    turns, own = np.arange(n)[:, None], frames[:, brief]
    before, after = (
        median_where(own, ((gap > 0) & (gap <= PLATE.ground_frames))[..., None])
        for gap in (first[brief] - turns, turns - last[brief])
    )
    returns, ground = np.zeros(brief.shape, np.uint8), plate.copy()
    returns[brief], ground[brief] = distance(before, after) <= limit[brief], (before + after) / 2
    # In water and leaves, single pixels pass this test by chance.
    near = cv2.dilate(cv2.morphologyEx(returns, cv2.MORPH_OPEN, SQUARE[:2, :2]), SQUARE)
    return np.where((returns & near)[..., None], ground, plate)
