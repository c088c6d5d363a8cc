"""Correct each photo's L for that photo's own illumination.

Between photos that lie minutes apart, shadows and fog move to where no other has them, so no L of
low rank holds them. But illumination multiplies the scene by a smooth field, whereas an object has
a closed outline and a texture of its own. And a region that a photo from long before or after
shows identically is scenery: fresh snow, or the shadow of the same hour.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.fixed import FixedLowRank
from mlrpca_cli.background.parameters import BACKGROUND
from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.render import FrameByFrame, Renderable
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import DISTINCT, LIFT, distance, inpaint, local_range
from mlrpca_cli.imaging.pictures import SQUARE, reduced, resized, size_within
from mlrpca_cli.rpca.parts import Factors, Parts
from mlrpca_cli.rpca.solve import Solution


class References(NamedTuple):
    """The indices of the photos that one photo is compared with."""

    distant: np.ndarray
    """Others that look like it, but lie too far off in time to have its animal."""
    mates: np.ndarray
    """Its neighbours in its burst."""


class RelitLowRank(FixedLowRank):
    """The solver's L for a series of photos, times an illumination field for each."""

    continuous, cost = False, 2

    def __init__(self, window: Window, solved: Solved, references: Sequence[References]) -> None:
        super().__init__(window, window.length, solved, None)
        self._references = references

    def parts(self, frames: slice) -> Renderable:
        """L and S for some photos, formed one at a time."""
        return _Relit(self.window, frames, self.solved.solution, self._references)


@dataclass(frozen=True)
class _Relit(FrameByFrame):
    solution: Solution
    references: Sequence[References]

    def _parts(self, j: int) -> Parts:
        low_rank = self.solution.factors.columns(slice(j, j + 1)).reshape(self.window.shape)
        values, observed = self.window.stack(slice(j, j + 1))
        column = Factors.of_column(
            self._relit(j, values[0], low_rank) if observed is None else low_rank
        )
        return Parts(self.window.matrix, slice(j, j + 1), [column], self.solution.threshold)

    def _relit(self, j: int, photo: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
        window, shown, whole = self.window, self.window.scales.shown, self.window.shape[:2]
        size = size_within(whole, BACKGROUND.gain_field_pixels)

        def small(values: np.ndarray) -> np.ndarray:
            return shown.levels(reduced(values, size)).astype(np.float32)

        frame, scene = small(photo), small(low_rank)
        field = light_on(frame, scene)
        lift = np.float32(LIFT * (shown.white - shown.black) / 255 - shown.black)
        low_rank += lift
        low_rank *= resized(field, whole, cv2.INTER_LINEAR)
        low_rank -= lift
        others, mates = (
            [small(window.stack(slice(k, k + 1))[0][0]) for k in some]
            for some in self.references[j]
        )
        known = vouched(frame, (scene + LIFT) * field - LIFT, others, mates)
        np.copyto(
            low_rank, photo, where=resized(known, whole, cv2.INTER_NEAREST).view(bool)[..., None]
        )
        return low_rank


def vouched(
    frame: np.ndarray,
    scene: np.ndarray,
    others: Iterable[np.ndarray],
    mates: Iterable[np.ndarray] = (),
) -> np.ndarray:
    """Flag the regions that differ from the scene, and match one of the `others` far better.

    Only a whole region counts, with its margin, or two animals on one path would excuse each other.
    And it must be as like in all `mates`, for the scene does not stir within a burst.
    """
    apart = (cv2.blur(distance(frame, scene), (3, 3)) > DISTINCT).view(np.uint8)
    count, labels = cv2.connectedComponents(cv2.dilate(apart, SQUARE, iterations=2))
    inside = labels > 0
    owners, own = labels[inside].astype(int), _smoothed(frame, 1)[inside] + LIFT

    def residuals(other: np.ndarray) -> np.ndarray:
        """Each region's sum of squares, under its best gain in each channel. Grass stirs, so the
        finest detail is left out."""
        known, total = _smoothed(other, 1)[inside] + LIFT, np.zeros(count)
        for a, b in zip(own.T.astype(float), known.T.astype(float), strict=True):
            aa, ab, bb = (np.bincount(owners, x, count) for x in (a * a, a * b, b * b))
            total += aa - ab**2 / (bb + 1e-9)
        return total

    least = reduce(np.minimum, map(residuals, others), np.full(count, np.inf))
    least = reduce(np.maximum, map(residuals, mates), least)
    scenery = least < BACKGROUND.reference_residual * residuals(scene)
    return scenery[labels.astype(int)].view(np.uint8)


def light_on(frame: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """The illumination field that takes the scene to the frame, inpainted over possible objects.

    Steps in the ratio divide the picture. A region is merely lit if it is the largest, if it has
    hardly changed, or if the scene's own texture shows in it.
    """
    own, known = (_smoothed(np.log(np.maximum(x, 0) + LIFT), 0.8) for x in (frame, scene))
    ratios = own - known
    steps, texture = local_range(ratios), local_range(known)
    sharp = (steps > BACKGROUND.max_gain_step + 2 * np.median(steps)).view(np.uint8)
    sharp = cv2.dilate(sharp, SQUARE, iterations=2)
    count, labels = cv2.connectedComponents(1 - sharp, connectivity=4)

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels.ravel(), values.ravel(), count)

    areas = sums(1 - sharp)
    lit = (sums(texture) > 2 * sums(steps)) | (sums(distance(frame, scene)) < DISTINCT * areas)
    lit[areas.argmax()], lit[0] = True, False
    field = inpaint(np.moveaxis(ratios, 2, 0), lit[labels.astype(int)])
    return np.exp(_smoothed(np.dstack(list(field)), 2))


def _smoothed(picture: np.ndarray, deviation: float) -> np.ndarray:
    return cv2.GaussianBlur(picture, (0, 0), deviation).reshape(picture.shape)
