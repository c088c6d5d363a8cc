"""Events found, missed and false, on a recording with labels, beside DVR-Scan's defaults.

The labels lie in a JSON file of the recording's name: `events`, and `unsure` intervals that may go
either way, each as [start, end) in frames.
"""

import json
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.common import execute
from mlrpca_cli import separate
from mlrpca_cli.usage.options import seconds

Events = list[Sequence[float]]

FOUND = 0.6
"""An event is found if this share of its frames is reported."""


def has_labels(recording: Path) -> bool:
    return recording.with_suffix(".json").is_file()


def dvr_scan_command(program: Path, recording: Path) -> tuple[object, ...]:
    return program, "-i", recording, "--scan-only", "-q"


def from_timecodes(printed: str, fps: float) -> Events:
    times = [seconds(time) * fps for time in re.findall(r"\d+:\d\d:\d\d\.\d+", printed)]
    return list(zip(times[::2], times[1::2], strict=True))


def on_recording(recording: Path, dvr_scan: Path | None) -> dict[str, int]:
    labels = json.loads(recording.with_suffix(".json").read_text())
    with tempfile.TemporaryDirectory() as folder:
        report = separate(recording, folder, outputs="objects", threads=1)
    frames, fps = report["input"]["frames"], report["input"]["fps"]
    reported: dict[str, Events] = {"": [(e["start"], e["end"]) for e in report["events"]]}
    if dvr_scan:
        reported["DVR-Scan: "] = from_timecodes(
            execute(*dvr_scan_command(dvr_scan, recording)), fps
        )
    return {
        prefix + name: count
        for prefix, events in reported.items()
        for name, count in scored(events, labels, frames, fps).items()
    }


def scored(events: Events, labels: dict[str, Events], frames: int, fps: float) -> dict[str, int]:
    """A reported frame is false if it lies over a second from all that is labelled."""

    def flags(intervals: Events, margin: float = 0) -> np.ndarray:
        ends = np.reshape(intervals, (-1, 2, 1)).round()
        every = np.arange(frames)
        return ((ends[:, 0] - margin <= every) & (every < ends[:, 1] + margin)).any(axis=0)

    shown, fair = flags(events), flags(labels["events"] + labels["unsure"], fps)
    found = sum(shown[flags([true])].mean() >= FOUND for true in labels["events"])
    return {
        "found": int(found),
        "missed": len(labels["events"]) - int(found),
        "false": sum(not fair[flags([event])].any() for event in events),
        "false frames": int((shown & ~fair).sum()),
    }
