"""Tell, from its cells alone, that a frame shows nothing but its L."""

from functools import lru_cache, partial
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from mlrpca_cli.pipeline.solve.luma import luma_chroma
from mlrpca_cli.pipeline.solve.model import Fit, Model
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser, unsigned
from mlrpca_cli.solvers.regression import gains

FLOOD, CROWDED = 0.15, 1.5
"""A model fails a frame of which it leaves this share unexplained, beyond this multiple of what
it leaves of its sample's busy frames."""

DIMMER = 4
"""It also fails one that is so many times darker than any of those, which may show nothing."""

_f = np.float32

_MOST_GAIN = 1.8
"""The most that a squared change can exceed that of its largest channel by."""


class Screened(NamedTuple):
    """Of some frames."""

    shares: np.ndarray
    """Of the cells, those that differ from L by more than their gate."""
    flags: np.ndarray
    """Which those are."""


class Screen:
    def __init__(self, model: Model, gates: np.ndarray) -> None:
        """`gates` has the change of each cell that may be an object's, from 0 to 255."""
        black, white = model.window.scales.shown
        self._model, self._unit = model, _f((white - black) / 255)
        self._squares = np.square(gates, dtype=_f)
        self._leasts = np.sqrt(self._squares.min(axis=1) / _f(_MOST_GAIN))
        self._watched = int(np.isfinite(gates).sum()) or 1
        self._pictures = lru_cache(2)(partial(_pictures, model))
        shown = ~model.spoiled | model.spoiled.all()
        self._darkest = float(model.known.coefficients[shown, 0].min())
        self.flood = FLOOD + CROWDED * float(
            np.quantile(self(model.cells, model.known).shares[shown], 0.9)
        )

    def serves(self, cells: np.ndarray) -> bool:
        """Whether the model explains enough of one frame."""
        return bool(self(cells[None], self._model.fit(cells[None])).shares[0] <= self.flood)

    def __call__(self, cells: np.ndarray, fit: Fit) -> Screened:
        flat, counts = cells.reshape(len(cells), -1), np.zeros(len(cells), np.intp)
        flags = np.zeros(cells.shape[:3], np.uint8)
        light = gains(fit.coefficients)
        amounts = np.hstack([fit.coefficients, light]).astype(_f)
        scales = (1 / np.sqrt(light[:, 0].clip(0.25, 1)) / self._unit).astype(_f)
        limits = (_f(0), _f(255)) if cells.dtype == np.uint8 else (_f(-np.inf), _f(np.inf))
        for frames in runs_alike(fit.present):
            pictures = self._pictures(tuple(fit.present[frames.start]))
            own = flat[frames], pictures, amounts[frames], scales[frames]
            _count(*own, *limits, self._squares, self._leasts, counts[frames], flags[frames])
        blank = (fit.coefficients[:, 0] * DIMMER < self._darkest) & (self._darkest > 0)
        return Screened(np.where(blank, 1, counts / self._watched), flags)


def _pictures(model: Model, present: tuple[bool, ...]) -> np.ndarray:
    """The basis, and the sum of any fixtures."""
    basis = model.basis.cells
    if not any(present):
        return basis
    extra = np.zeros(basis.shape[1], _f)
    for fixture in compress(model.fixtures, present):
        extra[fixture.places] += fixture.cells
    return np.vstack([basis, extra])


def runs_alike(rows: np.ndarray) -> list[slice]:
    """The runs of equal rows."""
    edges = [0, *(np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1).tolist(), len(rows)]
    return [slice(a, b) for a, b in pairwise(edges) if b > a]


@kernel
def _count(
    frames: np.ndarray,
    pictures: np.ndarray,
    amounts: np.ndarray,
    scales: np.ndarray,
    black: float,
    white: float,
    squares: np.ndarray,
    leasts: np.ndarray,
    counts: np.ndarray,
    flags: np.ndarray,
) -> None:
    """A row of the pictures serves every frame in turn, while it is in cache. A cell's change is
    measured as a mask does a pixel's, in brightness and colour together."""
    line = np.empty(frames.shape[1] // len(squares), _f)
    entries = unsigned(len(line))
    for row in range(len(squares)):
        first, least = row * len(line), leasts[row]
        for j in range(len(frames)):
            amount, picture = amounts[j, 0], pictures[0, first : first + len(line)]
            for i in range(entries):
                line[i] = amount * picture[i]
            for k in range(1, len(pictures)):
                amount, picture = amounts[j, k], pictures[k, first : first + len(line)]
                for i in range(entries):
                    line[i] += amount * picture[i]
            cells, scale, beyond = frames[j, first : first + len(line)], scales[j], _f(0)
            for i in range(entries):
                line[i] = (_f(cells[i]) - lesser(greater(line[i], black), white)) * scale
                beyond += greater(abs(line[i]) - least, _f(0))
            if beyond:
                counts[j] += _beyond(line, squares[row], flags[j, row])


@inlined
def _beyond(changes: np.ndarray, squares: np.ndarray, flags: np.ndarray) -> int:
    count = 0
    for i in range(len(squares)):
        if len(changes) == len(squares):
            flags[i] = changes[i] * changes[i] > squares[i]
        else:
            y, u, v = luma_chroma(changes[3 * i], changes[3 * i + 1], changes[3 * i + 2])
            flags[i] = y * y + u * u + v * v > squares[i]
        count += flags[i]
    return count
