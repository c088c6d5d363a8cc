"""Mask and background accuracy, with a table for each group of scenes.

A scene is a folder with input/, groundtruth/ and, optionally, background.png, and a group is a
folder of scenes in DATA. Subjects in DATA/faces are compared with single-level IALM. A video is
scored on its events if it has labels, and otherwise listed with the share that is masked. Videos in
DATA/subjects, and the rendered group `lingering`, are scored on what stays in the background.
DATA/cards, and the group `rendered_cards`, are scored on which photos are called occupied.
"""

import argparse
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.alterations import ALTERATIONS, Clip
from benchmarks.backgrounds import TAKES, on_subject, on_take
from benchmarks.cards import CARDS, on_card, on_rendered_card
from benchmarks.common import read_frames, save
from benchmarks.events import has_labels, on_recording
from benchmarks.rivals import RIVALS, Found
from mlrpca_cli import decompose
from mlrpca_cli.cli.console import table
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.imaging.pictures import grey, resized
from mlrpca_cli.jobs.separate import separate
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.reports.scores import MaskScore, background_scores
from mlrpca_cli.runtime import machine
from mlrpca_cli.storage.layout import VIDEO_SUFFIXES

Scores = dict[str, Any]

OURS: dict[str, dict[str, Any]] = {
    "mlrpca": {},
    "sampled": {"fit_frames": 64},
    "no-refine": {"refine": False},
    "interpolation": {"coarse": "interpolation"},
    "paper": {"refine": False, "coarse": "interpolation"},
}
RUNS = [*OURS, *RIVALS, *(name for name in ALTERATIONS if name != "long"), "median+handful"]
"""What runs unless told otherwise. A run is a method, an alteration, or both joined by a plus."""

OURS["sam2"] = {"segmenter": "sam2"}  # only when named, since it needs the extra

ALTERED = "scenes"
"""The group that is altered unless told otherwise."""

RENDERED = {"lingering": (TAKES, on_take), "rendered_cards": (CARDS, on_rendered_card)}
"""The groups that need no data: their kinds, and what scores one kind at a seed."""

NOBODY = {"lobby.mp4": np.r_[0:135, 220:320, 410:600, 700:950, 1060:1210]}
"""The frames of a video that show no foreground (model-labelled)."""


def ours(source: Path | np.ndarray, **options: Any) -> tuple[Found, list[str]]:
    with tempfile.TemporaryDirectory() as name:
        path, result = Path(name) / "clip.npy", Path(name) / "result"
        if isinstance(source, np.ndarray):
            np.save(path, source)
        settings = Settings(outputs=("mask", "background"), format="npy", threads=1, **options)
        report = separate([source if isinstance(source, Path) else path], result, settings)
        background = grey(next(open_source(result / "background.png").frames())[1])
        return (list(np.load(result / "mask.npy") > 0), background), report["warnings"]


@lru_cache(maxsize=1)
def _loaded(scene: Path) -> Clip:
    return Clip.load(scene)


def _scores(scene: Path, words: list[str]) -> Scores:
    clip = _loaded(scene)
    method = "mlrpca" if words[0] in ALTERATIONS else words.pop(0)
    for word in words:
        clip = ALTERATIONS[word](clip)
    if method in RIVALS:
        (masks, background), warnings = RIVALS[method](clip.frames), []
    else:
        timed = not words and open_source(scene).timed  # an array would lose the photos' times
        (masks, background), warnings = ours(scene if timed else clip.frames, **OURS[method])
    score = MaskScore()
    for t, labels in clip.labels.items():
        score.add(masks[t], labels)
    scores = score.scores() | {"warnings": warnings}
    called = Counter((bool((x == 255).any()), bool(masks[t].any())) for t, x in clip.labels.items())
    for name, truly in (("occupied", True), ("empty", False)):
        scores[name] = (
            f"{called[truly, truly]} of {called[truly, truly] + called[truly, not truly]}"
        )
    if clip.background is not None:
        scores |= background_scores(background, resized(clip.background, background.shape))
    return scores


def on_faces(subject: Path) -> Scores:
    faces = read_frames(subject, skip_bad_frames=True)
    single_level = decompose(faces, "ialm", refine=False).low_rank
    distances = {}
    for coarse in ("adaptive", "interpolation"):
        found = decompose(faces, rank_guess=9, refine=False, coarse=coarse).low_rank
        distance = np.linalg.norm(found - single_level) / np.linalg.norm(single_level)
        distances[f"{coarse}: from IALM's L"] = float(distance)
    return distances


