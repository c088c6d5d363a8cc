"""Whole commands, each in a new process."""

import json
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.common import MLRPCA, execute, in_turns, ratio, spread, spread_text, write_clip
from mlrpca_cli.cli.console import table

SAMPLE = Path(__file__).parent.parent / "sample_data" / "street.mp4"
SMALL_CLIPS = 50

VARIANTS = {"default": (), "4 levels": ("--levels", 4), "background": ("--outputs", "background")}
RATIOS = ("default", "mog2"), ("default", "floor"), ("4 levels", "mog2"), ("background", "default")


def _separate(clip: Path, folder: Path, **environment: str) -> None:
    execute(*MLRPCA, "separate", clip, "-o", folder / "result", "--overwrite", **environment)


def rendered_clips(folder: Path) -> list[Path]:
    return [
        write_clip(folder / "full-hd.mp4", (1920, 1080), 300, noise=3),
        write_clip(folder / "moving.mp4", (640, 360), 100, shake=6, pan=1),
    ]


def against_mog2(clips: list[Path], folder: Path, repeats: int) -> dict[str, Any]:
    """Our times are the whole process's. The peers' leave out their start-up."""
    _separate(SAMPLE, folder)  # compile the kernels
    figures = {}
    for clip in clips:
        seconds: dict[str, list[float]] = defaultdict(list)
        for _ in range(repeats):
            for name, options in VARIANTS.items():
                started = time.perf_counter()
                arguments = clip, "-o", folder / "result", "--overwrite", "--json", *options
                timings = json.loads(execute(*MLRPCA, "separate", *arguments))["timings"]
                seconds[name].append(time.perf_counter() - started)
                for stage in ("read", "solve", "write") * (name == "default"):
                    seconds[f"default: {stage}"].append(timings[stage])
            for name in ("mog2", "floor"):
                peer = sys.executable, "-m", "benchmarks.peer", name, clip, folder / name
                seconds[name].append(float(execute(*peer)))
        figures[clip.name] = {f"{name} seconds": spread(times) for name, times in seconds.items()}
        figures[clip.name] |= {f"{a} / {b}": ratio(seconds[a], seconds[b]) for a, b in RATIOS}
    keys = figures[clips[0].name]
    rows = ([key, *(spread_text(one[key]) for one in figures.values())] for key in keys)
    print(table(["", *figures], rows))
    return figures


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
