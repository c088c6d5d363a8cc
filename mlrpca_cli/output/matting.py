"""Alpha matting against a known background, in a band around the mask's outline.

A pixel is I = α F + (1 − α) B. The background B is L, and the subject's colour F is extrapolated
from the mask's inside. Then α is the least-squares solution

    α = (⟨I − B, F − B⟩ + λ α₀) / (‖F − B‖² + λ),

in which λ is the variance of the noise and of F. So the blurred mask α₀ decides where the subject
is patterned, or has the colour of the ground.
"""

from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import box_of, dilated, like
from mlrpca_cli.output.parameters import COMPOSITING

_f = np.float32


class Matte(NamedTuple):
    """A frame's soft mask, and the subject's own colours."""

    alpha: np.ndarray
    """Height × width bytes, from 0 for clear to 255 for opaque."""
    colours: np.ndarray
    """Like the frame, with the background's share taken out where `alpha` is partial."""


def matte(frame: np.ndarray, low_rank: np.ndarray, mask: np.ndarray, level: float) -> Matte:
    """Soften a mask by solving the compositing equation along its outline.

    Parameters
    ----------
    frame, low_rank : ndarray, height × width × channels
        In the input's units.
    mask : ndarray, height × width
        255 on the subjects, and 0 elsewhere.
    level : float
        A standard level, in the input's units.

    Returns
    -------
    Matte

    References
    ----------
    Smith and Blinn, Blue Screen Matting.
    """
    if not mask.any():
        return Matte(mask, frame)
    radius = max(round(COMPOSITING.band * (mask.size / (320 * 240)) ** 0.5), 2)
    box, whole = (
        box_of(mask, (COMPOSITING.reach + 2) * radius),
        Matte(np.zeros_like(mask), frame.copy()),
    )
    mask, ground = mask[box], np.multiply(low_rank[box], 1 / level, dtype=_f)
    picture = np.multiply(frame[box], 1 / level, dtype=_f)
    inside = cv2.distanceTransform(mask, cv2.DIST_L2, 3).clip(max=2 * radius) / _f(radius)
    outside = dilated(mask, COMPOSITING.reach * radius) == 0
    ground += _spread(picture - ground, outside.astype(_f), radius)  # in the subject's shadow
    change = picture - ground
    # The purest pixels of a subject lie deep inside it, and differ most from the ground.
    purity = inside**2 * (_dot(change, change) + 1)
    subject = _spread(picture, purity, radius)
    texture = picture - subject
    variance = _spread(_dot(texture, texture)[..., None], purity, radius)[..., 0]
    contrast, doubt = subject - ground, _f(COMPOSITING.matte_noise**2) + variance
    prior = cv2.GaussianBlur(mask.astype(_f) / 255, (0, 0), radius / 2)
    sums = _dot(change, contrast), _dot(contrast, contrast)
    shared, total = (cv2.GaussianBlur(x, (3, 3), 0) for x in sums)
    alpha = ((shared + doubt * prior) / (total + doubt)).clip(0, 1)
    # Noise and the subject's own texture would leave all of the band slightly partial.
    margin = _f(COMPOSITING.alpha_margin)
    alpha = ((alpha - margin * (1 - prior)) / (1 - margin)).clip(0, 1)
    alpha[outside], alpha[inside > 1] = 0, 1
    whole.alpha[box] = cv2.convertScaleAbs(alpha, alpha=255)
    # F = (I − (1 − α) B) / α, but for a small α, which would magnify the noise, F is the estimate.
    partial = (alpha > 0) & (alpha < 1)
    share = alpha[partial, None]
    rest = change[partial] - share * contrast[partial]
    own = subject[partial] + rest * (share * (1 + margin) / (share**2 + margin))
    whole.colours[box][partial] = like(own * level, frame)
    return whole


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The mean product over the channels."""
    return cv2.transform(a * b, np.full((1, a.shape[2]), 1 / a.shape[2]))


def _spread(values: np.ndarray, weights: np.ndarray, radius: int) -> np.ndarray:
    """The weighted mean of the values within two radii of each pixel; 0 if none has weight."""
    side = (2 * radius + 1,) * 2
    total, weight = (
        cv2.blur(cv2.blur(x, side), side) for x in (values * weights[..., None], weights)
    )
    return total.reshape(values.shape) / (weight[..., None] + _f(1e-3))
