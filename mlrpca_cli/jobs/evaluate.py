"""Score a result folder against ground truth."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import cv2
import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media.layout import Truth, truth_in
from mlrpca_cli.media.readers import open_source
from mlrpca_cli.media.source import Source
from mlrpca_cli.pictures import grey, resized
from mlrpca_cli.reports import files
from mlrpca_cli.reports.files import Json
from mlrpca_cli.reports.scores import MaskScore, background_scores
from mlrpca_cli.tone import Tone

_SIXTEEN_BITS = Tone(0, 65535)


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

    if clip["kind"] == "matrix":
        raise MlrpcaError(f"{folder} is a matrix's result; use `mlrpca compare --truth` for those")
    for path in filter(None, truth):
        height, width, _ = _open(path).shape
        shapes = (clip[side + "width"] / clip[side + "height"] for side in ("", "source_"))
        if not any(abs(width / height / shape - 1) < 0.02 for shape in shapes):
            raise MlrpcaError(
                f"{path} is {width}x{height} and the input was "
                f"{clip['source_width']}x{clip['source_height']}; give this input's ground truth"
            )
    scores: Json = {}
    if truth.masks:
        selection = parameters["start"], parameters["step"], clip["skipped_frames"]
        kept = frame_numbers(clip["source_frames"], *selection)[: clip["frames"]]
        with closing(open_source(output("mask")).frames()) as frames:
            masks = (grey(mask)[: clip["height"], : clip["width"]] > 127 for _, mask in frames)
            scores |= score_masks(masks, kept, clip["source_frames"], truth.masks)
    if truth.background:
        shown, stored = (Tone(*report["pictures"][key]) for key in ("range", "lossless_range"))
        found = stored.black + _read_grey(output("background"), _SIXTEEN_BITS) / 255 * (
            stored.white - stored.black
        )
        found = (found - shown.black) * (255 / (shown.white - shown.black))
        deep = shown if clip["dtype"] == "uint16" else _SIXTEEN_BITS
        scores |= score_background(found, truth.background, deep)
    return scores


def frame_numbers(total: int, start: int, step: int, skipped: list[int]) -> list[int]:
    """The input's numbers of the frames that a job takes."""
    return sorted(set(range(start, total, step)) - set(skipped))


def score_masks(masks: Iterable[np.ndarray], numbers: list[int], total: int, path: Path) -> Json:
    """`numbers` are the masks' places among the input's `total` frames."""
    truth = _open(path)
    if truth.count != total:
        raise MlrpcaError(
            f"{path} has {truth.count} mask(s) and the input had {total} frames; "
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


def score_background(found: np.ndarray, path: Path, deep: Tone = _SIXTEEN_BITS) -> Json:
    """`found` is grey, out of 255, and `deep` is the scale of a 16-bit truth. A larger truth is
    shrunk as the frames were."""
    return background_scores(found, resized(_read_grey(path, deep), found.shape))


def _open(path: Path) -> Source:
    """A scene or a truth folder stands for its masks."""
    return open_source(truth_in(path).masks or path)


def _read_grey(path: Path, deep: Tone) -> np.ndarray:
    source = open_source(path)
    if source.count != 1 or source.dtype.kind != "u":
        raise MlrpcaError(
            f"{path} is not one 8-bit or 16-bit picture; give a PNG of the background"
        )
    with closing(source.frames()) as frames:
        levels = grey(next(frames)[1]).astype(np.float64)
    if source.dtype == np.uint8:
        return levels
    return (levels - deep.black) * (255 / (deep.white - deep.black))


def _labels(
    truth: Source, frames: Iterator[tuple[int, np.ndarray]], numbers: list[int]
) -> Iterator[tuple[int, np.ndarray]]:
    wanted = set(numbers)
    for number, picture in frames:
        if number in wanted:
            labels = grey(picture)
            if truth.lossy:
                if np.mean((labels > 64) & (labels < 192)) > 0.25:
                    raise MlrpcaError(
                        f"frame {number} of {truth.path} is not black and white; give true masks, "
                        "in a lossless format if they use CDnet's grey labels"
                    )
                labels = labels > 127
            if (top := labels.max()) in (1, 65535):  # flags, or labels stretched to 16 bits
                labels = labels * (255 / float(top))
            yield number, labels
