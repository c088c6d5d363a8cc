"""Check on a few frames that the mask keeps what S shows, does not flood, and looks sound."""

from collections import Counter
from itertools import compress
from typing import NamedTuple

import numpy as np

from mlrpca_cli.imaging.pictures import resized
from mlrpca_cli.imaging.runs import Runs
from mlrpca_cli.pipeline.masks.evidence import FLOOR
from mlrpca_cli.pipeline.masks.features import sizes
from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.masks.outline import OUTLINED, sharpness
from mlrpca_cli.pipeline.masks.plain import SEEDS
from mlrpca_cli.pipeline.masks.quality import Doubts, Signs, signs, steadiness
from mlrpca_cli.pipeline.masks.regions import frames_of
from mlrpca_cli.pipeline.solve.segment import Fitted
from mlrpca_cli.runtime.workers import Workers

FLOODED = 0.25
"""The share of a frame that the mask may hold beyond the suspects."""

_LOWER = "a low --mask-threshold"


class Audit(NamedTuple):
    remedy: str | None
    """The option that would bring them back, if most frames with clear objects have lost most."""
    flooded: list[int]
    """Frames that the plate seemed to fit, and L does not."""
    doubts: Doubts | None


def audit(masker: Masker, fitted: Fitted, workers: Workers) -> Audit:
    units, window = masker.measured.tolerances.units, fitted.window
    # What the simple test finds is steady, and a sample's frames are not neighbours.
    compared = () if masker.trusted or window.stands_for > 1 else masker.few[1::2]

    def check(j: int) -> tuple[list[str], bool, Signs]:
        frame, background = masker.pair(j)
        mask, suspects = masker(frame, background), fitted.suspects(j, (90, 120))
        beyond = (
            suspects is not None and np.count_nonzero(mask) / mask.size > suspects.mean() + FLOODED
        )
        shade = masker.plain(frame, background).shade
        seen = signs(frame[0], background[0], mask[0], shade.picture(frame.shape)[0], units)
        if j in compared and mask.any() and not fitted.spoiled[j - 1]:
            before = masker.pair(j - 1)
            pairs = (frame[0], before[0][0]), (mask[0], masker(*before)[0])
            seen = Signs(*seen[:-2], *steadiness(*pairs, units))
        return _fates(masker, frame, background, mask, shade), bool(beyond), seen

    verdicts, floods, seen = zip(*workers.map(check, masker.few), strict=True)
    verdicts = tuple(filter(None, verdicts))
    poor = [fates for fates in verdicts if 2 * fates.count("") <= len(fates)]
    remedies = Counter(fate for fates in poor for fate in fates if fate)
    remedy = remedies.most_common(1)[0][0] if 2 * len(poor) > len(verdicts) else None
    if masker.measured.misaligned and remedy == _LOWER:  # it would mask what L has misplaced
        remedy = None
    return Audit(
        remedy, list(compress(masker.few, floods)), Doubts.of(seen, masker.measured.misaligned)
    )


def _fates(
    masker: Masker, frame: np.ndarray, background: np.ndarray, mask: np.ndarray, shade: Runs
) -> list[str]:
    """For each clear object of a frame, the option that would keep it; empty if it is masked."""
    (tolerances, _, noise, _), asked = masker.measured, masker.asked
    size = sizes(frame[0], background[0], tolerances.units)
    least = noise / tolerances.units.level + FLOOR
    whole = frames_of(1, *size.shape).whole
    clear = whole.where((size > resized(least, size.shape)).ravel())
    if frame.dtype == np.uint8 and not masker.trusted:  # a camera, on which it may be raining
        clear = clear.grown(-SEEDS).grown(SEEDS)
    found = clear.regions()
    outlined = sharpness(found, frame, background, tolerances) > OUTLINED if clear else True
    found = found.only((found.areas >= SEEDS**2) & (outlined | (found.areas < SEEDS**3))).regions()
    shaded = found.counts(shade) > found.areas / 2
    fates = np.where(shaded, "--shadows keep", _LOWER)
    fates = np.where(found.areas < 3 * (asked.min_object or 0), "a smaller --min-object", fates)
    # The rest of a region may be its object's shadow, and a scrap beside an object its glow.
    masked = whole.above(mask, 0)
    kept = found.counts(masked) > found.areas / 4
    kept |= found.counts(masked.grown(4)) > 0.9 * found.areas
    return np.where(kept, "", fates).tolist()
