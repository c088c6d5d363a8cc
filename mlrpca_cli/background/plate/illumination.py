"""The light on a frame: a smooth field by which the plate must be multiplied to match it.

Light varies smoothly, so it leaves the fine detail of the logarithm alone, and an object does not.
The field is read off the cells whose detail is the plate's, and continued over the others. A plain
cell could be the inside of a plain object. It counts only if it is joined to known background
without an outline in between.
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
    filled,
    median,
    weighted_median,
)
from mlrpca_cli.imaging.pictures import each, tall


class Illumination(NamedTuple):
    """Of some frames."""

    fields: np.ndarray
    """The logarithm of the factor, for each cell and channel. Zero where it is unknown."""
    known: np.ndarray


class IlluminationMeter:
    """Measures frames against a plate. Some `frames` tell it how noisy they are."""

    def __init__(self, plate: np.ndarray, frames: np.ndarray) -> None:
        cells = cell_means(plate[None])
        self._detail, self._means = detail(plate[None]), np.log(cells + LIFT)
        self._texture = cell_means(np.square(self._detail))
        level = np.square(brightness(cells) + LIFT)
        noise = np.median(median(self._residuals(frames), share=0.1) * level)
        self._floor = (PLATE.min_detail**2 + 3 * noise) / level
        self._all = self._proof(np.zeros_like(level)).sum()

    def gains(self, frames: np.ndarray) -> Illumination:
        """The same light all over each frame."""
        ratios = self._ratios(frames)
        gains, known = self._gains(ratios, self._proof(self._residuals(frames)))
        return Illumination(np.moveaxis(gains + np.zeros_like(ratios), 1, -1).copy(), known)

    def light(self, frames: np.ndarray) -> Illumination:
        ratios, residuals = self._ratios(frames), self._residuals(frames)
        proof = self._proof(residuals)
        gains, known = self._gains(ratios, proof)
        local = ratios - gains
        change = local.mean(axis=1)
        tinted = np.abs(local - change[:, None]).max(axis=1) > PLATE.max_tint
        alike = (residuals < self._floor + self._texture / 4) & ~tinted & known[:, None, None]
        regions = _regions(alike)
        # A region is background if enough of it is beyond doubt; a car's shadow is too small.
        sure = np.where(np.abs(change) < PLATE.unchanged_ratio, 1, proof / 2) * alike
        background = np.bincount(regions.ravel(), sure.ravel()) >= 1
        fields = np.moveaxis(gains + filled(local, background[regions][:, None]), 1, -1)
        return Illumination(each(lambda picture: cv2.medianBlur(picture, 3), fields), known)

    def _ratios(self, frames: np.ndarray) -> np.ndarray:
        """Frames × channels × cells down × cells across."""
        return np.moveaxis(np.log(cell_means(frames) + LIFT) - self._means, -1, 1).copy()

    def _residuals(self, frames: np.ndarray) -> np.ndarray:
        return cell_means(np.square(detail(frames) - self._detail))

    def _proof(self, residuals: np.ndarray) -> np.ndarray:
        """From 0 to 1, how surely a cell shows the plate. Two plain cells prove next to nothing."""
        explained = np.maximum(self._texture - 2 * residuals, 0) / (self._texture + self._floor)
        return np.square(explained) + np.float32(0.01) * (residuals < self._floor)

    def _gains(self, ratios: np.ndarray, proof: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's and channel's median ratio, weighted by the proof, and if it is known."""
        values = ratios.reshape(*ratios.shape[:2], -1)
        medians, totals = weighted_median(values, proof.reshape(len(proof), 1, -1))
        known = totals[:, 0] >= PLATE.min_recognised * self._all
        return (medians * known[:, None])[..., None, None], known


def factors(fields: np.ndarray) -> np.ndarray:
    """Fields as the factor on each pixel of their thumbnails."""
    return each(
        lambda cells: cv2.resize(cells, None, fx=CELL, fy=CELL, interpolation=cv2.INTER_LINEAR),
        np.exp(fields),
    )


def evened(frames: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The frames under the plate's light."""
    return np.maximum((frames + LIFT) * factors(-fields) - LIFT, 0)


def patched(frame: np.ndarray, observed: np.ndarray | None, plate: np.ndarray) -> np.ndarray:
    """A frame whose holes differ from the plate as the pixels around them do."""
    if observed is None or observed.all():
        return frame
    ratios = np.log((frame + LIFT) / (plate + LIFT))
    ratios = np.moveaxis(filled(np.moveaxis(ratios, -1, 0), np.moveaxis(observed, -1, 0)), 0, -1)
    return np.maximum((plate + LIFT) * np.exp(ratios) - LIFT, 0, order="C")


def detail(stack: np.ndarray) -> np.ndarray:
    """The fine detail of the logarithm, which light leaves alone."""
    logarithm = np.log(brightness(stack) + LIFT)
    return logarithm - each(lambda picture: cv2.blur(picture, (3, 3)), logarithm, "reflect")


def _regions(flags: np.ndarray) -> np.ndarray:
    """Number the connected regions of each frame's flags, from 1 and never twice."""
    apart = np.pad(flags, ((0, 0), (0, 1), (0, 0))).view(np.uint8)
    numbers = cv2.connectedComponents(tall(apart), connectivity=4)[1]
    return numbers.reshape(apart.shape)[:, :-1]
