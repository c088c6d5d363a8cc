"""Estimate the quality of masks without ground truth.

An object ends at edges that the frame has. A ghost in L, a body that L has absorbed and a
misregistered L all give changes whose edges are L's. A real object also does not flicker, and
a mask is the less certain the less its pixels stand out from the background's own changes.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.foreground.features import Units, sizes
from mlrpca_cli.foreground.noise import Calibration
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.pictures import SQUARE, grey, reduced, resized
from mlrpca_cli.scene.geometry import pixels_of
from mlrpca_cli.scene.motion.flow import dense, field_size


class ErrorIndicators(NamedTuple):
    """Indicators of errors in one frame's mask, each as a share of the frame's pixels."""

    masked: float
    outline: float
    hollow: float
    """Outline pixels at which the change has an edge and the frame has none."""
    residual: float
    """Well outside the mask, strong changes in which L has more detail than the frame. Rain, noise
    and light add detail or keep it."""
    full_height: float
    """Pixels of regions that reach from the top to the bottom, as near poles and trunks do."""
    overlap: float
    """Pixels that the best threshold on the change would put on the other side of the mask."""
    followed: float = 0
    """Pixels masked in either of two consecutive frames, where the optical flow is reliable."""
    flicker: float = 0
    """The `followed` pixels that are masked in only one of the two frames."""


class ErrorEstimate(NamedTuple):
    """The estimated area in error for each indicator, relative to the masked area."""

    hollow: float
    residual: float
    flicker: float
    full_height: float
    overlap: float

    @classmethod
    def of(cls, frames: Sequence[ErrorIndicators], moving: bool) -> Self | None:
        """Average the signs of some frames; None if they have too little mask or residual to judge.

        An error shows only along its edges, so it is taken as three times the area that is seen.
        """
        mean, least = ErrorIndicators(*np.mean(frames, axis=0).tolist()), FOREGROUND.min_judged
        if max(mean.masked, mean.residual / 5) < least:
            return None
        return cls(
            3 * mean.hollow / (mean.outline + least),
            3 * mean.residual / (mean.masked + least),
            mean.flicker / (mean.followed + least),
            moving * mean.full_height / (mean.masked + least),
            mean.overlap / (mean.masked + least),
        )

    @property
    def quality(self) -> float:
        """1 / (1 + the total relative error): from 0 to 1, where 1 is best."""
        return 1 / (1 + sum(self))

    @property
    def poor(self) -> bool:
        """Whether the quality is low enough to be warned of."""
        return self.quality < FOREGROUND.min_quality


def signs(
    frame: np.ndarray,
    background: np.ndarray,
    mask: np.ndarray,
    shade: np.ndarray,
    measured: Calibration,
) -> ErrorIndicators:
    """Measure one frame's indicators, but for the last two. `mask` and `shade` are 0 or 255."""
    size, units = field_size(frame.shape), measured.tolerances.units
    frame, background, mask = reduced(frame, size), reduced(background, size), _small(mask, size)
    change = np.subtract(frame, background, dtype=np.float32)
    own, known, changed = map(_detail, (frame, background, change))
    outline = mask > cv2.erode(mask, SQUARE)
    beside = cv2.dilate(mask, SQUARE, iterations=2) | _small(shade, size)
    changes = sizes(frame, background, units)
    strong = (changes > FOREGROUND.strong_change / 2) > beside
    residual = cv2.morphologyEx(strong.view(np.uint8), cv2.MORPH_OPEN, SQUARE) & (known > 1.5 * own)
    labels = cv2.connectedComponents(mask)[1]
    full_height = mask & np.isin(labels, np.intersect1d(labels[:3], labels[-3:]))
    flags = mask, outline, outline & (4 * own < changed), residual, full_height
    # Where leaves or waves are restless, the threshold may follow them.
    noise = np.hypot(resized(measured.noise, size) / units.level, FOREGROUND.min_change)
    overlap = min(_overlap(x, mask > 0, beside == 0) for x in (changes, changes / noise))
    return ErrorIndicators(*(np.array([*map(np.count_nonzero, flags), overlap]) / mask.size))


def _overlap(changes: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> int:
    """The fewest pixels that any threshold gets wrong, if the changes `inside` are to lie above it
    and those `outside` below. Thin ones outside do not count, since rain is known by its shape."""
    solid = cv2.morphologyEx(changes, cv2.MORPH_OPEN, SQUARE, iterations=2)
    masked, others = np.sort(changes[inside]), np.sort(solid[outside])
    errors = np.arange(len(masked)) + len(others) - others.searchsorted(masked)
    return int(errors.min(initial=len(masked)))


def steadiness(
    frames: Sequence[np.ndarray], masks: Sequence[np.ndarray], units: Units
) -> tuple[float, float]:
    """The indicators `followed` and `flicker` of two consecutive frames, by dense optical flow.

    Both are 0 if the flow loses the objects, as between photographs.
    """
    size = field_size(frames[0].shape)
    own, other = (cv2.convertScaleAbs(reduced(grey(frame), size)) for frame in frames)
    positions, mask = pixels_of(size) + dense(own, other), _small(masks[0], size)
    back, later = (
        cv2.remap(x, positions, None, cv2.INTER_NEAREST, None, cv2.BORDER_REPLICATE)
        for x in (other, _small(masks[1], size))
    )
    either = (mask | later).view(bool)
    difference = cv2.blur(cv2.absdiff(own, back), (5, 5))
    followed = either & (difference < FOREGROUND.strong_change / 4 * units.level)
    if 2 * followed.sum() < either.sum():
        return 0, 0
    flicker = (mask > cv2.dilate(later, SQUARE)) | (later > cv2.dilate(mask, SQUARE))
    return float(followed.mean()), float((followed & flicker).mean())


def _small(mask: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    return (resized(mask, size, cv2.INTER_NEAREST) > 0).view(np.uint8)


def _detail(picture: np.ndarray) -> np.ndarray:
    """The mean square of the gradient around each pixel, over all channels."""
    across, down = (cv2.Sobel(picture, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    squares = cv2.transform(across * across + down * down, np.ones((1, picture.shape[2])))
    return cv2.blur(squares, (5, 5))
