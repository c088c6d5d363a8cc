"""Stationary objects: those that stay long enough to become background, such as a parked car.

Each is one more basis image of L, which is zero outside a box. Its coefficient is the frame's gain
while it is there, and zero otherwise. So it is foreground while it comes and goes, background for
all of its stay, and leaves no ghost.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.parameters import BACKGROUND
from mlrpca_cli.frames.sample import Sample
from mlrpca_cli.imaging.cells import DISTINCT, distance, median
from mlrpca_cli.imaging.pictures import SQUARE, Box, evenly_spaced, resized
from mlrpca_cli.rpca.parts import Factors, Parts
from mlrpca_cli.rpca.regression import gains


class StationaryObject(NamedTuple):
    """One object's additive term in L, at full size and reduced to cells."""

    box: Box
    picture: np.ndarray
    """What it adds to L within `box`, in the units of D at a gain of 1."""
    entries: np.ndarray
    """The indices that it occupies in a frame's flattened cells."""
    cells: np.ndarray
    """What it adds to L's cells at those `entries`."""


def present(
    objects: Sequence[StationaryObject],
    cells: np.ndarray,
    coefficients: np.ndarray,
    basis: np.ndarray,
) -> np.ndarray:
    """Frames × objects: whether each, added greedily in order, lowers the ℓ₁ residual of the
    frame's flattened `cells` from L = `coefficients` @ `basis`."""
    flags = np.zeros((len(cells), len(objects)), bool)
    if objects:
        entries = np.unique(np.concatenate([item.entries for item in objects]))
        residuals = (cells[:, entries] - coefficients @ basis[:, entries]) / gains(coefficients)
        for k, item in enumerate(objects):
            own = np.searchsorted(entries, item.entries)
            before = residuals[:, own]
            flags[:, k] = np.nansum(np.abs(before - item.cells) - np.abs(before), axis=1) < 0
            residuals[:, own] -= flags[:, k, None] * item.cells
    return flags


def summed(
    objects: Sequence[StationaryObject], shape: tuple[int, ...], dtype: np.dtype
) -> np.ndarray:
    """The sum of the objects' terms at a gain of 1, as a picture of this shape."""
    picture = np.zeros(shape, dtype)
    for item in objects:
        picture[item.box] += item.picture
    return picture


