"""Where foreground may be, judged on thumbnails, for a second solve to leave unobserved."""

from collections.abc import Callable

import cv2
import numpy as np

from mlrpca_cli.foreground.plate import DISTINCT, clean_plate, distance, median, moments
from mlrpca_cli.workers import Workers, spans

LEAST_CLEAR = 0.02
"""Every place keeps at least this share of its frames, the ones nearest to the plate."""

_SQUARE = np.ones((3, 3), np.uint8)

Frames = Callable[[slice | np.ndarray], np.ndarray]
"""Gives float32 thumbnails by frame number."""


def find_suspects(evenly_lit: Frames, n: int, workers: Workers) -> np.ndarray:
    """n × height × width flags: what stands out from the clean plate, with a margin."""
    chosen = moments(n)
    sample = evenly_lit(chosen.ravel())
    plate, unrest = clean_plate(sample.reshape(*chosen.shape, *sample.shape[1:]))
    # A place that is covered most of the time seems noisy, but is calm within a stretch.
    noise = median(distance(sample, plate), share=0.25)
    noise = np.minimum(noise, np.median(noise) + 2 * unrest)
    suspects = np.empty((n, *noise.shape), bool)

    def judge(frames: slice) -> None:
        suspects[frames] = standing_out(distance(evenly_lit(frames), plate), noise)

    batches = spans(n, 8)
    workers.map(judge, batches)
    least = max(1, round(LEAST_CLEAR * n))
    ys, xs = np.nonzero(suspects.sum(axis=0, dtype=np.int32) > n - least)
    if ys.size:
        far = np.vstack([distance(evenly_lit(b), plate)[:, ys, xs] for b in batches])
        suspects[np.argpartition(far, least - 1, axis=0)[:least], ys, xs] = False
    return suspects


def standing_out(distances: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Flags for the patches, not the lone pixels, whose distance noise does not explain."""
    flags = (distances > DISTINCT + 3 * noise).view(np.uint8)
    for frame in flags:
        patches = cv2.boxFilter(frame, -1, (3, 3), normalize=False) >= 4
        frame[:] = cv2.dilate(patches.view(np.uint8), _SQUARE)
    return flags.view(bool)
