"""Warnings about a result that is likely to disappoint."""

from collections.abc import Iterator

import numpy as np

from mlrpca_cli.media.sinks import even_size
from mlrpca_cli.pipeline.footage import Footage
from mlrpca_cli.pipeline.passes import Solved
from mlrpca_cli.pipeline.settings import STREAMS
from mlrpca_cli.pipeline.window import Window
from mlrpca_cli.solvers.settings import IALM
from mlrpca_cli.solvers.solve import Solution
from mlrpca_cli.workers import spans


def about_window(window: Window, solved: Solved) -> Iterator[str]:
    footage, solution = window.footage, solved.solution
    asked = footage.settings
    yield from about_solution(solution, None if window.start else asked.levels)
    if solved.backed_off:
        yield (
            f"refinement backed off: it would have hidden {solved.backed_off:.0%} of the clip, "
            "which one clean plate does not fit; --no-refine skips the attempt"
        )
    if never := _never_observed(window):
        yield (
            f"{never} rows of D (pixels times channels) are never observed, so L is zero there; "
            "check --observed, --sample-ratio and the input's NaNs"
        )
    if window.high - window.low > 1000 * (window.bulk[1] - window.bulk[0]) > 0:
        yield (
            f"a few values, from {window.low:g} to {window.high:g}, dwarf the rest, and --tol is "
            "relative to them; set them to NaN, or lower --tol with --dtype float64"
        )
    if footage.is_matrix:
        return
    if asked.rank_guess == 1 and window.view_changes():
        other = "check --frame-axis" if footage.source.kind == "array" else "raise --rank-guess"
        yield (
            "the view changes (a moving camera or scene cuts), so there is no one background; "
            f"stabilise the clip, take one shot with --start and --end, or {other}"
        )
    black, white = window.lossless_tone
    if window.start and max(black - window.low, window.high - white) > 0.1 * (white - black):
        yield "later frames exceed the scale that the first window set; use --format npy"


def about_solution(solution: Solution, levels: int | None) -> Iterator[str]:
    settings = solution.settings
    if levels and levels != settings.levels:
        yield (
            f"{len(solution.factors.right)} frames are too few for --levels {levels} with "
            f"--rank-guess {settings.rank_guess}; levels were reduced to {settings.levels}"
        )
    if solution.stop_reason != "tolerance":
        limit = "--" + solution.stop_reason.replace("_", "-")
        yield f"the solve reached {limit} before it converged; raise {limit} or --tol"
    figures = solution.figures
    mostly_sparse = figures.sparse_sum**2 > 0.15 * figures.data_squares * figures.entries
    if solution.rank and figures.sparsity > 0.5 and mostly_sparse:
        yield "S is dense and holds much of D, so L explains little; raise --rank-guess or --lambda"
    if solution.rank == 0:
        remedy = "raise --lambda" if settings.method in IALM else "lower --lambda-l"
        advice = f"unless the background is black, {remedy}"
        yield f"L is zero; {advice if figures.data_squares else 'so is all that is observed'}"


def about_outputs(footage: Footage) -> Iterator[str]:
    if size := padding(footage):
        yield (
            f"H.264 needs even sides, so the videos are padded from "
            f"{footage.shape[1]}x{footage.shape[0]} to {size[1]}x{size[0]}; "
            "--format mkv keeps the exact size"
        )


def padding(footage: Footage) -> tuple[int, int] | None:
    """The height and width of the written videos, if they are not the frames'."""
    settings, size = footage.settings, even_size(*footage.shape[:2])
    videos = settings.format == "mp4" and set(STREAMS) & set(settings.outputs or ())
    return size if videos and size != footage.shape[:2] else None


def _never_observed(window: Window) -> int:
    matrix = window.matrix
    if matrix.observed is None:
        return 0
    ever = np.zeros(matrix.observed.shape[1], np.uint64)
    for frames in spans(window.length, 16):
        ever |= np.bitwise_or.reduce(matrix.observed[frames, :])
    return matrix.rows - int(np.bitwise_count(ever).sum())
