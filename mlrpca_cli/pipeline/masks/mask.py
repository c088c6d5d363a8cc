"""Foreground masks. Each frame has its own, but a stack goes through each step at once.

1. Pixels that have changed form regions, which are kept if they hold seeds.
2. Shadows are taken out of each region, unless it is nothing but shadow.
3. What is left is made whole, and trimmed to where the change falls off.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import SQUARE, Box, evenly_spaced, resized
from mlrpca_cli.pipeline.masks import regions
from mlrpca_cli.pipeline.masks.evidence import ONE, SLACK, Evidence, nearest, scale_of
from mlrpca_cli.pipeline.masks.filters import RADIUS
from mlrpca_cli.pipeline.masks.noise import measure
from mlrpca_cli.pipeline.masks.regions import frames_of
from mlrpca_cli.pipeline.masks.runs import Regions, Runs
from mlrpca_cli.pipeline.masks.texture import roughness
from mlrpca_cli.pipeline.masks.tiles import ROWS, band_of, evidence
from mlrpca_cli.pipeline.settings import Settings
from mlrpca_cli.pipeline.solve.render import Pair
from mlrpca_cli.pipeline.solve.segment import Fitted
from mlrpca_cli.runtime.workers import Workers

SAMPLES = 48
"""How many frames the noise is measured on. A sixth of them settle what else is asked."""

SEEDS = 4
"""A region needs this many seeds, which a speck of noise or a hot pixel does not have."""

TEXTURE = 0.09
"""The share of the objects' strength by which a shadow may roughen a surface."""

LONE = 0.6
"""A region with more than this share of shadow has nothing that could cast it."""

SEED_SLACK, SURER = 2.0, 1.7
"""Where L is misaligned, a seed forgives this much of an edge, and must be this much stronger."""

REACH, BETWEEN = 12, 0.23
"""What passes for shadow between parts of an object, up to twice this many pixels at 320 × 240,
is object if it has this share of their strength. The soft shadows between people have less."""


class _Changes(NamedTuple):
    """What has changed in a frame."""

    scores: Evidence
    seeds: Runs
    found: Runs


