"""Score a result folder against ground truth."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.frames.footage import read_region
from mlrpca_cli.imaging.pictures import grey, resized
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.jobs.pairing import Runs, numbering, pair_masks
from mlrpca_cli.jobs.roi import Roi
from mlrpca_cli.readers.frames import opaque
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.source import Frames, ReadOptions, Source
from mlrpca_cli.reports import files
from mlrpca_cli.reports.files import Json
from mlrpca_cli.reports.scores import MaskScore, background_scores
from mlrpca_cli.storage.layout import Truth, truth_in
from mlrpca_cli.usage.errors import MlrpcaError

_UNSCORED = 85
_SIXTEEN_BITS = Tone(0, 65535)


class Part(NamedTuple):
    """The job's crop, as fractions of the frame's sides, since ground truth may have any size."""

    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def of(cls, crop: Sequence[int] | None, height: int, width: int) -> "Part":
        """Build from an (x, y, width, height) crop in pixels, or from None for the full frame."""
        x, y, w, h = crop or (0, 0, width, height)
        return cls(x / width, y / height, (x + w) / width, (y + h) / height)

    def within(self, truth: np.ndarray) -> np.ndarray:
        """Crop a ground-truth image of any size to this region, keeping at least one pixel."""
        left, top, right, bottom = np.multiply(self, truth.shape[1::-1] * 2).round().astype(int)
        return truth[top : max(bottom, top + 1), left : max(right, left + 1)]


def evaluate(
    folder: Path, truth: Truth, first_frame: int | None = None, roi: Roi | None = None
) -> Json:
    """Score a result's masks, background or both, according to what `truth` has.

    `first_frame` is the number that the masks' names give the input's first frame. A scene's `roi`
    limits the scores of the masks, in place of the result's own --roi.
    """
    report = files.load(folder, files.REPORT)
    folder = folder if folder.is_dir() else folder.parent
    try:
        clip, parameters, _ = report["input"], report["parameters"], report["outputs"]
    except KeyError:
        raise MlrpcaError(f"{folder} is not one clip's result; give a clip's folder") from None

    if clip["kind"] == "matrix":
        raise MlrpcaError(f"{folder} is a matrix's result; use `mlrpca compare --truth` for those")
    for path in filter(None, truth):
        height, width, _ = open_masks(path).shape
        shapes = (
            clip[side + "width"] / clip[side + "height"]
            for side in ("source_", "")[: 1 if parameters.get("crop") else 2]
        )
        if not any(abs(width / height / shape - 1) < 0.02 for shape in shapes):
            raise MlrpcaError(
                f"{path} is {width}x{height} and the input was "
                f"{clip['source_width']}x{clip['source_height']}; give this input's ground truth"
            )
    part = Part.of(parameters.get("crop"), clip["source_height"], clip["source_width"])
    scores: Json = {}
    if truth.masks:
        selection = parameters["start"], parameters["step"], clip["skipped_frames"]
        kept = frame_numbers(clip["source_frames"], *selection)[: clip["frames"]]
        true = open_masks(truth.masks)
        names = clip["name_numbers"] if "name_numbers" in clip else _find_names(report, true.path)
        mask_frames = pair_masks(true, clip["source_frames"], names, first_frame)
        roi = roi or Roi(_region(report))
        mask_frames = roi.select(true, mask_frames, kept)
        with closing(stored_masks(folder, report)) as masks:
            scores |= score_masks(masks, kept, true, mask_frames, part, roi.pixels)
    if truth.background:
        shown, stored = (Tone(*report["pictures"][key]) for key in ("range", "lossless_range"))
        found = stored.black + _read_grey(
            output_of(folder, report, "background"), _SIXTEEN_BITS
        ) / 255 * (stored.white - stored.black)
        found = (found - shown.black) * (255 / (shown.white - shown.black))
        deep = shown if clip["dtype"] == "uint16" else _SIXTEEN_BITS
        scores |= score_background(found, truth.background, part, deep)
    return scores


def output_of(folder: Path, report: Json, name: str) -> Path:
    """Return the path of a result's output `name`, or raise `MlrpcaError` if it has none."""
    if report["input"]["kind"] == "matrix":
        raise MlrpcaError(
            f"a 2-D matrix has no {name}; give its columns as frames × height × width"
        )
    if name not in report["outputs"]:
        raise MlrpcaError(f"{folder} has no {name}; run again with {name} in --outputs")
    return folder / report["outputs"][name]


def stored_masks(folder: Path, report: Json) -> Generator[np.ndarray, None, None]:
    """Yield a result's masks as height × width booleans, without any video padding."""
    height, width = report["input"]["height"], report["input"]["width"]
    with closing(open_source(output_of(folder, report, "mask")).frames()) as frames:
        yield from (grey(mask)[:height, :width] > 127 for _, mask in frames)