def on_video(path: Path) -> Scores:
    step = 1 if path.name in NOBODY else -(-open_source(path).count // 300)
    (masks, _), warnings = ours(path, step=step)
    shares = np.array([mask.mean() for mask in masks])
    empty = float(shares[NOBODY[path.name]].mean()) if path.name in NOBODY else None
    return {"masked": float(shares.mean()), "with nobody there": empty, "warnings": len(warnings)}


def scene_tables(group: str, scenes: dict[str, dict[str, Scores]]) -> None:
    """A star marks a run that warned."""
    for title, key in (("F", "f_measure"), ("boundary F", "boundary_f_measure"), ("AGE", "age")):
        rows = []
        for run in next(iter(scenes.values())):
            found = [scene[run] for scene in scenes.values()]
            if known := [one[key] for one in found if one.get(key) is not None]:
                cells = [
                    None if one.get(key) is None else f"{one[key]:.3f}" + "*" * any(one["warnings"])
                    for one in found
                ]
                rows.append([run, *cells, f"{np.mean(known):.3f}"])
        if rows:
            print(table([f"{group}: {title}", *scenes, "mean"], rows), end="\n\n", flush=True)


def list_table(group: str, scores: dict[str, Scores]) -> None:
    rows = ([name, *one.values()] for name, one in scores.items())
    print(table([group, *next(iter(scores.values()))], rows), end="\n\n", flush=True)


def occupancy_table(scenes: dict[str, dict[str, Scores]]) -> None:
    rows = (
        [name, run, one["occupied"], one["empty"]]
        for name, runs in scenes.items()
        for run, one in runs.items()
    )
    print(table(["rightly called", "", "occupied", "empty"], rows), end="\n\n", flush=True)


def measure(task: tuple[Path, str], dvr_scan: Path | None = None) -> Scores:
    path, run = task
    if path.parent.name == "cards":
        return on_card(path)
    if path.is_file() and path.parent.name == "subjects":
        scores = on_subject(path, **OURS.get(run, {}))
        return scores if run == "mlrpca" else {f"{run}: {k}": x for k, x in scores.items()}
    if path.is_file():
        return on_recording(path, dvr_scan) if has_labels(path) else on_video(path)
    return on_faces(path) if path.parent.name == "faces" else {run: _scores(path, run.split("+"))}


def runs_for(path: Path, asked: list[str] | None) -> list[str]:
    if path.is_file() or path.parent.name in ("faces", "cards"):
        return ["mlrpca"] + ["sam2"] * (path.parent.name == "subjects" and "sam2" in (asked or ()))
    return asked or (RUNS if path.parent.name == ALTERED else ["mlrpca", *RIVALS])


def find(data: Path, only: list[str]) -> list[Path]:
    scenes = [path.parent for path in (*data.glob("*/groundtruth"), *data.glob("*/*/groundtruth"))]
    videos = [path for path in data.glob("*/*") if path.suffix in VIDEO_SUFFIXES]
    found = sorted(
        [*scenes, *videos, *data.glob("faces/*/"), *data.glob("cards/*/")], key=_table_of
    )
    names = {path: {path.name, path.parent.name, "/".join(path.parts[-2:])} for path in found}
    if unknown := set(only).difference(*names.values()):
        raise SystemExit(f"{data} has no {min(unknown)}; name a group or a scene in it")
    return [path for path in found if not only or names[path] & set(only)]


def _table_of(path: Path) -> tuple[str, bool, str]:
    return path.parent.name, path.is_file(), path.name


def _run_name(run: str) -> str:
    first, *others = run.split("+")
    if first not in (*OURS, *RIVALS, *ALTERATIONS) or not set(others) <= set(ALTERATIONS):
        raise argparse.ArgumentTypeError(f"choose from {', '.join(RUNS)}, long, sam2")
    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", default=[], help="groups or scenes")
    parser.add_argument("--runs", nargs="+", type=_run_name, help=", ".join(RUNS))
    parser.add_argument("--dvr-scan", type=Path, help="its program, to score its events too")
    parser.add_argument("--save", type=Path, default=Path("results/accuracy.json"))
    arguments = parser.parse_args()
    named = [name for name in arguments.only if name not in RENDERED]
    paths = find(arguments.data, named) if named or not arguments.only else []
    if not (paths or arguments.only):
        raise SystemExit(f"{arguments.data} holds no scene with a groundtruth folder")
    runs = arguments.runs or (["mlrpca"] if arguments.only else None)
    figures: dict[str, Scores] = {}
    with ProcessPoolExecutor(min(machine.cores(), 4)) as pool:
        tasks = [(path, run) for path in paths for run in runs_for(path, runs)]
        results = zip(
            tasks, pool.map(partial(measure, dvr_scan=arguments.dvr_scan), tasks), strict=True
        )
        for (group, videos), found in groupby(results, lambda pair: _table_of(pair[0][0])[:2]):
            scores: dict[str, Scores] = {}
            for (path, _), result in found:
                scores.setdefault(path.name, {}).update(result)
            figures.setdefault(group, {}).update(scores)
            if videos or group in ("faces", "cards"):
                list_table(group, scores)
            else:
                scene_tables(group, scores)
            if group == "traps":
                occupancy_table(scores)
        for group in (name for name in arguments.only or RENDERED if name in RENDERED):
            kinds, on_one = RENDERED[group]
            takes = [(name, seed) for name in kinds for seed in range(3)]
            scored = zip(takes, pool.map(on_one, *zip(*takes, strict=True)), strict=True)
            figures[group] = scores = {f"{name} {seed}": x for (name, seed), x in scored}
            list_table(group, scores)
    save(arguments.save, {"groups": figures})


if __name__ == "__main__":
    main()
