"""Measure, on some frames of a clip, its noise and how strong its objects are.

All thresholds of the mask follow from these two, so they have no units of their own.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import resized
from mlrpca_cli.imaging.tone import Contrast
from mlrpca_cli.pipeline.masks.evidence import SLACK, Tolerances, changes, nearest, scale_of
from mlrpca_cli.pipeline.masks.tiles import gates_for
from mlrpca_cli.pipeline.plate.cells import median_where
from mlrpca_cli.pipeline.solve.render import Pair
from mlrpca_cli.pipeline.solve.segment import Fitted
from mlrpca_cli.runtime.workers import Workers

PROBES = 110_000
"""The most pixels of a frame that are measured."""

NOISES = 3.2
"""The tolerance, in standard deviations of the mean of 3 × 3 pixels. It is wide for ripples, and
narrow for a sensor's noise, which a neighbourhood's vote averages away."""

TINT_NOISE = 2
"""Colour gets this multiple of its variance, so that the two noises do not add up to a change."""

FLOOR, TINT_FLOOR = 0.17, 0.09
"""The shares of the objects' strength under which a change is taken for soft shadow or glow."""

SEED, SEED_NOISES = 0.55, 2.7
"""To be sure of an object takes this share of that strength, with this many tolerances."""

OBJECT, UNUSUAL = 0.35, 2.4
"""A change is an object's, and no noise, above this share of that strength and this multiple of
the median change at its place."""

PATCHY = 1.7
"""No pixel's variance is taken for more than this multiple of that around it."""

CLUTTER = 3.8
"""The tolerance where the whole scene is restless, in multiples of its upper quartile."""

RELIGHTING = 3.0
"""L is least exact where lamps or the sun vary it. A seed must exceed this many deviations."""

WEAKEST, STRONG = 25, 90
"""In standard levels. The least strength keeps the flaws of an empty scene out of the mask. Shadows
and glow do not grow with objects beyond the second, so these count for up to a quarter less."""

DIMMING, WARY_DIMMING = 0.65, 0.38
"""How much of the light a shadow may fitted. It is less without colour, or without the exact
texture that an aligned L gives, since a deep shadow is then too like an object."""

STEADY = 24
"""Below this many standard levels, a ratio of brightnesses says little."""

STRAY = 6
"""Leaves and ripples stray this many pixels, at 320 × 240, from where they were measured."""


class Measured(NamedTuple):
    tolerances: Tolerances
    level: float
    """The size of a standard level."""
    plain: np.ndarray
    """The change that noise alone cannot explain, at every `step`th pixel."""


