"""Tell, from its cells alone, that a frame shows nothing but its L."""

from functools import lru_cache, partial
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from mlrpca_cli.background.extension import ExtendedLowRank, Fit
from mlrpca_cli.background.parameters import BACKGROUND
from mlrpca_cli.imaging.luma import luma_chroma
from mlrpca_cli.rpca.regression import gains
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser, unsigned

_f = np.float32

_MOST_GAIN = 1.8
"""The most that a squared change can exceed that of its largest channel by."""


class Screened(NamedTuple):
    """Where some frames' cells differ from L."""

    shares: np.ndarray
    """For each frame, the share of its cells that differ by more than their gate."""
    flags: np.ndarray
    """Frames × cells down × cells across: which those are."""


class Screen:
    """A cheap test on cells that spares most frames a mask, and finds where a model fails."""

    def __init__(self, model: ExtendedLowRank, gates: np.ndarray) -> None:
        """`gates` has the change of each cell that may be an object's, from 0 to 255."""
        self._model, self._unit = model, _f(model.window.scales.shown.step)
        self._gates = gates.astype(_f)
        self._watched = int(np.isfinite(gates).sum()) or 1
        self._pictures = lru_cache(2)(partial(_pictures, model))
        shown = ~model.invalid | model.invalid.all()
        self._darkest = float(model.known.coefficients[shown, 0].min())
        busy = float(np.quantile(self(model.cells, model.known).shares[shown], 0.9))
        self.flood = BACKGROUND.max_unexplained + BACKGROUND.crowd_allowance * busy

    def explains(self, cells: np.ndarray) -> bool:
        """Whether the model explains enough of one frame."""
        return bool(self(cells[None], self._model.fit(cells[None])).shares[0] <= self.flood)

    def __call__(self, cells: np.ndarray, fit: Fit) -> Screened:
        """Compare a stack of cells with the L of their `fit`."""
        flat, counts = cells.reshape(len(cells), -1), np.zeros(len(cells), np.intp)
        flags = np.zeros(cells.shape[:3], np.uint8)
        light = gains(fit.coefficients)
        amounts = np.hstack([fit.coefficients, light]).astype(_f)
        scales = (1 / np.sqrt(light[:, 0].clip(0.25, 1)) / self._unit).astype(_f)
        limits = (_f(0), _f(255)) if cells.dtype == np.uint8 else (_f(-np.inf), _f(np.inf))
        lines = np.empty((2, cells[0, 0].size), _f)
        for frames in runs_alike(fit.present):
            pictures, peaks = self._pictures(tuple(fit.present[frames.start]))
            own = amounts[frames, : len(pictures)].copy()
            slack = np.abs(own - own[0]) @ peaks * (scales[frames, None] * _f(_MOST_GAIN**0.5))
            rule = scales[frames], limits, self._gates
            _count(flat[frames], pictures, own, slack, *rule, lines, counts[frames], flags[frames])
        blank = fit.coefficients[:, 0] * BACKGROUND.max_dimming < self._darkest
        blank &= self._darkest > 0
        return Screened(np.where(blank, 1, counts / self._watched), flags)


def _pictures(model: ExtendedLowRank, present: tuple[bool, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The basis and the sum of any stationary objects, with the peak of each along each row of
    cells."""
    pictures = model.basis.cells
    if any(present):
        pictures = np.vstack([pictures, np.zeros_like(pictures[0])])
    for item in compress(model.stationary_objects, present):
        pictures[-1, item.entries] += item.cells
    return pictures, np.abs(pictures).reshape(len(pictures), model.cells.shape[1], -1).max(axis=2)


def runs_alike(rows: np.ndarray) -> list[slice]:
    """The runs of equal rows."""
    edges = [0, *(np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1).tolist(), len(rows)]
    return [slice(a, b) for a, b in pairwise(edges) if b > a]


@kernel
def _count(
    frames: np.ndarray,
    pictures: np.ndarray,
    amounts: np.ndarray,
    slack: np.ndarray,
    scales: np.ndarray,
    limits: tuple[float, float],
    gates: np.ndarray,
    lines: np.ndarray,
    counts: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Most rows of cells are cleared by the first frame's L, from which a frame's own lies at most
    its `slack` away. Only for the others is that formed."""
    first, line, width = lines[0], lines[1], lines.shape[1]
    for row in range(len(gates)):
        _mix(pictures, amounts[0], row * width, limits, first)
        for j in range(len(frames)):
            cells, own = frames[j, row * width : (row + 1) * width], flags[j, row]
            if _beyond(cells, first, scales[j], gates[row], slack[j, row], own):
                _mix(pictures, amounts[j], row * width, limits, line)
                counts[j] += _beyond(cells, line, scales[j], gates[row], _f(0), own)


@inlined
def _mix(pictures: np.ndarray, amounts: np.ndarray, at: int, limits: Any, line: np.ndarray) -> None:
    """A row of L."""
    for k in range(len(pictures)):
        amount, picture = amounts[k], pictures[k, at : at + len(line)]
        for i in range(unsigned(len(line))):
            line[i] = amount * picture[i] + (line[i] if k else _f(0))
    for i in range(unsigned(len(line))):
        line[i] = lesser(greater(line[i], limits[0]), limits[1])


@inlined
def _beyond(
    cells: np.ndarray,
    line: np.ndarray,
    scale: Any,
    gates: np.ndarray,
    slack: Any,
    flags: np.ndarray,
) -> int:
    """Flag and count those that differ by more than their gate less the slack. A change is measured
    as a mask does a pixel's, in brightness and colour together."""
    count, grey = np.int32(0), len(cells) == len(gates)
    for i in range(unsigned(len(gates))):
        if grey:
            square = (_f(cells[i]) - line[i]) ** 2
        else:
            r, g, b = unsigned(3) * i, unsigned(3) * i + unsigned(1), unsigned(3) * i + unsigned(2)
            y, u, v = luma_chroma(
                _f(cells[r]) - line[r], _f(cells[g]) - line[g], _f(cells[b]) - line[b]
            )
            square = y * y + u * u + v * v
        gate = gates[i] - slack
        flag = square * (scale * scale) > gate * abs(gate)
        flags[i], count = flag, np.int32(count + flag)
    return int(count)
