"""L for a series of photos: the solver's, under each photo's illumination and on its own ground.

Between photos that lie minutes apart, shadows and fog move to where no other has them, so no L of
low rank holds them. But illumination multiplies the scene by a smooth field, whereas an object has
a closed outline and a texture of its own. Where the ground has changed, as under fresh snow, a
region is taken from the reference on its `timeline` that is in the same state.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from mlrpca_cli.background.fixed import FixedLowRank
from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.photos.parameters import TIMELINE
from mlrpca_cli.background.photos.timeline import Timeline
from mlrpca_cli.background.photos.visitors import VisitorDetector
from mlrpca_cli.background.render import FrameByFrame, Renderable
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import DISTINCT, LIFT, distance, inpaint, local_range
from mlrpca_cli.imaging.pictures import SQUARE, blurred, like, reduced, resized, size_within
from mlrpca_cli.rpca.parts import Factors, Parts
from mlrpca_cli.rpca.solve import Solution
from mlrpca_cli.runtime.workers import Workers


class RelitLowRank(FixedLowRank):
    """The solver's L for a series of photos, corrected for each; and what each has beyond it."""

    continuous, cost = False, 2

    def __init__(
        self, window: Window, solved: Solved, timeline: Timeline, workers: Workers
    ) -> None:
        super().__init__(window, window.length, solved, None)
        self._timeline = timeline
        if timeline.watched is None:
            return
        detector = VisitorDetector(
            timeline,
            timeline.watched,
            partial(_photo, solved.solution, window),
            partial(_column, solved.solution, window),
            window.scales.shown,
            workers,
        )
        blank = solved.coarse_mask.blank if solved.coarse_mask else self.invalid
        self.sightings = workers.map(lambda j: detector(j, blank[j]), range(window.length))

    def parts(self, frames: slice) -> Renderable:
        """L and S for some photos, formed one at a time."""
        return _Relit(self.window, frames, self.solved.solution, self._timeline)


@dataclass(frozen=True)
class _Relit(FrameByFrame):
    solution: Solution
    timeline: Timeline

    def _parts(self, j: int) -> Parts:
        low_rank = _column(self.solution, self.window, j)
        column = Factors.of_column(self._relit(j, _photo(self.solution, self.window, j), low_rank))
        return Parts(self.window.matrix, slice(j, j + 1), [column], self.solution.threshold)

    def _relit(self, j: int, photo: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
        window, shown, whole = self.window, self.window.scales.shown, self.window.shape[:2]
        size = size_within(whole, TIMELINE.gain_field_pixels)

        def small(values: np.ndarray) -> np.ndarray:
            return shown.levels(reduced(values, size)).astype(np.float32)

        frame, scene = small(photo), small(low_rank)
        field = light_on(frame, scene)
        others, mates = (
            [_photo(self.solution, window, k) for k in some[j]] for some in self.timeline[:2]
        )
        scene = (scene + LIFT) * field - LIFT
        states, gains = states_of(frame, scene, [*map(small, others)], [*map(small, mates)])
        field[states > 0] = gains[states > 0]
        states = resized(states, whole, cv2.INTER_NEAREST)
        taken = np.flatnonzero(states)
        for k, other in enumerate(others, 1):
            pixels = np.unravel_index(taken[states.flat[taken] == k], whole)
            low_rank[pixels] = other[pixels]
        lift = np.float32(LIFT * shown.step - shown.black)
        low_rank += lift
        low_rank *= resized(field, whole, cv2.INTER_LINEAR)
        low_rank -= lift
        return low_rank


def _photo(solution: Solution, window: Window, j: int) -> np.ndarray:
    """Photo j, with L in the place of any missing entries."""
    values, observed = window.stack(slice(j, j + 1))
    if observed is None:
        return values[0]
    return np.where(observed[0], values[0], like(_column(solution, window, j), values))


def _column(solution: Solution, window: Window, j: int) -> np.ndarray:
    return solution.factors.columns(slice(j, j + 1)).reshape(window.shape)


def states_of(
    frame: np.ndarray, scene: np.ndarray, others: Sequence[np.ndarray], mates: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, which of the `others` shows its ground, from 1, or 0 for the scene; and the
    gain in each channel that takes that one to the frame.

    A region that differs from the scene must match far better as a whole, with its margin, and in
    all `mates` too, or two animals on one path would stand in for each other. Grass stirs, so fine
    detail is left out.
    """
    apart = (cv2.blur(distance(frame, scene), (3, 3)) > DISTINCT).view(np.uint8)
    count, labels = cv2.connectedComponents(cv2.dilate(apart, SQUARE, iterations=2))
    inside = labels > 0
    owners = labels[inside].astype(int)
    pictures = frame, scene, *others, *mates
    own, *known = (blurred(x, 1)[inside].T.astype(float) + LIFT for x in pictures)

    def sums(values: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(owners, channel, count) for channel in values]).T

    cross = np.array([sums(own * other) for other in known])
    gains = cross / np.array([sums(other**2) + 1e-9 for other in known])
    residuals, stirs = np.split((sums(own**2) - gains * cross).sum(axis=2), [1 + len(others)])
    residuals[0] *= TIMELINE.reference_residual
    best = residuals.argmin(axis=0) * (stirs < residuals[0]).all(axis=0)
    return best.astype(np.uint8)[labels], gains[best, np.arange(count)].astype(np.float32)[labels]


def light_on(frame: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """The illumination field that takes the scene to the frame, inpainted over possible objects.

    Steps in the ratio divide the picture. A region is merely lit if it is the largest, if it has
    hardly changed, or if the scene's own texture shows in it.
    """
    own, known = (blurred(np.log(np.maximum(x, 0) + LIFT), 0.8) for x in (frame, scene))
    ratios = own - known
    steps, texture = local_range(ratios), local_range(known)
    sharp = (steps > TIMELINE.max_gain_step + 2 * np.median(steps)).view(np.uint8)
    sharp = cv2.dilate(sharp, SQUARE, iterations=2)
    count, labels = cv2.connectedComponents(1 - sharp, connectivity=4)

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels.ravel(), values.ravel(), count)

    areas = sums(1 - sharp)
    lit = (sums(texture) > 2 * sums(steps)) | (sums(distance(frame, scene)) < DISTINCT * areas)
    lit[areas.argmax()], lit[0] = True, False
    field = inpaint(np.moveaxis(ratios, 2, 0), lit[labels.astype(int)])
    return np.exp(blurred(np.dstack(list(field)), 2))
