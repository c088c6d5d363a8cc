"""One clip, from its file to a finished result folder."""

import threading
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import cast

import cv2

from mlrpca_cli import __version__, machine
from mlrpca_cli.media.folder import ResultFolder
from mlrpca_cli.media.layout import frames_folder
from mlrpca_cli.media.scratch import Scratch
from mlrpca_cli.pipeline import budget, diagnosis
from mlrpca_cli.pipeline.fingerprint import fingerprint
from mlrpca_cli.pipeline.footage import Footage
from mlrpca_cli.pipeline.outputs import Outputs, check_writable, output_names
from mlrpca_cli.pipeline.passes import solve_window
from mlrpca_cli.pipeline.progress import Progress, silent
from mlrpca_cli.pipeline.render import make_masker, stretches
from mlrpca_cli.pipeline.settings import Settings
from mlrpca_cli.pipeline.tally import Tally
from mlrpca_cli.pipeline.window import Window
from mlrpca_cli.reports.files import REPORT, SCHEMA_VERSION, Json, dumps
from mlrpca_cli.solvers.parts import Factors
from mlrpca_cli.solvers.solve import load_kernels
from mlrpca_cli.workers import Workers


def separate(
    path: Path,
    destination: Path,
    settings: Settings,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Json:
    """Write the result folder and return its report."""
    started = time.perf_counter()
    footage = Footage.open(path, settings)
    stamp = fingerprint(path, settings)
    plan = budget.make_plan(footage)
    names = output_names(plan.settings)
    inputs = [frames_folder(path), *([Path(settings.observed)] if settings.observed else [])]
    with ResultFolder(destination, REPORT, names.values(), inputs, overwrite) as folder:
        budget.check_disk(plan, footage, destination)
        check_writable(footage, folder.staging)
        tally = Tally(started)
        details = _run(footage, plan, folder.staging, tally, progress)
        report = {
            "schema_version": SCHEMA_VERSION,
            "version": __version__,
            **tally.headline(),
            "input": _describe(path, footage, tally.frames),
            **details,
            "timings": tally.timings(),
            "peak_memory_bytes": machine.peak_memory(),
            **tally.listings(),
            "outputs": names,
            "fingerprint": stamp,
            "warnings": [
                *footage.source.warnings,
                *tally.warnings,
                *diagnosis.about_outputs(footage),
            ],
        }
        folder.commit(dumps(report))
    return report


def _run(
    footage: Footage, plan: budget.Plan, folder: Path, tally: Tally, progress: Progress
) -> Json:
    """Read, solve and write one window after another. Returns the report's part about how."""
    settings, threads = plan.settings, cast(int, plan.settings.threads)
    scratch = Scratch(plan.allowance, budget.scratch_folder(folder))
    cv2.setNumThreads(0)  # frames are already spread over our own threads
    with ExitStack() as stack:
        workers = stack.enter_context(Workers(threads))
        frames = stack.enter_context(closing(footage.frames(threads)))
        threading.Thread(target=_warm_up, args=(footage, workers)).start()
        window = Window(footage, frames, plan.capacity, scratch.allocate)
        window.fill(workers, progress)
        outputs = stack.enter_context(Outputs(window, plan, folder))
        solver, earlier = settings.solver(), None
        chosen: Json = {}
        while True:
            tally.lap("read")
            stop = window.length if window.is_last else window.length - plan.overlap
            if settings.time_limit:
                share = 1 if window.is_last and not window.start else stop / footage.count
                solver = replace(solver, time_limit=settings.time_limit * share)
            solved = solve_window(window, solver, bool(settings.refine), workers, progress)
            tally.lap("solve")
            # Later windows keep the first values chosen on data, so the report's hold for all.
            if solved.solution.figures.entries:
                solver = solved.solution.settings
                chosen = chosen or asdict(replace(solver, time_limit=settings.time_limit))
            parts = solved.solution.parts(solved.matrix)
            masker = None
            if outputs.needs_masks:
                masker = make_masker(window, parts, solved.suspects, workers)
            figures = [
                outputs.write(stretch, masker, workers, progress)
                for stretch in stretches(parts, stop, earlier)
            ]
            tally.add(window, solved, stop, figures, diagnosis.about_window(window, solved))
            if window.is_last:
                break
            earlier = Factors(parts.terms[0].left, parts.terms[0].right[stop:])
            del solved, parts, masker  # return their tables to the scratch allowance
            tally.lap("write")
            window.slide(plan.overlap)
            window.fill(workers, progress)
        outputs.finish()
        tally.lap("write")
    return _details(window, replace(settings, **chosen), scratch.spilled)


def _warm_up(footage: Footage, workers: Workers) -> None:
    """Load the kernels while frames are decoded. The solve meets any failure again, and raises."""
    with suppress(Exception):
        load_kernels(footage.dtype, footage.settings, workers)


def _details(window: Window, settings: Settings, spilled: bool) -> Json:
    footage = window.footage
    observed = settings.observed and str(Path(settings.observed).absolute())
    fps = None if footage.is_matrix else footage.fps
    pictures = None
    if not footage.is_matrix:
        padded = diagnosis.padding(footage)
        pictures = {
            "range": list(window.tone),
            "lossless_range": list(window.lossless_tone),
            "padded_size": padded and {"height": padded[0], "width": padded[1]},
        }
    parameters = replace(settings, observed=observed, fps=fps).parameters()
    return {"parameters": parameters, "pictures": pictures, "spilled_to_disk": spilled}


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
    }
