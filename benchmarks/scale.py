"""How time grows with the input, and whether the memory limit holds."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import (
    MLRPCA,
    execute,
    in_turns,
    ratio,
    scene_frames,
    spread,
    spread_text,
    write_clip,
)
from mlrpca_cli import decompose
from mlrpca_cli.cli.console import table
from mlrpca_cli.rpca.settings import METHODS

SIZES = {
    "base": ((320, 240), 300),
    "10x frames": ((320, 240), 3000),
    "10x pixels": ((1012, 760), 300),
}


def growth(repeats: int) -> dict[str, Any]:
    """Both passes of the default method, on frames in memory."""
    runs = {k: partial(_solve, np.array(list(scene_frames(*size)))) for k, size in SIZES.items()}
    runs["base"]()  # compile
    seconds, _ = in_turns(runs, repeats)
    figures = {
        k: {"seconds": spread(v), "ratio": ratio(v, seconds["base"])} for k, v in seconds.items()
    }
    rows = ([name, *map(spread_text, row.values())] for name, row in figures.items())
    print(table(["input", "seconds", "against base"], rows))
    return figures


def _solve(frames: np.ndarray) -> None:
    decompose(frames)


def memory(folder: Path) -> dict[str, Any]:
    hd = write_clip(folder / "hd.mp4", (1920, 1080), 1000)
    middling = write_clip(folder / "middling.mp4", (640, 480), 500)
    jobs = {"1920x1080 x 1000, 2G": (hd, "--memory-limit", "2G")}
    for method in METHODS:
        jobs[f"640x480 x 500, {method}, 900M"] = (
            middling,
            "--method",
            method,
            "--memory-limit",
            "900M",
        )
    pan = folder / "pan.mp4"
    execute(*MLRPCA, "synth", "-o", pan, "--size", "640x480", "--frames", 400, "--pan", 10)
    jobs["640x480 x 400, a pan over 10 widths, 900M"] = (pan, "--memory-limit", "900M")
    for frames in (10_000, 40_000):
        long = write_clip(folder / f"{frames}.mp4", (160, 120), frames)
        jobs[f"160x120 x {frames}"] = (long,)
    figures = {name: _watched(folder, *arguments) for name, arguments in jobs.items()}
    rows = ([name, *row.values()] for name, row in figures.items())
    print(table(["job", "seconds", "peak MiB", "spilled", "windows"], rows))
    return figures


def _watched(folder: Path, clip: Path, *options: str) -> dict[str, Any]:
    result = folder / "watched"
    report = json.loads(
        execute(*MLRPCA, "separate", clip, "-o", result, "--overwrite", "--json", *options)
    )
    return {
        "seconds": report["timings"]["total"],
        "peak_mib": report["peak_memory_bytes"] >> 20,
        "spilled": report["spilled_to_disk"],
        "windows": len(report["windows"]),
    }
