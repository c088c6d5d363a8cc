"""Per-pixel evidence of an object, from a frame and its background.

Two questions are asked of a pixel, each answered by a score whose threshold is 1. Has it changed
by more than its noise? And is the change more than a change of light? A cast shadow dims a
surface by a limited amount, and keeps its colour and its texture.
"""

import numpy as np

from mlrpca_cli.jit import inlined, kernel

LUMA_FLOOR = 13.0
CHROMA_FLOOR = 7.0
TEXTURE_FLOOR = 6.0
"""The least changes that count, in grey levels, in a well-lit picture without noise."""

DIMMING = 0.52
BRIGHTENING = 0.2
"""The shares by which light alone may lower or raise a pixel's brightness."""

SCALE = 32
"""Scores are stored as bytes, in units of 1/SCALE."""

_f = np.float32
_DARK = 8.0  # times the light, it is added to brightnesses to calm their ratio in dark places


@inlined
def _luma_chroma(picture: np.ndarray, i: int) -> tuple[np.float32, np.float32, np.float32]:
    red, green, blue = _f(picture[3 * i]), _f(picture[3 * i + 1]), _f(picture[3 * i + 2])
    luma = _f(0.299) * red + _f(0.587) * green + _f(0.114) * blue
    return luma, _f(0.713) * (red - luma), _f(0.564) * (blue - luma)


@kernel
def differences(
    frame: np.ndarray,
    background: np.ndarray,
    luma: np.ndarray,
    base: np.ndarray,
    tint: np.ndarray,
    light: float,
) -> None:
    """From flat 8-bit pictures: the frame's luma, the background's, both lifted off zero, and the
    squared change of colour that is left once the background is dimmed to match the frame."""
    lift = _f(light * _DARK)
    if len(frame) == len(luma):
        for i in range(len(luma)):
            luma[i], base[i], tint[i] = frame[i] + lift, background[i] + lift, 0
        return
    for i in range(len(luma)):
        y, u, v = _luma_chroma(frame, i)
        y0, u0, v0 = _luma_chroma(background, i)
        dimming = min((y + lift) / (y0 + lift), _f(1))
        du, dv = u - dimming * u0, v - dimming * v0
        luma[i], base[i], tint[i] = y + lift, y0 + lift, du * du + dv * dv


@kernel
def roughness(ratio: np.ndarray, base: np.ndarray, width: int, result: np.ndarray) -> None:
    """How far the ratio lies from the mean of its 3 × 3 neighbours, in quarter grey levels.

    Light varies smoothly, so this is small in a shadow whatever the texture beneath. The first
    and last pixels of a row take neighbours from the adjoining rows, which does no harm.
    """
    result[:] = 0
    above, centre, below = ratio, ratio[width:], ratio[2 * width :]
    brightness, inner = base[width + 1 :], result[width + 1 :]
    for i in range(len(below) - 2):
        around = above[i] + above[i + 1] + above[i + 2] + centre[i] + centre[i + 2]
        around += below[i] + below[i + 1] + below[i + 2]
        rough = abs(_f(8) * centre[i + 1] - around) * brightness[i] * _f(4 / 9)
        inner[i] = np.int32(min(rough + _f(0.5), _f(255)))


@kernel
def scores(
    ratio: np.ndarray,
    base: np.ndarray,
    tint: np.ndarray,
    rough: np.ndarray,
    luma_noise: np.ndarray,
    chroma_noise: np.ndarray,
    light: float,
    threshold: float,
    dimming: float,
    change: np.ndarray,
    vote: np.ndarray,
) -> None:
    """The change score, and a vote from 0 (background) to 255 (object) that heeds both scores.

    The noises are squared tolerances, `light` scales them and the floors, and a positive
    `threshold` replaces both tolerances in the change score.
    """
    luma_floor, chroma_floor = _f((light * LUMA_FLOOR) ** 2), _f((light * CHROMA_FLOOR) ** 2)
    level = _f(light)
    per_texture, per_dimming = _f(1 / (4 * light * TEXTURE_FLOOR)), _f(1 / dimming)
    automatic, fixed = (_f(0), _f(threshold**-2)) if threshold > 0 else (_f(1), _f(0))
    for i in range(len(ratio)):
        rise = ratio[i] - _f(1)
        step = rise * base[i]
        colour = tint[i] / (chroma_floor + level * chroma_noise[i])
        changed = automatic * (step * step / (luma_floor + level * luma_noise[i]) + colour)
        changed += fixed * (step * step + tint[i])
        darker = min(rise, _f(0)) * per_dimming
        shade = darker * darker + max(rise, _f(0)) * _f(1 / BRIGHTENING)
        texture = _f(rough[i]) * per_texture
        not_light = colour + texture * texture + shade * shade
        change[i] = np.int32(min(np.sqrt(changed) * _f(SCALE), _f(255)))
        score = np.sqrt(min(changed, not_light))
        vote[i] = np.int32(min(max((score - _f(0.5)) * _f(255), _f(0)), _f(255)))
