"""The experiments of "Fast Multilevel Algorithms for Compressive Principle Component Pursuit"
(Hovhannisyan, Panagakis, Parpas and Zafeiriou), with its original algorithms.

Each is a run of `mlrpca compare`, whose pictures and plots are kept. The video and face
experiments need --data, a folder with clips/ and faces/.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import MLRPCA, execute, save
from mlrpca_cli.cli.console import table

ORIGINAL = ("--coarse", "interpolation", "--fit-rows", 0)
IALM = ("--methods", "ialm,ml-ialm")
FWT = ("--methods", "fwt,ml-fwt")
OBSERVED = 0.75

TABLE_1 = [(5000, 100, 2, 5), (5000, 100, 5, 5), (5000, 1000, 2, 10), (5000, 1000, 5, 10)]
"""Rows, columns, rank, and the seconds allowed."""
TABLE_2 = [(10000, 500, 2), (10000, 5000, 2), (10000, 500, 5), (10000, 5000, 5)]
VIDEOS = {"highway.avi": ("--resize", "64x48", "--end", 400), "escalator.avi": (), "shop.avi": ()}

Experiment = tuple[str, str, Path, tuple[object, ...]]
"""Its table, its row, its input, and the options of `compare`."""


def synthetic(folder: Path) -> Iterator[Experiment]:
    def made(m: int, n: int, rank: int, *options: object) -> Path:
        path, shape = folder / "matrix.npy", ("--rows", m, "--frames", n, "--rank", rank)
        execute(*MLRPCA, "synth", "-o", path, "--overwrite", *shape, *options)
        return path

    for m, n, rank, seconds in TABLE_1:
        options = (*IALM, "--rank-guess", rank, "--time-limit", seconds, "--tol", 1e-7)
        yield "synthetic-ialm", f"{m}x{n}-rank{rank}", made(m, n, rank), options
        yield (
            "synthetic-ialm",
            f"{m}x{n}-rank{rank}-4levels",
            folder / "matrix.npy",
            (*options, "--levels", 4),
        )
    options = (*IALM, "--rank-guess", 2)
    yield "synthetic-ialm", "5000x100-rank2-rough", made(5000, 100, 2, "--no-smooth"), options
    for m, n, rank in TABLE_2:
        path = made(m, n, rank, "--missing", 1 - OBSERVED)
        yield "synthetic-fwt", f"{m}x{n}-rank{rank}", path, (*FWT, "--rank-guess", rank)


def real(data: Path) -> Iterator[Experiment]:
    holes = (*FWT, "--sample-ratio", OBSERVED)
    for name, options in VIDEOS.items():
        if (clip := data / "clips" / name).exists():
            common = ("--gray", "--levels", 4, *options)
            yield "video-ialm", clip.stem, clip, (*IALM, *common)
            yield "video-fwt", clip.stem, clip, (*holes, *common)
    for subject in sorted(data.glob("faces/*/")):
        common = ("--pattern", "*E[+-]*", "--resize", "84x96")  # all but the ambient picture
        yield "faces-ialm", subject.name, subject, (*IALM, "--rank-guess", 9, *common)
        yield "faces-fwt", subject.name, subject, (*holes, "--levels", 4, *common)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--output", type=Path, default=Path("results/paper"))
    arguments = parser.parse_args()
    tables: dict[str, dict[str, Any]] = {}
    with tempfile.TemporaryDirectory() as name:
        for experiments in (synthetic(Path(name)), real(arguments.data) if arguments.data else ()):
            for title, row, source, options in experiments:
                target = ("-o", arguments.output / title / row, "--overwrite", "--json")
                result = json.loads(
                    execute(*MLRPCA, "compare", source, *target, *ORIGINAL, *options)
                )
                tables.setdefault(title, {})[row] = [_brief(run) for run in result["runs"]]
    for title, rows in tables.items():
        keys = list(next(iter(rows.values()))[0])
        lines = [
            [row, *run.values(), runs[0]["time_seconds"] / run["time_seconds"]]
            for row, runs in rows.items()
            for run in runs
        ]
        print("\n" + table([title, *keys, "speed-up"], lines))
    if not arguments.data:
        print("\nthe video and face experiments were skipped; give --data (make paper DATA=...)")
    save(arguments.output / "paper.json", tables)


def _brief(run: dict[str, Any]) -> dict[str, Any]:
    keys = ("label", "time_seconds", "iterations", "objective", "rank", "sparsity")
    keys += ("feasibility_gap", "low_rank_error", "sparse_error")
    return {key: run[key] for key in keys if key in run}


if __name__ == "__main__":
    main()
