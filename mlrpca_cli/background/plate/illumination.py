"""A frame's illumination: the smooth field by which the plate must be multiplied to match it.

Illumination varies smoothly, so it leaves the high frequencies of the log image alone, and an
object does not. The field is measured in the cells whose detail matches the plate's, and inpainted
over the others. A textureless cell could be the inside of a uniform object, so it counts only if it
is connected to known background without an edge in between.
"""

from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import (
    CELL,
    LIFT,
    brightness,
    cell_means,
    inpaint,
    median,
    weighted_median,
)
from mlrpca_cli.imaging.pictures import each, tall


class Illumination(NamedTuple):
    """The illumination of a stack of frames, relative to the plate."""

    fields: np.ndarray
    """Frames × cells down × cells across × channels: the log of the factor, or 0 if unknown."""
    known: np.ndarray
    """One flag per frame: whether it shows enough of the plate to be measured."""


class IlluminationMeter:
    """Measures the illumination of thumbnails against a plate. `frames` set the noise floor.
    A `shade`, as in `Plate.shade`, is a subject's own, so the field is interpolated across it."""

    def __init__(
        self, plate: np.ndarray, frames: np.ndarray, shade: np.ndarray | None = None
    ) -> None:
        usual = np.float32(1) if shade is None else cell_means(shade)[..., 0].mean(axis=0)
        self._unshaded = usual > 1 - PLATE.unchanged_ratio / 2
        cells = cell_means(plate[None])
        self._detail, self._means = detail(plate[None]), np.log(cells + LIFT)
        self._texture = cell_means(np.square(self._detail))
        level = np.square(brightness(cells) + LIFT)
        noise = np.median(median(self._residuals(frames), share=0.1) * level)
        self._floor = (PLATE.min_detail**2 + 3 * noise) / level
        self._all = self._confidence(np.zeros_like(level)).sum()

    def gains(self, frames: np.ndarray) -> Illumination:
        """The global illumination: one gain per frame and channel, as a constant field."""
        ratios = self._ratios(frames)
        gains, known = self._gains(ratios, self._confidence(self._residuals(frames)))
        return Illumination(np.moveaxis(gains + np.zeros_like(ratios), 1, -1).copy(), known)

    def light(self, frames: np.ndarray) -> Illumination:
        """The local illumination: each frame's gain, times a smooth field over its cells."""
        ratios, residuals = self._ratios(frames), self._residuals(frames)
        confidence = self._confidence(residuals)
        gains, known = self._gains(ratios, confidence)
        local = ratios - gains
        change = local.mean(axis=1)
        tinted = np.abs(local - change[:, None]).max(axis=1) > PLATE.max_tint
        alike = (residuals < self._floor + self._texture / 4) & ~tinted & known[:, None, None]
        alike &= self._unshaded
        regions = _regions(alike)
        # A region is background if its total confidence reaches 1; a car's shadow is too small.
        sure = np.where(np.abs(change) < PLATE.unchanged_ratio, 1, confidence / 2) * alike
        background = np.bincount(regions.ravel(), sure.ravel()) >= 1
        fields = np.moveaxis(gains + inpaint(local, background[regions][:, None]), 1, -1)
        return Illumination(each(lambda picture: cv2.medianBlur(picture, 3), fields), known)

    def _ratios(self, frames: np.ndarray) -> np.ndarray:
        """Log ratios to the plate, as frames × channels × cells down × cells across."""
        return np.moveaxis(np.log(cell_means(frames) + LIFT) - self._means, -1, 1).copy()

    def _residuals(self, frames: np.ndarray) -> np.ndarray:
        return cell_means(np.square(detail(frames) - self._detail))

    def _confidence(self, residuals: np.ndarray) -> np.ndarray:
        """The confidence, from 0 to 1, that a cell shows the plate. A match between textureless
        cells gives almost none."""
        explained = np.maximum(self._texture - 2 * residuals, 0) / (self._texture + self._floor)
        return np.square(explained) + np.float32(0.01) * (residuals < self._floor)

    def _gains(self, ratios: np.ndarray, confidence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The confidence-weighted median log ratio per frame and channel, and the `known` flags."""
        values = ratios.reshape(*ratios.shape[:2], -1)
        medians, totals = weighted_median(values, confidence.reshape(len(confidence), 1, -1))
        known = totals[:, 0] >= PLATE.min_recognised * self._all
        return (medians * known[:, None])[..., None, None], known


def factors(fields: np.ndarray) -> np.ndarray:
    """Exponentiate log illumination fields, and interpolate them from cells to thumbnail pixels."""
    return each(
        lambda cells: cv2.resize(cells, None, fx=CELL, fy=CELL, interpolation=cv2.INTER_LINEAR),
        np.exp(fields),
    )


def compensated(frames: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The frames with their illumination `fields` divided out, so lit like the plate."""
    return np.maximum((frames + LIFT) * factors(-fields) - LIFT, 0)


def imputed(frame: np.ndarray, observed: np.ndarray | None, plate: np.ndarray) -> np.ndarray:
    """Inpaint a frame's missing pixels by interpolating its log ratio to the plate."""
    if observed is None or observed.all():
        return frame
    ratios = np.log((frame + LIFT) / (plate + LIFT))
    ratios = np.moveaxis(inpaint(np.moveaxis(ratios, -1, 0), np.moveaxis(observed, -1, 0)), 0, -1)
    return np.maximum((plate + LIFT) * np.exp(ratios) - LIFT, 0, order="C")


def detail(stack: np.ndarray) -> np.ndarray:
    """The high-pass of the log brightness, which is invariant to smooth illumination."""
    logarithm = np.log(brightness(stack) + LIFT)
    return logarithm - each(lambda picture: cv2.blur(picture, (3, 3)), logarithm, "reflect")


def _regions(flags: np.ndarray) -> np.ndarray:
    """Label each frame's 4-connected regions from 1, with labels unique across frames."""
    apart = np.pad(flags, ((0, 0), (0, 1), (0, 0))).view(np.uint8)
    numbers = cv2.connectedComponents(tall(apart), connectivity=4)[1]
    return numbers.reshape(apart.shape)[:, :-1]
