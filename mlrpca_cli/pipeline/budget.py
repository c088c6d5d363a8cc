"""Fit a job into its memory limit and the free disk space, or refuse it before any work."""

import math
import os
import shutil
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.config.plan import Plan, draft
from mlrpca_cli.config.settings import EXACT, PARTS, Settings
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.frames.feed import held_bytes
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.reader import GROUP_BYTES
from mlrpca_cli.imaging.pictures import thumbnail_size
from mlrpca_cli.output.streams import stream
from mlrpca_cli.pipeline.chunks import Schedule, sample_size
from mlrpca_cli.pipeline.parameters import PIPELINE
from mlrpca_cli.rpca import defaults, noise
from mlrpca_cli.rpca.matrix import BLOCK_BYTES
from mlrpca_cli.rpca.settings import IALM, MULTILEVEL, SolverSettings
from mlrpca_cli.runtime.machine import size_text
from mlrpca_cli.scene.parameters import SCENE
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.writers.formats import encoder_bytes

MB = 1 << 20

PROGRAM_BYTES = 330 * MB
"""Python and its libraries, with the compiler at work."""

SAM_BYTES = 900 * MB
"""Torch and SAM 2 at work, with a block of key frames."""

LONGEST_WINDOW, SHORTEST_WINDOW, WINDOW_BYTES = 4000, 200, 8 << 30
"""An automatic window is as long as these allow."""

_COMPRESSED = {"mp4": 0.002, "webm": 0.001, "mov": 0.02, "mkv": 0.15, "png": 0.2, "tiff": 0.2}
"""Low guesses of a stream's size against its raw pixels: a job that might fit is not refused."""


def fit(asked: Settings, footage: Footage) -> Plan:
    """The plan with the threads, the window and the sample's size that fit into memory."""
    own = footage.settings
    plan = draft(
        replace(asked, start=own.start, end=own.end, scale=own.scale),
        footage.source.kind,
        footage.count,
    )
    series = footage.is_series and plan.cuts and plan.refine and not asked.fit_frames
    plan = replace(plan, series=series, fit_frames=0 if series else sample_size(plan, footage))
    plan = replace(plan, photos=bool(footage.source.files))
    limit, least = plan.memory_limit, math.inf
    counts = [plan.threads >> k for k in range(plan.threads.bit_length())]
    for window in _windows(footage, asked.window):
        capacity, overlap = _layout(footage, window, series)
        if plan.fit_frames and window and window < footage.count:  # a pipe's length is not known
            capacity, overlap = window, window // 5
        shared = (
            plan.refine
            and not (asked.window or plan.fit_frames or series)
            and capacity < footage.count
        )
        plan = replace(plan, window=window, capacity=capacity, overlap=overlap, shares_plate=shared)
        shape = plan.solver, footage.rows, _sampled(plan) or min(capacity, footage.count)
        # Threads and batches give way first, because they do not change the result.
        for fit_rows, threads, batch in product(_samples(*shape), counts, _batches(*shape)):
            solver = replace(plan.solver, fit_rows=fit_rows)
            trial = replace(plan, solver=solver, threads=threads, batch=batch)
            needed = _working_bytes(footage, trial)
            least = min(least, needed)
            if needed <= limit:
                # A sampled clip needs its windows only where the view does not last.
                tables = _table_bytes(footage, trial, _sampled(trial) or trial.capacity)
                spill = tables if needed + tables > limit else 0
                return replace(trial, allowance=limit - needed, scratch_bytes=spill)
    hints = ["--window"] * (footage.count > 8) + ["--scale", "--gray"] * (not footage.is_matrix)
    hints += ["--method ml-ialm"] * (asked.method not in MULTILEVEL)
    hints += ["--format png"] * (plan.format == "mkv")
    hints += ["--fit-rows"] * (asked.fit_rows is not None)
    raise MlrpcaError(
        f"this job needs about {size_text(least)} of memory and may use {size_text(limit)}; "
        f"raise --memory-limit, or lower the need with {', '.join(hints or ['--dtype'])} "
        f"(the program itself takes {size_text(PROGRAM_BYTES + SAM_BYTES * plan.sam)})"
    )


