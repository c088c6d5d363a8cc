"""--segmenter sam2 in a job: what it cannot go with, how long it will take, and its warnings."""

import math
import time
from collections.abc import Iterator

import numpy as np

from mlrpca_cli.background.plate.known import reference_for
from mlrpca_cli.background.segment import Fitted
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress
from mlrpca_cli.foreground.sam import loading
from mlrpca_cli.foreground.sam.model import Model
from mlrpca_cli.foreground.sam.parameters import SAM
from mlrpca_cli.foreground.sam.segments import Segments, find_segments, key_gap
from mlrpca_cli.foreground.segmenter import Segmenter
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.scenes import Mark
from mlrpca_cli.pipeline.diagnosis import frames_text
from mlrpca_cli.runtime import notices
from mlrpca_cli.usage.errors import MlrpcaError


def prepare(clip: Footage, plan: Plan) -> None:
    """Load the model before any other work, and say how long it will take."""
    if plan.series:
        raise MlrpcaError(
            f"--segmenter sam2 follows objects from frame to frame, and the photos in "
            f"{clip.source.path} lie too far apart for that; leave it out"
        )
    model = loading.load_model(plan.asked.segmenter_weights, plan.threads)
    if notices.on_message:
        notices.tell(_estimate(model, clip, plan))


def _estimate(model: Model, clip: Footage, plan: Plan) -> str:
    """From the time that one frame takes. The range is from one slow object to two fast ones."""
    blank = np.zeros((64, 64, 3), np.uint8)
    if model.on_gpu:  # its first call loads kernels
        model.encode(blank)
    started = time.perf_counter()
    features = model.encode(blank)
    prompt = model.remember(features, np.ones(blank.shape[:2], np.float32))
    encoded = time.perf_counter()
    model.follow(features, [prompt] * (SAM.recent + 1))
    frame, each = encoded - started, time.perf_counter() - encoded
    keys = clip.count / key_gap(clip.rate)
    most = clip.count if model.on_gpu else max(clip.count / 2, keys)
    least = most if model.on_gpu else keys
    if not plan.needs_segmenter:
        least = most = min(clip.count, SAM.background_keys)
    short, long = least * (frame + each), most * (frame + 2 * each) + least * SAM.patience * each
    scope = f"{clip.count} frames" if plan.needs_segmenter else "each fixed view's background"
    return (
        f"SAM 2 takes {frame + each:.2g} s a frame on the {'GPU' if model.on_gpu else 'CPU'}: "
        f"about {_duration(short)} to {_duration(long)} for {scope}, and less where nothing moves"
    )


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def segments_of(
    fitted: Fitted,
    segmenter: Segmenter,
    footage: Footage,
    plan: Plan,
    poor: bool,
    progress: Progress,
) -> Segments:
    """Follow a view's objects, and those that the user has marked in it."""
    window = fitted.window

    def in_view(mark: Mark) -> bool:
        if fitted.anchored:
            return reference_for(window, [mark.picture]) is not None
        return window.numbers[0] <= mark.number <= window.numbers[-1]

    model = loading.load_model(plan.asked.segmenter_weights, plan.threads)
    gap = key_gap(footage.rate) if plan.needs_segmenter or not fitted.anchored else None
    marks = list(filter(in_view, footage.hints.marks))
    return find_segments(model, fitted, segmenter, marks, gap, poor, progress)


def about_segments(segments: Segments, numbers: list[int]) -> Iterator[str]:
    """Warn of the frames in which SAM 2 and the builtin masks disagree."""
    disputed = np.isin(numbers, list(segments.disputed))
    followed = np.isin(numbers, list(segments.by_number))
    remedy = "name the subject with --remove X,Y,W,H@FRAME"
    if (doubtful := disputed & followed).any():
        yield (
            f"the builtin masks hold little of what SAM 2 follows in "
            f"{frames_text(doubtful, numbers)}, so it may be the wrong thing; if it is, {remedy}"
        )
    if (builtin := disputed & ~followed).any():
        yield (
            f"SAM 2 and the builtin masks disagree throughout {frames_text(builtin, numbers)}, so "
            f"the builtin ones are kept there; {remedy}"
        )
