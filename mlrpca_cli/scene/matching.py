"""Find the homography between two pictures of one scene, in the pixels of their sketches."""

from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import grey, reduced, resized, size_within
from mlrpca_cli.scene.calibration import Pairs, fitted
from mlrpca_cli.scene.geometry import IDENTITY, Lens, Warp, corners_of, moved, scaling, shifting
from mlrpca_cli.scene.parameters import SCENE


class Sketch:
    """A frame's band-passed 8-bit thumbnail, contrast-normalised to discount illumination."""

    def __init__(self, picture: np.ndarray, observed: np.ndarray | None = None) -> None:
        self.size = size_within(picture.shape, SCENE.sketch_pixels)
        self.scale = scaling(picture.shape, self.size)
        """The homography from the frame's pixels to the sketch's."""
        self.lens = Lens()
        if observed is not None:  # inpaint holes, or they would pass for detail
            weight = observed.astype(np.float32)
            sums = (cv2.GaussianBlur(x, (7, 7), 1) for x in (picture * weight, weight + 1e-4))
            picture = np.where(observed, picture, np.atleast_3d(np.divide(*sums))).astype(
                np.float32
            )
        luma = reduced(grey(picture), self.size).astype(np.float32)
        layout = resized(luma, (24, 32)) - luma.mean()
        self.layout = layout / (np.abs(layout).mean() + 1e-6)
        """The frame at 24 × 32, centred and divided by its mean absolute deviation."""
        detail = cv2.GaussianBlur(luma, (3, 3), 0) - cv2.blur(luma, (15, 15))
        contrast = cv2.blur(np.abs(detail), (31, 31))
        floor = np.float32(0.5 * cv2.mean(contrast)[0] + 1e-6)
        self.picture = cv2.convertScaleAbs(np.maximum(detail / (contrast + floor) * 40 + 128, 0))

    @cached_property
    def corners(self) -> np.ndarray:
        """The strongest Shi-Tomasi corner in each square of a grid, as rows (x, y)."""
        side = max(6, round(self.picture.size**0.5 / SCENE.corner_grid))
        rows, columns = ((n - 8) // side for n in self.size)
        if min(rows, columns) < 1:
            return np.zeros((0, 2), np.float32)
        quality = cv2.cornerMinEigenVal(self.picture, 7)[
            4 : 4 + rows * side, 4 : 4 + columns * side
        ]
        squares = (
            quality.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, -1)
        )
        best = squares.max(axis=2)
        down, across = np.nonzero(best > 0.05 * np.quantile(best, 0.9))
        y, x = np.divmod(squares.argmax(axis=2)[down, across], side)
        return np.column_stack([across * side + x + 4, down * side + y + 4]).astype(np.float32)


class Match(NamedTuple):
    """A homography between two sketches, and its inliers."""

    motion: np.ndarray
    """3 × 3, from the first sketch's pixels to the second's."""
    points: np.ndarray
    """The inlier corners of the first sketch, as rows (x, y)."""


def match(first: Sketch, second: Sketch, guess: np.ndarray = IDENTITY) -> Match | None:
    """Track corners from an initial `guess`, and fit a motion to them by RANSAC. None if no motion
    explains enough of the picture."""
    return _fit(*followed(first, second, guess), first.size, first.lens)


def correlated(first: Sketch, second: Sketch) -> np.ndarray:
    """The shift from one sketch to the other by phase correlation, as a homography."""
    pictures = (one.picture - np.float32(128) for one in (first, second))
    return shifting(*cv2.phaseCorrelate(*pictures)[0])


def followed(first: Sketch, second: Sketch, guess: np.ndarray) -> Pairs:
    """Correspondences of the corners that can be tracked from an initial homography `guess`."""
    warp = Warp(guess, first.lens, first.lens)
    near = warp.back(second.picture, first.size, beyond=128)
    # The coarse levels of a pyramid reach far, but a large object drags its surroundings along.
    ends, found = follow(first.picture, near, first.corners, levels=0)
    ends[~found], found[~found] = follow(first.picture, near, first.corners[~found], levels=3)
    return first.corners[found], warp(ends[found])


def search(first: Sketch, second: Sketch) -> Match | None:
    """Like `match`, but for any displacement: if tracking fails, ORB features give the guess."""
    if direct := match(first, second):
        return direct
    if min(first.size) < 48:
        return None
    orb = cv2.ORB.create(600, nlevels=4, edgeThreshold=16, patchSize=21)
    (a, marks_a), (b, marks_b) = (orb.detectAndCompute(s.picture, None) for s in (first, second))
    if min(len(a), len(b)) < SCENE.min_inliers:
        return None
    pairs = cv2.BFMatcher(cv2.NORM_HAMMING, True).match(marks_a, marks_b)
    starts = np.array([a[pair.queryIdx].pt for pair in pairs])
    ends = np.array([b[pair.trainIdx].pt for pair in pairs])
    if len(pairs) < SCENE.min_inliers:
        return None
    rough, agree = cv2.estimateAffinePartial2D(starts, ends, ransacReprojThreshold=4)
    if (
        rough is None
        or agree.sum() < SCENE.min_inliers
        or not _plausible(np.vstack([rough, [0, 0, 1]]), first.size)
    ):
        return None
    return match(first, second, np.vstack([rough, [0, 0, 1]]))


