"""Per-pixel evidence of an object, from a frame and its background.

Two questions are asked of a pixel, each answered by a score whose threshold is 1. Has it changed
by more than its tolerance? And is the change more than a change of light? A cast shadow dims a
surface by a limited amount, and keeps its colour and its texture.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np

from mlrpca_cli.pipeline.masks.runs import Runs
from mlrpca_cli.pipeline.solve.luma import luma_chroma
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser

ONE = 32
"""Scores are stored as bytes, with this for 1."""

BRIGHTENING = 0.2
"""The share by which light alone may raise a pixel's brightness, as off a passing white van."""

SLACK = 0.7
"""How much of an edge is forgiven for each pixel of misalignment. See `nearest`."""

_f = np.float32


class Tolerances(NamedTuple):
    """What a clip's background may do. A row of these planes serves `step` rows of a frame."""

    planes: np.ndarray
    """Rows × 4 × columns: the squared noise in brightness and in colour, the squared change
    that makes a seed, and the reciprocal of the usual brightness, or 0 if there is none."""
    gates: np.ndarray
    """The least change in each tile that could make a seed, under the usual light."""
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
    """Planes of bytes, frames × height × width. Beyond what was scored, `change` and `size` are
    zero, and the others hold anything."""

    scored: Runs
    change: np.ndarray
    unlike_light: np.ndarray
    """Going by brightness and colour."""
    seed: np.ndarray
    """The change, against what it takes to be sure of an object."""
    size: np.ndarray
    """The change, against half the strength of the clip's objects."""


def rows_of(stack: np.ndarray) -> np.ndarray:
    """Frames × height × the rest, as kernels take it: one type of array, and so one compilation."""
    plain = stack.flags.c_contiguous and stack.flags.writeable
    return (stack if plain else stack.copy()).reshape(*stack.shape[:2], -1)


def nearest(frames: np.ndarray, backgrounds: np.ndarray, share: float) -> np.ndarray:
    """The background, moved towards the frame by up to a share of the way to a neighbour's value.

    That forgives what a registration good to about a pixel leaves along the edges.
    """
    if not share:
        return backgrounds
    near = np.ones((2 * max(1, round(0.5 * scale_of(frames.shape[1:]))) + 1,) * 2, np.uint8)
    result = np.empty_like(backgrounds)
    for frame, background, own in zip(frames, backgrounds, result, strict=True):
        ends = (step(background, near) for step in (cv2.erode, cv2.dilate))
        low, high = (cv2.addWeighted(end, share, background, 1 - share, 0) for end in ends)
        own[:] = cv2.min(cv2.max(frame, low), high).reshape(own.shape)
    return result


def scale_of(size: tuple[int, ...]) -> float:
    """A picture's side, against that of 320 × 240."""
    return (size[0] * size[1] / (320 * 240)) ** 0.5


@inlined
def change_of(pixel: Any, usual: Any, lift: Any, steady: Any) -> tuple[Any, Any, Any]:
    """From two results of `luma_chroma`: the change of brightness, the squared change of colour
    that is left once the background is dimmed to match, and the background's lifted brightness."""
    (y, u, v), (y0, u0, v0) = pixel, usual
    lifted = greater(y0 + lift, _f(1))
    dimmed = _f(1) + greater(lesser((y - y0) / greater(lifted, steady), _f(0)), _f(-1))
    du, dv = u - dimmed * u0, v - dimmed * v0
    return y - y0, du * du + dv * dv, lifted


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
    """`change_of` each pixel of two flat pictures."""
    if len(frame) == len(rise):
        for i in range(len(rise)):
            rise[i], tint[i] = _f(frame[i]) - _f(background[i]), 0
            base[i] = max(_f(background[i]) + _f(lift), _f(1))
        return
    for i in range(len(rise)):
        rise[i], tint[i], base[i] = change_of(
            luma_chroma(_f(frame[3 * i]), _f(frame[3 * i + 1]), _f(frame[3 * i + 2])),
            luma_chroma(
                _f(background[3 * i]), _f(background[3 * i + 1]), _f(background[3 * i + 2])
            ),
            _f(lift),
            _f(steady),
        )
