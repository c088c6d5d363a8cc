"""One clip, from its file to a finished result folder."""

import time
from collections.abc import Sequence
from pathlib import Path

import cv2

from mlrpca_cli.jobs.fingerprint import fingerprint
from mlrpca_cli.jobs.pairing import numbering
from mlrpca_cli.pipeline import budget, diagnosis
from mlrpca_cli.pipeline.progress import Progress, silent
from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.pipeline.read.scales import Scales
from mlrpca_cli.pipeline.run import Run
from mlrpca_cli.pipeline.settings import Settings
from mlrpca_cli.pipeline.write.outputs import Outputs, check_writable, output_names, padding
from mlrpca_cli.pipeline.write.tally import Tally
from mlrpca_cli.reports.files import REPORT, SCHEMA_VERSION, Json, dumps
from mlrpca_cli.runtime import machine
from mlrpca_cli.storage.folder import ResultFolder
from mlrpca_cli.storage.layout import frames_folder
from mlrpca_cli.version import __version__


def separate(
    paths: Sequence[Path],
    destination: Path,
    settings: Settings,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Json:
    """Write the result folder and return its report."""
    started = time.perf_counter()
    footage = Footage.open(paths, settings)
    stamp = fingerprint(paths, settings, footage.source.parts)
    plan = budget.fit(settings, footage)
    names = output_names(plan)
    inputs = [*map(frames_folder, paths), *settings.files.values()]
    cv2.setNumThreads(0)  # frames are already spread over our own threads
    with ResultFolder(destination, REPORT, names.values(), inputs, overwrite) as folder:
        budget.check_disk(plan, footage, destination)
        check_writable(footage, plan)
        tally = Tally(started, plan.solver)
        with (
            Run(footage, plan, budget.scratch_folder(folder.staging), progress) as run,
            Outputs(footage, plan, folder.staging) as outputs,
        ):
            run.write_all(outputs, tally)
        clip, padded = _describe(paths[0], footage, tally.frames), padding(footage, plan)
        rate = None if footage.uneven else clip["fps"]  # to give one would even the times out
        parameters = plan.parameters(tally.solver, rate, "panorama" in outputs.names)
        report = {
            "schema_version": SCHEMA_VERSION,
            "version": __version__,
            **tally.headline(),
            "input": clip,
            "parameters": parameters,
            "automatic": [
                name
                for name, value in settings.parameters().items()
                if value is None and parameters[name] is not None
            ],
            "pictures": None if footage.is_matrix else _pictures(tally.scales, padded),
            "shared_plate": plan.shares_plate,
            "spilled_to_disk": run.spilled,
            "timings": tally.timings(),
            "peak_memory_bytes": machine.peak_memory(),
            **tally.listings(),
            "shots": outputs.shots,
            **(outputs.events.report() if outputs.events else {}),
            "outputs": outputs.names,
            "fingerprint": stamp,
            "warnings": [
                *footage.source.warnings,
                *tally.warnings,
                *diagnosis.about_padding(footage.shape, padded),
            ],
        }
        progress("writing", tally.frames, tally.frames)  # a last chance to be stopped
        folder.commit(dumps(report), outputs.names.values())
    return report


def _pictures(scales: Scales, padded: tuple[int, int] | None) -> Json:
    return {
        "range": list(scales.shown),
        "lossless_range": list(scales.lossless),
        "padded_size": padded and {"height": padded[0], "width": padded[1]},
    }


def _describe(path: Path, footage: Footage, frames: int) -> Json:
    height, width, channels = footage.shape
    source = footage.source
    return {
        "path": str(path),
        "kind": source.kind,
        "frames": frames,
        "height": height,
        "width": width,
        "channels": channels,
        "fps": None if footage.is_matrix else footage.fps,
        "dtype": source.dtype.name,
        "pixel_aspect": source.pixel_aspect,
        "source_frames": source.count,
        "source_height": source.shape[0],
        "source_width": source.shape[1],
        "skipped_frames": source.skipped,
        "name_numbers": numbering(source),
        "parts": [str(part) for part in source.parts] if len(source.parts) > 1 else None,
    }
