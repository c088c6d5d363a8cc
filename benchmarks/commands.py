"""Whole commands, each in a new process."""

import json
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import imageio_ffmpeg

from benchmarks.common import (
    MLRPCA,
    execute,
    in_turns,
    ratio,
    read_frames,
    spread,
    spread_text,
    write_clip,
    write_frames,
)
from mlrpca_cli.cli.console import table

SAMPLE = Path(__file__).parent.parent / "sample_data" / "street.mp4"
SMALL_CLIPS = 50

ORDINARY = (
    "subjects/dog.mp4",
    "subjects/dancer.avi",
    "watch/windy_trees.mp4",
    "watch/cars_exposure.mp4",
    "watch/night_cat.mp4",
    "lab/zebrafish.mp4",
)
"""Recordings in DATA that were not made for benchmarks."""

VARIANTS = {"4 levels": ("--levels", 4), "background": ("--outputs", "background")}
RATIOS = ("default", "mog2"), ("default", "floor"), ("4 levels", "mog2"), ("background", "decoding")
STAGES = "read", "solve", "write"


def _separate(clip: Path, folder: Path, **environment: str) -> None:
    execute(*MLRPCA, "separate", clip, "-o", folder / "result", "--overwrite", **environment)


def benchmark_clips(clip: Path, folder: Path) -> list[Path]:
    """A small clip, its first 200 frames in full HD, and a rendered one from a moving camera."""
    frames = (
        cv2.resize(frame, (1920, 1080), interpolation=cv2.INTER_CUBIC)
        for frame in read_frames(clip, end=200)
    )
    return [
        clip,
        write_frames(folder / "full-hd.mp4", (1920, 1080), frames),
        write_clip(folder / "moving.mp4", (640, 360), 100, shake=6, pan=1),
    ]


def against_mog2(clips: list[Path], folder: Path, repeats: int, variants: bool) -> dict[str, Any]:
    """Our times are the whole process's. MOG2's and the floor's leave out their start-up."""
    _separate(SAMPLE, folder)  # compile the kernels
    figures, stages = {}, {}
    for clip in clips:
        turns = [_turn(clip, folder, variants) for _ in range(repeats)]
        seconds = {name: [turn[name] for turn in turns] for name in turns[0]}
        stages[clip.name] = {name: statistics.median(times) for name, times in seconds.items()}
        figures[clip.name] = {
            f"{a} / {b}": ratio(seconds[a], seconds[b]) for a, b in RATIOS if a in seconds
        }
    rows = [[name, *map(spread_text, one.values())] for name, one in figures.items()]
    print(table(["", *figures[clips[0].name]], rows), end="\n\n")
    rows = [[name, *(f"{x:.2f}" for x in one.values())] for name, one in stages.items()]
    print(table(["seconds", *stages[clips[0].name]], rows))
    mean = statistics.geometric_mean(one["default / mog2"]["median"] for one in figures.values())
    print(f"\ngeometric mean of default / mog2: {mean:.2f}")
    return {"ratios": figures, "seconds": stages, "geometric mean": mean}


def _turn(clip: Path, folder: Path, variants: bool) -> dict[str, float]:
    """The seconds of each program on a clip, and of the default command's stages."""
    command = *MLRPCA, "separate", clip, "-o", folder / "result", "--overwrite", "--json"
    whole, printed = _timed(*command)
    timings = json.loads(printed)["timings"]
    seconds = {stage: timings[stage] for stage in STAGES}
    seconds = {"start and finish": whole - sum(seconds.values()), **seconds, "default": whole}
    for name in ("mog2", "floor"):
        peer = sys.executable, "-m", "benchmarks.peer", name, clip, folder / name
        seconds[name] = float(execute(*peer))
    if variants:
        seconds |= {name: _timed(*command, *options)[0] for name, options in VARIANTS.items()}
        ffmpeg = imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error"
        seconds["decoding"] = _timed(*ffmpeg, "-i", clip, "-an", "-f", "null", "-")[0]
    return seconds


def _timed(*command: object) -> tuple[float, str]:
    started = time.perf_counter()
    printed = execute(*command)
    return time.perf_counter() - started, printed


def start_up(folder: Path, repeats: int) -> dict[str, Any]:
    def first_run() -> None:
        with tempfile.TemporaryDirectory() as empty:
            _separate(SAMPLE, folder, NUMBA_CACHE_DIR=empty)

    _separate(SAMPLE, folder)
    runs = {
        "--help": partial(execute, *MLRPCA, "--help"),
        "first run": first_run,
        "later run": partial(_separate, SAMPLE, folder),
    }
    seconds, _ = in_turns(runs, repeats)
    seconds["compiling"] = [
        a - b for a, b in zip(seconds["first run"], seconds["later run"], strict=True)
    ]
    figures = {name: spread(times) for name, times in seconds.items()}
    print(table(["", "seconds"], ([name, spread_text(row)] for name, row in figures.items())))
    return figures


def batch_against_loop(folder: Path, repeats: int) -> dict[str, Any]:
    (folder / "small").mkdir()
    clips = [write_clip(folder / "small" / f"{k}.mp4", (96, 72), 40, k) for k in range(SMALL_CLIPS)]
    _separate(clips[0], folder)
    batch = partial(
        execute, *MLRPCA, "batch", folder / "small", "-o", folder / "all", "--overwrite"
    )
    runs = {"loop": lambda: [_separate(clip, folder) for clip in clips], "batch": batch}
    seconds, _ = in_turns(runs, repeats)
    figures = {f"{name} seconds": spread(times) for name, times in seconds.items()}
    figures["loop / batch"] = ratio(seconds["loop"], seconds["batch"])
    print(table([f"{SMALL_CLIPS} clips", ""], ([k, spread_text(v)] for k, v in figures.items())))
    return figures
