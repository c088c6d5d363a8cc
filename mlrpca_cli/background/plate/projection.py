"""Fit the shadow that a subject casts on flat ground, from how the two move together.

Under a distant light, the shadow of an upright subject is about an affine image of its silhouette
that leaves the line of its feet in place: a planar homology (Van Gool, Proesmans and Zisserman,
Planar Homologies as a Basis for Grouping and Recognition). With that image C and the ground G,

    log I(x, t) = log G(x) − depth · C(x, t).

G drops out when each pixel's mean over time is subtracted. The projection and the depth are fitted
to what is left, and then also give the shadow where it never moves away.
"""

from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.pictures import EVERYWHERE, Box, blurred, box_of, resized


class Projection(NamedTuple):
    """The map from a silhouette to its shadow. Lengths are in the silhouette's pixels."""

    shear: float
    """How far left the shadow of a point falls, per pixel of the point's height."""
    scale: float
    """How far up it falls, likewise. It is negative if the shadow comes towards the camera."""
    feet: float
    """The row that stays in place, in the middle column."""
    slant: float
    """The rows by which that line drops per column, as when an animal stands at an angle."""
    penumbra: float
    """The standard deviation of the shadow's blur."""

    def antialiased(self, silhouettes: np.ndarray) -> np.ndarray:
        """The silhouettes, blurred over the rows that fall on one row of the shadow."""
        return cv2.GaussianBlur(silhouettes, (1, 0), 0, sigmaY=0.5 / max(abs(self.scale), 0.1))

    def cast(self, silhouettes: np.ndarray, box: Box = EVERYWHERE) -> np.ndarray:
        """The shadows in a `box`, from 0 to 1. Both stacks are height × width × frames."""
        shear, scale, feet, slant, penumbra = self
        middle = silhouettes.shape[1] / 2
        down, across = (range(n)[side] for n, side in zip(silhouettes.shape, box, strict=False))
        matrix = np.eye(2, 3) + np.outer([shear, scale - 1], [-slant, 1, slant * middle - feet])
        matrix[:, 2] -= across.start, down.start
        shadows = cv2.warpAffine(silhouettes, matrix, (len(across), len(down)))
        return blurred(shadows, abs(penumbra)) if penumbra else shadows


class Shadow(NamedTuple):
    """A fitted shadow."""

    projection: Projection
    depth: float
    """The negative logarithm of its factor on the brightness."""
    explained: float
    """The share of the ground's variance that it explains where it moves."""

    def depths(self, silhouettes: np.ndarray) -> np.ndarray:
        """Its depth in every pixel and frame of some silhouettes, in their shape."""
        return self.depth * self.projection.cast(self.projection.antialiased(silhouettes))


class Ground(NamedTuple):
    """The observations that a shadow is fitted to, as height × width × frames."""

    logs: np.ndarray
    """The natural logarithm of the brightness."""
    observed: np.ndarray
    """1 where that is the ground's, lit or not, and else 0."""
    noise: np.ndarray
    """The least standard deviation of the `logs`. It has one frame."""

    def within(self, box: Box) -> "Ground":
        """The same in a box."""
        return Ground(*(np.ascontiguousarray(x[box]) for x in self))

    def centred(self, values: np.ndarray) -> np.ndarray:
        """The values less each pixel's mean where it is observed, and 0 where it is not."""
        return (values - self._mean(values)) * self.observed

    def weights(self, residuals: np.ndarray) -> np.ndarray:
        """The inverse of each pixel's variance, which discounts leaves in the wind."""
        return 1 / (self._mean(np.square(residuals)) + np.square(self.noise))

    def _mean(self, values: np.ndarray) -> np.ndarray:
        sums, counts = (np.einsum("yxt,yxt->yx", x, self.observed) for x in (values, self.observed))
        return (sums / np.maximum(counts, 1))[..., None]


def fit_shadow(ground: Ground, silhouettes: np.ndarray, feet: float) -> Shadow | None:
    """Fit a shadow by a grid search, and then Gauss-Newton steps on reweighted least squares.

    Parameters
    ----------
    ground : Ground
    silhouettes : ndarray of shape (height, width, frames)
        1 on the subject, and else 0.
    feet : float
        About the subject's lowest row.

    Returns
    -------
    Shadow or None
        None if it explains too little, or is too dark for a shadow.
    """
    projection = _searched(ground, silhouettes, feet)
    reach = projection.cast(silhouettes.max(axis=2)) > 0
    box = box_of(reach.view(np.uint8), PLATE.surroundings)
    ground = ground.within(box)
    changes = ground.centred(ground.logs)
    weights = ground.weights(changes)
    # Each step moves the shadow by about a pixel. The line of the feet turns about the subject.
    steps = np.diag([0.05, projection.scale / 10, 0.5, 0.03, 0.25])
    steps[3, 2] = steps[3, 3] * (silhouettes.shape[1] / 2 - np.nonzero(silhouettes)[1].mean())
    for _ in range(PLATE.shadow_iterations):
        trials = projection, *map(Projection._make, steps + projection)
        smooth = projection.antialiased(silhouettes)
        shadows, *moved = (ground.centred(trial.cast(smooth, box)) for trial in trials)
        jacobian = np.array([shadows, *(x - shadows for x in moved)])
        weighted, jacobian = (x.reshape(len(trials), -1) for x in (jacobian * weights, jacobian))
        depth, *moves = np.linalg.lstsq(weighted @ jacobian.T, -weighted @ changes.ravel())[0]
        if depth < PLATE.unchanged_ratio:
            return None
        projection = Projection._make(np.clip(moves / depth, -2, 2) @ steps + projection)
        residuals = changes + depth * shadows
        weights = ground.weights(residuals)
    weights *= np.square(shadows).sum(axis=2, keepdims=True)
    left, whole = (np.vdot(weights * x, x) for x in (residuals, changes))
    shadow = Shadow(projection, float(depth), float(1 - left / whole))
    plausible = depth < 2 * PLATE.max_shadow_depth  # blur spreads a thin one, and so lightens it
    return shadow if plausible and shadow.explained > PLATE.min_explained_shadow else None


def _searched(ground: Ground, silhouettes: np.ndarray, feet: float) -> Projection:
    """The projection on a grid that correlates best with the ground's changes. It is sought at half
    the size, and in the silhouettes' four leading principal components over time."""
    changes, size = ground.centred(ground.logs), (len(silhouettes) // 2, silhouettes.shape[1] // 2)
    weights = ground.weights(changes) * ground.observed
    changes, weights, moves = (resized(x, size) for x in (changes * weights, weights, silhouettes))
    moves = moves - moves.mean(axis=2, keepdims=True)
    courses = np.linalg.eigh(np.tensordot(moves, moves, ((0, 1), (0, 1))))[1][:, -4:]
    changes, moves = changes @ courses, blurred(moves @ courses, 0.75)
    weights = weights.mean(axis=2, keepdims=True).repeat(4, axis=2)

    def correlation(projection: Projection) -> float:
        shadows = projection._replace(feet=projection.feet / 2, penumbra=0).cast(moves)
        return np.vdot(shadows, changes) / np.sqrt(np.vdot(shadows * weights, shadows) + 1e-6)

    scales = np.geomspace(*PLATE.shadow_scales, 5)
    shears = np.linspace(-PLATE.max_shear, PLATE.max_shear, 17)
    grid = product(shears, (*scales, *-scales), (feet, feet - 3), [0], [1])
    return min(map(Projection._make, grid), key=correlation)
