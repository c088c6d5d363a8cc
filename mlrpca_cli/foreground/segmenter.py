"""Foreground masks: a threshold detector for clear changes, and a network for doubtful ones.

The threshold detector finds strong changes by hysteresis, at a small part of the network's cost. On
a few frames of each shot, the network's masks of whole frames decide how much of it is needed:

- If the detector agrees with them, it is trusted, and the network sees its weak candidates.
  So it is on a swarm of `particles`, which the network takes for rain.
- If not, as in wind or rain, the network also sees its regions, and may drop or redraw them.
- If that still misses objects, as in fog, the network sees whole frames. So it does from a moving
  camera, and in a series of photos.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.render import Pair
from mlrpca_cli.background.segment import Fitted
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.foreground import regions
from mlrpca_cli.foreground.evidence import TILE
from mlrpca_cli.foreground.learned import NetworkDetector
from mlrpca_cli.foreground.noise import Calibration, measure, units_of
from mlrpca_cli.foreground.outline import edges_of
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.foreground.particles import are_particles
from mlrpca_cli.foreground.smears import smears
from mlrpca_cli.foreground.threshold import Thresholded, threshold_detector
from mlrpca_cli.imaging.pictures import EVERYWHERE, SQUARE, Box, counted_from, evenly_spaced
from mlrpca_cli.imaging.runs import Regions, Runs
from mlrpca_cli.runtime.workers import Workers


class LeftOut(NamedTuple):
    """The frames of a stack from whose masks something strong was left out."""

    diffuse: list[int]
    """It had no outline of its own, like light or blur."""
    clutter: list[int]
    """It had one, but the network knew it for rain, leaves, ripples or noise."""
    smeared: list[int]


class Masks(NamedTuple):
    """The masks of a stack of frames, as connected components."""

    objects: Regions
    outlined: np.ndarray
    """Flags of those with an outline of their own, and of all where that was not judged."""
    left_out: LeftOut
    cluttered: bool = False
    """Whether the scene has so much wind or rain that the network must check every region."""


class Segmenter:
    """Is calibrated on a sample by `fit`, and then masks any frame, from any thread.

    Parameters
    ----------
    asked : Settings
        Its `mask_threshold` (levels out of 255), `min_object` (pixels) and `shadows` apply.
    roi : ndarray, optional
        Height × width bytes, 255 where foreground counts.
    overlays : sequence of Box
        Clocks and info bars, in which nothing counts.
    lossy : bool
        Whether the frames went through a lossy codec.

    Attributes
    ----------
    agreement : float
        Between the threshold detector and the network, from 0 to 1.
    dense : bool
        Whether the network must see whole frames.
    """

    def __init__(
        self,
        asked: Settings,
        roi: np.ndarray | None = None,
        overlays: Sequence[Box] = (),
        lossy: bool = False,
    ) -> None:
        self.asked, self.roi, self.overlays, self._lossy = asked, roi, overlays, lossy
        self._outlines = not asked.mask_threshold
        """Whether regions are judged by their outlines."""
        self._occupied = False
        """Whether an opaque subject is mostly in view, and so need not be seen to travel."""
        self._seeds = min(FOREGROUND.min_seeds, asked.min_object or FOREGROUND.min_seeds)

    def fit(self, fitted: Fitted, workers: Workers) -> Self:
        """Measure the background's noise on some frames, and how well the detectors agree."""
        self._fitted, threshold = fitted, self.asked.mask_threshold
        self._set_size(fitted.window.shape[:2])
        usable = ~fitted.invalid
        frames = np.flatnonzero(usable if usable.any() else ~usable)
        sample = frames[evenly_spaced(len(frames), FOREGROUND.noise_frames // fitted.cost)].tolist()
        self._units = units_of(fitted, sample, self.roi, self._lossy, workers)
        self.measured = measure(fitted, self.pair, sample, self._units, threshold, workers)
        self.few = sample[len(sample) // 16 :: -(-len(sample) // 8)]
        self.agreement, self.dense = 1.0, False
        if self._outlines and max(self._size) > FOREGROUND.network_min_side:
            self._compare(workers)
        return self

    def restore(self, measured: Calibration, agreement: float) -> None:
        """Take an earlier calibration, without the frames that could show crops to suffice."""
        self._set_size(measured.tolerances.per_usual.shape)
        self.measured, self.agreement, self._units = measured, agreement, measured.tolerances.units
        self.dense = not self.trusted

    @property
    def trusted(self) -> bool:
        """Whether the threshold detector's masks stand."""
        return self.agreement >= FOREGROUND.min_agreement

    @cached_property
    def watched(self) -> np.ndarray:
        """Height × width bytes: 255 where foreground counts, within `roi` and off the overlays."""
        return watched_pixels(self._size, self.roi, self.overlays)

    def __call__(self, frames: np.ndarray, backgrounds: np.ndarray) -> np.ndarray:
        """Frames × height × width bytes, 255 on the foreground, for up to `MOST_FRAMES` frames."""
        return self.masks(lambda _: (frames, backgrounds)).objects.runs.picture(frames.shape)

    def masks(
        self,
        look: Callable[[Box], Pair],
        box: Box = EVERYWHERE,
        changed: np.ndarray | None = None,
        invalid: Iterable[bool] = (),
    ) -> Masks:
        """Mask a stack, of which `look` crops any box. See `Batch` for the other arguments."""
        box = self._aligned(box)
        frames, backgrounds = map(np.ascontiguousarray, look(box))
        unseen = [(j, slice(None)) for j, flag in enumerate(invalid) if flag]
        smeared = smears(frames, backgrounds, self._units.level)
        if smeared and box[1] != self._whole[1]:  # only whole rows tell it from a uniform object
            return self.masks(look, (box[0], slice(None)), changed, invalid)
        smeared = [(j, rows) for j, rows in smeared if j not in dict(unseen)]
        frames = self._blinded(frames, backgrounds, box, unseen + smeared)
        thresholded = self.thresholded(frames, backgrounds, box)
        if changed is not None:  # over hours, a codec's ringing would now and then be a candidate
            near = self._near(changed, box)
            thresholded = thresholded._replace(candidates=thresholded.candidates.above(near, 0))
        mask = self._decided(frames, backgrounds, box, thresholded)
        diffuse, clutter = (
            _frames_with(x, but=mask) for x in (thresholded.diffuse, thresholded.mask)
        )
        if changed is not None:
            mask = regions.seeded(mask, mask.above(near, 0), self._seeds)
        if self.roi is not None:
            mask = mask.above(np.tile(self.roi[box], (len(frames), 1, 1)), 0)
        if self.asked.min_object:
            found = mask.regions()
            mask = found.only(found.areas >= self.asked.min_object)
        each = mask.regions()
        outlined = np.ones(len(each.areas), bool)
        if mask and self._outlines and not self.measured.misaligned:
            sharpness, opaque, lit = edges_of(each, frames, backgrounds, self.measured.tolerances)
            outlined = (sharpness > FOREGROUND.min_sharpness / 2) | (opaque & self._occupied)
            # A fluorescent cell lights up too, but has an outline.
            if (light := lit & (sharpness < 2 * FOREGROUND.min_sharpness)).any():
                diffuse = sorted({*diffuse, *each.only(light).ends()[0].tolist()})
                mask, outlined = each.only(~light), outlined[~light]
                each = mask.regions()
        placed = each._replace(runs=mask.moved(box[0].start, box[1].start))
        left_out = LeftOut(diffuse, clutter, list(dict(smeared)))
        return Masks(placed, outlined, left_out, not (self.trusted or self.dense))

    def pair(self, j: int) -> Pair:
        """One of the fitted frames as the mask sees it, and its background."""
        frames, backgrounds = self._fitted.pair(j)
        smeared = smears(frames, backgrounds, self._units.level)
        return self._blinded(frames, backgrounds, self._whole, smeared), backgrounds

    def thresholded(
        self, frames: np.ndarray, backgrounds: np.ndarray, box: Box | None = None
    ) -> Thresholded:
        """Run the threshold detector on a stack that shows a `box` of the frames."""
        tolerances = self.measured.tolerances.within(box or self._whole)
        shadows = self.asked.shadows
        return threshold_detector(
            frames, backgrounds, tolerances, shadows, self._seeds, self._outlines
        )

    def _set_size(self, size: tuple[int, ...]) -> None:
        self._size = size
        self._whole: Box = np.s_[0 : size[0], 0 : size[1]]

    def _aligned(self, box: Box) -> Box:
        """The nearest box around this one that can be masked by itself. A network that sees all of
        it gets whole rows, since it knows a nuisance by what lies around."""
        rows = range(self._size[0])[box[0]]
        columns = range(self._size[1])[box[1] if self.trusted else slice(None)]
        down, across = math.lcm(TILE, self.measured.tolerances.step), 4 * TILE
        top, left = rows.start // down * down, columns.start // across * across
        return np.s_[top : rows.stop, left : columns.stop]

    def _decided(
        self, frames: np.ndarray, backgrounds: np.ndarray, box: Box, thresholded: Thresholded
    ) -> Runs:
        if self.asked.mask_threshold:
            return thresholded.mask
        network = self._network(frames, backgrounds, box, thresholded, 2 * self.agreement - 1)
        if self.trusted:
            return network.at_candidates()
        return network.everywhere() if self.dense else network.at_proposals()

    def _network(
        self,
        frames: np.ndarray,
        backgrounds: np.ndarray,
        box: Box,
        thresholded: Thresholded,
        trust: float,
    ) -> NetworkDetector:
        options = self.asked.shadows, self._seeds, max(trust, 0)
        return NetworkDetector(frames, backgrounds, box, self.measured, thresholded, *options)

    def _blinded(
        self,
        frames: np.ndarray,
        backgrounds: np.ndarray,
        box: Box,
        rows: Sequence[tuple[int, slice]],
    ) -> np.ndarray:
        """With the background wherever nothing counts, and in some `rows` of some frames."""
        if self.roi is not None:
            frames = np.where(self.roi[box][..., None], frames, backgrounds)
        corner = box[0].start, box[1].start
        clocks = [(slice(None), *map(counted_from, corner, clock)) for clock in self.overlays]
        if blind := [part for part in (*clocks, *rows) if frames[part].size]:
            frames = frames.copy()
        for part in blind:
            frames[part] = backgrounds[part]
        return frames

    def _near(self, cells: np.ndarray, box: Box) -> np.ndarray:
        """The pixels of a box that lie on or beside some cells."""
        down, across = (
            np.arange(side)[part] * count // side
            for part, count, side in zip(box, cells.shape[1:], self._size, strict=True)
        )
        own = np.array([cv2.dilate(x, SQUARE)[down[0] : down[-1] + 1] for x in cells])
        return own.take(across, axis=2).take(down - down[0], axis=1)

    def _compare(self, workers: Workers) -> None:
        """Hold the cheaper masks of a `few` frames against the network's of all their pixels."""
        reach = self.measured.tolerances.step

        def detect(j: int) -> tuple[NetworkDetector, Runs, tuple[float, float]]:
            pair = self.pair(j)
            network = self._network(*pair, self._whole, self.thresholded(*pair), 0)
            dense = network.everywhere()
            return network, dense, _disagreement(network.at_candidates(), dense, reach)

        networks, masks, disputes = zip(*workers.map(detect, self.few), strict=True)
        disputed, total = np.sum(disputes, axis=0)
        self.agreement = float(1 - disputed / (total or 1))
        opaque = (
            edges_of(mask.regions(), x.frames, x.backgrounds, self.measured.tolerances).opaque.any()
            for mask, x in zip(masks, networks, strict=True)
        )
        fitted, self._occupied = self._fitted, sum(map(bool, opaque)) > len(masks) / 2
        self.dense = not self.trusted and (self.measured.misaligned or not fitted.continuous)
        if self.trusted or self.dense:
            return
        known = {j: x.thresholded.mask for j, x in zip(self.few, networks, strict=True)}

        def detected(j: int) -> Runs:
            return known[j] if j in known else self.thresholded(*self.pair(j)).mask

        if fitted.window.subsampling == 1 and are_particles(
            self.few, masks, detected, len(fitted.invalid)
        ):
            self.agreement = 1.0
        else:
            found = workers.map(NetworkDetector.at_proposals, networks)
            lacking = (a - b.grown(reach) for a, b in zip(masks, found, strict=True))
            missed = sum(one.area for one in map(self._changing, self.few, lacking))
            least = FOREGROUND.min_judged * math.prod(self._size) * len(masks)
            masked = max(sum(mask.area for mask in masks), least)
            self.dense = 1 - missed / masked < FOREGROUND.min_recall

    def _changing(self, j: int, pixels: Runs) -> Runs:
        """Those regions of frame j that are not frozen. A codec repeats a key frame's noise until
        the next, and to a network that sees one frame, a blot of it is a faint object."""
        window, lag = self._fitted.window, FOREGROUND.frozen_frames
        if not (pixels and self._lossy):
            return pixels
        frame, each = window.levels(j)[0], pixels.regions()
        frozen = np.zeros(len(each.areas), bool)
        for other in {j - lag, j + lag} & {*range(window.length)}:
            same = (frame == window.levels(other)[0]).all(axis=2).view(np.uint8)
            frozen |= each.counts(pixels.above(same[None], 0)) > each.areas * FOREGROUND.min_frozen
        return each.only(~frozen)


def watched_pixels(
    shape: tuple[int, ...], roi: np.ndarray | None, overlays: Sequence[Box]
) -> np.ndarray:
    """See `Segmenter.watched`."""
    counts = np.full(shape[:2], 255, np.uint8) if roi is None else roi.copy()
    for box in overlays:
        counts[box] = 0
    return counts


def _disagreement(one: Runs, other: Runs, reach: int) -> tuple[float, float]:
    """Over the regions of two masks: the shares that lie over `reach` pixels from the other mask,
    and 1. Each is weighted by the region's side, so that a large one cannot hide the rest."""
    each = (one | other).regions()
    least = FOREGROUND.min_seeds * reach**2  # that the network can make out
    each = each.only(each.areas > least).regions()
    apart = each.counts((one - other.grown(reach)) | (other - one.grown(reach)))
    return (apart / np.sqrt(each.areas)).sum(), np.sqrt(each.areas).sum()


def _frames_with(pixels: Runs, but: Runs) -> list[int]:
    """Those that have a region of some pixels, which does not touch some others."""
    if not pixels:
        return []
    each = pixels.regions()
    return np.unique(each.only(each.counts(but) == 0).ends()[0]).tolist()
