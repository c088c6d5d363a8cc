"""The scale on which values are shown as pictures."""

from typing import NamedTuple

import numpy as np

SPAN = 220

FINEST = 0.1
"""The least standard level. Ten of them are then one step of an 8-bit picture."""


class Tone(NamedTuple):
    """Which values of a clip are shown as black and as white."""

    black: float
    white: float

    @classmethod
    def full(cls, dtype: np.dtype) -> "Tone":
        """The whole range of an unsigned type."""
        return cls(0, 256**dtype.itemsize - 1)

    @classmethod
    def for_range(cls, low: float, high: float, dtype: np.dtype) -> "Tone":
        """The customary scale that these values seem to be on, or else their own range."""
        if dtype == np.uint8:
            return cls(0, 255)
        if high > low and (low < -0.1 * high or low > 0.75 * high):  # signed, or a thermal camera
            return cls(low, high)
        if dtype == np.uint16:
            return cls(0, next(top for top in (255, 1023, 4095, 65535) if high <= top))
        customary = (top for top in (1, 255, 65535) if top / 16 < high <= 1.1 * top)
        return cls(0, next(customary, high if high > 0 else 1))

    def picture(self, values: np.ndarray, dtype: type = np.uint8) -> np.ndarray:
        top = np.iinfo(dtype).max
        if values.dtype == dtype and self == (0, top):
            return values
        exact = np.float64 if values.dtype == np.float64 else np.float32
        scaled = np.subtract(values, self.black, dtype=exact) / (self.white - self.black)
        return np.clip(scaled * top + 0.5, 0, top).astype(dtype)

    def levels(self, values: np.ndarray) -> np.ndarray:
        """The picture before rounding, to compute with. Bytes stay as they are."""
        if values.dtype == np.uint8:
            return values
        exact = np.float64 if values.dtype == np.float64 else np.float32
        scaled = np.subtract(values, self.black, dtype=exact) * (255 / (self.white - self.black))
        return np.clip(scaled, 0, 255, out=scaled).astype(np.float32, copy=False)

    def magnitude(self, values: np.ndarray, dtype: type = np.uint8) -> np.ndarray:
        """A picture of |values|, with zero as black."""
        return Tone(0, self.white - self.black).picture(np.abs(values), dtype)


class Contrast(NamedTuple):
    """How strong a clip's picture is, on the scale of 0 to 255 on which it is shown.

    Thresholds are stated in standard levels, of which the picture spans `SPAN`. So they hold
    whatever its units, and in fog.
    """

    zero: float
    """Where no light at all would be. A change of light multiplies from here."""
    black: float
    level: float
    """The size of a standard level."""

    @classmethod
    def of(cls, pictures: np.ndarray, shown: Tone) -> "Contrast":
        """From the typical one of some pictures, so that blank ones do not count."""
        values = np.sort(pictures.reshape(len(pictures), -1)[:, :: pictures[0].size // 3000 | 1])
        margin = values.shape[1] // 200
        lows, highs = values[:, margin].astype(float), values[:, -1 - margin].astype(float)
        typical = np.argsort(highs - lows)[3 * len(values) // 4]
        zero = min(-255 * shown.black / (shown.white - shown.black), 0)
        level = max((highs - lows)[typical] / SPAN, FINEST)
        return cls(zero, float(lows[typical]), float(level))

    def standard(self, pictures: np.ndarray) -> np.ndarray:
        """In standard levels above zero."""
        return (pictures - np.float32(self.zero)) * np.float32(1 / self.level)
