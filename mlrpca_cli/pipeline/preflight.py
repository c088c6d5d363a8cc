"""What is settled for a whole clip before any chunk is begun."""

from pathlib import Path

import numpy as np

from mlrpca_cli.background.plate.known import reference_for
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import silent
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.sample import read_sample
from mlrpca_cli.frames.scales import Extent, Scales, choose_scales
from mlrpca_cli.imaging.pictures import evenly_spaced
from mlrpca_cli.pipeline.budget import scratch_folder
from mlrpca_cli.pipeline.parameters import PIPELINE
from mlrpca_cli.pipeline.run import Run
from mlrpca_cli.usage.errors import MlrpcaError


def preflight(clip: Footage, plan: Plan, folder: Path) -> Scales:
    """Choose the scales that a sampled clip's chunks share, and refuse a model of another scene."""
    default, count = choose_scales(Extent(), [], clip.dtype), PIPELINE.preflight_frames
    # This reads the hints, once for all chunks.
    foreign = [mark for mark in clip.hints.marks if mark.number not in clip.numbers]
    if plan.sam:
        from mlrpca_cli.pipeline.sam import prepare

        prepare(clip, plan)
    if not (clip.models or foreign or (plan.fit_frames and clip.dtype != np.uint8)):
        return default
    with Run(clip, plan, scratch_folder(folder)) as run:
        indices = evenly_spaced(clip.count, count)
        sample = read_sample(clip, indices, None, run.lean, run.workers, silent)
        if sample and clip.models and not reference_for(sample.window, clip.models, count):
            raise MlrpcaError(
                f"the model {plan.asked.model} does not show the view of {clip.source.path}: it is "
                "of another scene, or the camera has moved or changed mode; make it anew with "
                "--outputs model, or leave --model out"
            )
        for mark in foreign:
            if sample and not reference_for(sample.window, [mark.picture], count):
                raise MlrpcaError(
                    f"frame {mark.number} shows another view than the frames to separate; give "
                    "--remove one of those"
                )
    return sample.window.scales if sample else default
