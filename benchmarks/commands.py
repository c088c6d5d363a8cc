"""Whole commands, each in a new process."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.common import MLRPCA, execute, in_turns, ratio, spread, spread_text, write_clip
from mlrpca_cli.commands.console import table

SAMPLE = Path(__file__).parent.parent / "sample_data" / "street.mp4"
SMALL_CLIPS = 50


def _separate(clip: Path, folder: Path, **environment: str) -> None:
    execute(*MLRPCA, "separate", clip, "-o", folder / "result", "--overwrite", **environment)


def against_mog2(clips: list[Path], folder: Path, repeats: int) -> dict[str, Any]:
    _separate(SAMPLE, folder)  # compile
    figures = {}
    for clip in clips:
        peer = partial(execute, sys.executable, "-m", "benchmarks.peer")
        runs = {name: partial(peer, name, clip, folder / name) for name in ("mog2", "floor")}
        seconds, _ = in_turns({"mlrpca": partial(_separate, clip, folder)} | runs, repeats)
        figures[clip.name] = {f"{name} seconds": spread(times) for name, times in seconds.items()}
        figures[clip.name] |= {f"mlrpca / {k}": ratio(seconds["mlrpca"], seconds[k]) for k in runs}
    rows = ([name, *map(spread_text, row.values())] for name, row in figures.items())
    print(table(["clip", *figures[clips[0].name]], rows))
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
