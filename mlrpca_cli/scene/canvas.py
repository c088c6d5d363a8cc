"""Warp the frames of a moving camera onto canvases (mosaics), where the scene stands still.

A frame observes part of its canvas, which is the paper's setting with missing data. One canvas for
a whole pan would be mostly missing entries, so each serves only the frames that fit into a few
times their own area. Context frames from before and after join them, to show what those hide.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import Box, evenly_spaced
from mlrpca_cli.rpca.columns import Columns
from mlrpca_cli.rpca.matrix import Allocate
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.geometry import IDENTITY, Lens, Warp, corners_of, shifting
from mlrpca_cli.scene.parameters import SCENE
from mlrpca_cli.scene.registration import Trajectory


class Canvas(NamedTuple):
    """The geometry of one mosaic: its height and width, its frames and their poses."""

    size: tuple[int, int]
    frames: list[int]
    """Ascending indices, in the shot, of the frames on it, context frames included."""
    own: slice
    """The slice of `frames` whose background it provides."""
    poses: list[Warp]
    """For each of `frames`, the warp from its pixels to the canvas's."""


def canvases(trajectory: Trajectory, stop: int, size: tuple[int, int]) -> Iterator[Canvas]:
    """Divide the frames before index `stop` among canvases. `size` is their height and width."""
    for first, end in pairwise([0, *trajectory.breaks, len(trajectory.steps)]):
        start = first
        while start < min(end, stop):
            until = _reach(trajectory, start, min(end, stop), size)
            own = range(start, until)
            poses, extent = _canvas_poses(_chained(trajectory.steps, own), trajectory.lens, size)
            earlier = _context_poses(
                trajectory.steps, range(start - 1, first - 1, -1), poses[0], extent, size
            )
            later = _context_poses(trajectory.steps, range(until, end), poses[-1], extent, size)
            placed = dict(sorted((earlier | dict(zip(own, poses, strict=True)) | later).items()))
            served = slice(len(earlier), len(earlier) + len(own))
            yield Canvas(extent, list(placed), served, list(placed.values()))
            start = until


def laid_out(
    window: Window,
    canvas: Canvas,
    box: Box,
    hidden: Callable[[int], np.ndarray | None],
    allocate: Allocate,
    workers: Workers,
) -> Window:
    """Warp the `box` of each frame onto the canvas, giving a window with missing entries. The
    canvas pixels that `hidden(k)` flags in the kth frame are missing too."""
    shape = (*canvas.size, window.shape[2])
    columns = Columns(int(np.prod(shape)), len(canvas.frames), window.matrix.dtype, allocate)
    columns.allow_holes()

    def lay(k: int) -> None:
        j = canvas.frames[k]
        values, flags = window.matrix.entries(slice(j, j + 1))
        values = values.reshape(window.shape)[box]
        flags = None if flags is None else flags.reshape(window.shape)[box]
        pose = canvas.poses[k].transformed(shifting(-box[1].start, -box[0].start))
        picture, observed = _warped(values, flags, pose, canvas.size)
        if (behind := hidden(k)) is not None:
            for x in (picture, observed):  # zero them there, far faster than by indexing
                cv2.bitwise_xor(x, x, x, behind.view(np.uint8))
        columns.put(k, picture, observed)

    workers.map(lay, range(len(canvas.frames)))
    numbers = [window.numbers[j] for j in canvas.frames]
    matrix = columns.matrix(len(numbers), window.matrix.peak)
    return replace(window, matrix=matrix, shape=shape, numbers=numbers, registered=True)


