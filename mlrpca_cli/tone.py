"""The scale on which values are shown as pictures."""

from typing import NamedTuple

import numpy as np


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

    def magnitude(self, values: np.ndarray, dtype: type = np.uint8) -> np.ndarray:
        """A picture of |values|, with zero as black."""
        return Tone(0, self.white - self.black).picture(np.abs(values), dtype)
