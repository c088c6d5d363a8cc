"""The panorama: a mosaic of views of L from along a moving camera's shot."""

from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import resized
from mlrpca_cli.output.parameters import PICTURES
from mlrpca_cli.scene.geometry import (
    IDENTITY,
    Lens,
    Warp,
    corners_of,
    displacement,
    moved,
    scaling,
    shifting,
)

MOST_BYTES = 64 << 20
"""Beyond this, the views that wait to be joined are halved."""


class _View(NamedTuple):
    picture: np.ndarray
    flat: np.ndarray
    unrolled: np.ndarray
    """The frame's 3 × 3 pose: `flat` chains the homographies, and this their nearest
    similarities."""


class Panorama:
    """A feathered mosaic. Call `move` for each frame, and `add` its view if that returns True."""

    def __init__(self, size: tuple[int, int]) -> None:
        self._size, self._kept = size, size
        self._views: list[_View] = []
        self._flat = self._unrolled = IDENTITY

    def __len__(self) -> int:
        return len(self._views)

    def move(self, step: np.ndarray) -> bool:
        """Chain a frame's 3 × 3 homography onto the pose. Returns whether a new view is due."""
        self._flat, self._unrolled = self._flat @ step, self._unrolled @ _similar(step, self._size)
        self._flat /= np.linalg.norm(self._flat)
        return self.is_new(PICTURES.panorama_step)

    def is_new(self, share: float) -> bool:
        """Whether the view is over this share of the shorter side from each of the last 16 kept."""
        changes = (np.linalg.solve(v.unrolled, self._unrolled) for v in self._views[:-17:-1])
        return all(displacement(x, self._size) > share * min(self._size) for x in changes)

    def add(self, picture: np.ndarray, lens: Lens | None = None) -> None:
        """Keep a view at the current pose. Lens distortion is corrected, which crops the rim."""
        if lens and lens.bend:
            picture = Warp(IDENTITY, target=lens).back(picture, self._size)
        self._views.append(_View(resized(picture, self._kept), self._flat, self._unrolled))
        if sum(view.picture.nbytes for view in self._views) > MOST_BYTES:
            self._kept = -(-self._kept[0] // 2), -(-self._kept[1] // 2)
            self._views = [v._replace(picture=resized(v.picture, self._kept)) for v in self._views]

    def picture(self) -> np.ndarray:
        """Blend the views into height × width × RGBA, transparent where nothing was seen."""
        poses, (height, width) = self._layout()
        example, top = self._views[0].picture, np.iinfo(self._views[0].picture.dtype).max
        whole = np.zeros((height, width, example.shape[2]), example.dtype)
        weights = np.zeros((height, width, 1), np.float32)
        # A view counts most in its middle, and the more the closer it is zoomed in.
        sides = [np.minimum(np.arange(n) + 1, n - np.arange(n)) / n for n in self._kept]
        feather = (np.outer(*sides) ** 3).astype(np.float32) + np.float32(1e-20)
        for view, pose in zip(self._views, poses, strict=True):
            box, inward = Warp(pose).onto(self._kept, (height, width))
            warp = partial(inward.back, size=whole[box].shape)
            area = cv2.contourArea(moved(pose, corners_of(self._kept)).astype(np.float32))
            weight = warp(feather[..., None], how=cv2.INTER_NEAREST, beyond=0)
            weight = weight * np.float32((feather.size / area) ** 3)
            weights[box] += weight
            share = np.broadcast_to(weight / np.maximum(weights[box], 1e-35), whole[box].shape)
            change = cv2.subtract(
                warp(view.picture, how=cv2.INTER_CUBIC), whole[box], dtype=cv2.CV_32F
            )
            whole[box] = change.reshape(share.shape) * share + whole[box] + np.float32(0.499)
        alpha = (weights > 0).astype(whole.dtype) * whole.dtype.type(top)
        return np.dstack([np.broadcast_to(whole, (height, width, 3)), alpha])

    def _layout(self) -> tuple[np.ndarray, tuple[int, int]]:
        """Each view's homography into the panorama, and the panorama's height and width."""
        flat, unrolled = (np.array(poses) for poses in list(zip(*self._views, strict=True))[1:])
        layouts = []
        for poses in (flat, unrolled):
            poses = np.linalg.solve(poses[len(poses) // 2], poses)
            corners = np.c_[corners_of(self._size), np.ones(4)] @ poses.swapaxes(1, 2)
            ahead = (corners[..., 2] * corners[len(poses) // 2, 0, 2] > 0).all()
            points = (corners[..., :2] / corners[..., 2:]).reshape(-1, 2)
            layouts.append(
                (poses, points.min(axis=0), np.ptp(points, axis=0) if ahead else np.full(2, np.inf))
            )
        distorted = layouts[0][2].prod() > PICTURES.max_perspective * layouts[1][2].prod()
        poses, origin, extent = layouts[int(distorted)]
        finest = np.abs(
            np.linalg.det(np.linalg.solve(unrolled[len(unrolled) // 2], unrolled))
        ).min()
        zoom = self._kept[0] / self._size[0] * (1 if finest > 0.9 else finest**-0.5)
        zoom = min(zoom, (PICTURES.panorama_pixels / extent.prod()) ** 0.5)
        zoom = min(zoom, PICTURES.panorama_side / extent.max())
        left, top = np.round(zoom * origin + 0.5)
        placing = shifting(-left, -top, zoom)
        width, height = np.maximum(np.round(zoom * extent), 1).astype(int).tolist()
        return placing @ poses @ scaling(self._kept, self._size), (height, width)


def _similar(step: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The similarity that agrees with a homography down the middle of the frame."""
    ends = np.array([(size[1] / 2, 0), (size[1] / 2, size[0])])
    ends -= (moved(step, ends) - ends) / 2  # as far before the middle as they end up past it
    (a, b), (c, d) = (points @ np.array([1, 1j]) for points in (ends, moved(step, ends)))
    turn = (d - c) / (b - a)
    shift = c - turn * a
    return np.array(
        [[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]]
    )
