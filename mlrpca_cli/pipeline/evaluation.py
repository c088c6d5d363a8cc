"""Score a result folder against ground truth."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.foreground.pictures import grey, resized
from mlrpca_cli.media.layout import Truth
from mlrpca_cli.media.readers import open_source
from mlrpca_cli.media.source import Source
from mlrpca_cli.reports import files
from mlrpca_cli.reports.files import Json
from mlrpca_cli.reports.scores import MaskScore, background_scores


def evaluate(folder: Path, truth: Truth) -> Json:
    """The scores of whichever of the masks and the background `truth` has."""
    report = files.load(folder, files.REPORT)
    folder = folder if folder.is_dir() else folder.parent
    try:
        clip, parameters, outputs = report["input"], report["parameters"], report["outputs"]
    except KeyError:
        raise MlrpcaError(f"{folder} is not one clip's result; give a clip's folder") from None

    def output(name: str) -> Path:
        if name not in outputs:
            raise MlrpcaError(f"{folder} has no {name}; run again with {name} in --outputs")
        return folder / outputs[name]

    scores: Json = {}
    if truth.masks:
        numbers = range(clip["source_frames"])[parameters["start"] :: parameters["step"]]
        skipped = set(clip["skipped_frames"])
        kept = [number for number in numbers if number not in skipped][: clip["frames"]]
        with closing(open_source(output("mask")).frames()) as frames:
            masks = (grey(mask)[: clip["height"], : clip["width"]] > 127 for _, mask in frames)
            scores |= score_masks(masks, kept, clip["source_frames"], truth.masks)
    if truth.background:
        scores |= score_background(read_grey(output("background")), truth.background)
    return scores


def score_masks(masks: Iterable[np.ndarray], numbers: list[int], total: int, path: Path) -> Json:
    """`numbers` are the masks' places among the input's `total` frames."""
    truth = open_source(path / "groundtruth" if (path / "groundtruth").is_dir() else path)
    if truth.count != total:
        raise MlrpcaError(
            f"{path} has {truth.count} masks and the input had {total} frames; "
            "give one true mask for every frame of the input"
        )
    score = MaskScore()
    with closing(truth.frames(numbers[0], numbers[-1] + 1)) as frames:
        for mask, (number, labels) in zip(masks, _labels(truth, frames, numbers), strict=False):
            # The truth keeps its size, so scores at different --scale are comparable.
            found = resized(mask.astype(np.uint8) * 255, labels.shape, cv2.INTER_LINEAR) > 127
            try:
                score.add(found, labels)
            except ValueError as error:
                raise MlrpcaError(
                    f"mask {number} of {path} has {error}; use CDnet's labels 0, 50, 85, 170, 255"
                ) from None
    if score.frames != len(numbers):
        raise MlrpcaError(
            f"only {score.frames} of {len(numbers)} masks could be paired with {path}; "
            "check that both are whole"
        )
    return score.scores()


def score_background(found: np.ndarray, path: Path) -> Json:
    """`found` is grey, on a scale of 0 to 255. A larger truth is shrunk as the frames were."""
    return background_scores(found, resized(read_grey(path), found.shape))


def read_grey(path: Path) -> np.ndarray:
    source = open_source(path)
    if source.count != 1 or source.dtype.kind != "u":
        raise MlrpcaError(
            f"{path} is not one 8-bit or 16-bit picture; give a PNG of the background"
        )
    with closing(source.frames()) as frames:
        return grey(next(frames)[1]) * (255 / np.iinfo(source.dtype).max)


def _labels(
    truth: Source, frames: Iterator[tuple[int, np.ndarray]], numbers: list[int]
) -> Iterator[tuple[int, np.ndarray]]:
    wanted = set(numbers)
    for number, picture in frames:
        if number in wanted:
            labels = grey(picture)
            if truth.lossy:
                labels = labels > 127
            if labels.dtype != np.uint8 or labels.max() == 1:  # flags, not CDnet's labels
                labels = (labels > 0).astype(np.uint8) * 255
            yield number, labels
