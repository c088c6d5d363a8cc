"""Homographies. They act on pixel centres (x, y, 1), while sizes are a height and a width."""

from collections.abc import Callable

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import Box

IDENTITY = np.eye(3)
IDENTITY.flags.writeable = False


def moved(motion: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points, as rows (x, y), under a homography."""
    mapped = points @ motion[:, :2].T + motion[:, 2]
    return mapped[:, :2] / np.where(mapped[:, 2:] == 0, 1e-12, mapped[:, 2:])


def corners_of(size: tuple[int, ...]) -> np.ndarray:
    """The outer corners of a picture of this height and width, clockwise."""
    return np.array([(0, 0), (size[1], 0), (size[1], size[0]), (0, size[0])]) - 0.5


def displacement(motion: np.ndarray, size: tuple[int, ...]) -> float:
    """How far it moves the corners of the picture's middle, on average."""
    points = corners_of(size) / 2 + np.array(size[1::-1]) / 4
    return float(np.linalg.norm(moved(motion, points) - points, axis=1).mean())


def scaling(size: tuple[int, ...], to: tuple[int, ...]) -> np.ndarray:
    """The homography of resizing a picture."""
    y, x = to[0] / size[0], to[1] / size[1]
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])


def shifting(x: float, y: float, zoom: float = 1) -> np.ndarray:
    """The homography of a zoom about the origin, and then a shift."""
    return np.array([[zoom, 0, x], [0, zoom, y], [0, 0, 1]], float)


def warp_into(
    pose: np.ndarray, size: tuple[int, ...], whole: tuple[int, int]
) -> tuple[Box, Callable[..., np.ndarray]]:
    """The box in which a picture of this size lies on a larger one, and a way to warp it there.

    That takes the picture, the interpolation, and perhaps what lies beyond its edges.
    """
    quad = moved(pose, corners_of(size))
    ends = np.array([quad.min(axis=0) - 1, quad.max(axis=0) + 2])
    (left, top), (right, low) = ends.clip(0, np.array(whole[::-1]) - 1).astype(int).tolist()
    into, extent = shifting(-left, -top) @ pose, (right + 1 - left, low + 1 - top)

    def warp(picture: np.ndarray, how: int, border: int = cv2.BORDER_REPLICATE) -> np.ndarray:
        return np.atleast_3d(cv2.warpPerspective(picture, into, extent, None, how, border))

    return np.s_[top : low + 1, left : right + 1], warp
