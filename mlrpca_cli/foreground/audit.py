"""Check on a few frames that the mask keeps what S shows, does not flood, and looks sound."""

from collections import Counter
from itertools import compress
from typing import NamedTuple

import numpy as np

from mlrpca_cli.background.segment import Fitted
from mlrpca_cli.foreground.features import sizes
from mlrpca_cli.foreground.outline import edges_of
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.foreground.quality import ErrorEstimate, ErrorIndicators, signs, steadiness
from mlrpca_cli.foreground.regions import frames_of
from mlrpca_cli.foreground.segmenter import Segmenter
from mlrpca_cli.imaging.pictures import resized
from mlrpca_cli.imaging.runs import Runs
from mlrpca_cli.runtime.workers import Workers

_LOWER = "a low --mask-threshold"


class Audit(NamedTuple):
    """The findings on a few frames of a sample."""

    remedy: str | None
    """The option that would bring lost objects back, if most of the clear ones are lost."""
    flooded: list[int]
    """Frames that the plate seemed to fit, and L does not."""
    errors: ErrorEstimate | None


def audit(segmenter: Segmenter, fitted: Fitted, workers: Workers) -> Audit:
    """Mask the segmenter's `few` frames, and hold the masks against S and the coarse mask."""
    units, window = segmenter.measured.tolerances.units, fitted.window
    # What the threshold detector finds is steady, and a sample's frames are not neighbours.
    compared = () if segmenter.trusted or window.subsampling > 1 else segmenter.few[1::2]

    def check(j: int) -> tuple[Counter[str], bool, ErrorIndicators]:
        frame, background = segmenter.pair(j)
        mask, coarse_mask = segmenter(frame, background), fitted.coarse_mask(j, (90, 120))
        share = np.count_nonzero(mask) / mask.size
        beyond = coarse_mask is not None and share > coarse_mask.mean() + FOREGROUND.max_excess
        shade = segmenter.thresholded(frame, background).shade
        shaded = shade.picture(frame.shape)[0]
        seen = signs(frame[0], background[0], mask[0], shaded, segmenter.measured)
        if j in compared and mask.any() and not fitted.invalid[j - 1]:
            before = segmenter.pair(j - 1)
            pairs = (frame[0], before[0][0]), (mask[0], segmenter(*before)[0])
            seen = ErrorIndicators(*seen[:-2], *steadiness(*pairs, units))
        return _fates(segmenter, frame, background, mask, shade), bool(beyond), seen

    verdicts, floods, seen = zip(*workers.map(check, segmenter.few), strict=True)
    remedies = sum(verdicts, Counter[str]())
    kept = remedies.pop("", 0)
    remedy = remedies.most_common(1)[0][0] if remedies.total() >= max(kept, 1) else None
    if remedy == _LOWER and (segmenter.measured.misaligned or not fitted.continuous):
        remedy = None  # it would mask what L has misplaced, or the ground's own changes
    return Audit(
        remedy,
        list(compress(segmenter.few, floods)),
        ErrorEstimate.of(seen, segmenter.measured.misaligned),
    )


def _fates(
    segmenter: Segmenter, frame: np.ndarray, background: np.ndarray, mask: np.ndarray, shade: Runs
) -> Counter[str]:
    """A frame's clear objects by the option that would keep them, which is empty if they are
    masked. Each counts by the logarithm of its area, so that specks do not decide."""
    (tolerances, _, noise, _), asked = segmenter.measured, segmenter.asked
    size = sizes(frame[0], background[0], tolerances.units)
    least = noise / tolerances.units.level + FOREGROUND.min_change
    whole = frames_of(1, *size.shape).whole
    clear = whole.where((size > resized(least, size.shape)).ravel())
    if frame.dtype == np.uint8 and not segmenter.trusted:  # a camera, on which it may be raining
        clear = clear.grown(-FOREGROUND.min_seeds).grown(FOREGROUND.min_seeds)
    found = clear.regions()
    side = FOREGROUND.min_seeds
    # A small one's outline is hard to measure, but blur and swaying leaves have less than none.
    sharp = np.where(found.areas < side**3, 0, FOREGROUND.min_sharpness)
    outlined = edges_of(found, frame, background, tolerances).sharpness > sharp
    if asked.shadows == "drop":  # which loses a soft, dark object
        outlined |= found.counts(shade) > found.areas / 2
    found = found.only((found.areas >= side**2) & outlined).regions()
    shaded = found.counts(shade) > found.areas / 2
    fates = np.where(shaded, "--shadows keep", _LOWER)
    fates = np.where(found.areas < 3 * (asked.min_object or 0), "a smaller --min-object", fates)
    # The rest of a region may be its object's shadow, and a scrap beside an object its glow.
    masked = whole.above(mask, 0)
    kept = found.counts(masked) > found.areas / 4
    kept |= found.counts(masked.grown(4)) > 0.9 * found.areas
    weights = np.log2(found.areas).astype(int)
    return Counter(np.where(kept, "", fates).repeat(weights).tolist())
