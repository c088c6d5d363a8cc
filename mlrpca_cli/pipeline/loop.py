"""Take one range of a clip through all the stages. A short clip is a single range."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mlrpca_cli.background.plate.known import scene_of
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress, silent
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.sample import read_sample
from mlrpca_cli.frames.scales import Extent, Scales, choose_scales
from mlrpca_cli.frames.view import View
from mlrpca_cli.imaging.pictures import Box, evenly_spaced
from mlrpca_cli.output.chunk_result import ChunkResult
from mlrpca_cli.output.outputs import Outputs
from mlrpca_cli.output.tally import Tally
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.pipeline.budget import scratch_folder
from mlrpca_cli.pipeline.chunks import Schedule
from mlrpca_cli.pipeline.parameters import PIPELINE
from mlrpca_cli.pipeline.run import Run
from mlrpca_cli.pipeline.series import series
from mlrpca_cli.pipeline.streaming import Streaming
from mlrpca_cli.pipeline.windows import all_windows
from mlrpca_cli.scene.views import Relation
from mlrpca_cli.usage.errors import MlrpcaError


def preflight(clip: Footage, plan: Plan, folder: Path) -> Scales:
    """The scales that all of a sampled clip's ranges share. It refuses a model of another place."""
    plain = choose_scales(Extent(), [], clip.dtype)
    if not (clip.scenes or (plan.fit_frames and clip.dtype != np.uint8)):
        return plain
    with Run(clip, plan, scratch_folder(folder)) as run:
        chunk = evenly_spaced(clip.count, PIPELINE.preflight_frames)
        sample = read_sample(clip, chunk, None, run.lean, run.workers, silent)
        if (
            sample
            and clip.scenes
            and scene_of(sample.window, clip.scenes, PIPELINE.preflight_frames) is None
        ):
            raise MlrpcaError(
                f"the model {plan.asked.model} does not show the view of {clip.source.path}: it is "
                "of another place, or the camera has moved or changed mode; make it anew with "
                "--outputs model, or leave --model out"
            )
    return sample.window.scales if sample else plain


def process_chunk(
    clip: Footage,
    plan: Plan,
    chunk: range,
    schedule: Schedule,
    scales: Scales,
    folder: Path,
    progress: Progress,
) -> ChunkResult:
    """Write the outputs of some places of a clip into a folder."""
    footage = clip if len(chunk) == clip.count else clip.part(chunk)
    limit = plan.solver.time_limit
    solver = replace(plan.solver, time_limit=limit and limit * len(chunk) / clip.count)
    plan, tally, shown = replace(plan, solver=solver), Tally.empty(plan.solver), scales
    clocks: list[Box] = []
    with (
        Run(footage, plan, scratch_folder(folder), progress) as run,
        Outputs(footage, plan, folder) as outputs,
    ):
        streaming = Streaming(run, clip, chunk, schedule, scales)
        whole = partial(all_windows, run, partial(setattr, outputs, "expected"))
        whole = partial(series, run) if plan.series else whole
        with closing(streaming.stretches() if plan.fit_frames else whole()) as stretches:
            for stretch in stretches:
                written = outputs.write(stretch, run.workers, progress)
                segment, segmenter = stretch[:2]
                about = diagnosis.about_segment(segment, plan, footage.source.kind, run.workers)
                smears = diagnosis.about_smears(written.smeared, written.numbers)
                tally.add(segment, written, [*about, *smears, *run.warnings])
                run.warnings, shown = [], segment.window.scales
                clocks += [
                    box for box in (segmenter.clocks if segmenter else ()) if box not in clocks
                ]
                del stretch, segment, segmenter  # before the next is solved
                run.lap("write")
        shots = outputs.finish()
        run.lap("write")
    return ChunkResult(
        tally=tally,
        set_aside=outputs.set_aside,
        masked=outputs.masked,
        shots=shots,
        continues=streaming.seam.agrees
        or (streaming.seam is Relation.SHIFTED and any(shot.moving for shot in shots[:1])),
        clocks=[_in_input(box, footage.view) for box in clocks],
        scales=[shown.shown, shown.lossless],
        source_frames=footage.source.count,
        source_warnings=footage.source.warnings,
        skipped=footage.source.skipped,
        laps=run.laps,
        spilled=run.scratch.spilled,
        moments=outputs.moments,
    )


def _in_input(box: Box, view: View) -> list[int]:
    corners = np.array([(box[1].start, box[0].start), (box[1].stop, box[0].stop)]) * view.zoom
    return [round(x) for x in (*(corners[0] + view.crop[:2]), *(corners[1] - corners[0]))]