def follow(
    a: np.ndarray, b: np.ndarray, points: np.ndarray, levels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Track points from picture a to b by pyramidal Lucas-Kanade. Returns their positions in b, and
    flags of those whose patches look alike."""
    if not len(points):
        return points.copy(), np.zeros(0, bool)
    enough = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02
    ends, found, residual = cv2.calcOpticalFlowPyrLK(
        a, b, points, points.copy(), winSize=(16, 16), maxLevel=levels, criteria=enough
    )
    residual[found == 0] = np.inf  # OpenCV leaves it unset there
    return ends, residual.ravel() < SCENE.similar_patch * _contrast(a, points)


def resting(first: Sketch, second: Sketch) -> np.ndarray:
    """The static corners of the first sketch: those whose patches are unchanged in the second."""
    residual = residuals(first, second, first.corners)
    return first.corners[residual < SCENE.identical_patch * _contrast(first.picture, first.corners)]


def residuals(first: Sketch, second: Sketch, points: np.ndarray) -> np.ndarray:
    """The mean absolute difference of the sketches in a 15 × 15 patch around each point."""
    return _around(cv2.absdiff(first.picture, second.picture), points)


def helps(first: Sketch, second: Sketch, motion: np.ndarray) -> bool:
    """Whether compensating a motion clearly lowers the residual in many blocks and raises it in
    few.

    Waves and noise do not improve. A motion that follows the traffic misaligns the road's markings.
    """
    squares = max(1, first.size[0] // 16), max(1, first.size[1] // 16)
    warp, white = Warp(motion), np.full_like(second.picture, 255)
    inside = resized(warp.back(white, first.size, beyond=0), squares) == 255
    # Blur both sides: interpolation smooths one, which alone would lower the residual of noise.
    pictures = first.picture, second.picture, warp.back(second.picture, first.size, beyond=128)
    target, *others = (cv2.blur(picture, (5, 5)) for picture in pictures)
    before, after = (
        resized(cv2.absdiff(target, x).astype(np.float32), squares)[inside] + 1 for x in others
    )
    improved = np.count_nonzero(after < SCENE.better_fit * before)
    worsened = np.count_nonzero(before < SCENE.better_fit * after)
    return bool(improved > 4 * worsened + 0.05 * len(before))


def _contrast(picture: np.ndarray, points: np.ndarray) -> np.ndarray:
    return _around(cv2.absdiff(picture, cv2.blur(picture, (9, 9))), points)


def _around(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    x, y = points.round().astype(int).T
    return cv2.blur(values, (15, 15))[y, x]


def _fit(starts: np.ndarray, ends: np.ndarray, size: tuple[int, int], lens: Lens) -> Match | None:
    """Fit a similarity by RANSAC, or a homography if it lowers the truncated residuals by more than
    a penalty on its extra parameters."""
    if len(starts) < SCENE.min_inliers:
        return None
    straight = [Lens().points(lens.rays(points)) for points in (starts, ends)]
    # Unlike the USAC methods, classic RANSAC always draws the same samples, so results repeat.
    similarity, _ = cv2.estimateAffinePartial2D(
        straight[0], straight[1], ransacReprojThreshold=SCENE.inlier_distance
    )
    homography, agree = cv2.findHomography(
        straight[0], straight[1], cv2.RANSAC, SCENE.inlier_distance, maxIters=300, confidence=0.99
    )
    if lens.bend and homography is not None:  # undistortion magnifies the errors at the rim
        homography = fitted(starts[agree[:, 0] > 0], ends[agree[:, 0] > 0], lens).motion
    best, least = None, np.inf
    for motion, freedom in ((similarity, 4), (homography, 8)):
        if motion is None:
            continue
        motion = motion if len(motion) == 3 else np.vstack([motion, [0, 0, 1]])
        misses = np.linalg.norm(Warp(motion, lens, lens)(starts) - ends, axis=1)
        misses = misses / SCENE.inlier_distance
        points = starts[misses < 1]
        cost = np.minimum(misses, 1).sum() + freedom * (0.5 + SCENE.parameter_penalty * len(starts))
        enough = len(points) >= SCENE.min_inliers * freedom / 4
        wide = enough and spread(points, size) >= SCENE.min_inlier_spread
        if wide and cost < least and _plausible(motion, size):
            best, least = Match(motion, points), cost
    return best


def _plausible(motion: np.ndarray, size: tuple[int, ...]) -> bool:
    """Whether it keeps the picture convex, about upright, and within a factor of 2 in size."""
    quad = moved(motion, corners_of(size)).astype(np.float32)
    if not np.isfinite(quad).all() or not cv2.isContourConvex(quad):
        return False
    top = quad[1] - quad[0]
    return (
        top[0] > abs(top[1])
        and 0.25 < cv2.contourArea(quad, oriented=True) / (size[0] * size[1]) < 4
    )


def spread(points: np.ndarray, size: tuple[int, int]) -> float:
    """The area of the points' convex hull, as a share of the picture."""
    return cv2.contourArea(cv2.convexHull(points)) / (size[0] * size[1]) if len(points) else 0.0
