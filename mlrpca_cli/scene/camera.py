"""Tell a fixed camera from a moving one, on a few pairs of frames."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import evenly_spaced
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.geometry import displacement
from mlrpca_cli.scene.matching import Match, Sketch, helps, match, resting, search, spread
from mlrpca_cli.scene.parameters import SCENE

Motion = Literal["fixed", "drifting", "moving"]


def motion(window: Window, activity: np.ndarray, workers: Workers) -> Motion:
    """Classify the camera's motion within one shot, by registering a few pairs of frames.

    Parameters
    ----------
    window : Window
        The n frames of the shot.
    activity : ndarray of shape (n,)
        `Timeline.activity`. The two most active frames are probed as well as evenly spaced ones.
    workers : Workers
        Threads for matching.

    Returns
    -------
    Motion
        Fixed; drifting slowly, by at most `max_drift` pixels; or moving. A scene with too little
        texture to tell counts as fixed.
    """
    n = window.length
    frames = sorted({*evenly_spaced(n, SCENE.motion_probes), *np.argsort(activity)[-2:].tolist()})

    def sketch(j: int) -> Sketch:
        return Sketch(*window.levels(j))

    def shifts_from(anchor: int, shift: Callable[[Sketch, int], float | None]) -> np.ndarray:
        """Shifts from the anchor, nearest frame first, until a third of all are large."""
        others = sorted(set(frames) - {anchor}, key=lambda j: abs(j - anchor))
        fixed = sketch(anchor)
        found: list[float | None] = []
        for one in workers.stream(lambda j: shift(fixed, j), others):
            found.append(one)
            if 3 * sum((x or 0) > 3 * SCENE.min_shift for x in found) > len(others):
                break
        return np.array(found, float)

    def shift_or_speed(anchor: Sketch, j: int) -> float | None:
        own, gap = sketch(j), SCENE.probe_gap if n > 3 * SCENE.probe_gap else 1
        found = shift_of(anchor, own, search)
        # A view beyond the matching range has another layout. Otherwise the motion is traffic.
        if found is None and unlike(own, anchor):
            found = shift_of(own, sketch(j - gap if j >= gap else j + gap), search)
            # Under camera drift the anchor would have matched, so a small shift is of particles.
            return found and found * (found > SCENE.min_shift)
        return found

    # If the view ends exactly as it began, unmatched frames in between show a passing occluder.
    home = shift_of(sketch(0), sketch(n - 1), match) == 0
    shifts = (
        shifts_from(0, lambda first, j: shift_of(first, sketch(j), match)) if home else np.zeros(0)
    )
    if not home or np.mean(shifts == 0) < 1 / 3:
        shifts = shifts_from(frames[len(frames) // 2], shift_or_speed)
    told = int(np.count_nonzero(~np.isnan(shifts)))
    if told <= len(shifts) / 4:  # a featureless floor, or water
        return "fixed"
    # The smaller the shifts, the more pairs must show them.
    needed = {
        SCENE.min_shift / 3: told // 3 + 1,
        SCENE.min_shift: 3,
        3 * SCENE.min_shift: min(2, told),
    }
    if not any((shifts > shift).sum() >= pairs for shift, pairs in needed.items()):
        return "fixed"
    short = n <= SCENE.motion_probes * SCENE.probe_gap
    if short or np.nanmax(shifts) > SCENE.max_drift * sketch(0).scale[0, 0]:
        return "moving"
    gap = SCENE.probe_gap
    steps = workers.map(lambda j: shift_of(sketch(abs(j - gap)), sketch(j), match), frames[1:])
    return "moving" if sum((step or 0) > SCENE.min_shift / 3 for step in steps) > 1 else "drifting"


def unlike(a: Sketch, b: Sketch) -> bool:
    """Whether the coarse layouts of two frames differ over much of the picture."""
    return bool(np.quantile(np.abs(a.layout - b.layout), 0.6) > SCENE.layout_distance)


def shift_of(a: Sketch, b: Sketch, how: Callable[[Sketch, Sketch], Match | None]) -> float | None:
    """The camera's shift between two frames, in sketch pixels; None if it cannot be determined.

    A crowd or a truck may have more corners than the background, but leaves static points all
    around it. Static points only in the middle may belong to a subject that the camera follows.
    """
    still = resting(a, b)
    wide = len(still) >= SCENE.min_inliers and spread(still, a.size) >= SCENE.min_inlier_spread
    wide = wide and _outlying(still, a)
    if wide and len(still) >= len(a.corners) / 4:
        return 0.0
    found = how(a, b)
    following = len(found.points) if found else 0
    if wide and len(still) >= following / 4:
        return 0.0
    if found is None or following <= len(a.corners) / 8:
        return None
    # A few noise points may be inliers of an object's motion by chance, and inflate its spread.
    area = np.ptp(np.quantile(found.points, [0.1, 0.9], axis=0), axis=0).prod()
    if area < SCENE.min_inlier_spread * np.prod(a.size) * 0.64:
        return None
    shift = displacement(found.motion, a.size)
    # Compensation misaligns a subject that the camera follows, but then most corners are inliers.
    if (shift > SCENE.min_shift and 2 * following > len(a.corners)) or helps(a, b, found.motion):
        return shift
    return 0.0 if shift < SCENE.min_shift else None  # more is a false match on a repeating pattern


def _outlying(points: np.ndarray, sketch: Sketch) -> bool:
    """Whether the points come near the bounding box of all corners, on two sides or more."""
    low, high = sketch.corners.min(axis=0), sketch.corners.max(axis=0)
    gaps = np.array([points.min(axis=0) - low, high - points.max(axis=0)]) / (high - low + 1)
    return bool(np.count_nonzero(gaps < SCENE.min_inlier_spread / 4) >= 2)
