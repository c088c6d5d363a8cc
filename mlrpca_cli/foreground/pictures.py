"""Small helpers for pictures, which here are always height × width × channels."""

from typing import NamedTuple

import cv2
import numpy as np

THUMBNAIL_PIXELS = 10_000

SQUARE = np.ones((3, 3), np.uint8)
"""A pixel with its eight neighbours, for morphology."""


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


def bulk_range(sample: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """The extremes of some values, unless they lie far outside nearly all of a sample of them."""
    lower, upper = np.quantile(sample.astype(np.float64), [0.002, 0.998]).tolist()
    reach = 3 * (upper - lower) or np.inf
    return (
        lower if low < lower - reach else low,
        upper if high > upper + reach else high,
    )


def resized(picture: np.ndarray, size: tuple[int, int], how: int = cv2.INTER_AREA) -> np.ndarray:
    """The picture at `size`, a (height, width), with its channel axis kept."""
    if picture.shape[:2] == size:
        return picture
    return cv2.resize(picture, size[::-1], interpolation=how).reshape(*size, *picture.shape[2:])


def thumbnail_size(height: int, width: int) -> tuple[int, int]:
    shrink = max(1.0, (height * width / THUMBNAIL_PIXELS) ** 0.5)
    return max(1, round(height / shrink)), max(1, round(width / shrink))


def thumbnail(picture: np.ndarray) -> np.ndarray:
    """About `THUMBNAIL_PIXELS` pixels. Two cheap steps stand in for a slow average over areas."""
    height, width = thumbnail_size(*picture.shape[:2])
    if (height, width) == picture.shape[:2]:
        return picture
    return resized(resized(picture, (2 * height, 2 * width), cv2.INTER_LINEAR), (height, width))


def observed_thumbnail(
    picture: np.ndarray, observed: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The 8-bit mean of what is observed under each pixel, and where there is any."""
    if observed is None:
        return thumbnail(picture), None
    weight = observed.astype(np.float32)
    total, weight = thumbnail(picture * weight), thumbnail(weight)
    return np.minimum(total / np.maximum(weight, 1e-6) + 0.5, 255).astype(np.uint8), weight > 1e-3


def evenly_spaced(n: int, most: int) -> list[int]:
    """Up to `most` frame numbers, from the first of n frames to the last."""
    return np.unique(np.linspace(0, n - 1, most).astype(int)).tolist()


def grey(picture: np.ndarray) -> np.ndarray:
    """Height × width luma."""
    if picture.shape[2] == 1:
        return picture[..., 0]
    if picture.dtype == np.float64:  # which OpenCV does not convert
        return picture @ np.array([0.299, 0.587, 0.114])
    return cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY)


def light_level(picture: np.ndarray) -> float:
    """How far fixed thresholds shrink for a dim picture: 1 from a mean of 120, and at least ¼."""
    step = max(1, min(picture.shape[:2]) // 16)
    return min(max(float(picture[::step, ::step].mean()) / 120, 0.25), 1.0)


def patched(frame: np.ndarray, background: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """An 8-bit frame whose holes differ from the background as their observed neighbours do."""
    weight = observed.astype(np.float32)
    change = cv2.blur((frame.astype(np.float32) - background) * weight, (5, 5))
    change /= cv2.blur(weight, (5, 5)) + 1e-3
    guess = np.clip(background + change.reshape(frame.shape) + 0.5, 0, 255).astype(np.uint8)
    return np.where(observed, frame, guess)
