"""The range of a clip's values, and the scales on which it is shown."""

import math
from typing import NamedTuple

import numpy as np

from mlrpca_cli.frames.frame import Frame
from mlrpca_cli.frames.parameters import FRAMES
from mlrpca_cli.imaging.tone import Tone


class Extent(NamedTuple):
    """The least and the greatest observed value. It stays empty for 8-bit footage."""

    low: float = math.inf
    high: float = -math.inf

    @property
    def width(self) -> float:
        return self.high - self.low

    def joined(self, other: "Extent") -> "Extent":
        return Extent(min(self.low, other.low), max(self.high, other.high))


class Glance(NamedTuple):
    """What one frame tells of the scales: its extremes, and a few other values."""

    extent: Extent
    others: np.ndarray


class Scales(NamedTuple):
    shown: Tone
    """The scale of 8-bit pictures, on which suspects and masks are found too."""
    lossless: Tone
    """The scale of lossless pictures. Integers keep their units."""
    bulk: Extent
    """The range of the values without stray ones, such as a stuck pixel."""


def glance(j: int, frame: Frame) -> Glance | None:
    """None if frame j has nothing to tell."""
    values, observed, _ = frame
    if values.dtype == np.uint8:
        return None
    known = values.ravel() if observed is None else values[observed]
    if not known.size:
        return None
    step = known.size // 200 | 1
    others = known[j % step :: step].copy()  # a view would keep the frame alive
    return Glance(Extent(float(known.min()), float(known.max())), others)


def choose_scales(extent: Extent, samples: list[np.ndarray], dtype: np.dtype) -> Scales:
    bulk = _bulk(np.hstack(samples), extent) if samples else extent
    reach = FRAMES.outlier_reach * bulk.width
    kept = max(extent.low, bulk.low - reach), min(extent.high, bulk.high + reach)
    lossless = Tone.full(dtype) if dtype.kind == "u" else Tone.for_range(*kept, dtype)
    return Scales(Tone.for_range(*bulk, dtype), lossless, bulk)


def _bulk(sample: np.ndarray, extent: Extent) -> Extent:
    """The extremes of some values, unless they lie far outside nearly all of a sample of them."""
    lower, upper = np.quantile(sample.astype(np.float64), [0.002, 0.998]).tolist()
    reach = 3 * (upper - lower) or np.inf
    low, high = extent
    return Extent(lower if low < lower - reach else low, upper if high > upper + reach else high)
