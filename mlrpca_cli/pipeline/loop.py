"""The one loop: take a chunk of a clip through the stages. A short clip is a single chunk."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.scales import Scales
from mlrpca_cli.frames.view import View
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.output.chunk_result import ChunkResult
from mlrpca_cli.output.outputs import Outputs
from mlrpca_cli.output.totals import ChunkTotals
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.pipeline.budget import scratch_folder
from mlrpca_cli.pipeline.chunks import Schedule
from mlrpca_cli.pipeline.grouping import in_windows
from mlrpca_cli.pipeline.run import Run
from mlrpca_cli.pipeline.sampling import Sampling
from mlrpca_cli.scene.views import Relation


def process_chunk(
    clip: Footage,
    plan: Plan,
    chunk: range,
    schedule: Schedule,
    scales: Scales,
    folder: Path,
    progress: Progress,
) -> ChunkResult:
    """Group a chunk's frames by view, and fit, predict, segment and write each group.

    The result depends on the input and the settings alone, so any process may do any chunk.

    Parameters
    ----------
    clip : Footage
        The whole clip, since a sample reaches beyond its chunk.
    plan : Plan
    chunk : range
        Indices of the clip's frames.
    schedule : Schedule
    scales : Scales
        The grey levels that all chunks of a sampled clip share.
    folder : Path
        Receives the chunk's outputs, and the regions that are later linked into tracks.
    progress : Progress

    Returns
    -------
    ChunkResult
        What `output.joining.join` and the report need besides those files.
    """
    footage = clip if len(chunk) == clip.count else clip.part(chunk)
    plan = replace(plan, solver=plan.solver.with_share(len(chunk) / clip.count))
    totals, overlays = ChunkTotals.empty(plan.solver), list[Box]()
    with (
        Run(footage, plan, scratch_folder(folder), progress) as run,
        Outputs(footage, plan, folder) as outputs,
    ):
        sampling = Sampling(run, clip, chunk, schedule, scales)
        with closing(sampling.groups() if plan.fit_frames else in_windows(run)) as groups:
            for view, frames, begins_shot in groups:
                model = view.model or run.fit(view)
                if segment := model.predict(frames):
                    outputs.expected = run.frames
                    written = outputs.write(
                        segment,
                        view.segmenter,
                        view.segments,
                        begins_shot,
                        view.quality,
                        run.workers,
                        progress,
                    )
                    run.warnings += diagnosis.about_values(segment.extent, model, footage, plan)
                    run.warnings += diagnosis.about_smears(written.smeared, written.numbers)
                    totals.add(segment, written)
                    overlays += view.segmenter.overlays if view.segmenter else ()
                    scales = segment.window.scales
                del view, model, segment  # before the next is fitted
                run.lap("write")
        totals.warn(run.warnings)
        shots = outputs.finish()
        run.lap("write")
    panning = sampling.seam is Relation.SHIFTED and any(shot.moving for shot in shots[:1])
    return ChunkResult(
        totals=totals,
        set_aside=outputs.set_aside,
        masked=outputs.masked,
        shots=shots,
        continues=sampling.seam.agrees or panning,
        clocks=list(map(list, dict.fromkeys(_in_input(box, footage.view) for box in overlays))),
        scales=[scales.shown, scales.lossless],
        source_frames=footage.source.count,
        source_warnings=footage.source.warnings,
        skipped=footage.source.skipped,
        laps=run.laps,
        spilled=run.scratch.spilled,
        scores=outputs.scores,
        moments=outputs.moments,
    )


def _in_input(box: Box, view: View) -> tuple[int, ...]:
    """A box's left, top, width and height in the input's pixels."""
    corners = np.array([(box[1].start, box[0].start), (box[1].stop, box[0].stop)]) * view.zoom
    return tuple(round(x) for x in (*(corners[0] + view.crop[:2]), *(corners[1] - corners[0])))
