"""Homographies, and radial lens distortion.

They act on pixel centres (x, y), while sizes are a height and a width.
"""

from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import Box

IDENTITY = np.eye(3)
IDENTITY.flags.writeable = False


class Lens(NamedTuple):
    """A pixel at a distance r from (x, y) looks θ = bend · r off the axis, as through a fisheye.

    A small bend is ordinary barrel distortion, and none is a pinhole. This is the model of Devernay
    and Faugeras, Straight Lines Have to Be Straight.
    """

    x: float = 0
    y: float = 0
    bend: float = 0

    def rays(self, points: np.ndarray) -> np.ndarray:
        """Undistort n × 2 points to n × 3 homogeneous pinhole coordinates, valid beyond 90°."""
        offsets = points - self[:2]
        angles = self.bend * np.hypot(*offsets.T)[:, None]
        depths = np.cos(angles) / np.sinc(angles / np.pi)  # θ cot θ
        return np.hstack([offsets + depths * self[:2], depths])

    def points(self, rays: np.ndarray) -> np.ndarray:
        """Project n × 3 rays to n × 2 distorted pixel coordinates; the inverse of `rays`."""
        depths = rays[:, 2:]
        if not self.bend:
            return rays[:, :2] / np.where(depths == 0, 1e-12, depths)
        offsets = rays[:, :2] - depths * self[:2]
        spans = self.bend * np.hypot(*offsets.T)[:, None] + 1e-12
        return offsets * np.arctan2(spans, depths) / spans + self[:2]

    def under(self, placing: np.ndarray) -> "Lens":
        """The lens of the picture after `placing`, a homography that only scales and shifts."""
        x, y, _ = placing @ (self.x, self.y, 1)
        return Lens(x, y, self.bend / placing[0, 0])


class Warp(NamedTuple):
    """Maps the pixels of a source picture to those of a target, by a homography of their rays."""

    motion: np.ndarray
    source: Lens = Lens()
    target: Lens = Lens()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Where points of the source, as rows (x, y), land in the target."""
        if not (self.source.bend or self.target.bend):
            return moved(self.motion, points)
        return self.target.points(self.source.rays(points) @ self.motion.T)

    @property
    def inverse(self) -> "Warp":
        """The warp from the target to the source."""
        return Warp(np.linalg.inv(self.motion), self.target, self.source)

    def transformed(self, source: np.ndarray = IDENTITY, target: np.ndarray = IDENTITY) -> "Warp":
        """The same warp after source and target are scaled and shifted by these homographies."""
        motion = target @ self.motion @ np.linalg.inv(source)
        return Warp(motion, self.source.under(source), self.target.under(target))

    def outline(self, size: tuple[int, ...]) -> np.ndarray:
        """The border of a source of this size, as a polygon in the target's pixels."""
        corners = corners_of(size)
        pieces = 8 if self.source.bend else 1
        sides = np.linspace(corners, np.roll(corners, -1, 0), pieces, endpoint=False, axis=1)
        return self(sides.reshape(-1, 2))

    def back(
        self,
        picture: np.ndarray,
        size: tuple[int, ...],
        how: int = cv2.INTER_LINEAR,
        beyond: float | None = None,
    ) -> np.ndarray:
        """Resample the target's `picture` onto a source of this size, with interpolation `how`. The
        border is replicated, unless a constant is given for what lies `beyond` it."""
        border = cv2.BORDER_REPLICATE if beyond is None else cv2.BORDER_CONSTANT, (beyond or 0,) * 4
        if self.source.bend or self.target.bend:
            targets = self.positions(size)
            seen = cv2.remap(picture, targets[..., 0], targets[..., 1], how, None, *border)
        else:
            how |= cv2.WARP_INVERSE_MAP
            seen = cv2.warpPerspective(picture, self.motion, size[1::-1], None, how, *border)
        return seen.reshape(*size[:2], *picture.shape[2:])

    def positions(self, size: tuple[int, ...]) -> np.ndarray:
        """Height × width × (x, y): the target coordinates of each source pixel, interpolated from
        every eighth."""
        rows, columns = (n // 8 + 3 for n in size[:2])
        nodes = self(8.0 * pixels_of((rows, columns)).reshape(-1, 2) - 4.5).astype(np.float32)
        fine = cv2.resize(nodes.reshape(rows, columns, 2), None, fx=8, fy=8)
        return fine[8 : 8 + size[0], 8 : 8 + size[1]]

    def onto(self, size: tuple[int, ...], whole: tuple[int, int]) -> tuple[Box, "Warp"]:
        """The box in which a source of this size lies on a target of the `whole` size, and the warp
        from that box to the source."""
        outline = self.outline(size)
        ends = np.array([outline.min(axis=0) - 1, outline.max(axis=0) + 2])
        (left, top), (right, low) = ends.clip(0, np.array(whole[::-1]) - 1).astype(int).tolist()
        return np.s_[top : low + 1, left : right + 1], self.inverse.transformed(
            shifting(-left, -top)
        )


def moved(motion: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points, as rows (x, y), under a homography."""
    return Lens().points(points @ motion[:, :2].T + motion[:, 2])


def pixels_of(size: tuple[int, ...]) -> np.ndarray:
    """The coordinates of every pixel, as height × width × (x, y)."""
    return np.dstack(list(np.indices(size[:2], np.float32)[::-1]))


def corners_of(size: tuple[int, ...]) -> np.ndarray:
    """The outer corners of a picture of this height and width, clockwise."""
    return np.array([(0, 0), (size[1], 0), (size[1], size[0]), (0, size[0])]) - 0.5


def displacement(motion: np.ndarray, size: tuple[int, ...]) -> float:
    """The mean distance, in pixels, by which a homography moves the corners of the central half of
    the picture."""
    points = corners_of(size) / 2 + np.array(size[1::-1]) / 4
    return float(np.linalg.norm(moved(motion, points) - points, axis=1).mean())


def scaling(size: tuple[int, ...], to: tuple[int, ...]) -> np.ndarray:
    """The homography of resizing a picture."""
    y, x = to[0] / size[0], to[1] / size[1]
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])


def shifting(x: float, y: float, zoom: float = 1) -> np.ndarray:
    """The homography of a zoom about the origin, and then a shift."""
    return np.array([[zoom, 0, x], [0, zoom, y], [0, 0, 1]], float)