def scratch_folder(default: Path) -> Path:
    """TMPDIR if it is set, else beside the result: the usual temporary folder may be memory."""
    return Path(tempfile.gettempdir()) if os.environ.get("TMPDIR") else default


def check_disk(plan: Plan, footage: Footage, folder: Path) -> None:
    """Refuse a job whose outputs and scratch files cannot fit on the disk."""
    entries = footage.count * footage.rows
    if plan.format in EXACT:
        each = entries * defaults.working_dtype(plan.solver, footage.dtype).itemsize
    else:
        each = int(entries * _COMPRESSED[plan.format])
    if plan.fit_frames and len(Schedule.of(footage).chunks(footage.count)) > 1:
        each *= 2  # the chunks are kept until they have been joined
    needs = {folder: each * len(set(PARTS) & set(plan.outputs))}
    scratch = scratch_folder(folder)
    if scratch.stat().st_dev == folder.stat().st_dev:
        scratch = folder
    needs[scratch] = needs.get(scratch, 0) + plan.scratch_bytes
    for location, needed in needs.items():
        if needed > (free := shutil.disk_usage(location).free):
            raise MlrpcaError(
                f"this job needs about {size_text(needed)} of disk space in {location}, where "
                f"{size_text(free)} is free; choose another -o or TMPDIR, or lower the need with "
                "--format mp4, --outputs, --window, --scale or a higher --memory-limit"
            )


def _sampled(plan: Plan) -> int:
    """The most frames in a sample."""
    return int(PIPELINE.sample_growth * plan.fit_frames)


