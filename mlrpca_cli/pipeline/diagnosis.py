"""Warnings about a result that is likely to disappoint."""

import math
from collections.abc import Iterator

import numpy as np

from mlrpca_cli.background.extension import ExtendedLowRank
from mlrpca_cli.background.fixed import FixedLowRank
from mlrpca_cli.background.model import BackgroundModel
from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.segment import Fitted
from mlrpca_cli.background.warped import WarpedLowRank
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.settings import EXACT
from mlrpca_cli.foreground.audit import Audit
from mlrpca_cli.foreground.quality import ErrorEstimate
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.scales import Extent
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import true_runs
from mlrpca_cli.pipeline.parameters import PIPELINE
from mlrpca_cli.rpca.settings import IALM
from mlrpca_cli.rpca.solve import Solution
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.camera import motion
from mlrpca_cli.scene.cuts import timeline
from mlrpca_cli.tracking.events import Tracking


def about_model(
    model: BackgroundModel, footage: Footage, plan: Plan, workers: Workers
) -> Iterator[str]:
    """Warn of what went wrong in a fit."""
    low_rank = model.low_rank
    for solved in low_rank.solves:
        levels = None if low_rank.window.start else plan.asked.levels
        yield from about_solution(solved.solution, levels, bool(solved.coarse_mask))
    if isinstance(low_rank, WarpedLowRank):
        yield from _about_warped(low_rank, bool(footage.hints.marks))
        first, last = low_rank.window.numbers[0], low_rank.window.numbers[-1]
        if plan.asked.remove and not any(first <= x.number <= last for x in footage.hints.marks):
            yield (
                f"the camera moves in frames {first} to {last}, and --remove names none of them, "
                "so it has no effect there; mark the subject in one of them too"
            )
    elif isinstance(low_rank, FixedLowRank):
        yield from _about_fixed(low_rank, plan, footage, workers)
    elif isinstance(low_rank, ExtendedLowRank):
        yield from _about_extended(low_rank, plan, footage)
    for numbers, hidden in model.scene_checks:
        yield from _about_scene(hidden, numbers, plan, low_rank.anchored)


def about_values(
    extent: Extent, model: BackgroundModel, footage: Footage, plan: Plan
) -> Iterator[str]:
    """Warn of outlying values, given the `extent` of those seen so far."""
    window, (low, high) = model.low_rank.window, extent
    stray = (high - low) / window.scales.bulk.width if window.scales.bulk.width > 0 else 0
    dwarfing = f"a few values, from {low:g} to {high:g}, dwarf the rest"
    if stray > 100 and plan.asked.method not in IALM and not model.low_rank.solves[0].coarse_mask:
        yield f"{dwarfing}, and FW-T leaves part of them in L; set them to NaN, or use ml-ialm"
    elif stray > 1000:
        yield (
            f"{dwarfing}, and --tol is relative to them; set them to NaN, or lower --tol with "
            "--dtype float64"
        )
    if footage.is_matrix:
        return
    black, white = window.scales.lossless
    if max(black - low, high - white) > 0.1 * (white - black):
        if window.start or plan.fit_frames:
            origin = "a sample" if plan.fit_frames else "the first window"
            yield f"later frames exceed the scale that {origin} set; use --format npy"
        elif plan.format not in ("mp4", "webm", *EXACT):
            yield f"{dwarfing}, and are clipped in the pictures; --format npy keeps them"


def _about_fixed(
    low_rank: FixedLowRank, plan: Plan, footage: Footage, workers: Workers
) -> Iterator[str]:
    window = low_rank.window
    yield from _about_invalid(low_rank.invalid[: low_rank.stop], window.numbers)
    yield from _about_refinement(window, low_rank.solved, plan, footage)
    followed = plan.series or (plan.cuts and plan.camera == "auto")
    if followed or footage.is_matrix or plan.asked.rank_guess > 1:
        return
    cuts, _, activity = timeline(window, workers)
    if cuts or (plan.camera == "fixed" and motion(window, activity, workers) == "moving"):
        cause = f"a cut before frame {window.numbers[cuts[0]]}" if cuts else "a moving camera"
        yield (
            f"the view changes ({cause}), so there is no one background; "
            f"`mlrpca separate` follows that with {'--cuts' if cuts else '--camera moving'}"
        )


