"""Give each photo's L that photo's own light.

Between photos that lie minutes apart, shadows and fog move to where no other has them, so no L of
low rank holds them. But light multiplies the scene by a smooth field, where an object has an edge
all round and a texture of its own.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import SQUARE, resized
from mlrpca_cli.pipeline.plate.cells import DISTINCT, LIFT, distance, filled
from mlrpca_cli.pipeline.solve.fixed import FixedSegment
from mlrpca_cli.pipeline.solve.render import FrameByFrame, Renderable
from mlrpca_cli.solvers.parts import Factors, Parts
from mlrpca_cli.solvers.solve import Solution

PIXELS = 80_000
"""The most pixels of the field."""

SMOOTH = 0.08
"""Light changes by under this share from a pixel's one neighbour to the other, beyond the noise."""


class RelitSegment(FixedSegment):
    cost = 2

    def parts(self, frames: slice) -> Renderable:
        return _Relit(self.window, frames, self.solved.solution)


@dataclass(frozen=True)
class _Relit(FrameByFrame):
    solution: Solution

    def _parts(self, j: int) -> Parts:
        window, (black, white) = self.window, self.window.scales.shown
        low_rank = self.solution.factors.columns(slice(j, j + 1)).reshape(window.shape)
        values, observed = window.stack(slice(j, j + 1))
        if observed is None:
            lift = np.float32(LIFT * (white - black) / 255 - black)
            shrink = max(1.0, (window.shape[0] * window.shape[1] / PIXELS) ** 0.5)
            size = max(1, round(window.shape[0] / shrink)), max(1, round(window.shape[1] / shrink))
            pictures = (window.scales.shown.levels(resized(x, size)) for x in (values[0], low_rank))
            field = light_on(*(x.astype(np.float32) for x in pictures))
            low_rank = (low_rank + lift) * resized(field, window.shape[:2], cv2.INTER_LINEAR) - lift
        column = Factors.of_column(low_rank)
        return Parts(window.matrix, slice(j, j + 1), [column], self.solution.threshold)


def light_on(frame: np.ndarray, scene: np.ndarray) -> np.ndarray:
    """The factor that takes the scene to the frame, continued over whatever may be an object.

    Steps of the factor part the picture. A part is merely lit if it is the largest, if it has hardly
    changed, or if the scene's own texture shows in it.
    """
    own, known = (_smoothed(np.log(np.maximum(x, 0) + LIFT), 0.8) for x in (frame, scene))
    ratios = own - known
    steps, texture = _steps(ratios), _steps(known)
    sharp = (steps > SMOOTH + 2 * np.median(steps)).view(np.uint8)
    sharp = cv2.dilate(sharp, SQUARE, iterations=2)
    count, labels = cv2.connectedComponents(1 - sharp, connectivity=4)

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(labels.ravel(), values.ravel(), count)

    areas = sums(1 - sharp)
    lit = (sums(texture) > 2 * sums(steps)) | (sums(distance(frame, scene)) < DISTINCT * areas)
    lit[areas.argmax()], lit[0] = True, False
    field = filled(np.moveaxis(ratios, 2, 0), lit[labels.astype(int)])
    return np.exp(_smoothed(np.dstack(list(field)), 2))


def _smoothed(picture: np.ndarray, deviation: float) -> np.ndarray:
    return cv2.GaussianBlur(picture, (0, 0), deviation).reshape(picture.shape)


def _steps(picture: np.ndarray) -> np.ndarray:
    """The greatest range of any channel around each pixel."""
    ends = (step(picture, SQUARE).reshape(picture.shape) for step in (cv2.dilate, cv2.erode))
    return distance(*ends)
