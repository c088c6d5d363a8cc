"""The picture of the background: L under one real lighting, never a blend of day and night."""

from functools import reduce

import numpy as np

from mlrpca_cli.solvers.parts import Parts

PROBES = 500
"""The rows of L by which lightings are compared."""

ALIKE = 0.04
"""Frames are lit alike if their L differ by less than this share, in the mean square."""


class Background:
    """The mean of L over the frames that are lit like the one of median brightness.

    Stretches of a long clip that are lit alike add up. Otherwise the longer one prevails.
    """

    def __init__(self) -> None:
        self._total, self._probes, self._frames = np.zeros(0), np.zeros(0), 0.0

    def add(self, parts: Parts, usable: np.ndarray) -> None:
        """Take in a stretch, without the frames that are not `usable`, unless none is."""
        probes = reduce(np.add, (term.probes(PROBES) for term in parts.terms))
        candidates = np.flatnonzero(usable if usable.any() else ~usable)
        key = candidates[
            np.argsort(probes.sum(axis=1, dtype=np.float64)[candidates])[len(candidates) // 2]
        ]
        chosen = candidates[_alike(probes, probes[key])[candidates]]
        weight = len(chosen) if usable.any() else 1e-9
        if not (self._probes.size and _alike(probes[key], self._probes)):
            if weight <= self._frames:
                return
            self._total, self._probes, self._frames = np.zeros(parts.matrix.rows), probes[key], 0
        for term in parts.terms:
            self._total += weight * term.of(term.right[chosen]).mean().astype(np.float64)
        self._frames += weight

    def show(self, scene: np.ndarray) -> None:
        """Take this view of the scene, in place of all that was added."""
        self._total, self._frames = scene.ravel().astype(np.float64), 1.0
        self._probes = np.zeros(0)

    def mean(self) -> np.ndarray:
        return self._total / self._frames


def _alike(probes: np.ndarray, key: np.ndarray) -> np.ndarray:
    unit = np.abs(key).max() or 1
    return np.linalg.norm((probes - key) / unit, axis=-1) <= ALIKE * np.linalg.norm(key / unit)
