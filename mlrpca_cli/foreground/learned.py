"""Segment doubtful areas with the network, using the threshold detector's result as a prior.

proposals → crops → log-odds + prior → hysteresis → connected components
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mlrpca_cli.foreground import regions
from mlrpca_cli.foreground.crops import Crop, crops_around, whole_frames
from mlrpca_cli.foreground.network import log_odds
from mlrpca_cli.foreground.noise import Calibration
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.foreground.threshold import Thresholded
from mlrpca_cli.imaging.pictures import Box, coarser, reduced, resized
from mlrpca_cli.imaging.runs import Runs

_EVEN, _NAT = 128, 8
"""Log-odds are stored in bytes: this value for even odds, and so many more for each nat. Zero
stands for a pixel that the network has not seen."""


@dataclass
class NetworkDetector:
    """Runs the network on one stack of frames, which are cropped to a `box` of the clip's."""

    frames: np.ndarray
    backgrounds: np.ndarray
    box: Box
    measured: Calibration
    thresholded: Thresholded
    shadows: str
    seeds: int
    """The pixels at high odds that a region needs."""
    trust: float
    """From 0 to 1: the weight of the threshold detector's prior."""

    def at_candidates(self) -> Runs:
        """The threshold detector's mask, and what the network finds at its weak candidates."""
        mask = self.thresholded.mask
        if not (candidates := self._candidates(mask)):
            return mask
        found = self._objects(self._around(candidates))
        return mask | regions.seeded(found, candidates, 1)

    def at_proposals(self) -> Runs:
        """What the network finds at the threshold detector's regions and candidates."""
        mask = self.thresholded.mask
        crops = self._around(mask | self._candidates(mask))
        found = self._objects(crops)
        return found | self._missed(found) | self._unseen(crops)

    def everywhere(self) -> Runs:
        """What the network finds in whole frames."""
        crops = whole_frames(self.frames.shape)
        found = self._objects(crops)
        if (step := crops[0].step) > 2:  # that blurs small things away, so they get a closer look
            each = found.regions()
            small = self._candidates(each.only(each.areas > (2 * FOREGROUND.min_seeds * step) ** 2))
            found |= self._objects(self._around(small, FOREGROUND.network_pixels))
        return found | self._missed(found)

    def _around(self, proposals: Runs, budget: float = FOREGROUND.min_budget) -> list[Crop]:
        tolerances = self.measured.tolerances
        budget = max(budget, FOREGROUND.budget_share * tolerances.per_usual.size)
        return crops_around(proposals, self.frames.shape, tolerances.scale, budget)

    def _missed(self, mask: Runs) -> Runs:
        """The threshold detector's regions that `mask` mostly lacks, where the scene is static."""
        each, measured = self.thresholded.mask.regions(), self.measured
        each = each.only(2 * each.counts(mask) < each.areas).regions()
        if measured.misaligned or not each.runs:
            return Runs.none()
        centres = np.add(each.centres(), (self.box[1].start, self.box[0].start))
        x, y = centres.T.astype(int) // measured.tolerances.step
        return each.only(measured.statistics[y, x].max(axis=1) < FOREGROUND.min_change / 2)

    def _unseen(self, crops: Sequence[Crop]) -> Runs:
        """Of the threshold detector's mask for which the budget had no crop, the thick parts that
        stand out from the noise. Leaves do not stand out, and rain is thin."""
        thresholded = self.thresholded
        radius = max(round(1.5 * self.measured.tolerances.scale), FOREGROUND.min_seeds - 1)
        cores = (thresholded.mask & thresholded.candidates).grown(-radius)
        cores = regions.seeded(cores, cores, (2 * radius) ** 2)
        for crop in crops if cores else ():
            cores -= Runs.of_box(crop.frame, crop.box)
        return thresholded.mask & cores.grown(3 * radius)

    def _candidates(self, known: Runs) -> Runs:
        """The weak candidates that are neither specks nor the fringe of a `known` region."""
        thresholded = self.thresholded
        fringe = (known | thresholded.shade).grown(FOREGROUND.part_distance)
        each = ((thresholded.candidates - fringe) | (thresholded.diffuse - known)).regions()
        return each.only(each.areas >= self.seeds * (self.seeds - 1))

    def _objects(self, crops: Sequence[Crop]) -> Runs:
        """The objects in some crops. One that a crop cuts off gets another, around all that has
        changed there."""
        if not crops:
            return Runs.none()
        odds, thresholded = np.zeros(self.frames.shape[:3], np.uint8), self.thresholded
        found = self._segmented(self._with(crops, odds))
        rim = (found.grown(1) & regions.frames_of(*odds.shape).whole) - found - thresholded.mask
        if (unseen := rim - rim.above(odds, 0)).area <= FOREGROUND.part_distance:
            return found
        changes = (found | thresholded.changed).regions()
        cut = changes.only(changes.counts(unseen) > FOREGROUND.part_distance)
        return self._segmented(self._with(self._around(cut), odds)) if cut else found

    def _with(self, crops: Sequence[Crop], odds: np.ndarray) -> np.ndarray:
        """Raise the stored `odds` to the network's in some crops."""
        for crop in crops:
            own = odds[crop.frame, *crop.box]
            np.maximum(own, self._log_odds(crop), out=own)
        return odds

    def _segmented(self, stored: np.ndarray) -> Runs:
        """Hysteresis thresholding of stored log-odds, with the threshold detector's prior."""
        shape, thresholded, odds = stored.shape, self.thresholded, stored.copy()
        whole, sure = regions.frames_of(*shape).whole, FOREGROUND.sure_log_odds * _NAT
        prior = np.uint8(round(sure * self.trust))
        for pixels, change in (thresholded.mask, np.add), (thresholded.shade, np.subtract):
            seen = pixels.above(odds, 0)
            seen.put(change(seen.take(odds), prior), odds)
        # The network detects better than it delineates, so candidates get a lower threshold.
        found = whole.above(odds, _EVEN + sure // 6)
        found |= thresholded.candidates.above(odds, _EVEN - sure * 2 // 3)
        if self.shadows == "drop":  # with its rim
            found -= thresholded.shade.grown(2) - thresholded.mask
        # A sliver along the frame's edge could be a part of anything, so it has no seeds.
        inner = whole.grown(-min(FOREGROUND.min_seeds, min(shape[1:]) // 8)) & found
        seeds = inner.above(odds, _EVEN + sure)
        seeds |= (inner & thresholded.candidates).above(odds, _EVEN + sure - 1)
        return regions.seeded(found, seeds, self.seeds)

    def _log_odds(self, crop: Crop) -> np.ndarray:
        """The network's log-odds in a crop, as bytes at the frames' own size."""
        measured, sure = self.measured, FOREGROUND.sure_log_odds
        sides = zip(crop.box, self.box, strict=True)
        cells = tuple(coarser(own, measured.tolerances.step, outer.start) for own, outer in sides)
        frame, background = (x[crop.frame, *crop.box] for x in (self.frames, self.backgrounds))
        size = tuple(-(-side // crop.step) for side in frame.shape[:2])
        frame, background, full = reduced(frame, size), reduced(background, size), frame.shape[:2]
        statistics = resized(measured.statistics[cells], size, cv2.INTER_LINEAR)
        units, keep = measured.tolerances.units, self.shadows == "keep"
        odds = log_odds(frame, background, statistics, units, measured.misaligned, keep)
        # On a lamp, where L varies too much to be exact, only a candidate can be a seed.
        lamp = statistics[..., -2] > FOREGROUND.strong_change
        odds = odds.clip(-4 * sure, 4 * sure)  # to leave room for the prior
        np.minimum(odds, sure, out=odds, where=lamp)
        stored = cv2.convertScaleAbs(odds, alpha=_NAT, beta=_EVEN)
        return resized(stored, full, cv2.INTER_LINEAR)
