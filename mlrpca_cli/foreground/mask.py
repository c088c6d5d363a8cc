"""Foreground masks, frame by frame, with thresholds from the clip's own noise."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.foreground import camera, evidence
from mlrpca_cli.foreground.pictures import resized, thumbnail
from mlrpca_cli.foreground.plate import distance, median
from mlrpca_cli.foreground.suspects import standing_out
from mlrpca_cli.workers import Workers

MOST_PIXELS = 420_000
"""Larger frames are masked at a whole fraction of their size."""

SAMPLES = 48
"""How many frames the noise is measured on."""

SIGMAS = 3.0
"""The noise tolerance, in standard deviations."""

STRONG = 3.0
"""A region is kept only if some of its pixels have this change score."""

WELL_LIT = 120.0
"""The floors shrink with the background's mean grey level below this, down to a third."""

GREY_DIMMING = 0.45
"""Without colour, a deep shadow cannot be told from an object, so less counts as shadow."""

SHAKY = 0.15
"""Backgrounds are moved onto their frames if this share of the sampled frames has shifted."""

Pair = tuple[np.ndarray, np.ndarray]
"""A frame and its background, as 8-bit pictures."""


class _Planes(NamedTuple):
    luma: np.ndarray
    base: np.ndarray
    tint: np.ndarray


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
        height, width, channels = pair(0)[0].shape
        shrink = int(np.ceil((height * width / MOST_PIXELS) ** 0.5))
        self._size = max(1, height // shrink), max(1, width // shrink)
        self._threshold = threshold or 0.0
        self._dimming = evidence.DIMMING if channels == 3 else GREY_DIMMING
        self._scale = (self._size[0] * self._size[1] / (320 * 240)) ** 0.5

        frames = np.unique(np.linspace(0, n - 1, SAMPLES).astype(int)).tolist()
        thumbnails = workers.map(lambda j: [thumbnail(p) for p in pair(j)], frames[::2])
        shifts = [camera.shift(*pictures) for pictures in thumbnails]
        self._shaky = sum(shift is not None for shift in shifts) > SHAKY * len(shifts)
        covered = _covered(pair, frames, workers) if suspects is None else suspects[frames]
        self._noise = self._measure_noise(lambda k: pair(frames[k]), covered, workers)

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
        planes = _Planes(*np.empty((3, self._size[0] * self._size[1]), np.float32))
        evidence.differences(_flat(frame), _flat(background), *planes)
        return planes

    def _measure_noise(
        self, pair: Callable[[int], Pair], covered: np.ndarray, workers: Workers
    ) -> list[np.ndarray]:
        """Squared tolerances of luma and colour: each pixel's own, from when it is uncovered."""

        def squares(k: int) -> list[np.ndarray]:
            luma, base, tint = (plane.reshape(self._size) for plane in self._planes(*pair(k)))
            clear = resized((~covered[k]).astype(np.float32), self._size, cv2.INTER_NEAREST)
            return [np.square(luma - base) * clear, tint * clear, clear]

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

    def _scores(self, planes: _Planes) -> tuple[np.ndarray, np.ndarray]:
        luma, base, tint = planes
        rough, change, vote = np.empty((3, len(luma)), np.uint8)
        ratio = luma  # overwritten in place
        evidence.ratios(luma, base)
        evidence.roughness(ratio, base, self._size[1], rough)
        texture = cv2.GaussianBlur(rough.reshape(self._size), (3, 3), 0).ravel()
        light = min(max(float(base[:: len(base) // 999 | 1].mean()) / WELL_LIT, 1 / 3), 1.0)
        settings = light, self._threshold, self._dimming
        evidence.scores(ratio, base, tint, texture, *self._noise, *settings, change, vote)
        return change.reshape(self._size), vote.reshape(self._size)

    def _clean(self, change: np.ndarray, vote: np.ndarray) -> np.ndarray:
        """Regions that win their neighbourhood's vote and have a strong core, made whole."""
        scale = self._scale
        side = 3 if scale < 0.5 else 5 if scale < 1.5 else 7
        cores = _above(cv2.GaussianBlur(vote, (side, side), 0), 135)
        strong = cv2.min(cores, _above(change, evidence.SCALE * (1 if self._threshold else STRONG)))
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
        mask[busy] = _above(cv2.GaussianBlur(whole, (3, 3), 0), 127)
        return mask


def _covered(pair: Callable[[int], Pair], frames: Sequence[int], workers: Workers) -> np.ndarray:
    """Suspects for a clip that was not refined: its background follows the majority of frames."""

    def apart(j: int) -> np.ndarray:
        return distance(*(thumbnail(picture).astype(np.float32) for picture in pair(j)))

    distances = np.array(workers.map(apart, frames))
    return standing_out(distances, median(distances, share=0.25))


def _flat(picture: np.ndarray) -> np.ndarray:
    return np.require(picture, requirements=["C", "W"]).ravel()


def _above(picture: np.ndarray, level: float) -> np.ndarray:
    return cv2.threshold(picture, level, 255, cv2.THRESH_BINARY)[1]


def _closed(mask: np.ndarray, radius: int) -> np.ndarray:
    return cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((2 * radius + 1,) * 2, np.uint8))
