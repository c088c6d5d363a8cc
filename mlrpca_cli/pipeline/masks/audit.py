"""Check on a few frames that the mask has not dropped what S shows plainly."""

from collections import Counter

import cv2
import numpy as np

from mlrpca_cli.pictures import resized
from mlrpca_cli.pipeline.masks.evidence import ONE, changes, evidence, nearest
from mlrpca_cli.pipeline.masks.flood import seeded
from mlrpca_cli.pipeline.masks.mask import SEED_SLACK, Masker
from mlrpca_cli.pipeline.solve.take import Take
from mlrpca_cli.workers import Workers

PLAIN, AREA = 10, 12
"""A clear object stands this many standard levels above all noise, over this many pixels."""


def dropped(masker: Masker, take: Take, workers: Workers) -> str | None:
    """The option that would bring them back, if most frames with clear objects have lost most."""
    verdicts = [v for v in workers.map(lambda j: _fates(masker, *take.pair(j)), masker.few) if v]
    losses = [[fate for fate in fates if fate] for fates in verdicts]
    poor = [
        lost for lost, fates in zip(losses, verdicts, strict=True) if 2 * len(lost) >= len(fates)
    ]
    if 2 * len(poor) <= len(verdicts):
        return None
    return Counter(fate for lost in poor for fate in lost).most_common(1)[0][0]


def _fates(masker: Masker, frame: np.ndarray, background: np.ndarray) -> list[str]:
    """For each clear object of a frame, the option that would keep it; empty if it is masked."""
    tolerances, level, noise = masker.measured
    masked = cv2.dilate(masker(frame, background), np.ones((9, 9), np.uint8))  # with its shadows
    if masker.registered:
        background = nearest(frame, background, SEED_SLACK)
    planes = np.empty((3, *frame.shape[:2]), np.float32)
    pictures = (np.require(p, requirements=["C", "W"]).ravel() for p in (frame, background))
    changes(*pictures, tolerances.lift, tolerances.steady, *planes.reshape(3, -1))
    size = cv2.blur(np.sqrt(np.square(planes[0]) + planes[1]), (3, 3))
    least = resized(noise, size.shape, cv2.INTER_NEAREST) + PLAIN * level
    clear = (size > least).view(np.uint8) * np.uint8(255)
    found = seeded(clear, clear, AREA)
    sure = found.counts(evidence(frame, background, tolerances).seed > ONE) > found.areas / 2
    fates = np.where(sure & (masker.shadows != "keep"), "--shadows keep", "a low --mask-threshold")
    fates = np.where(
        (found.areas < 3 * masker.min_object) & (masker.min_object > 1),
        "a smaller --min-object",
        fates,
    )
    return np.where(found.counts(masked) > 0, "", fates).tolist()
