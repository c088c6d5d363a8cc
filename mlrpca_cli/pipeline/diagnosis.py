"""Warnings about a result that is likely to disappoint."""

from collections.abc import Iterator

import numpy as np

from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.plate.blanks import runs
from mlrpca_cli.pipeline.plate.survey import FRAMES
from mlrpca_cli.pipeline.plate.suspects import Suspects
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.shots.camera import view_changes
from mlrpca_cli.pipeline.solve.passes import Solved
from mlrpca_cli.solvers.settings import IALM
from mlrpca_cli.solvers.solve import Solution


def about_window(window: Window, solved: Solved, plan: Plan, kind: str) -> Iterator[str]:
    asked, solution, (low, high) = plan.asked, solved.solution, window.extent
    yield from about_solution(
        solution, None if window.start else asked.levels, bool(solved.suspects)
    )
    if solved.suspects:
        yield from _about_suspects(solved.suspects, window.numbers)
    if solved.backed_off:
        yield (
            f"refinement backed off: it would have hidden {solved.backed_off:.0%} of the clip, "
            "which one clean plate does not fit; --no-refine skips the attempt"
        )
    if never := window.matrix.unobserved_rows():
        yield (
            f"{never} rows of D (pixels times channels) are never observed, so L is zero there; "
            "check --observed, --sample-ratio and the input's NaNs"
        )
    if high - low > 1000 * window.scales.bulk.width > 0:
        yield (
            f"a few values, from {low:g} to {high:g}, dwarf the rest, and --tol is "
            "relative to them; set them to NaN, or lower --tol with --dtype float64"
        )
    if kind == "matrix":
        return
    if asked.rank_guess == 1 and view_changes(window):
        other = "check --frame-axis" if kind == "array" else "raise --rank-guess"
        yield (
            "the view changes (a moving camera or scene cuts), so there is no one background; "
            f"stabilise the clip, take one shot with --start and --end, or {other}"
        )
    black, white = window.scales.lossless
    if window.start and max(black - low, high - white) > 0.1 * (white - black):
        yield "later frames exceed the scale that the first window set; use --format npy"


def _about_suspects(suspects: Suspects, numbers: list[int]) -> Iterator[str]:
    if suspects.spoiled.any():
        yield (
            f"the scene is not seen in {frames_text(suspects.spoiled, numbers)} (black, white, "
            "corrupt or blocked), so L is filled in and the mask is empty there; "
            "--start and --end can leave frames out"
        )
    # Without a crowd, a place that never looks the same twice is water, or a screen. Among a few
    # photographs, it may well be uncovered once.
    if suspects.unconfirmed > 0.8 / min(len(numbers), FRAMES) and suspects.share > 0.2:
        yield (
            f"{suspects.unconfirmed:.0%} of the picture is hardly ever uncovered, so the "
            "background is a guess there; give more frames, spread over a longer time"
        )


def frames_text(flags: np.ndarray, numbers: list[int]) -> str:
    """Such as "frames 0 to 14, 37"."""
    ends = [(numbers[start], numbers[end - 1]) for start, end in runs(flags)]
    words = [f"{first} to {last}" if last > first else str(first) for first, last in ends[:8]]
    more = f" and {len(ends) - 8} more stretches" if len(ends) > 8 else ""
    return f"frame{'s' * int(flags.sum() > 1)} {', '.join(words)}{more}"


def about_solution(solution: Solution, levels: int | None, refined: bool = False) -> Iterator[str]:
    settings, used = solution.resolved.asked, solution.resolved.levels
    if levels and levels != used:
        yield (
            f"{len(solution.factors.right)} frames are too few for --levels {levels} with "
            f"--rank-guess {settings.rank_guess}; levels were reduced to {used}"
        )
    if solution.stop_reason != "tolerance":
        limit = "--" + solution.stop_reason.replace("_", "-")
        yield f"the solve reached {limit} before it converged; raise {limit} or --tol"
    figures = solution.figures
    mostly_sparse = figures.sparse_sum**2 > 0.15 * figures.data_squares * figures.entries
    if solution.rank and figures.sparsity > 0.5 and mostly_sparse and not refined:
        yield "S is dense and holds much of D, so L explains little; raise --rank-guess or --lambda"
    if solution.rank == 0:
        remedy = "raise --lambda" if settings.method in IALM else "lower --lambda-l"
        advice = f"unless the background is black, {remedy}"
        yield f"L is zero; {advice if figures.data_squares else 'so is all that is observed'}"


def about_masks(remedy: str | None) -> Iterator[str]:
    if remedy:
        yield f"S shows clear objects that are not in the mask; to keep them, give {remedy}"


def about_padding(shape: tuple[int, ...], padded: tuple[int, int] | None) -> Iterator[str]:
    if padded:
        yield (
            f"H.264 needs even sides, so the videos are padded from "
            f"{shape[1]}x{shape[0]} to {padded[1]}x{padded[0]}; "
            "--format mkv keeps the exact size"
        )
