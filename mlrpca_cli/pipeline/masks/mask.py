"""Foreground masks, frame by frame.

1. Pixels that have changed form regions, which are kept if they hold seeds.
2. Shadows are taken out of each region, unless it is nothing but shadow.
3. What is left is made whole, and trimmed to where the change falls off.
"""

from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.pictures import Box, evenly_spaced
from mlrpca_cli.pipeline.masks import regions
from mlrpca_cli.pipeline.masks.evidence import ONE, SLACK, Evidence, evidence, nearest, roughness
from mlrpca_cli.pipeline.masks.flood import Regions, seeded
from mlrpca_cli.pipeline.masks.noise import measure
from mlrpca_cli.pipeline.masks.regions import above
from mlrpca_cli.pipeline.settings import Settings
from mlrpca_cli.pipeline.solve.take import Take
from mlrpca_cli.workers import Workers

SAMPLES = 48
"""How many frames the noise is measured on. A sixth of them settle what else is asked."""

SEEDS = 4
"""A region needs this many seeds, which a speck of noise or a hot pixel does not have."""

TEXTURE = 0.09
"""The share of the objects' strength by which a shadow may roughen a surface."""

LONE = 0.6
"""A region with more than this share of shadow has nothing that could cast it."""

SEED_SLACK, SURER = 2.0, 1.7
"""With a moving camera, a seed forgives this much of an edge, and must be this much stronger."""

REACH, BETWEEN = 12, 0.23
"""What passes for shadow between parts of an object, up to twice this many pixels at 320 × 240,
is object if it has this share of their strength. The soft shadows between people have less."""


class _Changes(NamedTuple):
    """What has changed in a frame."""

    scores: Evidence
    seeds: np.ndarray
    found: Regions
    clusters: list[Box]
    """The parts of the frame where anything happens, which alone are looked at closely."""


class Masker:
    """Measures a take on some of its frames, then masks any frame, from any thread."""

    def __init__(
        self, take: Take, asked: Settings, roi: np.ndarray | None, workers: Workers
    ) -> None:
        """`roi` is 255 where foreground counts."""
        self.roi = roi
        usable = ~take.spoiled[: take.stop if take.track else None]
        frames = np.flatnonzero(usable if usable.any() else ~usable)
        sample = frames[evenly_spaced(len(frames), SAMPLES // (2 if take.track else 1))].tolist()
        self.measured = measure(take, sample, asked.mask_threshold, workers)
        self.registered = take.track is not None
        self.few = sample[len(sample) // 16 :: -(-len(sample) // 8)]
        self.min_object, self.shadows = asked.min_object or 1, asked.shadows
        self._seeds = min(SEEDS, asked.min_object or SEEDS)
        if self.shadows == "auto" and take.track:  # the lens's dark corners travel with the view
            self.shadows = "drop"
        if self.shadows == "auto":  # where plain things are the rule, no part of one is a shadow
            others, lone = np.sum(
                workers.map(lambda j: self._lone_areas(*take.pair(j)), self.few), 0
            )
            self.shadows = "keep" if lone > others else "auto"

    def __call__(self, frame: np.ndarray, background: np.ndarray) -> np.ndarray:
        """Height × width bytes, 255 on the foreground."""
        changes, scale = self._changes(frame, background), _scale(frame.shape)
        scores, seeds, found, clusters = changes
        mask = found.mask()
        if not clusters:
            return mask
        if self.shadows != "keep":
            solid, lone = self._unshadowed(frame, background, changes)
            # At the frame's edge, what casts a shadow may be out of view.
            lone &= (found.bounds[:, ::2] > 0).all(axis=1)
            lone &= (found.bounds[:, 1::2] + 1 < mask.shape).all(axis=1)
            mask &= solid | found.mask(lone & (self.shadows == "auto"))
            mask = seeded(mask, seeds, self._seeds).mask()
        for box in clusters:
            changed = above(scores.change[box], ONE)
            marked = changed & above(scores.size[box], BETWEEN * 2 * ONE)
            whole = mask[box] | regions.closed(mask[box], _reach(scale)) & marked
            whole = regions.closed(whole & ~regions.halo(scores.size[box], scale), 1)
            mask[box] = regions.without_holes(whole, changed)
        if self.roi is not None:
            mask &= self.roi
        return seeded(mask, mask, self.min_object).mask() if self.min_object > 1 else mask

    def _changes(self, frame: np.ndarray, background: np.ndarray) -> _Changes:
        tolerances = self.measured.tolerances
        if self.registered:
            scores = evidence(frame, nearest(frame, background, SLACK), tolerances)
            strict = evidence(frame, nearest(frame, background, SEED_SLACK), tolerances)
            seeds = above(strict.seed, ONE * SURER)
        else:
            scores = evidence(frame, background, tolerances)
            seeds = above(scores.seed, ONE)
        found = seeded(regions.elected(scores.change, scores.change), seeds, self._seeds)
        margin = _reach(_scale(frame.shape)) + 1
        return _Changes(scores, seeds, found, regions.clusters(found.boxes(), margin, seeds.shape))

    def _unshadowed(
        self, frame: np.ndarray, background: np.ndarray, changes: _Changes
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pixels that light cannot explain, and flags of the regions that have next to none."""
        scores, _, found, clusters = changes
        tolerances, inside = self.measured.tolerances, found.mask()
        solid, side = np.zeros_like(inside), 2 * max(1, round(_scale(frame.shape) / 2)) + 1
        for box in clusters:
            change, tone = scores.change[box], scores.unlike_light[box]
            texture = roughness(frame[box], background[box], tolerances.lift, side)
            texture *= ONE / (TEXTURE * tolerances.strength)
            unlike = cv2.convertScaleAbs(cv2.magnitude(tone.astype(np.float32), texture))
            solid[box] = regions.elected(cv2.min(change, unlike), cv2.min(change, tone))
            inside[box] = cv2.erode(inside[box], np.ones((5, 5), np.uint8))
        # The outline of a shadow is as rough as an object's, so only the inside counts.
        return solid, found.counts(inside & solid) < (1 - LONE) * found.counts(inside)

    def _lone_areas(self, frame: np.ndarray, background: np.ndarray) -> np.ndarray:
        """The changed area that is more than shadow, and that which is nothing but."""
        changes = self._changes(frame, background)
        lone = self._unshadowed(frame, background, changes)[1]
        return np.bincount(lone, changes.found.areas, minlength=2)


def _scale(shape: tuple[int, ...]) -> float:
    return (shape[0] * shape[1] / (320 * 240)) ** 0.5


def _reach(scale: float) -> int:
    return max(2, round(REACH * scale))