class StationarySearch:
    """Finds the stationary objects of a sample, going through its frames in order."""

    def __init__(
        self,
        sample: Sample,
        coefficients: np.ndarray,
        basis: np.ndarray,
        parts: Callable[[int], Parts],
        level: float,
    ) -> None:
        """`parts` gives a frame's L and S without stationary objects. `level` is one standard grey
        level in the units of D."""
        self._window, self._parts, self._level = sample.window, parts, level
        self._cells = sample.cells.reshape(len(sample.cells), -1)
        self._shape, self._coefficients, self._basis = sample.cells.shape[1:], coefficients, basis
        self._found: list[StationaryObject] = []

    def objects(self, frames: int, among: range, watched: np.ndarray) -> list[StationaryObject]:
        """The objects that stay for at least so many input `frames`, and are present at some frame
        number in `among`. Only the `watched` cells count."""
        numbers = np.array(self._window.numbers)
        if numbers[-1] - numbers[0] < frames:
            return []
        first, end = np.searchsorted(numbers, [among.start, among.stop])
        for j in range(max(first - 1, 0), min(end + 1, len(numbers))):
            residual = self._residuals(slice(j, j + 1), slice(None))[0].reshape(self._shape)
            noise = DISTINCT * self._level + 3 * np.median(
                np.nan_to_num(_sizes(residual))[::4, ::4]
            )
            left = residual - self._summed(self._there(j))
            allowed = noise + BACKGROUND.stationary_change * _sizes(residual)
            cells = np.flatnonzero((_sizes(left) > allowed) & watched)
            if cells.size and len(self._found) < BACKGROUND.max_stationary:
                alike = self._alike(j, cells, noise)
                # Bare background is restored at once where an object's term wrongly lies over it.
                ground = _sizes(residual).ravel()[cells] <= noise
                held = ground | (_stay(alike, j, numbers) >= frames)
                self._add(j, cells[held], alike[:, held])
        return self._found

    def _residuals(self, frames: slice | np.ndarray, entries: slice | np.ndarray) -> np.ndarray:
        """The cells minus L, divided by each frame's gain."""
        c = self._coefficients[frames]
        return ((self._cells[frames][:, entries] - c @ self._basis[:, entries]) / gains(c)).astype(
            np.float32
        )

    def _there(self, j: int) -> list[StationaryObject]:
        one = slice(j, j + 1)
        flags = present(self._found, self._cells[one], self._coefficients[one], self._basis)[0]
        return [item for item, flag in zip(self._found, flags, strict=True) if flag]

    def _summed(self, objects: list[StationaryObject]) -> np.ndarray:
        total = np.zeros(self._cells.shape[1], np.float32)
        for item in objects:
            total[item.entries] += item.cells
        return total.reshape(self._shape)

    def _alike(self, j: int, cells: np.ndarray, noise: float) -> np.ndarray:
        """Frames × cells: flags of where the residual matches that of frame j."""
        channels = self._shape[2]
        entries = (cells[:, None] * channels + np.arange(channels)).ravel()
        residuals = self._residuals(slice(None), entries).reshape(-1, len(cells), channels)
        apart, sizes = distance(residuals, residuals[j]), _sizes(residuals)
        # A faint residual must not be confirmed by frames that show the bare background.
        allowed = np.minimum(noise + BACKGROUND.stationary_change * sizes[j], sizes)
        return apart <= np.where(sizes[j] > noise, allowed, noise)

    def _add(self, j: int, cells: np.ndarray, alike: np.ndarray) -> None:
        """Add an object for each connected region of the `cells` that have become stationary."""
        settled = np.zeros(self._shape[:2], np.uint8)
        settled.flat[cells] = 1
        count, labels = cv2.connectedComponents(cv2.dilate(settled, SQUARE, iterations=2))
        owners = labels.ravel()[cells]
        sizes = np.bincount(owners, minlength=count)
        earlier = self._there(j)
        room = BACKGROUND.max_stationary - len(self._found)
        for label in np.argsort(-sizes, kind="stable")[:room]:
            if sizes[label] > 1:
                shares = alike[:, owners == label].mean(axis=1)
                members = np.flatnonzero(shares >= 0.95)
                by_distance = np.argsort(np.abs(members - j), kind="stable")
                nearest = members[by_distance[: 4 * BACKGROUND.stationary_frames]]
                frames = np.sort(nearest)[evenly_spaced(len(nearest), BACKGROUND.stationary_frames)]
                self._found.append(self._object(labels == label, frames, earlier))

    def _object(
        self, region: np.ndarray, frames: np.ndarray, earlier: list[StationaryObject]
    ) -> StationaryObject:
        shape, channels = self._window.shape, self._shape[2]
        inside = resized(region.view(np.uint8), shape[:2], cv2.INTER_NEAREST)
        left, top, width, height = cv2.boundingRect(inside)
        box = np.s_[top : top + height, left : left + width]

        def excess(j: int) -> np.ndarray:
            sparse = self._parts(j).arrays()[1].reshape(shape)[box]
            return sparse / gains(self._coefficients[j : j + 1])

        picture = median(np.array([excess(j) for j in frames]))
        picture = (picture - summed(earlier, shape, picture.dtype)[box]) * inside[box][..., None]
        entries = np.flatnonzero(region.repeat(channels))
        cells = median(self._residuals(frames, entries)) - self._summed(earlier).ravel()[entries]
        return StationaryObject(box, picture, entries, np.nan_to_num(cells))


def _sizes(residuals: np.ndarray) -> np.ndarray:
    return distance(residuals, np.zeros((), residuals.dtype))


def _stay(alike: np.ndarray, j: int, numbers: np.ndarray) -> np.ndarray:
    """For each column, how many input frames its run of flags around row j spans."""

    def reach(flags: np.ndarray) -> np.ndarray:
        """The last row that is set before a gap of more than `max_occlusion` rows."""
        rows = np.arange(len(flags))[:, None]
        latest = np.maximum.accumulate(np.where(flags, rows, 0))
        broken = np.logical_or.accumulate(rows - latest > BACKGROUND.max_occlusion)
        return np.where(broken, 0, latest).max(axis=0)

    return numbers[j + reach(alike[j:])] - numbers[j - reach(alike[j::-1])]


def gram(
    objects: Sequence[StationaryObject], factors: Factors, own: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Extend the Gram matrix `own` of the basis images by a row and a column for each object."""
    r, line = factors.rank, shape[1] * shape[2]
    products = np.pad(own, (0, len(objects)))
    for k, item in enumerate(objects, r):
        (down, across), exact = item.box, item.picture.astype(np.float64)
        band = factors.left[:, down.start * line : down.stop * line].reshape(r, -1, *shape[1:])
        whole = summed([item], shape, exact.dtype)
        others = [np.vdot(whole[other.box], other.picture) for other in objects]
        products[k] = products[:, k] = [*np.tensordot(band[:, :, across], exact, 3), *others]
    return products
