"""Find the visitors in a series of photos: what neither L nor any of a photo's references shows.

Photos are compared patch by patch in a few bands of a Laplacian pyramid of their logarithms, which
a smooth illumination does not reach. A patch's novelty is its least residual over the references.
The threshold follows the card's own clutter, as in a CFAR detector.
"""

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.photos.parameters import TIMELINE
from mlrpca_cli.background.photos.timeline import Timeline
from mlrpca_cli.imaging.cells import LIFT, median
from mlrpca_cli.imaging.pictures import blurred, dilated, evenly_spaced, grey, resized, size_within
from mlrpca_cli.imaging.runs import Runs
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.runtime.workers import Workers


class Sighting(NamedTuple):
    """What one photo shows that its references lack."""

    score: float
    """From 0 to 1. It is over a half if there is a visitor."""
    pixels: Runs
    """The visitors' outlines or cores, by hysteresis down to half the threshold."""
    specks: Runs
    """Those of the pixels that a time lapse's finest band finds."""


class _Weights(NamedTuple):
    """What normalised convolution needs of the watched pixels, on one band's grid."""

    share: np.ndarray
    """Of each cell, the share that is watched."""
    weight: np.ndarray
    """That relative to its neighbours', so that a strip narrower than a cell still counts."""
    near: np.ndarray
    far: np.ndarray
    """The weight under the band's two Gaussians."""

    @classmethod
    def of(cls, share: np.ndarray) -> Self:
        weight = np.square(share / (dilated(share, 1)[..., None] + 1e-6))
        return cls(share + 1e-6, weight, blurred(weight, 1) + 1e-6, blurred(weight, 3) + 1e-6)


class VisitorDetector:
    """Is calibrated on a sample of a view's photos as it is made, and then searches any of them.

    Parameters
    ----------
    timeline : Timeline
    watched : ndarray
        Height × width bytes, 255 where visitors count.
    photo, background : callable
        Map an index to that photo or its L, as height × width × channels.
    shown : Tone
        Maps their values to levels out of 255.
    workers : Workers
    """

    def __init__(
        self,
        timeline: Timeline,
        watched: np.ndarray,
        photo: Callable[[int], np.ndarray],
        background: Callable[[int], np.ndarray],
        shown: Tone,
        workers: Workers,
    ) -> None:
        self._timeline, self._watched, self._shown = timeline, watched, shown
        self._background, finest = background, _halved(watched).shape
        bands = TIMELINE.bands[: None if timeline.time_lapse else -1]
        sizes = [size_within(finest, pixels) for pixels, _ in bands]
        self._counted = _halved(watched)[..., None] / np.float32(255)
        self._weights = [_Weights.of(resized(self._counted, size)) for size in sizes]
        self._photo = lru_cache(16)(lambda j: self._bands(photo(j)))
        sample = evenly_spaced(len(timeline.references), TIMELINE.sample_photos)
        novelties = zip(*workers.map(self._novelty, sample), strict=True)
        self._usual = [cv2.blur(dilated(median(np.array(own)), 1), (5, 5)) for own in novelties]

    def __call__(self, j: int, blank: bool = False) -> Sighting:
        """Search photo j. One that is `blank` scores just no visitor, since it might hide one."""
        if blank:
            return Sighting(0.5, Runs.none(), Runs.none())
        ratios = list(map(_over_threshold, self._novelty(j), self._usual, TIMELINE.bands))
        peak, lapse = max(float(one.max()) for one in ratios), self._timeline.time_lapse
        specks = self._over(ratios.pop(), 1) if lapse else Runs.none()
        strong, weak = (
            reduce(or_, (self._over(one, level) for one in ratios), specks) for level in (1, 0.5)
        )
        each = weak.regions()
        return Sighting(peak / (1 + peak), each.only(each.counts(strong) > 0), specks)

    def _over(self, ratio: np.ndarray, level: float) -> Runs:
        if ratio.max() <= level:
            return Runs.none()
        flags = (resized(ratio, self._watched.shape, cv2.INTER_LINEAR) > level) & self._watched
        return Runs.whole(1, *flags.shape).above(flags[None], 0)

    def _bands(self, picture: np.ndarray) -> list[np.ndarray]:
        """Differences of Gaussians of the logarithm, by normalised convolution over the watched.
        Specks are sought in grey, as a codec keeps no colour so fine."""
        bands, sums = [], self._shown.levels(_halved(picture)) * self._counted
        for k, (share, weight, near, far) in reversed(list(enumerate(self._weights))):
            sums = resized(sums, share.shape[:2])
            levels = (grey(sums)[..., None] if k == 2 else sums) / share
            own = np.log(levels.clip(0) + LIFT) * weight
            bands.append((blurred(own, 1) / near - blurred(own, 3) / far) * weight)
        return bands[::-1]

    def _novelty(self, j: int) -> list[np.ndarray]:
        own, scene, novelties = self._photo(j), self._bands(self._background(j)), []
        others, mates = ([self._photo(k) for k in some[j]] for some in self._timeline[:2])
        for k, band in enumerate(own):
            least = new = _residual(band, scene[k])
            for other in others:
                least = np.minimum(least, _residual(band, other[k]))
            for mate in mates:
                stirs = np.minimum(new, _residual(band, mate[k]))
                least = np.maximum(least, TIMELINE.stirring**2 * stirs)
            novelties.append(blurred(np.sqrt(least.clip(0)), 1))
        return novelties


def _residual(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Each patch's mean squared difference between two bands, in brightness and in colour, at the
    gain that fits around it."""
    cross, power = (cv2.blur(grey(other * one), (25, 25)) + 1e-5 for one in (own, other))
    change = own - other * (cross / power).clip(1 / TIMELINE.max_gain, TIMELINE.max_gain)[..., None]
    luma = grey(change)
    squares = np.square(np.minimum(luma, TIMELINE.brightening * luma))
    if own.shape[2] > 1:
        squares += np.square(change - luma[..., None]).sum(axis=2)
    return cv2.blur(squares, (3, 3))


def _over_threshold(novelty: np.ndarray, usual: np.ndarray, band: tuple[int, float]) -> np.ndarray:
    """A band's novelty over its threshold. The clutter is each patch's `usual` novelty, or else the
    median around it in this photo, as under clouds."""
    coarse = resized(novelty, size_within(novelty.shape, novelty.size // 64 + 1))
    around = resized(cv2.medianBlur(coarse, 5), novelty.shape, cv2.INTER_LINEAR)
    threshold = np.hypot(band[1], TIMELINE.clutter_multiple * np.hypot(usual, around))
    most = TIMELINE.max_threshold * (band[0] / TIMELINE.bands[0][0]) ** 0.5
    return novelty / np.minimum(threshold, most)


def _halved(picture: np.ndarray) -> np.ndarray:
    """Halved until the finest band holds it, which is several times faster than any other step."""
    while math.prod(picture.shape[:2]) > TIMELINE.bands[-1][0]:
        picture = resized(picture, tuple(-(-side // 2) for side in picture.shape[:2]))
    return picture
