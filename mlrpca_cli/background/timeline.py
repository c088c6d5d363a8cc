"""Tell a visitor from the ground in a series of photos, by each region's timeline.

The ground is piecewise constant in time: litter shifts or snow falls, and then it stays. So the
photo before or the photo after shows it as well, or one that was taken under the same sun. What
none of these references shows, nor L, is a visitor.

Photos are compared patch by patch in a few bands of a Laplacian pyramid of their logarithms, which
a smooth illumination does not reach. A patch's novelty is its least residual over the references.
The threshold follows the card's own clutter, as in a CFAR detector.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.imaging.cells import LIFT, median
from mlrpca_cli.imaging.pictures import dilated, evenly_spaced, grey, resized, size_within
from mlrpca_cli.imaging.runs import Runs
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.runtime.workers import Workers


@dataclass(frozen=True)
class TimelineParameters:
    """One set serves every card. A contrast is a root mean square of log ratios, in one band."""

    burst_seconds: int = 10
    """Seconds within which two photos may show an animal that has not stirred."""
    stay_seconds: int = 1800
    """Seconds by which a reference lies apart from its photo, longer than an animal keeps still."""
    similar_photos: int = 3
    """References that are chosen for their likeness, which bounds the cost."""
    sample_photos: int = 24
    """Photos on which the clutter is measured."""

    bands: tuple[tuple[int, float], ...] = ((3_750, 0.035), (15_000, 0.06), (800_000, 0.008))
    """Each band's pixels, and the least contrast of a visitor in it. The first two pass over
    insects and soft shadows. The last finds specks, and serves a time lapse alone: whatever
    triggers a camera is near, and over hours all that is small has moved."""
    max_threshold: float = 0.08
    """Contrast that is a visitor's whatever the clutter, which may be of animals that keep to one
    path. It is for the first band, and grows as the bands' pixels shrink."""
    clutter_multiple: float = 6
    """Multiple of a patch's median novelty that wind, water and noise do not reach."""
    brightening: float = 0.5
    """Weight of a patch that is brighter than its reference. So are sunbeams, glints and flakes in
    the flash, whereas an animal also has a shaded side."""
    stirring: float = 2
    """Weight of a patch that changes within its burst, as neither litter nor light does."""
    max_gain: float = 3
    """Factor by which fog or a misted lens may change the contrast."""
    min_sighted: float = 0.1
    """Share of a mask's region that must be novel. An animal's outline is more; the edge of a cloud
    or a snowdrift that the segmenter has flooded is less."""

    gain_field_pixels: int = 80_000
    """The most pixels of a photo's illumination field, which is smooth."""
    max_gain_step: float = 0.08
    """Log ratio between a pixel's neighbours, beyond the noise, that illumination does not
    exceed."""
    reference_residual: float = 0.25
    """Share of a region's squared residual that a reference may leave, to replace L there."""


TIMELINE = TimelineParameters()


class Timeline(NamedTuple):
    """How the photos of one view lie in time."""

    references: Sequence[np.ndarray]
    """For each photo, the indices of those that it is compared with."""
    mates: Sequence[np.ndarray]
    """For each photo, its neighbours in its burst. The ground does not stir between them."""
    time_lapse: bool
    """Whether they come at a fixed interval, and sooner than an animal leaves."""
    watched: np.ndarray | None = None
    """Height × width bytes, 255 where visitors count. With None they are not looked for."""

    @classmethod
    def of(cls, times: np.ndarray, likeness: np.ndarray, watched: np.ndarray | None) -> Self:
        """For photos with these ascending times in seconds, and these pairwise similarities."""
        found, far = [], TIMELINE.stay_seconds
        for time, ranked in zip(times, np.argsort(-likeness, kind="stable"), strict=True):
            earlier, later = np.flatnonzero(times < time - far), np.flatnonzero(times > time + far)
            similar = ranked[np.abs(times[ranked] - time) > far][: TIMELINE.similar_photos]
            found.append(np.unique(np.r_[similar, earlier[-1:], later[:1]]))
        apart = np.diff(times, prepend=-np.inf, append=np.inf) > TIMELINE.burst_seconds
        mates = [np.array([j - 1, j + 1])[~apart[j : j + 2]] for j in range(len(times))]
        gaps = np.diff(times)[apart[1:-1]]
        regular = (np.abs(np.diff(gaps)) <= 2) & (gaps[1:] <= far)
        return cls(found, mates, 3 * int(regular.sum()) > len(gaps), watched)


class Sighting(NamedTuple):
    """What one photo shows that its references lack."""

    score: float
    """From 0 to 1. It is over a half if there is a visitor."""
    pixels: Runs
    """The visitors' outlines or cores, by hysteresis down to half the threshold."""
    specks: Runs
    """Those of the pixels that a time lapse's finest band finds."""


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
        weights = ((resized(watched, size)[..., None] == 255).astype(np.float32) for size in sizes)
        self._weights = [(x, _blurred(x, 1) + 1e-6, _blurred(x, 3) + 1e-6) for x in weights]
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
        bands, levels = [], self._shown.levels(_halved(picture)).astype(np.float32)
        for k, (weight, near, far) in reversed(list(enumerate(self._weights))):
            levels = resized(levels, weight.shape[:2])
            own = np.log((grey(levels)[..., None] if k == 2 else levels).clip(0) + LIFT) * weight
            bands.append((_blurred(own, 1) / near - _blurred(own, 3) / far) * weight)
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
            novelties.append(_blurred(np.sqrt(least.clip(0)), 1))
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


def _blurred(picture: np.ndarray, deviation: float) -> np.ndarray:
    return cv2.GaussianBlur(picture, (0, 0), deviation).reshape(picture.shape)
