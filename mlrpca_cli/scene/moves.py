"""Find a part of a fixed camera's scene that is moved once, such as a dish that is put back.

It is static before and after, and one similarity transform maps its old position to its new one. No
single background serves both intervals. Objects that arrive or leave do not count.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import evenly_spaced
from mlrpca_cli.scene.geometry import IDENTITY
from mlrpca_cli.scene.matching import Sketch, follow, followed, residuals, spread
from mlrpca_cli.scene.parameters import SCENE


class Move(NamedTuple):
    """A displaced part of the scene, with sketches from before and after its move."""

    before: Sketch
    after: Sketch
    points: np.ndarray
    """The corners of `before` that are moved, as rows (x, y)."""

    def side(self, sketch: Sketch) -> int:
        """-1 if a frame shows the part where it was, 1 if where it ends up, and else 0."""
        old, new = (residuals(sketch, own, self.points) for own in (self.before, self.after))
        moved, stayed = new < SCENE.better_fit * old, old < SCENE.better_fit * new
        return int(moved.mean() > 0.5) - int(stayed.mean() > 0.5)


def moved_once(sketch: Callable[[int], Sketch], n: int) -> tuple[Move, int] | None:
    """Find such a move among n frames, with the index of the first frame past its midpoint."""
    move = _displaced(sketch(0), sketch(n - 1))
    if move is None:
        return None
    frames = evenly_spaced(n, SCENE.motion_probes)
    sides = [move.side(sketch(j)) for j in frames]
    known = list(filter(None, sides))
    if (
        known != sorted(known)
        or min(sides.count(-1), sides.count(1)) < 2
        or 4 * sides.count(0) > len(sides)
    ):
        return None
    between = range(frames[len(sides) - 1 - sides[::-1].index(-1)], frames[sides.index(1)])
    # A branch that bends or a subject that sways passes all that, but also moves before and after.
    first, second, last = (
        follow(move.before.picture, sketch(j).picture, move.points, levels=3)[0]
        for j in (between.start, between.stop, n - 1)
    )
    ways = first - move.points, last - second, last - move.points
    earlier, later, whole = (np.median(np.hypot(*way.T)) for way in ways)
    if 4 * (earlier + later) > whole:
        return None
    leaves, arrives = (bisect_left(between, s, key=lambda j: move.side(sketch(j))) for s in (0, 1))
    return move, between.start + (leaves + arrives) // 2


def _displaced(before: Sketch, after: Sketch) -> Move | None:
    starts, ends = followed(before, after, IDENTITY)
    rests = np.hypot(*(ends - starts).T) < SCENE.inlier_distance
    few = min(rests.sum(), (~rests).sum()) < SCENE.min_inliers
    if few or spread(starts[rests], before.size) < SCENE.min_inlier_spread:
        return None
    _, agree = cv2.estimateAffinePartial2D(
        starts[~rests], ends[~rests], ransacReprojThreshold=SCENE.inlier_distance
    )
    rigid = agree.sum() >= SCENE.min_inliers
    return Move(before, after, starts[~rests][agree[:, 0] > 0]) if rigid else None