def _about_extended(low_rank: ExtendedLowRank, plan: Plan, footage: Footage) -> Iterator[str]:
    yield from _about_refinement(low_rank.window, low_rank.solved, plan, footage)
    if low_rank.deviation > PIPELINE.max_deviation:
        numbers = low_rank.window.numbers
        yield (
            f"too much is hidden around frames {numbers[0]} to {numbers[-1]} to extend L from a "
            "sample, so L and the mask are doubtful there; --fit-frames 0 fits on all frames"
        )


def _about_invalid(invalid: np.ndarray, numbers: list[int]) -> Iterator[str]:
    if invalid.any():
        yield (
            f"the scene is not seen in {frames_text(invalid, numbers)} "
            "(black, white, corrupt, blocked or in a fade), so L is filled in and the mask is "
            "empty there; --start and --end can leave frames out"
        )


def _about_refinement(
    window: Window, solved: Solved, plan: Plan, footage: Footage
) -> Iterator[str]:
    if not footage.wedges and (never := window.matrix.unobserved_rows()):  # those are black anyway
        yield (
            f"{never} rows of D (pixels times channels) are never observed, so L is zero there; "
            "check --observed, --sample-ratio and the input's NaNs"
        )
    if solved.backed_off:
        order = "check --frame-axis; " * (footage.source.kind == "array")
        order += "for very different lightings, raise --rank-guess; " * (plan.asked.rank_guess == 1)
        yield (
            f"refinement backed off: it would have hidden {solved.backed_off:.0%} of the clip, "
            f"which one clean plate does not fit; {order}--no-refine skips the attempt"
        )
    if (inpainted := solved.inpainted.mean()) > PIPELINE.max_lasting_inpainted:
        yield (
            f"{inpainted:.0%} of the picture is never uncovered in frames {window.numbers[0]} to "
            f"{window.numbers[-1]}, so the background is inpainted there; for the true one, give "
            "--empty or --model, or film until the subject has moved on"
        )
    elif inpainted > PIPELINE.min_still_subject and not footage.hints.marks:
        yield _on_one_spot(inpainted, window.numbers, "give --empty or --model")
    # Without a crowd, a region that never looks the same twice is water, or a screen. Among a few
    # photographs, it may well be uncovered once.
    coarse_mask = solved.coarse_mask
    most = 0.8 / min(window.length, PLATE.sample_frames)
    if coarse_mask and coarse_mask.share > 0.2 and coarse_mask.unconfirmed > most:
        yield (
            f"{coarse_mask.unconfirmed:.0%} of the picture is hardly ever uncovered, so the "
            "background is a guess there; give more frames, spread over a longer time"
        )


def _on_one_spot(inpainted: float, numbers: list[int], remedy: str) -> str:
    return (
        f"a subject keeps to one spot in frames {numbers[0]} to {numbers[-1]}, so {inpainted:.1%} "
        "of the background is inpainted, and what never moves, such as feet or a shadow, may "
        f"remain; look at background.png, and {remedy}"
    )


def _about_warped(low_rank: WarpedLowRank, marked: bool) -> Iterator[str]:
    numbers, usable = low_rank.window.numbers, ~low_rank.invalid
    yield from _about_invalid(low_rank.invalid, numbers)
    if (lost := low_rank.trajectory.lost[: low_rank.stop] & usable).any():
        yield (
            f"{frames_text(lost, numbers)} could not be registered (too blurred, too bare or too "
            "occluded), so the result is doubtful there; --start and --end can leave frames out"
        )
    usually = float(np.median(low_rank.painted))
    throughout = usually > PIPELINE.max_lasting_inpainted
    most = PIPELINE.max_lasting_inpainted if throughout else PIPELINE.max_inpainted
    inpainted = max(usually, *(solved.inpainted.mean() for solved in low_rank.solves))
    if (painted := low_rank.painted > most).any():
        yield (
            f"up to {low_rank.painted.max():.0%} of the picture is never uncovered in "
            f"{frames_text(painted, numbers)}, so L is only painted in behind the subject; "
            "for a true background, film until that has moved on"
        )
    elif inpainted > PIPELINE.min_still_subject and not marked:
        yield _on_one_spot(inpainted, numbers, "mark it with --remove")
    if (unfit := (low_rank.residuals > PIPELINE.max_registered_residual) & usable & ~lost).any():
        yield (
            f"no one background fits {frames_text(unfit, numbers)}: much of the picture moves "
            "against the rest, as near things do when the camera travels, so the result is "
            "doubtful there; film from one spot, or take shorter parts with --window"
        )


