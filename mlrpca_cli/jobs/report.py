"""report.json, from what a clip's chunks have found."""

import time
from collections.abc import Sequence
from pathlib import Path

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.jobs.pairing import numbering
from mlrpca_cli.output.chunk_result import ChunkResult
from mlrpca_cli.output.joining import Assembled
from mlrpca_cli.output.streams import padding
from mlrpca_cli.output.totals import ChunkTotals
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.reports.files import SCHEMA_VERSION, Json
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.runtime import machine
from mlrpca_cli.tracking.events import Tracking
from mlrpca_cli.version import __version__


def report(
    path: Path,
    settings: Settings,
    footage: Footage,
    plan: Plan,
    results: Sequence[ChunkResult],
    joined: Assembled,
    fingerprint: str,
    started: float,
) -> Json:
    """The report of a run that `started` at this `time.perf_counter`."""
    outputs, totals = joined.outputs, ChunkTotals.empty(plan.solver)
    for result in results:
        totals.absorb(result.totals)
    clip, padded = _describe(path, footage, totals.frames, results), padding(footage, plan)
    rate = None if footage.uneven else clip["fps"]  # to give one would even the times out
    parameters = plan.parameters(SolverSettings(**totals.solver), rate, "panorama" in outputs)
    if joined.tracking and settings.min_event is None:
        parameters["min_event"] = joined.tracking.rules.min_hits * settings.step
    shown, lossless = results[-1].scales
    pictures = {
        "range": list(shown),
        "video_range": list(lossless if footage.source.graded else shown),
        "lossless_range": list(lossless),
        "padded_size": padded and {"height": padded[0], "width": padded[1]},
    }
    laps = {stage: sum(result.laps[stage] for result in results) for stage in results[0].laps}
    reading = [*footage.source.warnings, *(w for one in results for w in one.source_warnings)]
    return {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        **totals.headline(),
        "input": clip,
        "parameters": parameters,
        "automatic": [
            name
            for name, value in settings.parameters().items()
            if value is None and parameters[name] is not None
        ],
        "pictures": None if footage.is_matrix else pictures,
        "shared_plate": plan.shares_plate,
        "spilled_to_disk": any(result.spilled for result in results),
        "timings": laps | {"total": time.perf_counter() - started},
        "peak_memory_bytes": machine.peak_memory(),
        **totals.listings(),
        "shots": joined.shots,
        **(_events(joined.tracking, results, clip, footage) if joined.tracking else {}),
        "clocks": _merged([box for result in results for box in result.clocks]),
        "outputs": outputs,
        "event_files": [
            row[kind] for row in joined.event_rows for kind in ("picture", "clip") if row[kind]
        ],
        "fingerprint": fingerprint,
        "warnings": [
            *dict.fromkeys(reading),
            *diagnosis.about_clock(footage, plan),
            *totals.warnings,
            *diagnosis.about_tracks(joined.tracking, footage),
            *joined.warnings,
            *diagnosis.about_padding(footage.shape, padded),
        ],
    }


def _events(
    tracking: Tracking, results: Sequence[ChunkResult], clip: Json, footage: Footage
) -> Json:
    events, frames = tracking.events, clip["frames"]
    aside = {
        why: getattr(tracking, why) for why in ("brief_tracks", "still_tracks", "short_events")
    }
    aside |= {why: sum(one.set_aside[why] for one in results) for why in results[0].set_aside}
    return {
        "events": [event.described() | _dates(event.frames, footage) for event in events],
        "active_share": sum(event.length for event in events) / frames,
        "mask_share": sum(one.masked for one in results) / frames / clip["height"] / clip["width"],
        "track_count": sum(len(event.tracks) for event in events),
        "set_aside": aside,
    }


def _dates(frames: range, footage: Footage) -> Json:
    """The clock times of an event's first frame and of its last photo, where they are known."""
    source = footage.source
    times = {"clock_time": source.clock_time(frames[0])}
    if source.files:
        times["last_clock_time"] = source.clock_time(frames[-1])
    return {key: when.isoformat(timespec="seconds") for key, when in times.items() if when}


def _merged(boxes: list[list[int]]) -> list[Json]:
    """Each chunk finds the same clocks, in boxes that differ a little."""
    merged: list[list[int]] = []
    for x, y, width, height in boxes:
        own = [x, y, x + width, y + height]
        for other in [
            b for b in merged if b[0] < own[2] and own[0] < b[2] and b[1] < own[3] and own[1] < b[3]
        ]:
            merged.remove(other)
            own = [*map(min, own[:2], other[:2]), *map(max, own[2:], other[2:])]
        merged.append(own)
    return [{"x": a, "y": b, "width": c - a, "height": d - b} for a, b, c, d in merged]


def _describe(path: Path, footage: Footage, frames: int, results: Sequence[ChunkResult]) -> Json:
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
        "assumed_fps": None if footage.is_matrix or footage.has_clock else source.fps,
        "dtype": source.dtype.name,
        "pixel_aspect": source.pixel_aspect,
        "source_frames": results[-1].source_frames,
        "source_height": source.shape[0],
        "source_width": source.shape[1],
        "skipped_frames": [number for result in results for number in result.skipped],
        "name_numbers": numbering(source),
        "parts": [str(part) for part in source.parts] if len(source.parts) > 1 else None,
    }
