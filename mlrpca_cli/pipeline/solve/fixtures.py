"""Things that stay long enough to become background, such as a parked car.

Each is one more picture of L, which is zero outside a box. Its coefficient is the frame's gain
while it is there, and zero otherwise. So it is foreground while it comes and goes, background for
all of its stay, and leaves no ghost.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import SQUARE, Box, evenly_spaced, resized
from mlrpca_cli.pipeline.plate.cells import DISTINCT, distance, median
from mlrpca_cli.pipeline.read.sample import Sample
from mlrpca_cli.solvers.parts import Factors, Parts
from mlrpca_cli.solvers.regression import gains

MOST = 32

DRIFT = 0.25
"""While it stays, a thing may change by this share of what sets it off from the ground."""

GLANCES, PASSING = 7, 2
"""Its picture is the median of so many frames. A passer-by may hide it in so many in a row."""


class Fixture(NamedTuple):
    box: Box
    picture: np.ndarray
    """What it adds to L there, at a gain of 1."""
    places: np.ndarray
    cells: np.ndarray
    """The same, at these places of a frame's flat cells."""


def present(
    fixtures: Sequence[Fixture], cells: np.ndarray, coefficients: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Frames × fixtures: whether each, after those before it, brings L nearer to the flat cells."""
    flags = np.zeros((len(cells), len(fixtures)), bool)
    if fixtures:
        places = np.unique(np.concatenate([fixture.places for fixture in fixtures]))
        misfits = (cells[:, places] - coefficients @ basis[:, places]) / gains(coefficients)
        for k, fixture in enumerate(fixtures):
            own = np.searchsorted(places, fixture.places)
            before = misfits[:, own]
            flags[:, k] = np.nansum(np.abs(before - fixture.cells) - np.abs(before), axis=1) < 0
            misfits[:, own] -= flags[:, k, None] * fixture.cells
    return flags


def summed(fixtures: Sequence[Fixture], shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    picture = np.zeros(shape, dtype)
    for fixture in fixtures:
        picture[fixture.box] += fixture.picture
    return picture


class Settling:
    """Finds the fixtures of a sample, going through its frames in order."""

    def __init__(
        self,
        sample: Sample,
        coefficients: np.ndarray,
        basis: np.ndarray,
        parts: Callable[[int], Parts],
        level: float,
    ) -> None:
        """`parts` gives a frame's L without fixtures."""
        self._window, self._parts, self._level = sample.window, parts, level
        self._cells = sample.cells.reshape(len(sample.cells), -1)
        self._shape, self._coefficients, self._basis = sample.cells.shape[1:], coefficients, basis
        self._found: list[Fixture] = []

    def fixtures(self, frames: int, among: range, watched: np.ndarray) -> list[Fixture]:
        """Those that stay for so many of the input's `frames`, and are there in some of `among`.
        Only the `watched` cells count."""
        numbers = np.array(self._window.numbers)
        if numbers[-1] - numbers[0] < frames:
            return []
        first, end = np.searchsorted(numbers, [among.start, among.stop])
        for j in range(max(first - 1, 0), min(end + 1, len(numbers))):
            plain = self._misfits(slice(j, j + 1), slice(None))[0].reshape(self._shape)
            noise = DISTINCT * self._level + 3 * np.median(np.nan_to_num(_sizes(plain))[::4, ::4])
            left = plain - self._summed(self._there(j))
            cells = np.flatnonzero((_sizes(left) > noise + DRIFT * _sizes(plain)) & watched)
            if cells.size and len(self._found) < MOST:
                alike = self._alike(j, cells, noise)
                # The ground itself need not wait, if a fixture covers it by mistake.
                ground = _sizes(plain).ravel()[cells] <= noise
                held = ground | (_stay(alike, j, numbers) >= frames)
                self._add(j, cells[held], alike[:, held])
        return self._found

    def _misfits(self, frames: slice | np.ndarray, places: slice | np.ndarray) -> np.ndarray:
        """The cells less L, at a gain of 1."""
        c = self._coefficients[frames]
        return ((self._cells[frames][:, places] - c @ self._basis[:, places]) / gains(c)).astype(
            np.float32
        )

    def _there(self, j: int) -> list[Fixture]:
        one = slice(j, j + 1)
        flags = present(self._found, self._cells[one], self._coefficients[one], self._basis)[0]
        return [fixture for fixture, flag in zip(self._found, flags, strict=True) if flag]

    def _summed(self, fixtures: list[Fixture]) -> np.ndarray:
        total = np.zeros(self._cells.shape[1], np.float32)
        for fixture in fixtures:
            total[fixture.places] += fixture.cells
        return total.reshape(self._shape)

    def _alike(self, j: int, cells: np.ndarray, noise: float) -> np.ndarray:
        """Frames × cells: where these show what they do in frame j."""
        channels = self._shape[2]
        places = (cells[:, None] * channels + np.arange(channels)).ravel()
        misfits = self._misfits(slice(None), places).reshape(-1, len(cells), channels)
        apart, sizes = distance(misfits, misfits[j]), _sizes(misfits)
        # What barely stands out must not be confirmed by the bare ground.
        return apart <= np.where(
            sizes[j] > noise, np.minimum(noise + DRIFT * sizes[j], sizes), noise
        )

    def _add(self, j: int, cells: np.ndarray, alike: np.ndarray) -> None:
        """A fixture for each region of the cells that have settled."""
        settled = np.zeros(self._shape[:2], np.uint8)
        settled.flat[cells] = 1
        count, labels = cv2.connectedComponents(cv2.dilate(settled, SQUARE, iterations=2))
        owners = labels.ravel()[cells]
        sizes = np.bincount(owners, minlength=count)
        earlier = self._there(j)
        for label in np.argsort(-sizes, kind="stable")[: MOST - len(self._found)]:
            if sizes[label] > 1:
                shares = alike[:, owners == label].mean(axis=1)
                members = np.flatnonzero(shares >= 0.95)
                nearest = members[np.argsort(np.abs(members - j), kind="stable")[: 4 * GLANCES]]
                frames = np.sort(nearest)[evenly_spaced(len(nearest), GLANCES)]
                self._found.append(self._fixture(labels == label, frames, earlier))

    def _fixture(self, region: np.ndarray, frames: np.ndarray, earlier: list[Fixture]) -> Fixture:
        shape, channels = self._window.shape, self._shape[2]
        inside = resized(region.view(np.uint8), shape[:2], cv2.INTER_NEAREST)
        left, top, width, height = cv2.boundingRect(inside)
        box = np.s_[top : top + height, left : left + width]

        def excess(j: int) -> np.ndarray:
            sparse = self._parts(j).arrays()[1].reshape(shape)[box]
            return sparse / gains(self._coefficients[j : j + 1])

        picture = median(np.array([excess(j) for j in frames]))
        picture = (picture - summed(earlier, shape, picture.dtype)[box]) * inside[box][..., None]
        places = np.flatnonzero(region.repeat(channels))
        cells = median(self._misfits(frames, places)) - self._summed(earlier).ravel()[places]
        return Fixture(box, picture, places, np.nan_to_num(cells))


def _sizes(misfits: np.ndarray) -> np.ndarray:
    return distance(misfits, np.zeros((), misfits.dtype))


def _stay(alike: np.ndarray, j: int, numbers: np.ndarray) -> np.ndarray:
    """For each column, the input's frames over which its flags last around row j."""

    def reach(flags: np.ndarray) -> np.ndarray:
        """The last row that is set before a gap."""
        rows = np.arange(len(flags))[:, None]
        latest = np.maximum.accumulate(np.where(flags, rows, 0))
        broken = np.logical_or.accumulate(rows - latest > PASSING)
        return np.where(broken, 0, latest).max(axis=0)

    return numbers[j + reach(alike[j:])] - numbers[j - reach(alike[j::-1])]


def gram(
    fixtures: Sequence[Fixture], factors: Factors, own: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """The inner products of a basis's pictures, which are `own`, and then the fixtures'."""
    r, line = factors.rank, shape[1] * shape[2]
    products = np.pad(own, (0, len(fixtures)))
    for k, fixture in enumerate(fixtures, r):
        (down, across), exact = fixture.box, fixture.picture.astype(np.float64)
        band = factors.left[:, down.start * line : down.stop * line].reshape(r, -1, *shape[1:])
        whole = summed([fixture], shape, exact.dtype)
        others = [np.vdot(whole[other.box], other.picture) for other in fixtures]
        products[k] = products[:, k] = [*np.tensordot(band[:, :, across], exact, 3), *others]
    return products