def _windows(footage: Footage, asked: int | None) -> list[int | None]:
    """The window lengths to try, best first. A matrix is solved whole unless told otherwise."""
    if asked or footage.is_matrix:
        return [asked]
    fitting = WINDOW_BYTES // (footage.rows * footage.dtype.itemsize)
    lengths = [max(SHORTEST_WINDOW, min(LONGEST_WINDOW, fitting))]
    while lengths[-1] >= 2 * SHORTEST_WINDOW:
        lengths.append(lengths[-1] // 2)
    return list(lengths)


def _layout(footage: Footage, window: int | None, series: bool) -> tuple[int, int]:
    """The length of equal windows that span the clip, and their overlap."""
    n = footage.count
    if window is None or n <= window:
        # A packet can hold more than one frame, so a video may run over its count a little.
        spare = 8 + n // 50 if footage.source.kind == "video" else 0
        capacity = min(n + spare, window or n)
        return capacity, max(1, capacity // 5)
    overlap = 0 if series else window // 5
    windows = -(-(n - overlap) // (window - overlap))
    return -(-(n - overlap) // windows) + overlap, overlap


def _samples(settings: SolverSettings, m: int, n: int) -> list[int]:
    """The values of `fit_rows` to try, best first."""
    sizes = [defaults.fit_rows_for(settings, m, n)]
    if settings.fit_rows is None:
        least = max(defaults.SAMPLE_ROWS, 4 * defaults.largest_space(settings, n))
        while (smaller := (sizes[-1] or m) // 2) >= least:
            sizes.append(smaller)
    return sizes


def _batches(settings: SolverSettings, m: int, n: int) -> list[int]:
    """The numbers of frames to try rendering at a time. A high rank makes L's factor costly to
    fetch, and so calls for more."""
    entries = max(
        4 * MB, min(4 * m, 24 * MB), min(defaults.largest_space(settings, n) // 4, 28) * MB
    )
    return sorted({max(1, min(32, n, entries // m) // cut) for cut in (1, 2, 4, 8)}, reverse=True)


def _working_bytes(footage: Footage, plan: Plan) -> int:
    """The peak memory of the job and its encoders, without the tables that can spill."""
    m, (height, width, channels) = footage.rows, footage.shape
    settings, batch = plan.solver, plan.batch
    n = max(min(plan.capacity, footage.count), _sampled(plan))
    stored, real = footage.dtype.itemsize, defaults.working_dtype(settings, footage.dtype).itemsize
    threads, size = plan.threads, defaults.largest_space(settings, n)

    def solving(rows: int) -> int:
        small = size * size * (real * 100 if settings.method in IALM else 8)
        blocks = (threads + 1) * 4 * min(BLOCK_BYTES, m * n * real)
        return rows * (n * (2 * stored + real) + 3 * size * real) + small + blocks + 40_000 * n

    phases = [solving(settings.fit_rows or m)]
    if footage.is_matrix and settings.method not in IALM:  # finishing keeps L twice, and scratch
        phases[0] += (settings.fit_rows or m) * (n + 3 * size) * real
    if footage.is_matrix and settings.method in MULTILEVEL:  # the solve that learns the space
        phases.append(8 * real * min(m * n, max(defaults.PATTERN_ENTRIES, 1024 * n)))
    if footage.is_matrix:  # judging the result
        phases.append(20 * min(m * n, 2 * noise.ENTRIES))
    kept = 0
    if plan.refine:
        thumbnail = math.prod(thumbnail_size(height, width))
        kept = thumbnail * (n + 4 * PLATE.sample_frames + 200 * channels)
        # The distances between the sample's frames in each cell, twice; and copies of the sample.
        surveying = thumbnail * PLATE.sample_frames * (PLATE.sample_frames // 2 + 32 * channels)
        phases.append(surveying + (threads + 1) * m * (24 if footage.dtype != "u1" else 4))
        phases[-1] += threads * m * 12 * footage.may_have_holes
    direct = stored == 1 and plan.format not in EXACT
    per_frame = m * (stored + 3 + (2 if direct else (2 + (plan.format == "ome-tiff")) * real + 4))
    per_frame += height * width * 8 * len({"foreground", "overlay"} & set(plan.outputs))
    composited = ("clean" in plan.outputs) + ("matte" in plan.outputs or plan.asked.alpha == "soft")
    per_frame += composited * m * (2 * stored + 2)
    masks = 32 * height * width + m * (2 if direct else 16) + 16 * m * footage.may_have_holes
    seen = min(height * width, FOREGROUND.network_pixels)
    judging = threads * 400 * seen  # the network's planes and layers
    judging = max(judging, threads * 10 * real * m * bool(composited))
    phases.append(batch * ((threads + 2) * per_frame + threads * masks) + judging)
    phases.append(32 * min(n, FOREGROUND.noise_frames) * seen + (threads + 1) * masks + judging)
    if "tracks" in plan.outputs:  # their picture has the input's size
        phases.append(12 * math.prod(footage.source.shape[:2]) + 16 * m)

    encoders = sum(encoder_bytes(plan.format, stream(name, footage, plan)) for name in plan.streams)
    reading = footage.source.resident_bytes + 8 * math.prod(footage.source.shape) * stored
    reading += (threads + 2) * (GROUP_BYTES + m * stored)
    if plan.fit_frames:  # the frames that wait, and the sample at the size of cells
        each = m * stored // 4 + 3 * SCENE.sketch_pixels
        reading += held_bytes(footage) + _sampled(plan) * each
    kept += SAM_BYTES * plan.sam
    return PROGRAM_BYTES + reading + encoders + kept + 3 * m * real + max(phases)


def _table_bytes(footage: Footage, plan: Plan, n: int) -> int:
    """The frames, their flags, and L's tall factor, of which two are held where windows join."""
    settings = plan.solver
    real = defaults.working_dtype(settings, footage.dtype).itemsize
    rank = defaults.largest_space(settings, n)
    rank = rank if settings.method in IALM else min(rank, 100)
    flags = (footage.may_have_holes + plan.refine) / 8
    factors = rank * real * (2 if footage.count > n else 1)
    n += PLATE.sample_frames * plan.shares_plate
    return int(footage.rows * (n * (footage.dtype.itemsize + flags) + factors))
