"""Find shot boundaries: cuts, fades, switches of night mode, and rearrangements of the scene.

A cut is a frame difference far larger than its neighbours, after which the earlier view does not
return for a while. A flash or a corrupt frame does not last. A lamp leaves the detail unchanged. A
truck or a pan takes several frames to change the picture.
"""

from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import reduced, resized, tall
from mlrpca_cli.runtime.workers import Workers, spans
from mlrpca_cli.scene.fades import fades
from mlrpca_cli.scene.geometry import displacement
from mlrpca_cli.scene.matching import Sketch, follow, helps, resting, search
from mlrpca_cli.scene.moves import moved_once
from mlrpca_cli.scene.parameters import SCENE

_SIZE = 24, 32


class Timeline(NamedTuple):
    """The shot boundaries of a window, as indices into it."""

    cuts: list[int]
    """The first frame of each shot after the first."""
    mixed: list[int]
    """The frames of the fades."""
    activity: np.ndarray
    """Per frame, the mean absolute difference from the one before, in units of its contrast."""


def timeline(window: Window, workers: Workers) -> Timeline:
    """Detect the shot boundaries of a window.

    Candidates come from differences of 24 × 32 thumbnails, and are verified by feature matching.

    Parameters
    ----------
    window : Window
        n frames in order of time.
    workers : Workers
        Threads that make the thumbnails.

    Returns
    -------
    Timeline
        The indices of the cuts and of the frames within fades, and the activity, of shape (n,).
    """
    batches = spans(window.length, min(max(1, (8 << 20) // window.matrix.rows), 64))
    parts = zip(
        *workers.map(lambda frames: _summary(_thumbnails(window, frames)), batches), strict=True
    )
    shapes, contrast, colour = map(np.concatenate, parts)
    # A blank frame belongs to the shot before it, and is skipped.
    shown = np.flatnonzero(contrast > 0.15 * np.quantile(contrast, 0.9))
    shapes, contrast, colour = shapes[shown], contrast[shown], colour[shown]
    jumps = np.array([0, *(cv2.norm(a, b, cv2.NORM_L1) / a.size for a, b in pairwise(shapes))])[
        : len(shown)
    ]

    more, less = np.maximum(colour[1:], colour[:-1]), np.minimum(colour[1:], colour[:-1])
    dims = more > 2 * less + SCENE.min_colour / 2
    cuts, mixed, start = [], [], 0
    jump, shortest = SCENE.cut_ratio * SCENE.layout_distance, SCENE.min_shot
    for run in fades(shapes * contrast[:, None], 2 * jump * contrast):
        if _is_cut(window, shown[: run.start][-shortest:], shown[run.stop :][:shortest]):
            mixed += shown[run.start : run.stop].tolist()
            cuts.append(int(shown[(run.start + run.stop) // 2]))
    for k in (np.flatnonzero(dims | (jumps[1:] > jump)) + 1).tolist():
        faded = any(abs(shown[k] - j) < SCENE.min_shot for j in mixed)
        if faded or not start + SCENE.min_shot <= k <= len(shown) - SCENE.min_shot:
            continue
        before, after = slice(k - SCENE.min_shot, k), slice(k, k + SCENE.min_shot)
        widespread = np.mean(np.abs(shapes[k] - shapes[k - 1]) > SCENE.layout_distance) > 1 / 3
        usual = (np.median(jumps[side][1:]) for side in (before, after))
        around = max(*usual, SCENE.layout_distance)
        if (
            _loses_colour(colour[before], colour[after])
            or _loses_colour(colour[after], colour[before])
            or (
                jumps[k] > SCENE.cut_ratio * around
                and widespread
                and _is_cut(window, shown[before], shown[after])
            )
        ):
            cuts.append(int(shown[k]))
            start = k
    activity = np.zeros(window.length)
    activity[shown] = jumps
    edges = [0, *sorted(cuts), window.length]
    for first, end in pairwise(edges):
        cuts += _rearrangements(
            window, [j for j in shown.tolist() if first <= j < end and j not in mixed]
        )
    return Timeline(sorted({j for j in cuts if 2 <= j <= window.length - 2}), mixed, activity)


def _rearrangements(window: Window, frames: list[int]) -> list[int]:
    if len(frames) < 2 * SCENE.min_shot:
        return []
    found = moved_once(lambda k: Sketch(*window.levels(frames[k])), len(frames))
    inside = range(SCENE.min_shot, len(frames) - SCENE.min_shot + 1)
    return [frames[found[1]]] if found and found[1] in inside else []


def colourfulness(picture: np.ndarray) -> float:
    """The greatest standard deviation of a channel's chromaticity; 0 for a grey picture."""
    return float(_summary(reduced(picture, _SIZE)[None].astype(np.float32))[2][0])


def _thumbnails(window: Window, frames: slice) -> np.ndarray:
    """Thumbnails of `_SIZE`, each pixel the mean of 4 × 4 samples of the frame."""
    values, (height, width) = window.stack(frames)[0], _SIZE
    rows = values.take(np.arange(4 * height) * window.shape[0] // (4 * height), axis=1)
    sparse = resized(tall(rows), (len(rows) * 4 * height, 4 * width), cv2.INTER_NEAREST)
    small = resized(window.scales.shown.levels(sparse), (len(rows) * height, width))
    return small.reshape(len(rows), height, width, -1).astype(np.float32)


def _summary(thumbnails: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per thumbnail: its centred values divided by its contrast, that contrast (the mean absolute
    deviation), and its `colourfulness`."""
    flat = thumbnails.reshape(len(thumbnails), -1, thumbnails.shape[3]).swapaxes(1, 2).copy()
    means = flat.mean(axis=2, keepdims=True)
    centred = (flat - means).reshape(len(flat), -1)
    contrast, brightness = np.abs(centred).mean(axis=1), flat.mean(axis=1, keepdims=True)
    hues = (flat - brightness) / (brightness + means.mean(axis=1, keepdims=True) / 8 + 1e-6)
    return centred / (contrast[:, None] + 1e-9), contrast, hues.std(axis=2).max(axis=1)


def _loses_colour(day: np.ndarray, night: np.ndarray) -> bool:
    """Whether steady colourfulness vanishes at once, as at a switch to infrared. One frame on each
    side may be transitional."""
    least, most = np.sort(day)[1], np.sort(night)[-2]
    steady = least > max(SCENE.min_colour, 0.75 * day.max())
    return bool(steady and most < SCENE.night_colour * least)


def _is_cut(window: Window, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether both sides show a scene, and not the same one."""
    early, last, first, late = (
        Sketch(*window.levels(j)) for j in (before[0], before[-1], after[0], after[-1])
    )
    pairs = (last, first), (last, late), (early, first), (early, late)
    shift = next((found for pair in pairs if (found := _link(*pair)) is not None), None)
    if shift is not None and not (
        shift < SCENE.inlier_distance
        and _gone(last, early, first, late)
        and _gone(first, late, last, early)
    ):
        return False
    middles = (side[len(side) // 2 - 1 :][:2] for side in (before, after))
    return all(_likeness(*(Sketch(*window.levels(j)) for j in pair[[0, -1]])) for pair in middles)


def _gone(own: Sketch, neighbour: Sketch, *others: Sketch) -> bool:
    """Whether much of a shot's static detail is in none of the `others`, though the rest is where
    it was. Two streets may have the same road surface."""
    steady = resting(own, neighbour)
    found = [follow(own.picture, other.picture, steady, levels=0)[1] for other in others]
    return len(steady) > len(own.corners) / 2 and 1 / 8 < np.any(found, axis=0).mean() < 0.6


def _link(a: Sketch, b: Sketch) -> float | None:
    """The shift in sketch pixels between two views of one scene; None if they do not match. A large
    shift is verified, since rows of windows or markings can match by chance."""
    if (found := search(a, b)) is None:
        return None
    shift = displacement(found.motion, a.size)
    return shift if shift < SCENE.inlier_distance or helps(a, b, found.motion) else None


def _likeness(a: Sketch, b: Sketch) -> bool:
    """Whether two neighbouring frames are correlated or can be registered, unlike noise."""
    return bool(
        cv2.matchTemplate(a.picture, b.picture, cv2.TM_CCOEFF_NORMED)[0, 0] > 0.3 or search(a, b)
    )
