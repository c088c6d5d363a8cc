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
        """The length of the interval, in the input's units."""
        return self.high - self.low

    def joined(self, other: "Extent") -> "Extent":
        """The smallest extent that contains both."""
        return Extent(min(self.low, other.low), max(self.high, other.high))


class ValueSample(NamedTuple):
    """One frame's statistics for choosing the scales: its extremes, and a subsample of values."""

    extent: Extent
    others: np.ndarray


class Scales(NamedTuple):
    """The mappings from a clip's values to pixel levels."""

    shown: Tone
    """The scale of 8-bit pictures, on which coarse and final foreground masks are found too."""
    lossless: Tone
    """The scale of lossless pictures. Integers keep their units."""
    bulk: Extent
    """The range of the values without outliers, such as a stuck pixel."""


def sample_values(j: int, frame: Frame) -> ValueSample | None:
    """The statistics of frame j; None if it is 8-bit or wholly unobserved."""
    values, observed, _ = frame
    if values.dtype == np.uint8:
        return None
    known = values.ravel() if observed is None else values[observed]
    if not known.size:
        return None
    step = known.size // 200 | 1
    others = known[j % step :: step].copy()  # a view would keep the frame alive
    return ValueSample(Extent(float(known.min()), float(known.max())), others)


def choose_scales(extent: Extent, samples: list[np.ndarray], dtype: np.dtype) -> Scales:
    """The scales for values of this `extent`, with outliers judged by subsamples of the frames."""
    bulk = _bulk(np.hstack(samples), extent) if samples else extent
    reach = FRAMES.outlier_reach * bulk.width
    kept = max(extent.low, bulk.low - reach), min(extent.high, bulk.high + reach)
    lossless = Tone.full(dtype) if dtype.kind == "u" else Tone.for_range(*kept, dtype)
    return Scales(Tone.for_range(*bulk, dtype), lossless, bulk)


def _bulk(sample: np.ndarray, extent: Extent) -> Extent:
    """The `extent`, with an end that lies far outside the sample's 0.2% or 99.8% quantile replaced
    by that quantile."""
    lower, upper = np.quantile(sample.astype(np.float64), [0.002, 0.998]).tolist()
    reach = 3 * (upper - lower) or np.inf
    low, high = extent
    return Extent(lower if low < lower - reach else low, upper if high > upper + reach else high)
