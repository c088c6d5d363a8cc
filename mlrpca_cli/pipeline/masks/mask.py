"""Foreground masks: a simple test for what is plain, and a network for what is doubtful.

The simple test finds strong changes, at a small part of the network's cost. On a few frames of each
shot the two are compared. If they agree, the test is trusted, and the network only follows up the
faint leads that it leaves. If not, as in rain or on water, the network sees every frame.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import SQUARE, Box, evenly_spaced, resized
from mlrpca_cli.imaging.runs import Runs
from mlrpca_cli.pipeline.masks import regions
from mlrpca_cli.pipeline.masks.evidence import TILE
from mlrpca_cli.pipeline.masks.learned import Judge
from mlrpca_cli.pipeline.masks.noise import measure
from mlrpca_cli.pipeline.masks.plain import SEEDS, Plain, plain_test
from mlrpca_cli.pipeline.settings import Settings
from mlrpca_cli.pipeline.solve.render import Pair
from mlrpca_cli.pipeline.solve.segment import Fitted
from mlrpca_cli.runtime.workers import Workers

SAMPLES = 48
"""How many frames the noise is measured on. A sixth of them settle what else is asked."""

AGREEMENT = 0.9
"""The simple test is trusted if this share of the two masks lies on or beside the other."""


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
        self.roi, self.clocks, self.asked, self._fitted = roi, clocks, asked, fitted
        self._size = fitted.window.shape[:2]
        self._seeds = min(SEEDS, asked.min_object or SEEDS)
        usable = ~fitted.spoiled
        frames = np.flatnonzero(usable if usable.any() else ~usable)
        sample = frames[evenly_spaced(len(frames), SAMPLES // fitted.cost)].tolist()
        self.measured = measure(fitted, self.pair, sample, asked.mask_threshold, roi, workers)
        self.few = sample[len(sample) // 16 :: -(-len(sample) // 8)]
        self.agreement = 0.0
        """From 0 to 1. While it is measured, the simple test has no say in the network's masks."""
        if not asked.mask_threshold:
            disputed, total = np.sum(workers.map(self._dispute, self.few), axis=0)
            self.agreement = float(1 - disputed / (total or 1))

    @property
    def trusted(self) -> bool:
        """Whether the simple test's masks stand."""
        return bool(self.asked.mask_threshold) or self.agreement >= AGREEMENT

    def aligned(self, band: slice) -> slice:
        """The nearest band of rows around this one that can be masked by itself."""
        rows, unit = range(self._size[0])[band], math.lcm(TILE, self.measured.tolerances.step)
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
        frames = self._blinded(frames, backgrounds, top)
        plain = self.plain(frames, backgrounds, top)
        if changed is not None:  # over hours, a codec's ringing would now and then pass for a lead
            near = self._near(changed, top, frames.shape[1])
            plain = plain._replace(leads=plain.leads.above(near, 0))
        mask = self._decided(frames, backgrounds, top, plain, self.trusted)
        if changed is not None:
            mask = regions.seeded(mask, mask.above(near, 0), self._seeds)
        if self.roi is not None:
            roi = self.roi[top : top + frames.shape[1]]
            mask = mask.above(np.tile(roi, (len(frames), 1, 1)), 0)
        if self.asked.min_object:
            found = mask.regions()
            mask = found.only(found.areas >= self.asked.min_object)
        return mask.picture(frames.shape)

    def pair(self, j: int) -> Pair:
        """One of the fitted frames as the mask sees it, and its background."""
        frames, backgrounds = self._fitted.pair(j)
        return self._blinded(frames, backgrounds), backgrounds

    def plain(self, frames: np.ndarray, backgrounds: np.ndarray, top: int = 0) -> Plain:
        tolerances = self.measured.tolerances.band(top, frames.shape[1])
        return plain_test(frames, backgrounds, tolerances, self.asked.shadows, self._seeds)

    def _decided(
        self, frames: np.ndarray, backgrounds: np.ndarray, top: int, plain: Plain, trusted: bool
    ) -> Runs:
        if self.asked.mask_threshold:
            return plain.mask
        shadows = self.asked.shadows
        judge = Judge(frames, backgrounds, top, self.measured, plain, shadows, self.agreement)
        return (
            plain.mask | judge.at_leads(self._seeds) if trusted else judge.everywhere(self._seeds)
        )

    def _blinded(self, frames: np.ndarray, backgrounds: np.ndarray, top: int = 0) -> np.ndarray:
        """With the background wherever nothing counts."""
        if self.roi is not None:
            frames = np.where(self.roi[top : top + frames.shape[1], :, None], frames, backgrounds)
        for down, across in self.clocks:
            box = np.s_[:, max(down.start - top, 0) : max(down.stop - top, 0), across]
            if frames[box].size:
                frames = frames.copy()
                frames[box] = backgrounds[box]
        return frames

    def _near(self, cells: np.ndarray, top: int, rows: int) -> np.ndarray:
        """The pixels of a band that lie on or beside some cells."""
        whole = (resized(cv2.dilate(x, SQUARE), self._size, cv2.INTER_NEAREST) for x in cells)
        return np.array([x[top : top + rows] for x in whole])

    def _dispute(self, j: int) -> tuple[float, float]:
        """Over the regions of a frame's two masks: the shares that lie apart from the other mask,
        and 1. Each is weighted by the region's side, so that a large one cannot hide the rest."""
        pair, reach = self.pair(j), self.measured.tolerances.step
        plain = self.plain(*pair)
        one, other = (self._decided(*pair, 0, plain, trusted) for trusted in (True, False))
        each = (one | other).regions()
        each = each.only(each.areas > SEEDS * reach**2).regions()  # as the network can make out
        apart = each.counts((one - other.grown(reach)) | (other - one.grown(reach)))
        return (apart / np.sqrt(each.areas)).sum(), np.sqrt(each.areas).sum()
