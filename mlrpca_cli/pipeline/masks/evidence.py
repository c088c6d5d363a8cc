"""Per-pixel evidence of an object, from a frame and its background.

Two questions are asked of a pixel, each answered by a score whose threshold is 1. Has it changed
by more than its tolerance? And is the change more than a change of light? A cast shadow dims a
surface by a limited amount, and keeps its colour and its texture.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np

from mlrpca_cli.jit import inlined, kernel
from mlrpca_cli.pictures import grey

ONE = 32
"""Scores are stored as bytes, with this for 1."""

BRIGHTENING = 0.2
"""The share by which light alone may raise a pixel's brightness, as off a passing white van."""

SLACK = 0.7
"""How much of an edge is forgiven when the camera moves. See `nearest`."""

_f = np.float32


class Tolerances(NamedTuple):
    """What a clip's background may do. A row of these planes serves `step` rows of a frame."""

    planes: np.ndarray
    """Rows × 4 × columns: the squared noise in brightness and in colour, the squared change
    that makes a seed, and the reciprocal of the usual brightness, or 0 if there is none."""
    step: int
    floors: tuple[float, float]
    """The squared least changes of brightness and of colour that count."""
    lift: float
    """Added to a brightness, so that it starts a little below the clip's black."""
    steady: float
    """Ratios of brightnesses are calmed below this, where they would be mostly noise."""
    dimming: float
    """The share by which a shadow may lower it."""
    strength: float
    threshold: float
    """If not zero, the change that counts, in place of the noise and the floors."""


class Evidence(NamedTuple):
    """Planes of bytes."""

    change: np.ndarray
    unlike_light: np.ndarray
    """Going by brightness and colour."""
    seed: np.ndarray
    """The change, against what it takes to be sure of an object."""
    size: np.ndarray
    """The change, against half the strength of the clip's objects."""


def evidence(frame: np.ndarray, background: np.ndarray, tolerances: Tolerances) -> Evidence:
    height = len(frame)
    planes = np.empty((4, height, frame.shape[1]), np.uint8)
    rows = (np.require(p, requirements=["C", "W"]).reshape(height, -1) for p in (frame, background))
    _score(*rows, *tolerances, planes)
    return Evidence(*planes)


def nearest(frame: np.ndarray, background: np.ndarray, share: float) -> np.ndarray:
    """The background, moved towards the frame by up to a share of the way to a neighbour's value.

    That forgives what a registration good to about a pixel leaves along the edges.
    """
    side = 2 * max(1, round((frame.shape[0] * frame.shape[1]) ** 0.5 / 550)) + 1
    ends = (step(background, np.ones((side, side), np.uint8)) for step in (cv2.erode, cv2.dilate))
    low, high = (cv2.addWeighted(end, share, background, 1 - share, 0) for end in ends)
    return cv2.min(cv2.max(frame, low), high).reshape(frame.shape)


def roughness(frame: np.ndarray, background: np.ndarray, lift: float, side: int) -> np.ndarray:
    """How many levels the ratio of two pictures lies from its mean over a square.

    Light varies smoothly, so this is small in a shadow whatever the texture beneath.
    """
    luma, base = (np.maximum(grey(picture) + _f(lift), _f(1)) for picture in (frame, background))
    ratio = luma / base
    return cv2.blur(cv2.absdiff(ratio, cv2.blur(ratio, (side, side))) * base, (3, 3))


@inlined
def luma_chroma(red: Any, green: Any, blue: Any) -> tuple[Any, Any, Any]:
    luma = _f(0.299) * red + _f(0.587) * green + _f(0.114) * blue
    return luma, _f(0.713) * (red - luma), _f(0.564) * (blue - luma)


@inlined
def _byte(square: np.float32) -> np.int32:
    return np.int32(min(np.sqrt(square) * _f(ONE) + _f(0.5), _f(255)))


@kernel
def changes(
    frame: np.ndarray,
    background: np.ndarray,
    lift: float,
    steady: float,
    rise: np.ndarray,
    tint: np.ndarray,
    base: np.ndarray,
) -> None:
    """From flat pictures: the change of brightness, the squared change of colour that is left once
    the background is dimmed to match, and the background's lifted brightness."""
    if len(frame) == len(rise):
        for i in range(len(rise)):
            rise[i], tint[i] = _f(frame[i]) - _f(background[i]), 0
            base[i] = max(_f(background[i]) + _f(lift), _f(1))
        return
    for i in range(len(rise)):
        y, u, v = luma_chroma(_f(frame[3 * i]), _f(frame[3 * i + 1]), _f(frame[3 * i + 2]))
        y0, u0, v0 = luma_chroma(
            _f(background[3 * i]), _f(background[3 * i + 1]), _f(background[3 * i + 2])
        )
        lifted = max(y0 + _f(lift), _f(1))
        dimmed = _f(1) + max(min((y - y0) / max(lifted, _f(steady)), _f(0)), _f(-1))
        du, dv = u - dimmed * u0, v - dimmed * v0
        rise[i], tint[i], base[i] = y - y0, du * du + dv * dv, lifted


@kernel
def _score(
    frame: np.ndarray,
    background: np.ndarray,
    planes: np.ndarray,
    step: int,
    floors: tuple[float, float],
    lift: float,
    steady: float,
    dimming: float,
    strength: float,
    threshold: float,
    scores: np.ndarray,
) -> None:
    """Fill the planes of `Evidence`. Floors fall with the light on a pixel, and like a sensor's
    shot noise, so do the squares of the noise."""
    width = scores.shape[2]
    rise, tint, base = np.empty(width, _f), np.empty(width, _f), np.empty(width, _f)
    floor, tint_floor, per_dimming = _f(floors[0]), _f(floors[1]), _f(1 / dimming)
    per_size = _f(4 / strength**2)
    automatic, fixed = (_f(0), _f(threshold**-2)) if threshold else (_f(1), _f(0))
    for y in range(len(frame)):
        changes(frame[y], background[y], lift, steady, rise, tint, base)
        own = planes[y // step]
        noise, tinting, sure, per_usual = own[0], own[1], own[2], own[3]
        change, unlike_light, seed, size = scores[0, y], scores[1, y], scores[2, y], scores[3, y]
        for x in range(width):  # in three loops, which the compiler can vectorise
            light = min(max((base[x] + _f(steady)) * per_usual[x], _f(0.25)), _f(2))
            light = light if per_usual[x] else _f(1)
            square = rise[x] * rise[x]
            colour = tint[x] / (light * (tinting[x] + light * tint_floor))
            relative, whole = rise[x] / base[x], square + tint[x]
            shade = max(-relative, _f(0)) * per_dimming
            shade = (shade * shade) ** 2 + max(relative, _f(0)) * _f(1 / BRIGHTENING)
            changed = square / (light * (noise[x] + light * floor)) + colour
            rise[x] = automatic * changed + fixed * whole
            tint[x] = colour + shade * shade
            base[x] = whole * (automatic / light + _f(1) - automatic)
        for x in range(width):
            change[x], unlike_light[x] = _byte(rise[x]), _byte(tint[x])
        for x in range(width):
            seed[x], size[x] = _byte(base[x] / sure[x]), _byte(base[x] * per_size)