def frames_text(flags: np.ndarray, numbers: list[int]) -> str:
    """Such as "frames 0 to 14, 37"."""
    ends = [(numbers[start], numbers[end - 1]) for start, end in true_runs(flags)]
    words = [f"{first} to {last}" if last > first else str(first) for first, last in ends[:8]]
    more = f" and {len(ends) - 8} more intervals" if len(ends) > 8 else ""
    return f"frame{'s' * int(flags.sum() > 1)} {', '.join(words)}{more}"


def about_solution(solution: Solution, levels: int | None, refined: bool = False) -> Iterator[str]:
    """Warn of a solve that did not converge, or whose split is doubtful."""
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
    judged = refined or solution.general
    if solution.general and solution.noise.doubt > PIPELINE.max_error:
        remedy = "--mu-growth 1.1" if settings.method in IALM else "a smaller --lambda-l"
        if solution.resolved.coarse == "interpolation" and solution.resolved.levels > 1:
            remedy = "--coarse adaptive"
        yield (
            "S is dense, all over or in some rows or columns, or D has holes that lie together. "
            f"That is beyond what PCP can recover exactly, so L (of rank {solution.rank}) may be "
            "far off: D has too high a rank, too many errors or holes, dense noise, or rows or "
            f"columns of very unequal size; try {remedy}, or observe more of it"
        )
    elif solution.rank and figures.sparsity > 0.5 and mostly_sparse and not judged:
        yield "S is dense and holds much of D, so L explains little; raise --rank-guess or --lambda"
    if solution.shrinkage > PIPELINE.max_shrinkage:
        yield (
            f"FW-T's weights shrink L by about {solution.shrinkage:.0%}; they are relative to all "
            "of D, gross errors included; use --method ml-ialm, or lower both --lambda-l and "
            "--lambda-s"
        )
    if solution.rank == 0:
        remedy = "raise --lambda" if settings.method in IALM else "lower --lambda-l"
        advice = f"unless the background is black, {remedy}"
        yield f"L is zero; {advice if figures.data_squares else 'so is all that is observed'}"


def _about_scene(
    hidden: float | None, numbers: list[int], plan: Plan, fixed: bool
) -> Iterator[str]:
    """See `BackgroundModel.scene_checks`."""
    frames, model = f"frames {numbers[0]} to {numbers[-1]}", bool(plan.asked.model)
    known = "the model" if model else "--empty"
    if not fixed:
        yield (
            f"{known} serves a fixed camera, so it has no effect around {frames}, where the camera "
            "moves; mark a subject that stays with --remove"
        )
    elif hidden is None:
        yield (
            f"{known} does not show the view around {frames}, so their background is their own "
            f"and what never moves there is not found; "
            f"{'make a model' if model else 'name frames'} of that view too"
        )
    elif hidden > PIPELINE.max_scene_change:
        yield (
            f"{hidden:.0%} of the scene differs from {known} around {frames}, and is taken "
            "for foreground; if the scene or its light has changed, "
            + ("make the model anew" if model else "name frames nearer to those")
        )


def about_masks(found: Audit, fitted: Fitted, plan: Plan) -> Iterator[str]:
    """Warn of masks that look poor, lose objects or flood."""
    numbers = fitted.window.numbers
    # With a higher rank, L is meant to differ from the frames, as a face without its shadows does.
    judged = plan.masks or plan.asked.rank_guess == 1
    if judged and found.errors and found.errors.poor:
        yield (
            f"the masks of frames {numbers[0]} to {numbers[-1]} look poor (quality "
            f"{found.errors.quality:.2f}): {_cause(found.errors, fitted, plan)}"
        )
    if found.remedy:
        yield f"S shows clear objects that are not in the mask; to keep them, give {found.remedy}"
    if found.flooded:
        yield (
            f"L does not fit around frame {numbers[found.flooded[0]]}, so the mask holds much of "
            "the picture there; if the view or the light changes, take one part with --start and "
            "--end, or try fewer --levels"
        )


