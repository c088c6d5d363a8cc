"""A solid animal and its shadow under the sun, seen in perspective.

The shadow is projected from the body in three dimensions, so it is no image of the silhouette.
"""

import cv2
import numpy as np

_RIM = np.exp(2j * np.pi * np.arange(16) / 16)


def animal(phase: float, heading: float) -> np.ndarray:
    """The spheres of a walking quadruped about 1 tall, as rows (right, up, away, radius)."""
    spheres = [(x, 0.62, 0.0, 0.17) for x in np.linspace(-0.3, 0.3, 7)]
    spheres += [(0.38 + 0.2 * k, 0.7 + 0.25 * k, 0.0, 0.09) for k in np.linspace(0, 1, 4)]
    for hip, side in (-0.3, -0.1), (-0.3, 0.1), (0.3, -0.1), (0.3, 0.1):
        swing = 0.15 * np.sin(phase) * np.sign(hip * side)
        spheres += [(hip + swing * k, 0.5 - 0.46 * k, side, 0.045) for k in np.linspace(0, 1, 9)]
    x, y, z, radius = np.transpose(spheres)
    turned = (x + 1j * z) * np.exp(1j * heading)
    return np.column_stack([turned.real, y, turned.imag, radius])


def drawn(
    spheres: np.ndarray, sun: np.ndarray, size: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The body's and the shadow's cover, from 0 to 1, in a picture of this width and height.
    `sun` is a unit vector towards the sun. The camera stands 5 away and 2 above the ground."""
    pitch, focus = 0.32, 2.2 * size[1]
    axes = np.array(
        [[1, 0, 0], [0, -np.cos(pitch), -np.sin(pitch)], [0, -np.sin(pitch), np.cos(pitch)]]
    )
    eye = np.array([0, 2, -5])

    def rim(centre: np.ndarray, radius: float, towards: np.ndarray) -> np.ndarray:
        first, second = np.linalg.svd(towards[None])[2][1:]
        return centre + radius * (np.outer(_RIM.real, first) + np.outer(_RIM.imag, second))

    body, shadow = np.zeros((2, *size[::-1]), np.uint8)
    for sphere in spheres:
        lit = rim(sphere[:3], sphere[3], sun)
        on_ground = lit - np.outer(lit[:, 1] / sun[1], sun)
        for cover, points in (body, rim(sphere[:3], sphere[3], eye)), (shadow, on_ground):
            seen = (points - eye) @ axes.T
            pixels = focus * seen[:, :2] / seen[:, 2:] + np.divide(size, 2)
            cv2.fillConvexPoly(cover, (16 * pixels).astype(np.int32), 1, shift=4)
    return body.astype(np.float32), cv2.GaussianBlur(shadow.astype(np.float32), (0, 0), 1.2)
