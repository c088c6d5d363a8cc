"""The picture of the background: L under one real lighting, never a blend of day and night."""

from functools import reduce

import cv2
import numpy as np

from mlrpca_cli.output.parameters import PICTURES
from mlrpca_cli.rpca.parts import PROBES, Parts


class Background:
    """The mean of L over the frames whose illumination is like that of the median-bright one.

    Segments of a long clip that are lit alike are averaged. Otherwise the longer one prevails.
    """

    def __init__(self) -> None:
        self._mean, self.probes, self.frames = np.zeros(0), np.zeros(0), 0.0

    def add(self, parts: Parts, usable: np.ndarray, each: int = 1) -> None:
        """Accumulate a segment's `usable` frames, or all if none is. Each counts as `each`
        frames."""
        probes = reduce(np.add, (term.probes(PROBES) for term in parts.terms))
        candidates = np.flatnonzero(usable if usable.any() else ~usable)
        key = candidates[
            np.argsort(probes.sum(axis=1, dtype=np.float64)[candidates])[len(candidates) // 2]
        ]
        chosen = candidates[alike(probes, probes[key])[candidates]]
        weight = each * len(chosen) if usable.any() else 1e-9
        if not (self.probes.size and alike(probes[key], self.probes)):
            if weight <= self.frames:
                return
            self._mean, self.probes, self.frames = np.zeros(parts.matrix.rows), probes[key], 0
        self.frames += weight
        mean = reduce(np.add, (term.of(term.right[chosen]).mean() for term in parts.terms))
        cv2.accumulateWeighted(mean[None], self._mean[None], weight / self.frames)

    def show(self, scene: np.ndarray) -> None:
        """Replace all that was added by this picture of the scene."""
        self._mean, self.frames = scene.ravel().astype(np.float64), 1.0
        self.probes = np.zeros(0)

    def mean(self) -> np.ndarray:
        """The background so far, flat, in the units of D."""
        return self._mean


def alike(probes: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Flag the rows of `probes`, samples of L, that are within `same_illumination` of `key`."""
    unit = np.abs(key).max() or 1
    apart = np.linalg.norm((probes - key) / unit, axis=-1)
    return apart <= PICTURES.same_illumination * np.linalg.norm(key / unit)
