"""Tell a fixed camera from a moving one, on a few pairs of frames."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from mlrpca_cli.imaging.pictures import evenly_spaced
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.shots.geometry import displacement
from mlrpca_cli.pipeline.shots.matching import (
    FEWEST,
    SPREAD,
    Match,
    Sketch,
    helps,
    match,
    resting,
    search,
    spread,
)
from mlrpca_cli.runtime.workers import Workers

FRAMES = 16
"""How many evenly spread frames are looked at."""

JOLT = 1.5
"""In a sketch's pixels. A camera moves if it shifts thrice by this, or often by a third of it."""

FAR = 0.12
"""Two views are different if much of their layouts differs by this much."""

GAP = 4
"""Frames are compared at least this far apart if possible. Waves do not last as long."""


CREEP = 2.0
"""In a frame's pixels: a view that stays this near, and does not tremble, is a fixed camera's."""

Motion = Literal["fixed", "creeping", "moving"]


def motion(window: Window, activity: np.ndarray, workers: Workers) -> Motion:
    """`activity` says how much each frame differs from the one before, to show where to look."""
    n = window.length
    frames = sorted({*evenly_spaced(n, FRAMES), *np.argsort(activity)[-2:].tolist()})

    def sketch(j: int) -> Sketch:
        return Sketch(*window.levels(j))

    def shifts_from(anchor: int, shift: Callable[[Sketch, int], float | None]) -> np.ndarray:
        """The nearest first, and no more once a third of all show the view far away."""
        others = sorted(set(frames) - {anchor}, key=lambda j: abs(j - anchor))
        fixed = sketch(anchor)
        found: list[float | None] = []
        for one in workers.stream(lambda j: shift(fixed, j), others):
            found.append(one)
            if 3 * sum((x or 0) > 3 * JOLT for x in found) > len(others):
                break
        return np.array(found, float)

    def shift_or_speed(anchor: Sketch, j: int) -> float | None:
        own, gap = sketch(j), GAP if n > 3 * GAP else 1
        found = shift_of(anchor, own, search)
        # A view that has moved out of reach looks different. Otherwise traffic is what moves.
        if found is None and unlike(own, anchor):
            found = shift_of(own, sketch(j - gap if j >= gap else j + gap), search)
            # Had the camera crept, the anchor would have matched. So particles are drifting.
            return found and found * (found > JOLT)
        return found

    # If the view ends exactly as it began, what cannot be placed in between is a passing lorry.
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
    needed = {JOLT / 3: told // 3 + 1, JOLT: 3, 3 * JOLT: min(2, told)}
    if not any((shifts > shift).sum() >= pairs for shift, pairs in needed.items()):
        return "fixed"
    if np.nanmax(shifts) > CREEP * sketch(0).scale[0, 0] or n <= FRAMES * GAP:
        return "moving"
    steps = workers.map(lambda j: shift_of(sketch(abs(j - GAP)), sketch(j), match), frames[1:])
    return "moving" if sum((step or 0) > JOLT / 3 for step in steps) > 1 else "creeping"


def unlike(a: Sketch, b: Sketch) -> bool:
    return bool(np.quantile(np.abs(a.layout - b.layout), 0.6) > FAR)


def shift_of(a: Sketch, b: Sketch, how: Callable[[Sketch, Sketch], Match | None]) -> float | None:
    """How far the view has moved; None if there is no telling.

    A crowd or a lorry may outnumber the background, but leaves points at rest all around it.
    Points that rest only in the middle may be those of a subject that the camera follows.
    """
    still = resting(a, b)
    wide = len(still) >= FEWEST and spread(still, a.size) >= SPREAD and _outlying(still, a)
    if wide and len(still) >= len(a.corners) / 4:
        return 0.0
    found = how(a, b)
    following = len(found.points) if found else 0
    if wide and len(still) >= following / 4:
        return 0.0
    if found is None or following <= len(a.corners) / 8:
        return None
    # A few points of noise may agree with an object by chance, and lend it their spread.
    if (
        np.ptp(np.quantile(found.points, [0.1, 0.9], axis=0), axis=0).prod()
        < SPREAD * np.prod(a.size) * 0.64
    ):
        return None
    shift = displacement(found.motion, a.size)
    # Undoing the motion spoils a followed subject, but then most corners bear it out.
    if (shift > JOLT and 2 * following > len(a.corners)) or helps(a, b, found.motion):
        return shift
    return 0.0 if shift < JOLT else None  # a larger one has matched the wrong window of a row


def _outlying(points: np.ndarray, sketch: Sketch) -> bool:
    """Whether some of its corners reach about as far as any do, on two sides or more."""
    low, high = sketch.corners.min(axis=0), sketch.corners.max(axis=0)
    gaps = np.array([points.min(axis=0) - low, high - points.max(axis=0)]) / (high - low + 1)
    return bool(np.count_nonzero(gaps < SPREAD / 4) >= 2)
