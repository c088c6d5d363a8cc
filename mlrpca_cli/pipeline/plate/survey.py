"""A first solve on thumbnails, which tells how the light changes, and the suspects that follow."""

import math
from typing import NamedTuple

import numpy as np

from mlrpca_cli.pictures import thumbnail_size
from mlrpca_cli.pipeline.plate.lighting import Lighting
from mlrpca_cli.pipeline.plate.suspects import Frames, find_suspects
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.solvers.columns import Columns
from mlrpca_cli.solvers.defaults import SAMPLE_ROWS
from mlrpca_cli.solvers.matrix import Matrix
from mlrpca_cli.solvers.settings import SolverSettings
from mlrpca_cli.solvers.solve import Solution, solve
from mlrpca_cli.workers import Workers, spans


class Survey(NamedTuple):
    first: Solution
    suspects: np.ndarray
    """Frames × height × width flags, at thumbnail size."""


def survey(window: Window, settings: SolverSettings, workers: Workers) -> Survey:
    shape = (*thumbnail_size(*window.shape[:2]), window.shape[2])
    small = _thumbnails(window, math.prod(shape), workers)
    first = solve(small, first_settings(settings), workers)
    return Survey(first, find_suspects(_evenly_lit(small, first, shape), window.length, workers))


def first_settings(settings: SolverSettings) -> SolverSettings:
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


def _thumbnails(window: Window, rows: int, workers: Workers) -> Matrix:
    """The window in 8 bits at thumbnail size."""
    columns = Columns(rows, window.length, np.uint8)
    if window.matrix.observed is not None:
        columns.allow_holes()

    def shrink(frames: slice) -> None:
        for j in range(frames.start, frames.stop):
            columns.put(j, *window.thumbnail(j))

    workers.map(shrink, spans(window.length, 16))
    return columns.matrix(window.length)


def _evenly_lit(small: Matrix, first: Solution, shape: tuple[int, ...]) -> Frames:
    """The thumbnails evenly lit, with the first solve's L in their holes."""
    values, observed = small.entries(slice(None))
    left, right = first.factors.tall().T, first.factors.right
    lighting = Lighting(left.reshape(len(left), *shape), right, first.lights)

    def frames(which: slice | np.ndarray) -> np.ndarray:
        x = values[which].astype(np.float32)
        if observed is not None:
            x = np.where(observed[which], x, right[which] @ left)
        return lighting.even(x.reshape(len(x), *shape), which)

    return frames