class Masker:
    """Measures some fitted frames, then masks any frame, from any thread."""

    def __init__(
        self,
        fitted: Fitted,
        asked: Settings,
        roi: np.ndarray | None,
        workers: Workers,
        clocks: Sequence[Box] = (),
    ) -> None:
        """`roi` is 255 where foreground counts. Nothing counts in the boxes of `clocks`."""
        self.roi, self.clocks, self._fitted = roi, clocks, fitted
        self._size = fitted.window.shape[:2]
        usable = ~fitted.spoiled
        frames = np.flatnonzero(usable if usable.any() else ~usable)
        sample = frames[evenly_spaced(len(frames), SAMPLES // fitted.cost)].tolist()
        self.measured = measure(fitted, self.pair, sample, asked.mask_threshold, workers)
        self.misalignment = fitted.misalignment
        self.few = sample[len(sample) // 16 :: -(-len(sample) // 8)]
        self.min_object, self.shadows = asked.min_object or 1, asked.shadows
        self._seeds = min(SEEDS, asked.min_object or SEEDS)
        if self.shadows == "auto" and not fitted.anchored:  # the lens's dark corners travel
            self.shadows = "drop"
        if self.shadows == "auto":  # where plain things are the rule, no part of one is a shadow
            others, lone = np.sum(
                workers.map(lambda j: self._lone_areas(*self.pair(j)), self.few), 0
            )
            self.shadows = "keep" if lone > others else "auto"

    def aligned(self, band: slice) -> slice:
        """The nearest band of rows around this one that can be masked by itself."""
        rows, unit = range(self._size[0])[band], math.lcm(ROWS, self.measured.tolerances.step)
        return slice(rows.start // unit * unit, rows.stop)

    def __call__(
        self,
        frames: np.ndarray,
        backgrounds: np.ndarray,
        top: int = 0,
        changed: np.ndarray | None = None,
    ) -> np.ndarray:
        """Frames × height × width bytes, 255 on the foreground, for up to `MOST_FRAMES` frames.

        They may be an `aligned` band of the frames, from row `top`. See `Batch.changed`.
        """
        backgrounds, scale = self._blinded(frames, backgrounds, top), scale_of(self._size)
        changes = self._changes(frames, backgrounds, top, changed)
        scores, seeds, mask = changes
        if not mask:
            return mask.picture(frames.shape)
        if self.shadows != "keep":
            solid, found, lone = self._unshadowed(frames, backgrounds, changes)
            if self.shadows == "auto" and lone.any():
                # At the frame's edge, what casts a shadow may be out of view.
                solid |= found.only(lone & (found.counts(frames_of(*frames.shape[:3]).edge) == 0))
            mask = regions.seeded(solid, seeds, self._seeds)
        between = mask.closed(max(2, round(REACH * scale))) - mask
        mask |= between.above(scores.size, BETWEEN * 2 * ONE).above(scores.change, ONE)
        mask = regions.without_halo(mask, scores.size, scale).closed(1)
        mask = regions.without_holes(mask, scores.change)
        if self.roi is not None:
            mask = mask.above(
                np.tile(self.roi[top : top + frames.shape[1]], (len(frames), 1, 1)), 0
            )
        if self.min_object > 1:
            found = mask.regions()
            mask = found.only(found.areas >= self.min_object)
        return mask.picture(frames.shape)

    def pair(self, j: int) -> Pair:
        """One of the fitted frames, and its background as the mask sees it."""
        frames, backgrounds = self._fitted.pair(j)
        return frames, self._blinded(frames, backgrounds)

    def _blinded(self, frames: np.ndarray, backgrounds: np.ndarray, top: int = 0) -> np.ndarray:
        for down, across in self.clocks:
            box = np.s_[:, max(down.start - top, 0) : max(down.stop - top, 0), across]
            if frames[box].size:
                backgrounds = backgrounds.copy()
                backgrounds[box] = frames[box]
        return backgrounds

    def _changes(
        self,
        frames: np.ndarray,
        backgrounds: np.ndarray,
        top: int = 0,
        cells: np.ndarray | None = None,
    ) -> _Changes:
        tolerances = band_of(self.measured.tolerances, top, frames.shape[1])
        near = nearest(frames, backgrounds, SLACK * self.misalignment)
        scores = evidence(frames, near, tolerances)
        changed = regions.elected(scores.change, scores.scored.take(scores.change), scores.scored)
        if self.misalignment:
            strict = evidence(frames, nearest(frames, backgrounds, SEED_SLACK), tolerances)
            seeds = (changed & strict.scored).above(strict.seed, ONE * SURER)
        else:
            seeds = changed.above(scores.seed, ONE)
        if cells is not None:  # over hours, a codec's ringing would now and then pass for a seed
            near_cells = (
                resized(cv2.dilate(x, SQUARE), self._size, cv2.INTER_NEAREST) for x in cells
            )
            seeds = seeds.above(np.array([x[top : top + frames.shape[1]] for x in near_cells]), 0)
        return _Changes(scores, seeds, regions.seeded(changed, seeds, self._seeds))

    def _unshadowed(
        self, frames: np.ndarray, backgrounds: np.ndarray, changes: _Changes
    ) -> tuple[Runs, Regions, np.ndarray]:
        """The pixels that light cannot explain, the regions, and flags of those with few."""
        scores, _, found = changes
        tolerances = self.measured.tolerances
        radius = min(max(1, round(scale_of(self._size) / 2)), RADIUS)
        around = found.grown(RADIUS + 1 + radius) & frames_of(*frames.shape[:3]).whole
        unit = TEXTURE * tolerances.strength / ONE
        texture = roughness(frames, backgrounds, tolerances.lift, radius, around, unit)
        tone = around.take(scores.unlike_light).astype(np.float32)
        unlike = np.minimum(np.sqrt(tone * tone + texture * texture), around.take(scores.change))
        plane = around.put(
            (unlike + np.float32(0.5)).astype(np.uint8), np.empty_like(scores.change)
        )
        sure = np.minimum(found.take(scores.change), found.take(scores.unlike_light))
        solid = regions.elected(plane, sure, found)
        # The outline of a shadow is as rough as an object's, so only the inside counts.
        each, inside = found.regions(), found.grown(-2)
        return solid, each, each.counts(inside & solid) < (1 - LONE) * each.counts(inside)

    def _lone_areas(self, frames: np.ndarray, backgrounds: np.ndarray) -> np.ndarray:
        """The changed area that is more than shadow, and that which is nothing but."""
        _, found, lone = self._unshadowed(frames, backgrounds, self._changes(frames, backgrounds))
        return np.bincount(lone, found.areas, minlength=2)