def stored_background(folder: Path, report: Json) -> np.ndarray:
    """Read a result's background as height × width × channels, in the input's units."""
    with closing(open_source(output_of(folder, report, "background")).frames()) as frames:
        picture = next(frames)[1]
    black, white = report["pictures"]["lossless_range"]
    return black + picture * ((white - black) / np.iinfo(picture.dtype).max)


def frame_numbers(total: int, start: int, step: int, skipped: list[int]) -> list[int]:
    """Return the input's frame indices that a job processes."""
    return sorted(set(range(start, total, step)) - set(skipped))


def score_masks(
    masks: Iterable[np.ndarray],
    numbers: list[int],
    truth: Source,
    mask_frames: Sequence[int],
    part: Part,
    region: np.ndarray | None = None,
) -> Json:
    """Score masks; `numbers` and `mask_frames` give the frame index of each found and true mask.

    Nothing is scored where a `region` is zero.
    """
    kept = set(numbers)
    wanted = {index: frame for index, frame in enumerate(mask_frames) if frame in kept}
    if not wanted:
        raise MlrpcaError(
            f"none of the {len(numbers)} frames of the result has a mask in {truth.path}; "
            "run again with other --start, --end or --step"
        )
    score, found = MaskScore(), zip(numbers, masks, strict=False)
    with closing(_labels(truth, wanted)) as true:
        for number, labels in true:
            mask = next((mask for at, mask in found if at == number), None)
            if mask is None:
                break
            if region is not None:
                labels = np.where(
                    resized(region, labels.shape, cv2.INTER_NEAREST), labels, _UNSCORED
                )
            labels = part.within(labels)
            # The truth keeps its size, so scores at different --scale are comparable.
            mask = resized(mask.astype(np.uint8) * 255, labels.shape, cv2.INTER_LINEAR) > 127
            try:
                score.add(mask, labels)
            except ValueError as error:
                raise MlrpcaError(
                    f"the mask of frame {number} in {truth.path} has {error}; "
                    "use CDnet's labels 0, 50, 85, 170, 255"
                ) from None
    if score.frames != len(wanted):
        raise MlrpcaError(
            f"only {score.frames} of {len(wanted)} masks could be paired with {truth.path}; "
            "check that both are whole"
        )
    return score.scores()


def score_background(found: np.ndarray, path: Path, part: Part, deep: Tone = _SIXTEEN_BITS) -> Json:
    """Score a grey background, from 0 to 255, against the ground-truth image at `path`.

    `deep` is the value range of a 16-bit ground truth. A larger one is downscaled as the frames
    were. Pixels to which a transparent pixel contributes are not scored.
    """
    truth, known = resized(part.within(_read_grey(path, deep)), found.shape), opaque(path)
    if known is None:
        return background_scores(found, truth)
    scored = resized(part.within(~known).astype(np.float32), found.shape) == 0
    if not scored.any():
        raise MlrpcaError(f"{path} is transparent all over the result; give one that shows it")
    return background_scores(found[scored], truth[scored])


def open_masks(path: Path) -> Source:
    """Open ground-truth masks, given either themselves or their scene or ground-truth folder."""
    return open_source(truth_in(path).masks or path)


def _region(report: Json) -> np.ndarray | None:
    if not (roi := report["parameters"].get("roi")):
        return None
    if not Path(roi).exists():
        raise MlrpcaError(f"the result's --roi, {roi}, is gone; put it back to score the masks")
    return read_region(open_source(Path(roi))).view(np.uint8)


def _find_names(report: Json, masks: Path) -> Runs | None:
    """Reports of 1.0.0 lack `name_numbers`, so look at the frames, if they are still there."""
    clip = report["input"]
    for folder in (Path(clip["path"]), masks.parent / "input") * (clip["kind"] == "images"):
        with suppress(MlrpcaError):
            source = open_source(folder, ReadOptions(report["parameters"]["pattern"]))
            if source.count == clip["source_frames"]:
                return numbering(source)
    return None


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


def _labels(truth: Source, wanted: dict[int, int]) -> Frames:
    """Yield (frame index, labels) in frame order. `wanted` maps mask indices to frame indices."""
    order = sorted(wanted, key=wanted.__getitem__)
    ranges = [(order[0], order[-1] + 1)] if order == list(wanted) else [(k, k + 1) for k in order]
    for start, end in ranges:
        with closing(truth.frames(start, end)) as pictures:
            for index, picture in pictures:
                if index in wanted:
                    yield wanted[index], _as_labels(grey(picture), truth, index)


def _as_labels(labels: np.ndarray, truth: Source, index: int) -> np.ndarray:
    if truth.lossy:
        if np.mean((labels > 64) & (labels < 192)) > 0.25:
            raise MlrpcaError(
                f"frame {index} of {truth.path} is not black and white; give true masks, "
                "in a lossless format if they use CDnet's grey labels"
            )
        labels = labels > 127
    if (top := labels.max()) in (1, 65535):  # booleans, or labels scaled to 16 bits
        return labels * (255 / float(top))
    return labels
