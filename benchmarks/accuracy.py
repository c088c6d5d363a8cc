"""Mask and background accuracy over a folder of scenes, beside the median, MOG2 and KNN.

A scene is a folder with input/, groundtruth/ and, optionally, background.png. The scenes are
those in DATA/scenes, or in DATA itself; subjects in DATA/faces are measured too.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from benchmarks.common import read_frames, save
from mlrpca_cli import decompose
from mlrpca_cli.commands.console import table
from mlrpca_cli.jobs.evaluate import evaluate, score_background, score_masks
from mlrpca_cli.jobs.separate import separate
from mlrpca_cli.media.layout import Truth, truth_in
from mlrpca_cli.pictures import grey
from mlrpca_cli.pipeline.settings import Settings

Scores = dict[str, Any]


def ours(frames: np.ndarray, truth: Truth, light: str = "steady", **options: Any) -> Scores:
    t = np.arange(len(frames))
    gains = {"flicker": 0.8 + 0.2 * np.sin(1.3 * t), "switch": np.where(2 * t < len(t), 1, 0.55)}
    if light != "steady":
        frames = np.array(
            [cv2.convertScaleAbs(f, alpha=g) for f, g in zip(frames, gains[light], strict=True)]
        )
        truth = Truth(truth.masks, None)
    with tempfile.TemporaryDirectory() as name:
        clip, result = Path(name) / "clip.npy", Path(name) / "result"
        np.save(clip, frames)
        separate(clip, result, Settings(outputs=("mask", "background"), **options))
        return evaluate(result, truth)


def median(frames: np.ndarray, truth: Truth) -> Scores:
    """The grey temporal median, with a threshold of 20."""
    greys = np.array([grey(frame) for frame in frames])
    background = np.median(greys, axis=0)
    return _scored(
        (np.abs(g - background) > 20 for g in greys), len(frames), lambda: background, truth
    )


def opencv(create: Callable[[], Any], frames: np.ndarray, truth: Truth) -> Scores:
    """OpenCV's defaults, with shadows as background, and the model's last background."""
    model = create()
    masks = (model.apply(frame) == 255 for frame in frames)
    return _scored(
        masks, len(frames), lambda: grey(np.atleast_3d(model.getBackgroundImage())), truth
    )


def _scored(
    masks: Iterable[np.ndarray], n: int, background: Callable[[], np.ndarray], truth: Truth
) -> Scores:
    def cleaned() -> Iterator[np.ndarray]:
        for mask in masks:
            smooth = cv2.medianBlur(mask.astype(np.uint8), 5)
            yield cv2.morphologyEx(smooth, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8)) > 0

    scores = score_masks(cleaned(), list(range(n)), n, truth.masks)
    return scores | (score_background(background(), truth.background) if truth.background else {})


def from_ialm(subject: Path) -> dict[str, float]:
    faces = read_frames(subject, skip_bad_frames=True)
    plain = decompose(faces, "ialm", refine=False).low_rank
    distances = {}
    for coarse in ("adaptive", "interpolation"):
        found = decompose(faces, rank_guess=9, refine=False, coarse=coarse).low_rank
        distances[coarse] = float(np.linalg.norm(found - plain) / np.linalg.norm(plain))
    return distances


RUNS: dict[str, Callable[[np.ndarray, Truth], Scores]] = {
    "mlrpca": ours,
    "median": median,
    "MOG2": partial(opencv, cv2.createBackgroundSubtractorMOG2),
    "KNN": partial(opencv, cv2.createBackgroundSubtractorKNN),
    "no refine": partial(ours, refine=False),
    "no adaptive": partial(ours, coarse="interpolation"),
    "neither": partial(ours, refine=False, coarse="interpolation"),
    "flicker": partial(ours, light="flicker"),
    "flicker, no adaptive": partial(ours, light="flicker", coarse="interpolation"),
    "switch": partial(ours, light="switch"),
    "switch, no adaptive": partial(ours, light="switch", coarse="interpolation"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    parser.add_argument("--save", type=Path, default=Path("results/accuracy.json"))
    arguments = parser.parse_args()
    scores = {}
    data = arguments.data
    folder = data / "scenes" if (data / "scenes").is_dir() else data
    for scene in sorted(path.parent for path in folder.glob("*/groundtruth")):
        frames = read_frames(scene)
        scores[scene.name] = {name: RUNS[name](frames, truth_in(scene)) for name in arguments.runs}
    if not scores:
        raise SystemExit(f"{folder} holds no scene with a groundtruth folder")
    for title, key in (("F", "f_measure"), ("AGE", "age")):
        rows = []
        for name in arguments.runs:
            values = [scene[name].get(key) for scene in scores.values()]
            if known := [value for value in values if value is not None]:
                figures = [*values, float(np.mean(known))]
                rows.append([name, *(None if x is None else f"{x:.3f}" for x in figures)])
        print(table([title, *scores, "mean"], rows), end="\n\n")
    faces = {subject.name: from_ialm(subject) for subject in sorted(data.glob("faces/*/"))}
    if faces:
        rows = ([name, *distances.values()] for name, distances in faces.items())
        print(table(["distance of L from IALM's", "adaptive", "interpolation"], rows))
    save(arguments.save, {"scenes": scores, "faces": faces})


if __name__ == "__main__":
    main()
