"""Solve a window: once, or, with refinement, twice.

PCP absorbs whatever stays in place. Refinement first solves on thumbnails, which tells how the
light changes; with the light evened out, a clean plate shows where foreground may be. The second
solve, at full size, leaves those entries unobserved, so L is filled in from the other frames.
"""

import time
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mlrpca_cli.foreground.lighting import Lighting
from mlrpca_cli.foreground.pictures import observed_thumbnail, thumbnail_size
from mlrpca_cli.foreground.suspects import Frames, find_suspects
from mlrpca_cli.pipeline.progress import Progress
from mlrpca_cli.pipeline.window import Window
from mlrpca_cli.solvers.defaults import SAMPLE_ROWS
from mlrpca_cli.solvers.lanes import WIDTH
from mlrpca_cli.solvers.matrix import Matrix, Table, pack, padded, unpack
from mlrpca_cli.solvers.settings import SolverSettings
from mlrpca_cli.solvers.solve import Solution, load_kernels, solve
from mlrpca_cli.workers import Workers, spans

MOST_HIDDEN = 0.5
"""Refinement backs off when it would hide more than this share of a window."""


@dataclass(frozen=True)
class Pass:
    name: str
    rows: int
    hidden_share: float
    solution: Solution


@dataclass(frozen=True)
class Solved:
    """A window's result. The last pass's solution is the one that is written."""

    matrix: Matrix
    passes: list[Pass]
    suspects: np.ndarray | None
    backed_off: float | None
    """The share that refinement would have hidden, if that was too much."""
    seconds: float

    @property
    def solution(self) -> Solution:
        return self.passes[-1].solution


def solve_window(
    window: Window, settings: SolverSettings, refine: bool, workers: Workers, progress: Progress
) -> Solved:
    matrix = window.matrix
    load_kernels(matrix.values.dtype, settings, workers)
    if refine:
        load_kernels(np.dtype(np.uint8), _first_settings(settings), workers)
    started = time.perf_counter()
    passes, suspects, backed_off, hidden = [], None, None, 0.0
    if refine:
        small = _thumbnails(window, workers)
        first = solve(small, _first_settings(settings), workers)
        passes.append(Pass("first", small.rows, 0.0, first))
        suspects = find_suspects(_evenly_lit(small, first, window), window.length, workers)
        hidden = float(np.count_nonzero(suspects) / suspects.size)
        # Faces under different lights are the second case: shading would pass for foreground.
        if hidden > MOST_HIDDEN or (settings.rank_guess > 1 and window.view_changes()):
            suspects, backed_off, hidden = None, hidden, 0.0
        else:
            matrix = replace(matrix, trusted=_trusted(window, suspects, workers))
        if settings.time_limit:
            left = settings.time_limit - (time.perf_counter() - started)
            settings = replace(settings, time_limit=max(left, 1e-9))
    solution = solve(
        matrix,
        settings,
        workers,
        lambda record, _: progress("solving", record.iteration, None),
        window.allocate,
    )
    passes.append(Pass("full" if suspects is None else "refined", matrix.rows, hidden, solution))
    return Solved(matrix, passes, suspects, backed_off, time.perf_counter() - started)


def _first_settings(settings: SolverSettings) -> SolverSettings:
    """The same method and space. Weights follow the thumbnails' size, and a rough L will do."""
    return SolverSettings(
        method=settings.method,
        levels=settings.levels,
        rank_guess=settings.rank_guess,
        coarse=settings.coarse,
        max_iter=settings.max_iter,
        seed=settings.seed,
        time_limit=settings.time_limit and settings.time_limit / 4,
        tol=1e-3,
        fit_rows=SAMPLE_ROWS,
    )


def _thumbnail_shape(window: Window) -> tuple[int, int, int]:
    height, width, channels = window.footage.shape
    return (*thumbnail_size(height, width), channels)


def _thumbnails(window: Window, workers: Workers) -> Matrix:
    """The window in 8 bits at thumbnail size."""
    rows = int(np.prod(_thumbnail_shape(window)))
    values = np.zeros((window.length, padded(rows)), np.uint8)
    holes = window.matrix.observed is not None
    words = np.zeros((window.length, padded(rows) // WIDTH), np.uint64)

    def shrink(frames: slice) -> None:
        for j in range(frames.start, frames.stop):
            picture, observed = observed_thumbnail(*window.picture(j))
            values[j, :rows] = picture.ravel()
            if observed is not None:
                words[j] = pack(observed.ravel())

    workers.map(shrink, spans(window.length, 16))
    return Matrix(values, rows, words if holes else None)


def _evenly_lit(small: Matrix, first: Solution, window: Window) -> Frames:
    """The thumbnails evenly lit, with the first solve's L in their holes."""
    shape, values = _thumbnail_shape(window), small.values[:, :]
    left, right = first.factors.left[:, : small.rows], first.factors.right
    lighting = Lighting(left.reshape(len(left), *shape), right, first.lights)

    def frames(which: slice | np.ndarray) -> np.ndarray:
        x = values[which, : small.rows].astype(np.float32)
        if small.observed is not None:
            x = np.where(unpack(small.observed[:, :][which], small.rows), x, right[which] @ left)
        return lighting.even(x.reshape(len(x), *shape), which)

    return frames


def _trusted(window: Window, suspects: np.ndarray, workers: Workers) -> Table:
    """The words of the entries that are observed and not suspected."""
    height, width, channels = window.footage.shape
    matrix = window.matrix
    down = (2 * np.arange(height) + 1) * suspects.shape[1] // (2 * height)
    across = (2 * np.arange(width) + 1) * suspects.shape[2] // (2 * width)
    across = np.repeat(across, channels)
    table = window.allocate((window.length, padded(matrix.rows) // WIDTH), np.uint64)

    def enlarge(frames: slice) -> np.ndarray:
        clear = (~suspects[frames]).take(across, axis=2).take(down, axis=1)
        words = pack(clear.reshape(len(clear), -1))
        if matrix.observed is not None:
            words &= matrix.observed[frames, :]
        table[frames, :] = words
        return np.bitwise_or.reduce(words)

    batches = spans(window.length, max(1, (1 << 21) // matrix.rows))
    anchored = reduce(np.bitwise_or, workers.stream(enlarge, batches))
    if matrix.observed is not None:
        # A row whose observed entries are all suspected keeps them, or L would be zero there.
        for frames in batches:
            table[frames, :] = table[frames, :] | (matrix.observed[frames, :] & ~anchored)
    return table
