"""Scores of masks, as in CDnet, and of backgrounds, as in the SBI benchmark."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np

from mlrpca_cli.reports.files import Json

FOREGROUND, BACKGROUND, UNSCORED = (255,), (0, 50), (85, 170)
"""CDnet's labels. 50 is shadow, 85 lies outside the region of interest, and 170 is unknown."""

ERROR_PIXEL = 20
"""A background pixel is an error pixel if it is off by more than this many grey levels."""


@dataclass
class MaskScore:
    """Pixel counts, summed over frames before any ratio is taken."""

    true_positives: int = 0
    false_positives: int = 0
    false_negatives: int = 0
    true_negatives: int = 0
    frames: int = 0
    outlines: np.ndarray = field(default_factory=lambda: np.zeros(4, int))
    """Boundary pixel counts: matched predicted, all predicted, matched true, and all true."""

    def add(self, mask: np.ndarray, labels: np.ndarray) -> None:
        """Accumulate one frame: its boolean predicted mask and its same-sized CDnet labels."""
        if labels.dtype != np.uint8:
            whole = np.clip(np.nan_to_num(labels), 0, 255).round().astype(np.uint8)
            if (odd_values := labels[~(np.abs(labels - whole.astype(float)) < 1e-3)]).size:
                raise ValueError(f"the label {odd_values[0]:g}")
            labels = whole
        everywhere = np.bincount(labels.ravel(), minlength=256)
        found = np.bincount(labels[mask], minlength=256)
        if odd := set(np.flatnonzero(everywhere).tolist()) - {*FOREGROUND, *BACKGROUND, *UNSCORED}:
            raise ValueError(f"the label {min(odd)}")
        missed = everywhere - found
        self.true_positives += int(found[list(FOREGROUND)].sum())
        self.false_positives += int(found[list(BACKGROUND)].sum())
        self.false_negatives += int(missed[list(FOREGROUND)].sum())
        self.true_negatives += int(missed[list(BACKGROUND)].sum())
        self.frames += 1
        self.outlines += _outline_counts(mask, labels)

    def scores(self) -> Json:
        """Return CDnet's seven measures, boundary F and the counts. A ratio of 0/0 is None.

        FPR and FNR are the false positive and false negative rates. PWC is the percentage of wrong
        classifications, from 0 to 100.
        """
        hits, false, missed = self.true_positives, self.false_positives, self.false_negatives
        negatives = self.true_negatives + false
        return {
            "precision": _ratio(hits, hits + false),
            "recall": _ratio(hits, hits + missed),
            "f_measure": _ratio(2 * hits, 2 * hits + false + missed),
            "specificity": _ratio(self.true_negatives, negatives),
            "fpr": _ratio(false, negatives),
            "fnr": _ratio(missed, hits + missed),
            "pwc": _ratio(100 * (false + missed), hits + missed + negatives),
            "boundary_f_measure": self._boundary(),
            **{name: value for name, value in vars(self).items() if name != "outlines"},
        }

    def _boundary(self) -> float | None:
        right, found, met, true = self.outlines.tolist()
        if not right or not met:
            return 0.0 if found or true else None
        return 2 / (found / right + true / met)


def _outline_counts(mask: np.ndarray, labels: np.ndarray) -> list[int]:
    """An outline pixel matches if the other outline has one within a pixel of it.

    Within a band of unscored pixels, the truth may lie anywhere. So such pixels count as
    background on both sides, and the frame's own edge is no outline.
    """
    true, square = labels == 255, np.ones((3, 3), np.uint8)
    masks = ((mask & (true | (labels <= 50))).view(np.uint8), true.view(np.uint8))
    found, wanted = (one - cv2.erode(one, square) for one in masks)
    parts = found & cv2.dilate(wanted, square), found, wanted & cv2.dilate(found, square), wanted
    return [cv2.countNonZero(part) for part in parts]


def background_scores(found: np.ndarray, truth: np.ndarray) -> Json:
    """Return AGE, PSNR and pEPs for grey images from 0 to 255. A perfect match's PSNR is None."""
    error = np.abs(found.astype(np.float64) - truth)
    mean_square = float(np.square(error).mean())
    return {
        "age": float(error.mean()),
        "psnr": 10 * math.log10(255**2 / mean_square) if mean_square else None,
        "peps": float((error > ERROR_PIXEL).mean()),
    }


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
