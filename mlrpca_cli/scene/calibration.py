"""Estimate radial lens distortion from points that were tracked while the camera rotated."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mlrpca_cli.scene.geometry import Lens, Warp

Pairs = tuple[np.ndarray, np.ndarray]
"""Point correspondences: two arrays of n × (x, y), in one picture and in another."""


def lens_of(views: Sequence[Pairs], size: tuple[int, ...], margin: float) -> Lens:
    """The lens under which homographies fit the correspondences best, by a line search. It is a
    pinhole unless the residual is less than `margin` times a pinhole's."""
    x, y = (size[1] - 1) / 2, (size[0] - 1) / 2

    def lens(square: float) -> Lens:
        """Parametrised by the squared field angle of the picture's corner, in which the residual is
        nearly linear away from its minimum."""
        return Lens(x, y, max(square, 0) ** 0.5 / np.hypot(x, y))

    @cache
    def residual(square: float) -> float:
        misses = (np.hypot(*(fitted(a, b, lens(square))(a) - b).T) for a, b in views)
        return float(np.mean([np.minimum(own, 1).mean() for own in misses]))

    pinhole, best = residual(0), min((0.5, 1, 1.5, 2, 2.5), key=residual)
    for step in (0.25, 0.12, 0.06, 0.03, 0.015):
        best = min((best - step, best, best + step), key=residual)
        if residual(best) >= margin * pinhole:
            return Lens()
    return lens(best)


def fitted(starts: np.ndarray, ends: np.ndarray, lens: Lens) -> Warp:
    """The homography H that best gives (H a) × b = 0 for the points' rays a and b: a direct linear
    transform, made robust by IRLS with Geman-McClure weights."""
    zoom = 1 / (np.abs(starts - lens[:2]).mean() + 1)
    centring = np.array([[zoom, 0, -zoom * lens.x], [0, zoom, -zoom * lens.y], [0, 0, 1]])
    a, b = (lens.rays(points) @ centring.T for points in (starts, ends))
    a, b = (rays / np.linalg.norm(rays, axis=1, keepdims=True) for rays in (a, b))
    across = np.eye(3) - b[:, :, None] * b[:, None, :]
    along, weights = (a[:, :, None] * a[:, None, :]).reshape(-1, 9), np.ones(len(a))
    for _ in range(4):
        normal = (across.reshape(-1, 9).T * weights) @ along
        normal = normal.reshape(3, 3, 3, 3).swapaxes(1, 2).reshape(9, 9)
        motion = np.linalg.eigh(normal)[1][:, 0].reshape(3, 3)
        squares = np.square(across @ (a @ motion.T)[..., None]).sum(axis=(1, 2))
        weights = (1 + squares / (4 * np.median(squares) + 1e-18)) ** -2
    motion = np.linalg.solve(centring, motion @ centring)
    return Warp(motion / np.cbrt(np.linalg.det(motion) or 1), lens, lens)