def measure(
    fitted: Fitted,
    pair: Callable[[int], Pair],
    frames: Sequence[int],
    threshold: float | None,
    workers: Workers,
) -> Measured:
    """A `threshold` replaces the noise and the floors, though not in the test for shadows."""
    some = workers.map(lambda j: fitted.window.thumbnail(j)[0], frames[:: -(-len(frames) // 12)])
    contrast, (height, width) = Contrast.of(np.array(some)), fitted.window.shape[:2]
    level, step = contrast.level, int(np.ceil((height * width / PROBES) ** 0.5))
    # A shadow dims towards the clip's own black, which fog or an offset lifts. In ordinary footage
    # it lies some 16 levels up, and 8 more keep a ratio calm in the dark.
    lift = 8 * level - max(contrast.black - 16 * level, 0)
    steady = STEADY * level

    planes = np.empty((3, len(frames), -(-height // step), -(-width // step)), np.float32)

    def probe(k: int) -> np.ndarray:
        """Fill in the planes of `changes`, for 3 × 3 means. Returns what is not suspect."""
        frame, background = pair(frames[k])
        near = nearest(frame, background, SLACK * fitted.misalignment)
        means = (_means(picture[0], step).ravel() for picture in (frame, near))
        changes(*means, lift, steady, *(plane[k].ravel() for plane in planes))
        flags = fitted.suspects(frames[k], planes.shape[2:])
        return np.ones(planes.shape[2:], bool) if flags is None else ~flags

    clear, (rise, tint, light) = np.array(workers.map(probe, range(len(frames)))), planes
    usual = light.mean(axis=0) + np.float32(steady)
    size, luma, relative = np.empty_like(planes)

    def weigh(k: int) -> None:
        """Take the light out. Only an anchored pixel has a usual brightness."""
        light[k] = (light[k] + np.float32(steady)) / usual if fitted.anchored else 1
        relative[k] = light[k] / np.median(light[k, ::4, ::4])
        own, square = light[k].clip(0.25, 2), np.square(rise[k])
        size[k], luma[k], tint[k] = np.sqrt(square + tint[k]) / own, square / own, tint[k] / own

    workers.map(weigh, range(len(frames)))
    others = workers.start(lambda: (_light_variance(relative, usual), _clutter(rise, size)))
    strength, luma, tinting = _apart(size, (luma, tint), clear, level, workers)
    light_variance, clutter = others.result()

    side = 2 * max(1, round(STRAY * scale_of(usual.shape))) + 1
    restless = cv2.dilate(cv2.blur(luma + tinting, (5, 5)), np.ones((side, side), np.uint8))
    floor = FLOOR * strength
    plain = SEED_NOISES**2 * restless + RELIGHTING**2 * light_variance
    sure = np.maximum(plain + (SEED * strength) ** 2, 2 * clutter**2)
    luma = np.maximum(luma, clutter**2 - floor**2)
    if threshold:
        sure = np.full_like(sure, threshold**2)
    planes = np.stack([luma, TINT_NOISE * tinting, sure, fitted.anchored / usual], axis=1)
    coloured = np.mean([np.ptp(picture, axis=2) for picture in some]) > 3 * level
    planes = np.ascontiguousarray(planes.repeat(step, axis=2)[..., :width])
    tolerances = Tolerances(
        planes=planes,
        gates=gates_for(planes[:, 2], step, height),
        step=step,
        floors=(float(floor**2), float(TINT_FLOOR * strength) ** 2),
        lift=float(lift),
        steady=float(steady),
        dimming=DIMMING if coloured and not fitted.misalignment else WARY_DIMMING,
        strength=float(strength),
        threshold=threshold or 0.0,
    )
    return Measured(tolerances, level, np.sqrt(plain + 2 * clutter**2))


def _means(picture: np.ndarray, step: int) -> np.ndarray:
    """Over 3 × 3 pixels, around every `step`th one."""
    rows, last = np.arange(0, len(picture), step), len(picture) - 1
    down = picture[rows].astype(np.promote_types(picture.dtype, np.uint16))
    down += picture[np.minimum(np.abs(rows - 1), last)]
    down += picture[np.maximum(last - np.abs(last - rows - 1), 0)]
    return cv2.boxFilter(down, -1, (3, 1), normalize=False)[:, ::step] * np.float32(1 / 9)


def _apart(
    size: np.ndarray,
    squares: tuple[np.ndarray, np.ndarray],
    clear: np.ndarray,
    level: float,
    workers: Workers,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Tell objects from noise: their strength, and the squared tolerances for the `squares` of
    brightness and of colour. What an area does most of the time is its noise, however large."""
    medians = workers.map(lambda x: _even(cv2.blur(median_where(x, clear), (3, 3))), squares)
    usual_size = np.sqrt(np.abs(sum(medians))) + np.float32(0.25 * level)
    strength = _strength(size, UNUSUAL * usual_size, level)
    clear &= ~_around(size > np.maximum(OBJECT * strength, UNUSUAL * usual_size))
    luma, tinting = (
        NOISES**2 * _even(_variance(x, clear, median) + np.float32(0.02 * level**2))
        for x, median in zip(squares, medians, strict=True)
    )
    return strength, luma, tinting


def _light_variance(relative: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The variance of the background around each pixel, from its light beyond each frame's gain."""
    squares = np.einsum("kyx,kyx->yx", relative, relative) / len(relative)
    variance = np.maximum(squares - np.square(relative.mean(axis=0)), 0) * np.square(usual)
    return cv2.dilate(variance, np.ones((5, 5), np.uint8))


def _strength(size: np.ndarray, noise: np.ndarray, level: float) -> float:
    """The mean change, weighted by how far it exceeds the noise."""
    excesses = ((one, np.maximum(one - noise, 0)) for one in size)
    total, weight = np.sum(
        [(np.vdot(one, excess), excess.sum()) for one, excess in excesses], axis=0
    )
    mean = float(total / (weight or 1))
    return max(min(mean, STRONG * level), 0.75 * mean, WEAKEST * level)


def _around(flags: np.ndarray) -> np.ndarray:
    near = np.ones((7, 7), np.uint8)
    return np.array([cv2.dilate(one.view(np.uint8), near) for one in flags]).view(bool)


def _variance(squares: np.ndarray, clear: np.ndarray, median: np.ndarray) -> np.ndarray:
    """Each pixel's mean square while it is clear. The median around it stands in for two more
    samples, as that of a normal distribution."""
    total = cv2.blur(np.einsum("kyx,kyx->yx", squares, clear), (3, 3))
    count = cv2.blur(clear.sum(axis=0, dtype=np.float32), (3, 3))
    around = _surroundings(median)
    unseen = np.where(around > 0, around, np.median(median[::3, ::3]))
    return (total + 2 * 2.2 * unseen) / (count + 2)


def _even(own: np.ndarray) -> np.ndarray:
    """Foliage and water are restless over an area, so no pixel may lie far above those around."""
    return np.minimum(own, PATCHY * _surroundings(own))


def _surroundings(own: np.ndarray) -> np.ndarray:
    """About the median over 40 × 40 pixels."""
    coarse = resized(own, (-(-own.shape[0] // 5), -(-own.shape[1] // 5)))
    return resized(cv2.medianBlur(cv2.medianBlur(coarse, 5), 5), own.shape, cv2.INTER_LINEAR)


def _clutter(rise: np.ndarray, size: np.ndarray) -> float:
    """The tolerance for what keeps a quarter of the picture busy, as surf does.

    A crowd does that too. But it stands far above the calm of the moments when it parts, whereas
    water is never quite calm.
    """
    peak = np.median(size.max(axis=(1, 2)))
    apart = size[:, ::2, ::2][~_around(size > 0.6 * peak)[:, ::2, ::2]]
    busy = float(np.quantile(apart, 0.75)) if apart.size else 0.0
    quarter = -(-rise.shape[1] // 4), -(-rise.shape[2] // 4)
    motion = np.array([cv2.blur(np.abs(resized(one, quarter)), (3, 3)) for one in rise])
    calm = float(np.median(np.sort(motion, axis=0)[len(motion) // 20]))
    return CLUTTER * busy / (1 + (busy / (25 * calm + 1e-9)) ** 4)
