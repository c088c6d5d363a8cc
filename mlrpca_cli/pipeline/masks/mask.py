"""Foreground masks, frame by frame, with thresholds from the clip's own noise."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.pictures import SQUARE, evenly_spaced, light_level, resized, thumbnail
from mlrpca_cli.pipeline.masks import evidence
from mlrpca_cli.pipeline.plate.cells import DISTINCT, distance, median
from mlrpca_cli.pipeline.plate.suspects import standing_out
from mlrpca_cli.pipeline.shots import camera
from mlrpca_cli.pipeline.solve.render import Pair
from mlrpca_cli.workers import Workers

MOST_PIXELS = 420_000
"""Larger frames are masked at a whole fraction of their size."""

SAMPLES = 48
"""How many frames the noise is measured on."""

SIGMAS = 3.0
"""The noise tolerance, in standard deviations."""

STRONG = 3.0
"""A region is kept only if some of its pixels have this change score."""

GREY_DIMMING = 0.4
"""Without colour, a deep shadow cannot be told from an object, so less counts as shadow."""

STRAY, RESTLESS = 6, 2.0
"""Leaves stray this many pixels at 320 × 240; a core needs this multiple of their tolerance."""

EDGE = 0.35
"""A region's rim is trimmed where its change is under this share of its neighbour's."""

SHAKY = 0.15
"""Backgrounds are moved onto their frames if this share of the sampled frames has shifted."""


class _Planes(NamedTuple):
    luma: np.ndarray
    base: np.ndarray
    tint: np.ndarray
    light: float


class Masker:
    """Measures a clip's noise on some of its frames, then masks any frame, from any thread."""

    def __init__(
        self,
        pair: Callable[[int], Pair],
        n: int,
        suspects: np.ndarray | None,
        threshold: float | None,
        workers: Workers,
    ) -> None:
        height, width = pair(0)[0].shape[:2]
        shrink = int(np.ceil((height * width / MOST_PIXELS) ** 0.5))
        self._size = max(1, height // shrink), max(1, width // shrink)
        self._threshold = threshold or 0.0
        self._scale = (self._size[0] * self._size[1] / (320 * 240)) ** 0.5

        frames = evenly_spaced(n, SAMPLES)
        thumbnails = workers.map(lambda j: [thumbnail(p) for p in pair(j)], frames[::2])
        coloured = np.mean([np.ptp(frame, axis=2) for frame, _ in thumbnails[::4]]) > 3
        self._dimming = evidence.DIMMING if coloured else GREY_DIMMING
        shifts = [camera.shift(*pictures) for pictures in thumbnails]
        self._shaky = sum(shift is not None for shift in shifts) > SHAKY * len(shifts)
        covered = _covered(pair, frames, workers) if suspects is None else suspects[frames]
        self._noise = self._measure_noise(lambda k: pair(frames[k]), covered, workers)
        self._strong = self._core_scores()

    def __call__(self, frame: np.ndarray, background: np.ndarray) -> np.ndarray:
        """Height × width bytes, 255 on the foreground."""
        mask = self._clean(*self._scores(self._planes(frame, background)))
        if mask.shape == frame.shape[:2]:
            return mask
        return _above(resized(mask, frame.shape[:2], cv2.INTER_LINEAR), 127)

    def _planes(self, frame: np.ndarray, background: np.ndarray) -> _Planes:
        frame, background = resized(frame, self._size), resized(background, self._size)
        if self._shaky and (shift := camera.shift(frame, background)):
            background = camera.shifted(background, *shift)
        luma, base, tint = np.empty((3, self._size[0] * self._size[1]), np.float32)
        planes = _Planes(luma, base, tint, light_level(background))
        evidence.differences(_flat(frame), _flat(background), *planes)
        return planes

    def _measure_noise(
        self, pair: Callable[[int], Pair], covered: np.ndarray, workers: Workers
    ) -> list[np.ndarray]:
        """Squared tolerances of luma and colour: each pixel's own, from when it is uncovered.

        They are given for full light. Like a sensor's shot noise, their squares fall with it.
        """

        def squares(k: int) -> list[np.ndarray]:
            *planes, light = self._planes(*pair(k))
            luma, base, tint = np.reshape(planes, (3, *self._size))
            clear = resized((~covered[k]).astype(np.float32), self._size, cv2.INTER_NEAREST)
            return [np.square(luma - base) * clear / light, tint * clear / light, clear]

        sums = np.zeros((3, *self._size), np.float32)
        for planes in workers.stream(squares, range(len(covered))):
            for total, plane in zip(sums, planes, strict=True):
                total += plane
        *totals, count = (cv2.blur(total, (3, 3)) for total in sums)
        # One sample of the picture's typical noise stands in where a pixel is never seen.
        typical = [np.median(total[::4, ::4] / (count[::4, ::4] + 1e-3)) for total in totals]
        return [
            (SIGMAS**2 * (total + prior) / (count + 1)).astype(np.float32).ravel()
            for total, prior in zip(totals, typical, strict=True)
        ]

    def _core_scores(self) -> np.ndarray:
        """The change score that a region's core must exceed, at each pixel.

        Leaves and ripples stray onto calm pixels nearby, so a core must also stand out from the
        noise of the most restless pixel around it.
        """
        if self._threshold:
            return np.full(self._size, evidence.SCALE, np.uint8)
        own = evidence.LUMA_FLOOR**2 + self._noise[0].reshape(self._size)
        side = 2 * max(1, round(STRAY * self._scale)) + 1
        around = cv2.dilate(cv2.blur(own, (5, 5)), np.ones((side, side), np.uint8))
        return np.minimum(
            evidence.SCALE * np.maximum(STRONG, RESTLESS * np.sqrt(around / own)), 254
        ).astype(np.uint8)

    def _scores(self, planes: _Planes) -> tuple[np.ndarray, np.ndarray]:
        luma, base, tint, light = planes
        rough, change, vote = np.empty((3, len(luma)), np.uint8)
        ratio = np.divide(luma, base, out=luma)
        evidence.roughness(ratio, base, self._size[1], rough)
        texture = cv2.GaussianBlur(rough.reshape(self._size), (3, 3), 0).ravel()
        settings = light, self._threshold, self._dimming
        evidence.scores(ratio, base, tint, texture, *self._noise, *settings, change, vote)
        return change.reshape(self._size), vote.reshape(self._size)

    def _clean(self, change: np.ndarray, vote: np.ndarray) -> np.ndarray:
        """Regions that win their neighbourhood's vote and have a strong core, made whole."""
        scale = self._scale
        side = 3 if scale < 0.5 else 5 if scale < 1.5 else 7
        cores = _above(cv2.GaussianBlur(vote, (side, side), 0), 135)
        strong = cv2.min(cores, cv2.subtract(change, self._strong))
        outlines = []
        for outline in cv2.findContours(cores, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
            x, y, w, h = cv2.boundingRect(outline)
            if cv2.countNonZero(strong[y : y + h, x : x + w]) >= max(8 * scale, 2):
                outlines.append(outline)
        mask = np.zeros_like(cores)
        if not outlines:
            return mask
        cv2.drawContours(mask, outlines, -1, (255,), cv2.FILLED)
        reach = max(2, round(6 * scale))
        x, y, w, h = cv2.boundingRect(np.vstack(outlines))
        margin = reach + 1
        busy = np.s_[max(0, y - margin) : y + h + margin, max(0, x - margin) : x + w + margin]
        # What looked like shadow but lies between parts of an object belongs to the object.
        between = cv2.min(_closed(mask[busy], reach), _above(change[busy], evidence.SCALE))
        whole = cv2.max(cv2.min(mask[busy], cores[busy]), between)
        whole = _closed(whole, max(1, round(1.4 * scale)))
        # Blur spreads a change past the object's edge, which lies where the change has fallen off.
        rim = cv2.subtract(whole, cv2.erode(whole, SQUARE))
        faded = cv2.compare(
            change[busy],
            cv2.convertScaleAbs(cv2.dilate(change[busy], SQUARE), alpha=EDGE),
            cv2.CMP_LT,
        )
        whole = cv2.subtract(whole, cv2.min(rim, faded))
        mask[busy] = _above(cv2.GaussianBlur(whole, (3, 3), 0), 127)
        return mask


def _covered(pair: Callable[[int], Pair], frames: Sequence[int], workers: Workers) -> np.ndarray:
    """Suspects for a clip that was not refined: its background follows the majority of frames."""

    def apart(j: int) -> np.ndarray:
        return distance(*(thumbnail(picture).astype(np.float32) for picture in pair(j)))

    distances = np.array(workers.map(apart, frames))
    tolerance = DISTINCT + 3 * median(distances, share=0.25)
    return np.array([standing_out(one > tolerance) for one in distances])


def _flat(picture: np.ndarray) -> np.ndarray:
    return np.require(picture, requirements=["C", "W"]).ravel()


def _above(picture: np.ndarray, level: float) -> np.ndarray:
    return cv2.threshold(picture, level, 255, cv2.THRESH_BINARY)[1]


def _closed(mask: np.ndarray, radius: int) -> np.ndarray:
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((2 * radius + 1,) * 2, np.uint8))
