"""Segment doubtful areas with the network, using the threshold detector's result as a prior."""

from functools import cached_property

import cv2
import numpy as np

from mlrpca_cli.foreground import regions
from mlrpca_cli.foreground.network import log_odds, step_for
from mlrpca_cli.foreground.noise import Measured
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.foreground.threshold import Thresholded
from mlrpca_cli.imaging.pictures import Box, coarser, resized
from mlrpca_cli.imaging.runs import Runs


class NetworkDetector:
    """Runs the network on one stack of frames, which are cropped to a `box` of the clip's."""

    def __init__(
        self,
        frames: np.ndarray,
        backgrounds: np.ndarray,
        box: Box,
        measured: Measured,
        thresholded: Thresholded,
        shadows: str,
        trust: float,
    ) -> None:
        """`trust`, from 0 to 1, weights the threshold detector's prior."""
        self._frames, self._backgrounds = frames, backgrounds
        self._left, self._top = box[1].start, box[0].start
        self._measured, self._thresholded, self._shadows, self._trust = (
            measured,
            thresholded,
            shadows,
            trust,
        )
        self._whole = regions.frames_of(*frames.shape[:3]).whole
        self._everything = np.s_[0 : frames.shape[1], 0 : frames.shape[2]]
        self._seen: list[list[Box]] = [[] for _ in frames]

    @cached_property
    def _labels(self) -> np.ndarray:
        """Hysteresis labels per pixel: 0 for background, 1 for a weak object pixel, 2 for a
        seed."""
        return np.zeros(self._frames.shape[:3], np.uint8)

    @cached_property
    def _pictures(self) -> list[np.ndarray]:
        thresholded = self._thresholded
        return [
            x.picture(self._frames.shape)
            for x in (thresholded.mask, thresholded.shade, thresholded.candidates)
        ]

    def everywhere(self, seeds: int) -> Runs:
        """The object mask from running the network on whole frames. A region needs `seeds`
        seeds."""
        self._classify([[self._everything]] * len(self._frames))
        mask, step = self._objects(seeds), step_for(*self._frames.shape[1:3])
        if step > 2:  # the reduction blurs the smallest things away, so they get a closer look
            each = mask.regions()
            large = each.only(each.areas > (2 * FOREGROUND.min_seeds * step) ** 2)
            candidates, most = self._candidates(large, seeds), FOREGROUND.network_pixels
            self._classify([own if _area(own) <= most else [] for own in self._boxes(candidates)])
            mask = self._objects(seeds)
        return mask | self._missed(mask)

    def at_candidates(self, seeds: int) -> Runs:
        """The objects that the network finds at the threshold detector's weak candidates."""
        candidates = self._candidates(self._thresholded.mask, seeds)
        found = ahead = candidates
        for _ in range(4):  # an object may go on beyond what was seen
            if not ahead:
                break
            around = self._boxes(found | candidates)
            most = FOREGROUND.network_pixels
            self._classify([own if _area(own) <= most else [self._everything] for own in around])
            before, found = found, regions.seeded(self._objects(seeds), candidates, 1)
            ahead = found - (before | candidates).grown(FOREGROUND.part_distance // 2)
        return found

    def _missed(self, mask: Runs) -> Runs:
        """The threshold detector's regions that `mask` mostly lacks, where the scene is static."""
        each, measured = self._thresholded.mask.regions(), self._measured
        each = each.only(2 * each.counts(mask) < each.areas).regions()
        if measured.misaligned or not each.runs:
            return Runs.none()
        centres = np.add(each.centres(), (self._left, self._top))
        x, y = centres.T.astype(int) // measured.tolerances.step
        return each.only(measured.statistics[y, x].max(axis=1) < FOREGROUND.min_change / 2)

    def _candidates(self, known: Runs, seeds: int) -> Runs:
        """The weak candidates that are neither specks nor the fringe of a `known` region."""
        thresholded = self._thresholded
        fringe = (known | thresholded.shade).grown(FOREGROUND.part_distance)
        each = ((thresholded.candidates - fringe) | (thresholded.diffuse - known)).regions()
        return each.only(each.areas >= seeds * (seeds - 1))

    def _boxes(self, candidates: Runs) -> list[list[Box]]:
        """For each frame, the bounding boxes of the dilated candidates."""
        boxes: list[list[Box]] = [[] for _ in self._frames]
        near = candidates.grown(FOREGROUND.part_distance) & self._whole if candidates else None
        around = near.regions().bounds().tolist() if near else []
        for j, top, bottom, left, right in around:
            boxes[j].append(np.s_[top:bottom, left:right])
        return boxes

    def _classify(self, boxes: list[list[Box]]) -> None:
        """Run the network on each frame's boxes that it has not yet seen, and store the labels."""
        measured, step = self._measured, self._measured.tolerances.step
        new = [(j, *box) for j, own in enumerate(boxes) for box in own if box not in self._seen[j]]
        for j, down, across in new:
            self._seen[j].append((down, across))
            masked, shaded, candidate = (picture[j, down, across] > 0 for picture in self._pictures)
            statistics = measured.statistics[
                coarser(down, step, self._top), coarser(across, step, self._left)
            ]
            odds = log_odds(
                self._frames[j, down, across],
                self._backgrounds[j, down, across],
                statistics,
                measured.tolerances.units,
                measured.misaligned,
                self._shadows == "keep",
            )
            prior = np.subtract(masked, shaded, dtype=np.float32)
            odds += np.float32(FOREGROUND.sure_log_odds * self._trust) * prior
            # The network detects better than it delineates, so candidates get a lower threshold.
            # On a lamp, where L varies too much to be exact, only a candidate can be a seed.
            variation = resized(statistics[..., -2], odds.shape, cv2.INTER_NEAREST)
            lamp = variation > FOREGROUND.strong_change
            found = (
                (
                    odds
                    > np.where(
                        candidate, -FOREGROUND.sure_log_odds * 2 / 3, FOREGROUND.sure_log_odds / 6
                    )
                ),
                (odds > FOREGROUND.sure_log_odds) & (candidate | ~lamp),
            )
            self._labels[j, down, across] = np.add(*found, dtype=np.uint8)

    def _objects(self, seeds: int) -> Runs:
        """Hysteresis thresholding of the labels. A sliver along the frame's edge could be a part of
        anything, so it has no seeds."""
        found = self._whole.above(self._labels, 0)
        if self._shadows == "drop":  # with its rim
            found -= self._thresholded.shade.grown(2) - self._thresholded.mask
        inner = self._whole.grown(-min(FOREGROUND.min_seeds, min(self._frames.shape[1:3]) // 8))
        return regions.seeded(found, (found & inner).above(self._labels, 1), seeds)


def _area(boxes: list[Box]) -> int:
    return sum((down.stop - down.start) * (across.stop - across.start) for down, across in boxes)
