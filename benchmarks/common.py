"""What the benchmarks share: running the command, timing in turns, and saving figures."""

import json
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

from mlrpca_cli import __version__
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.imaging.colour import Colour
from mlrpca_cli.pipeline.parameters import PIPELINE
from mlrpca_cli.runtime import machine
from mlrpca_cli.synth.scenes import Scene
from mlrpca_cli.synth.settings import SynthSettings
from mlrpca_cli.writers.encoders import Mp4
from mlrpca_cli.writers.sink import Stream

MLRPCA = (sys.executable, "-m", "mlrpca_cli")


def execute(*command: object, **environment: str) -> str:
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=os.environ | environment
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def read_frames(path: Path, **options: Any) -> np.ndarray:
    """Frames × height × width × channels."""
    return np.array([frame.values for frame in Footage.open(path, Settings(**options)).frames()])


def in_turns(
    runs: Mapping[str, Callable[[], Any]], repeats: int
) -> tuple[dict[str, list[float]], dict[str, Any]]:
    """Each run's times and its last result. Taking turns evens out the machine's varying speed."""
    seconds: dict[str, list[float]] = {name: [] for name in runs}
    results = {}
    for _ in range(repeats):
        for name, run in runs.items():
            time.sleep(0.2)  # let the previous run's BLAS threads stop spinning
            started = time.perf_counter()
            results[name] = run()
            seconds[name].append(time.perf_counter() - started)
    return seconds, results


def spread(values: list[float]) -> dict[str, float]:
    return {"median": statistics.median(values), "min": min(values), "max": max(values)}


def ratio(tops: list[float], bottoms: list[float]) -> dict[str, float]:
    """Of the times of the same turn."""
    return spread([top / bottom for top, bottom in zip(tops, bottoms, strict=True)])


def spread_text(figures: Mapping[str, float]) -> str:
    return "{median:.3g} ({min:.3g} to {max:.3g})".format_map(figures)


def save(path: Path, figures: Mapping[str, Any]) -> None:
    from threadpoolctl import threadpool_info

    kernels = sorted({info["architecture"] for info in threadpool_info() if "architecture" in info})
    about = {"version": __version__, "platform": platform.platform(), "cores": machine.cores()}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({**about, "blas_kernels": kernels, **figures}, indent=2) + "\n")
    print(f"\nsaved {path} (BLAS kernels: {', '.join(kernels)})")


def scene_frames(
    size: tuple[int, int], frames: int, seed: int = 0, **more: Any
) -> Iterator[np.ndarray]:
    """A rendered scene. Rendering is slow, so a long one goes round the same hundred frames. One
    that is sampled has one more, or its key frames would all show the same two moments."""
    length = min(frames, 100 + (frames > PIPELINE.max_unsampled_frames))
    scene = Scene(SynthSettings(size=size, frames=length, seed=seed, **more))
    return islice(cycle(frame for frame, _ in scene.frames()), frames)


def write_clip(path: Path, size: tuple[int, int], frames: int, seed: int = 0, **more: Any) -> Path:
    return write_frames(path, size, scene_frames(size, frames, seed, **more))


def write_frames(path: Path, size: tuple[int, int], frames: Iterable[np.ndarray]) -> Path:
    colour = Colour.assumed(*size[::-1])
    stream = Stream((*size[::-1], 3), np.dtype(np.uint8), threads=machine.cores(), colour=colour)
    with Mp4(path, stream) as sink:
        for frame in frames:
            sink.add(frame)
        sink.finish()
    return path
