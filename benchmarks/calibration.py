"""How often a result is warned of, against how good it is, on rendered scenes of every difficulty.

With DATA, altered copies of its `scenes` and the clips of its other groups are counted too.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import ALTERED, find, measure, ours
from mlrpca_cli.cli.console import table
from mlrpca_cli.reports.scores import MaskScore
from mlrpca_cli.runtime import machine
from mlrpca_cli.synth.scenes import Scene
from mlrpca_cli.synth.settings import SynthSettings

BANDS = {"under 0.45": (0, 0.45), "0.45 to 0.8": (0.45, 0.8), "over 0.8": (0.8, 2)}

RUNS = ("handful", "pan", "no-refine")


def on_rendered(seed: int) -> tuple[float, bool]:
    generator = np.random.default_rng(seed)

    def sometimes(chance: float) -> bool:
        return bool(generator.random() < chance)

    scene: dict[str, Any] = {
        "frames": int(generator.choice([5, 8, 14, 25, 50])),
        "objects": int(generator.integers(1, 5)),
        "noise": float(generator.choice([1, 2, 4, 12])),
        **{name: sometimes(0.25) for name in ("crowd", "animal", "cloud", "parked")},
    }
    if sometimes(0.5):
        scene |= {"pan": generator.uniform(0, scene["frames"] / 60), "depth": sometimes(0.5)}
        scene |= {"shake": generator.uniform(0, 4)}
    frames, labels = zip(*Scene(SynthSettings(seed=seed, **scene)).frames(), strict=True)
    (masks, _), warnings = ours(np.array(frames))
    score = MaskScore()
    for mask, own in zip(masks, labels, strict=True):
        score.add(mask, own)
    return score.scores()["f_measure"], bool(warnings)


def on_real(task: tuple[Path, str]) -> tuple[float, bool]:
    scores = measure(task)[task[1]]
    return scores["f_measure"], bool(scores["warnings"])


def _row(name: str, results: list[tuple[float, bool]]) -> list[str]:
    bands = ([warned for f, warned in results if low <= f < high] for low, high in BANDS.values())
    return [name, *(f"{sum(band)} of {len(band)}" for band in bands)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 120), metavar=("FIRST", "END"))
    arguments = parser.parse_args()
    with ProcessPoolExecutor(min(machine.cores(), 4)) as pool:
        rows = [_row("rendered", list(pool.map(on_rendered, range(*arguments.seeds))))]
        if arguments.data:
            scenes = [path for path in find(arguments.data, []) if (path / "groundtruth").exists()]
            tasks = [
                (path, run)
                for path in scenes
                for run in (RUNS if path.parent.name == ALTERED else ["mlrpca"])
            ]
            rows.append(_row("real", list(pool.map(on_real, tasks))))
    print(table(["warned, at an F", *BANDS], rows))


if __name__ == "__main__":
    main()
