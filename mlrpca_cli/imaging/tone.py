"""The scale on which values are shown as pictures."""

import math
from typing import NamedTuple

import numpy as np

_HEADROOM = np.log(
    [knot for top in (1, 255, 1023, 4095, 65535) for knot in ((top / 4, 1), (top / 2, 2), (top, 1))]
).T
"""The logarithms of some greatest values, and of how far above them white lies."""

SPAN = 220
"""The standard levels between a picture's darkest and brightest parts, as in ordinary footage."""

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
        """A scale for these values that varies continuously with them.

        Black is zero unless that would waste over half of the scale, as for a thermal camera.
        White is the top of a customary scale if the values reach the upper half of one.
        """
        if dtype == np.uint8:
            return cls(0, 255)
        if not high > low:
            return cls(min(low, 0) if math.isfinite(low) else 0, high if high > 0 else 1)
        black = min(low, max(2 * low - high, 0))
        if high <= 0:
            return cls(black, high)
        room = np.interp(math.log(high), *_HEADROOM)
        # The nearer the values keep to zero, the more a customary top means.
        weight = max(1 - abs(black) / (high - low), 0)
        return cls(black, float(f"{high * math.exp(room * weight):.12g}"))

    @property
    def step(self) -> float:
        """One of the 255 levels from black to white, in the clip's units."""
        return (self.white - self.black) / 255

    def picture(self, values: np.ndarray, dtype: type = np.uint8) -> np.ndarray:
        """Map black to white onto the whole range of an unsigned `dtype`, rounding and clipping."""
        top = np.iinfo(dtype).max
        if values.dtype == dtype and self == (0, top):
            return values
        exact = np.float64 if values.dtype == np.float64 else np.float32
        scaled = np.subtract(values, self.black, dtype=exact) / (self.white - self.black)
        return np.clip(scaled * top + 0.5, 0, top).astype(dtype)

    def values(self, picture: np.ndarray) -> np.ndarray:
        """The inverse of `picture`, in single precision."""
        unit = (self.white - self.black) / np.iinfo(picture.dtype).max
        return self.black + picture * np.float32(unit)

    def levels(self, values: np.ndarray) -> np.ndarray:
        """Map values to float32 from 0 to 255, without rounding. Bytes stay as they are."""
        if values.dtype == np.uint8:
            return values
        exact = np.float64 if values.dtype == np.float64 else np.float32
        scaled = np.subtract(values, self.black, dtype=exact) * (255 / (self.white - self.black))
        return np.clip(scaled, 0, 255, out=scaled).astype(np.float32, copy=False)

    def magnitude(self, values: np.ndarray, dtype: type = np.uint8) -> np.ndarray:
        """A picture of |values|, with zero as black."""
        return Tone(0, self.white - self.black).picture(np.abs(values), dtype)


class Contrast(NamedTuple):
    """A clip's black level and contrast, on the scale of 0 to 255 on which it is shown.

    Thresholds are stated in standard levels, of which the picture spans `SPAN`. So they hold
    whatever its units, and in fog.
    """

    zero: float
    """The value for no light at all. Illumination scales the distance from it."""
    black: float
    level: float
    """The size of a standard level."""

    @classmethod
    def of(cls, pictures: np.ndarray, shown: Tone | None = None) -> "Contrast":
        """Measure the picture at the upper quartile of contrast, so that blank ones do not
        count."""
        pixels = pictures.reshape(len(pictures), -1, pictures.shape[-1])
        values = np.sort(
            pixels[:, :: pixels.shape[1] // 2000 | 1].swapaxes(1, 2).astype(np.float32)
        )
        margin = values.shape[2] // 200
        lows = values[..., margin]
        spans = (values[..., -1 - margin] - values[..., margin]).max(axis=1)
        typical = np.argsort(spans)[3 * len(spans) // 4]
        zero = min(-255 * shown.black / (shown.white - shown.black), 0) if shown else 0
        level = max(spans[typical] / SPAN, FINEST)
        return cls(zero, float(lows[typical].min()), float(level))

    def standard(self, pictures: np.ndarray) -> np.ndarray:
        """Convert pictures to standard levels above `zero`."""
        return (pictures - np.float32(self.zero)) * np.float32(1 / self.level)