def _warped(
    values: np.ndarray, flags: np.ndarray | None, pose: Warp, size: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """A frame on a canvas, and the flags of the entries that it observes there."""

    # Every pixel that the frame touches counts, so that L warped back fills the whole frame.
    observed = np.zeros((*size, values.shape[2]), np.uint8)
    outline = np.round(16 * pose.outline(values.shape)).astype(np.int32)
    cv2.fillConvexPoly(observed, outline, (1, 1, 1), cv2.LINE_8, 4)
    box, inward = pose.onto(values.shape, size)
    picture = np.zeros(observed.shape, values.dtype)
    warp = partial(inward.back, size=picture[box].shape)
    if flags is None:
        picture[box] = warp(values, how=cv2.INTER_CUBIC) * observed[box]
        return picture, observed
    weight = warp(flags.astype(np.float64))  # normalise by the observed weight
    observed[box] &= weight > 0.5
    means = warp(values.astype(np.float64)) / np.maximum(weight, 0.5)
    picture[box] = (means.round() if values.dtype.kind == "u" else means) * observed[box]
    return picture, observed


def _chained(steps: np.ndarray, frames: range) -> np.ndarray:
    """The poses of consecutive frames in the middle one's pixels."""
    poses = [IDENTITY]
    for j in frames[1:]:
        poses.append(poses[-1] @ steps[j])
    return np.linalg.inv(poses[len(poses) // 2]) @ np.array(poses)


def _canvas_poses(
    motions: np.ndarray, lens: Lens, size: tuple[int, int]
) -> tuple[list[Warp], tuple[int, int]]:
    """The poses on a canvas that holds all frames at the finest one's resolution, and its size.

    It has the frames' own lens distortion, so a fisheye's rim is not magnified.
    """
    rays = lens.rays(Warp(IDENTITY, lens, lens).outline(size)) @ motions.swapaxes(1, 2)
    if not lens.bend and (rays[..., 2] * rays[:, :1, 2] <= 0).any():  # a view reaches the horizon
        return [], (1 << 20, 1 << 20)
    x, y = lens.points(rays.reshape(-1, 3)).T.reshape(2, len(motions), -1)
    areas = np.abs((x * np.roll(y, 1, 1) - y * np.roll(x, 1, 1)).sum(axis=1)) / 2
    zoom = (size[0] * size[1] / areas.min()) ** 0.5
    zoom = zoom if zoom > 1.05 else 1  # where it can, the middle frame keeps its own pixels
    left, top = np.floor(zoom * x.min() + 0.5), np.floor(zoom * y.min() + 0.5)
    extent = int(np.ceil(zoom * y.max() + 0.5 - top)), int(np.ceil(zoom * x.max() + 0.5 - left))
    placing = shifting(-left, -top, zoom)
    wide = lens.under(placing)
    return [Warp(motion, lens, wide) for motion in placing @ motions], extent


def _reach(trajectory: Trajectory, start: int, end: int, size: tuple[int, int]) -> int:
    """The end index of the run of frames from `start` that fits on one canvas."""

    def fits(until: int) -> bool:
        motions = _chained(trajectory.steps, range(start, until))
        height, width = _canvas_poses(motions, trajectory.lens, size)[1]
        return height * width <= SCENE.max_canvas * size[0] * size[1]

    good, bad = start + 1, start + 2
    while bad <= end and fits(bad):
        good, bad = bad, min(2 * bad - start, max(end, bad + 1))
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if fits(middle) else (good, middle)
    # Split the remainder evenly, rather than leave a few frames a canvas to themselves.
    return good if good == end or end - good > (good - start) / 2 else (start + end + 1) // 2


def _context_poses(
    steps: np.ndarray,
    frames: range,
    pose: Warp,
    extent: tuple[int, int],
    size: tuple[int, int],
) -> dict[int, Warp]:
    """The poses of context frames among `frames`, which run outward from the one with `pose`."""
    found: list[tuple[int, Warp]] = []
    whole = corners_of(extent).astype(np.float32)
    usual = cv2.contourArea(pose(corners_of(size)).astype(np.float32))
    for j in frames:
        step = steps[j] if frames.step > 0 else np.linalg.inv(steps[j + 1])
        pose = pose._replace(motion=pose.motion @ step)
        quad = pose(corners_of(size)).astype(np.float32)
        area = cv2.contourArea(quad) / usual
        usable = cv2.isContourConvex(quad) and 1 / SCENE.max_canvas < area < SCENE.max_canvas
        least = SCENE.context_overlap * usual
        if found and not (usable and cv2.intersectConvexConvex(quad, whole)[0] > least):
            break
        found.append((j, pose))
    return dict(found[k] for k in evenly_spaced(len(found), SCENE.context_frames)) if found else {}
