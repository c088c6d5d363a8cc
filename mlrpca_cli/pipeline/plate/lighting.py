"""Take out of thumbnails the changes of light that a first solve's L has followed.

L itself cannot be used, because it has ghosts. What is taken from it is what most pixels agree
on: one gain for each frame and channel, and a smooth reach for any further light.
"""

import numpy as np

from mlrpca_cli.pictures import light_level
from mlrpca_cli.pipeline.plate.looks import median

_LEAST = 0.05
"""No frame is brightened by more than the inverse of this."""


class Lighting:
    """From L = right · left, with `left` shaped rank × height × width × channels, and from the
    solve's learned vectors of light, n × k with the gain first."""

    def __init__(self, left: np.ndarray, right: np.ndarray, lights: np.ndarray) -> None:
        height, width, channels = left.shape[1:]
        self._courses = np.zeros((len(right), 0), np.float32)
        self._reach = np.zeros((0, height, width, channels), np.float32)
        if lights.shape[1] > 1:
            gain = lights[:, :1] * np.sign(lights[:, 0].sum())
            mix = np.linalg.lstsq(np.hstack([gain, lights[:, 1:]]), right, rcond=None)[0]
            amounts = np.tensordot(mix, left, 1)
            self._courses = (lights[:, 1:] / np.maximum(gain, _LEAST * gain.max())).astype("f4")
            self._reach = np.array([_smoothly(a / np.maximum(amounts[0], 1)) for a in amounts[1:]])

        step = max(1, round((height * width / 400) ** 0.5))
        probes = np.s_[:, ::step, ::step]
        levels = np.tensordot(right, left[probes], 1) / self._lamps(
            slice(None), self._reach[probes]
        )
        levels = levels.reshape(len(right), -1, channels) + 1
        gains = median((levels / np.maximum(levels.mean(axis=0), 1)).swapaxes(0, 1))
        self._per_gain = 1 / (np.maximum(gains, _LEAST) * light_level(levels))

    def even(self, frames: np.ndarray, which: slice | np.ndarray) -> np.ndarray:
        """These float32 frames, evenly and well lit. They are changed in place."""
        lines = frames.reshape(*frames.shape[:2], -1)
        lines *= np.tile(self._per_gain[which], frames.shape[2])[:, None]
        if len(self._reach):
            frames /= self._lamps(which, self._reach)
        return frames

    def _lamps(self, which: slice | np.ndarray, reach: np.ndarray) -> np.ndarray:
        """The factor by which the further lights change each pixel of some frames."""
        return np.maximum(1 + np.tensordot(self._courses[which], reach, 1), _LEAST)


def _smoothly(picture: np.ndarray) -> np.ndarray:
    """The quadratic surface that most pixels of each channel lie near, by reweighting."""
    height, width, channels = picture.shape
    y, x = (axis.ravel() for axis in np.mgrid[-1 : 1 : height * 1j, -1 : 1 : width * 1j])
    terms = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    some, surfaces = slice(None, None, len(x) // 1500 | 1), []
    for values in picture.reshape(-1, channels)[some].T:
        errors = values - np.median(values)
        for _ in range(10):
            roots = 1 / np.hypot(errors, np.median(np.abs(errors)) + 1e-9)
            fit = np.linalg.lstsq(terms[some] * roots[:, None], values * roots, rcond=None)[0]
            errors = values - terms[some] @ fit
        surfaces.append(terms @ fit)
    return np.column_stack(surfaces).reshape(picture.shape).astype(np.float32)