def _cause(errors: ErrorEstimate, fitted: Fitted, plan: Plan) -> str:
    """The likeliest cause of poor masks, and what to try."""
    travels = isinstance(fitted, WarpedLowRank) and fitted.layering.travels.mean() > 0.5
    if travels or errors.full_height == max(errors):
        return (
            "the camera seems to travel, and near things cannot all be told from moving ones; "
            "film from one spot, or leave the near things out with --crop"
        )
    if errors.flicker == max(errors):
        return (
            "they come and go from frame to frame, as on water or leaves; leave such parts out "
            "with --roi, or small things with --min-object"
        )
    if errors.overlap == max(errors):
        return (
            "the objects hardly stand out from the background's own changes; leave restless "
            "parts out with --roi" + ", or try --segmenter sam2" * (not plan.sam)
        )
    remedy = "give more frames, in which the scene is uncovered"
    if not plan.refine:
        remedy = "give --refine"
    elif plan.asked.hints:
        remedy += f", and check what {plan.asked.hints[0]} names"
    elif fitted.anchored:
        remedy += ", or --remove, --empty or --model; if the view shifts, give --camera moving"
    return f"L has things that the frames lack, such as the ghost of something slow; {remedy}"


def about_strays(fitted: Fitted, strays: np.ndarray, footage: Footage) -> Iterator[str]:
    """Warn of the photos, flagged in `strays`, that resemble too few others."""
    numbers = np.compress(strays & ~fitted.invalid & fitted.anchored, fitted.window.numbers)
    if files := [footage.source.name(number) for number in numbers]:
        yield (
            f"too few other photos look like {', '.join(map(str, files[:6]))}"
            f"{f' and {len(files) - 6} more' * (len(files) > 6)} to tell their background, so "
            "they may be wrongly empty or occupied; look through them, or give more of the series"
        )


def about_smears(smeared: list[int], numbers: list[int]) -> Iterator[str]:
    """Warn of frames with lost packets."""
    if smeared:
        yield (
            f"a part of the picture is smeared or blank in "
            f"{frames_text(np.isin(numbers, smeared), numbers)}, as after lost packets, so nothing "
            "is found in that part; record over a cable or TCP to avoid it"
        )


def about_tracks(tracking: Tracking | None, footage: Footage) -> Iterator[str]:
    """Warn of many brief detections: in a time-lapse, real objects are brief too."""
    if tracking is None or footage.settings.min_event is not None:
        return
    frames = tracking.brief_frames(PIPELINE.min_brief_area * math.prod(footage.view.crop[2:]))
    if frames >= 2 * tracking.rules.min_hits:
        yield (
            f"{frames} frames between the events show something sizeable, but too briefly; "
            "if this is a time-lapse, or such things count, give --min-event 1"
        )


def about_clock(footage: Footage, plan: Plan) -> Iterator[str]:
    """Photos without times may lie hours apart, and their events would then run together. So
    they would if an option keeps them from being compared with their neighbours."""
    source = footage.source
    timed = footage.has_clock or any("EXIF time" in w for w in source.warnings)
    uses_times = {"events", "clips", "objects", "tracks"} & set(plan.outputs)
    if source.are_photos and not timed and uses_times:
        yield (
            f"the photos in {source.path} have no EXIF time, so they are taken to follow each "
            f"other at {source.fps:g} a second, and separate visits may make one event; give the "
            "camera's own files, or the true rate with --fps, which is 0.001 for any over a "
            "quarter of an hour apart"
        )
    asked = plan.asked
    if footage.is_series and uses_times and (asked.mask_threshold or not plan.series):
        given = {
            "--mask-threshold": asked.mask_threshold,
            "--fit-frames": asked.fit_frames,
            "--no-cuts": asked.cuts is False,
            "--rank-guess": asked.rank_guess > 1,
        }
        yield (
            f"with {next(filter(given.get, given), '--no-refine')}, photos are not compared with "
            "their neighbours, so shifted litter, snow or light makes events; leave it out"
        )


def about_padding(shape: tuple[int, ...], padded: tuple[int, int] | None) -> Iterator[str]:
    """Warn that the videos are larger than the frames."""
    if padded:
        yield (
            f"H.264 needs even sides, so the videos are padded from "
            f"{shape[1]}x{shape[0]} to {padded[1]}x{padded[0]}; "
            "--format mkv keeps the exact size"
        )
