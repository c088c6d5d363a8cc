"""A long, quiet recording: `scan` against decoding alone, a MOG2 script and DVR-Scan.

The recording is given, with a truth.json beside it whose "events" are [start, end) in frames, or
else it is rendered. Every time is a whole process's, and memory is that of all its processes.
"""

import json
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import imageio_ffmpeg
import numpy as np
import psutil

from benchmarks.common import MLRPCA, execute, ratio, spread_text
from benchmarks.events import Events, dvr_scan_command, from_timecodes
from mlrpca_cli.cli.console import table
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.synth.scenes import Scene
from mlrpca_cli.synth.settings import SynthSettings
from mlrpca_cli.writers.encoders import Mp4
from mlrpca_cli.writers.sink import Stream

SIZE, FPS, FRAMES = (1280, 720), 15, 4500
LOOPS, KILLED_AT = 10, 0.7


class Outcome(NamedTuple):
    seconds: float
    memory: int
    printed: str


def race(clip: Path | None, dvr_scan: Path | None, folder: Path, repeats: int) -> dict[str, Any]:
    clip, result = clip or _rendered(folder / "watch.mp4"), folder / "scanned"
    truth, source = (
        json.loads(clip.with_name("truth.json").read_text())["events"],
        open_source(clip),
    )
    ffmpeg = imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error"

    def scan(video: Path) -> tuple[object, ...]:
        return (
            *MLRPCA,
            "scan",
            video,
            "--outputs=objects,background",
            "-o",
            result,
            "--overwrite",
            "--json",
            "--quiet",
        )

    contestants: dict[str, tuple[tuple[object, ...], Callable[[str], Events], int]] = {
        "decoding": ((*ffmpeg, "-i", clip, "-f", "null", "-"), lambda _: [], repeats),
        "mlrpca": (scan(clip), _reported, repeats),
        "MOG2": ((sys.executable, "-m", __name__, clip), json.loads, 1),
    }
    if dvr_scan:
        contestants["DVR-Scan"] = (
            dvr_scan_command(dvr_scan, clip),
            partial(from_timecodes, fps=source.fps),
            1,
        )
    execute(*scan(clip))  # compile the kernels
    runs: dict[str, list[Outcome]] = defaultdict(list)
    for turn in range(repeats):
        for name, (command, _, turns) in contestants.items():
            runs[name] += [_watched(command)] if turn < turns else []
    figures = {
        name: _figures(runs[name], runs["decoding"], read(runs[name][0].printed), truth, source.fps)
        for name, (_, read, _) in contestants.items()
    }

    looped = folder / "looped.mp4"
    execute(*ffmpeg, "-stream_loop", LOOPS - 1, "-i", clip, "-c", "copy", looped)
    truths = [np.add(event, k * source.count) for k in range(LOOPS) for event in truth]
    decoding, whole = _watched((*ffmpeg, "-i", looped, "-f", "null", "-")), _watched(scan(looped))
    events = _reported(whole.printed)
    figures[f"mlrpca, {LOOPS} times as long"] = _figures(
        [whole], [decoding], events, truths, source.fps
    )
    _watched(scan(looped), KILLED_AT * whole.seconds)
    resumed = _watched(scan(looped))

    rows = (
        [name, *(spread_text(x) if isinstance(x, dict) else x for x in own.values())]
        for name, own in figures.items()
    )
    print(table([clip.name, *figures["mlrpca"]], rows))
    again = {"share": resumed.seconds / whole.seconds, "same": _reported(resumed.printed) == events}
    print(
        "killed at {:.0%} and resumed: {share:.2f} of a run; same events: {same}".format(
            KILLED_AT, **again
        )
    )
    return figures | {"resumed": again}


def _figures(
    runs: list[Outcome], decoding: list[Outcome], events: Events, truth: Events, fps: float
) -> dict[str, Any]:
    """An event is right if both its ends lie within a second of a true one's."""
    right = sum(
        any(np.abs(np.subtract(event, true)).max() <= fps for event in events) for true in truth
    )
    times = [run.seconds for run in runs]
    return {
        "seconds": float(np.median(times)),
        "over decoding": ratio(times, [run.seconds for run in decoding[: len(runs)]]),
        "MiB": max(run.memory for run in runs) >> 20,
        "events": len(events),
        "right": f"{right} of {len(truth)}",
    }


def _reported(printed: str) -> Events:
    return [(event["start"], event["end"]) for event in json.loads(printed)["events"]]


def _watched(command: Sequence[object], limit: float = np.inf) -> Outcome:
    """It is killed after `limit` seconds."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        while time.perf_counter() - started < limit:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(one.memory_info().rss for one in family))
            with suppress(subprocess.TimeoutExpired):
                printed = process.communicate(timeout=0.1)[0]
                if process.returncode:
                    raise SystemExit(f"{command[0]} failed")
                return Outcome(time.perf_counter() - started, peak, printed)
        process.kill()
    return Outcome(limit, peak, "")


def _rendered(path: Path) -> Path:
    """Five minutes in which dusk falls, a clock ticks, and six things of 30 to 230 pixels pass."""
    random, (width, height) = np.random.default_rng(0), SIZE
    ground = Scene(SynthSettings(size=SIZE, frames=2)).background()
    noise = random.normal(0, 3, (2 * height, width, 1)).astype(np.int16).repeat(3, axis=2)
    events = [(300 + 720 * k, 380 + 720 * k) for k in range(6)]
    coding = {"preset": "veryfast", "crf": "26", "g": "30", "bf": "0"}
    with Mp4(path, Stream(ground.shape, ground.dtype, FPS), coding) as sink:
        for t in range(FRAMES):
            frame = ground.copy()
            for k, (start, end) in enumerate(events):
                if start <= t < end:
                    centre, tall = (200 + 9 * (t - start), 250 + 60 * k), 15 + 20 * k
                    cv2.ellipse(frame, centre, (tall // 3, tall), 0, 0, 360, (200, 40, 50), -1)
            grain = noise[random.integers(height) :][:height]
            frame = cv2.addWeighted(frame, 1 - t / FRAMES / 2, grain, 1, 0, dtype=cv2.CV_8U)
            clock = time.strftime("%H:%M:%S", time.gmtime(t // FPS))
            sink.add(
                cv2.putText(frame, clock, (20, 45), cv2.FONT_HERSHEY_SIMPLEX, 1, (255,) * 3, 2)
            )
        sink.finish()
    path.with_name("truth.json").write_text(json.dumps({"events": events}))
    return path


def _by_mog2(clip: str) -> Events:
    """OpenCV's defaults without shadows, opened by 5 × 5, over gaps of under half a second."""
    capture, model, events = cv2.VideoCapture(clip), cv2.createBackgroundSubtractorMOG2(), []
    gap, square = capture.get(cv2.CAP_PROP_FPS) / 2, np.ones((5, 5), np.uint8)
    for t, _ in enumerate(iter(capture.grab, False)):
        frame = capture.retrieve()[1]
        if cv2.morphologyEx(model.apply(frame), cv2.MORPH_OPEN, square).max() == 255:
            start = events.pop()[0] if events and t - events[-1][1] < gap else t
            events.append((start, t + 1))
    return events


if __name__ == "__main__":
    print(json.dumps(_by_mog2(sys.argv[1])))
