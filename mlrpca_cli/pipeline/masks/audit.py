"""Check on a few frames that the mask neither drops what S shows plainly, nor floods."""

from collections import Counter
from itertools import compress
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import resized
from mlrpca_cli.pipeline.masks.evidence import ONE, changes, nearest, rows_of
from mlrpca_cli.pipeline.masks.mask import SEED_SLACK, Masker
from mlrpca_cli.pipeline.masks.regions import frames_of
from mlrpca_cli.pipeline.masks.tiles import evidence
from mlrpca_cli.pipeline.solve.segment import Fitted
from mlrpca_cli.runtime.workers import Workers

PLAIN, AREA = 10, 12
"""A clear object stands this many standard levels above all noise, over this many pixels."""


FLOODED = 0.25
"""The share of a frame that the mask may hold beyond the suspects."""


class Audit(NamedTuple):
    remedy: str | None
    """The option that would bring them back, if most frames with clear objects have lost most."""
    flooded: list[int]
    """Frames that the plate seemed to fit, and L does not."""


def audit(masker: Masker, fitted: Fitted, workers: Workers) -> Audit:
    def check(j: int) -> tuple[list[str], bool]:
        frame, background = masker.pair(j)
        mask, suspects = masker(frame, background), fitted.suspects(j, (90, 120))
        beyond = (
            suspects is not None and np.count_nonzero(mask) / mask.size > suspects.mean() + FLOODED
        )
        return _fates(masker, frame, background, mask), bool(beyond)

    verdicts, floods = zip(*workers.map(check, masker.few), strict=True)
    verdicts = tuple(filter(None, verdicts))
    poor = [fates for fates in verdicts if 2 * fates.count("") <= len(fates)]
    remedies = Counter(fate for fates in poor for fate in fates if fate)
    remedy = remedies.most_common(1)[0][0] if 2 * len(poor) > len(verdicts) else None
    return Audit(remedy, list(compress(masker.few, floods)))


def _fates(
    masker: Masker, frame: np.ndarray, background: np.ndarray, mask: np.ndarray
) -> list[str]:
    """For each clear object of a frame, the option that would keep it; empty if it is masked."""
    tolerances, level, noise = masker.measured
    background = nearest(frame, background, SEED_SLACK * masker.misalignment)
    planes = np.empty((3, *frame.shape[1:3]), np.float32)
    pictures = (rows_of(p).ravel() for p in (frame, background))
    changes(*pictures, tolerances.lift, tolerances.steady, *planes.reshape(3, -1))
    size = cv2.blur(np.sqrt(np.square(planes[0]) + planes[1]), (3, 3))
    least = resized(noise, size.shape, cv2.INTER_NEAREST) + PLAIN * level
    whole = frames_of(1, *size.shape).whole
    clear = whole.where((size > least).ravel())
    found = (clear if masker.roi is None else clear.above(masker.roi[None], 0)).regions()
    found = found.only(found.areas >= AREA).regions()
    scores = evidence(frame, background, tolerances)
    seeds = scores.scored.above(scores.seed, ONE)
    sure = found.counts(seeds) > found.areas / 2
    fates = np.where(sure & (masker.shadows != "keep"), "--shadows keep", "a low --mask-threshold")
    fates = np.where(
        (found.areas < 3 * masker.min_object) & (masker.min_object > 1),
        "a smaller --min-object",
        fates,
    )
    # The rest of a region may be its object's shadow, and a scrap beside an object its glow.
    masked = whole.above(mask, 0)
    kept = found.counts(masked) > found.areas / 4
    kept |= found.counts(masked.grown(4)) > 0.9 * found.areas
    return np.where(kept, "", fates).tolist()
