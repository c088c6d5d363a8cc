"""What the user knows of the scene: --model, --empty and --remove."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.frames.frame import Frame
from mlrpca_cli.frames.view import View
from mlrpca_cli.imaging.inpainting import smoothly_inpainted
from mlrpca_cli.imaging.pictures import Box, grey, resized
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.source import Source
from mlrpca_cli.storage.model import check_size, load_model
from mlrpca_cli.usage.errors import MlrpcaError


class Mark(NamedTuple):
    """A subject's box in one frame, both as the job sees them."""

    number: int
    picture: np.ndarray
    box: Box


class Hints(NamedTuple):
    """Prior knowledge for the background."""

    scenes: list[np.ndarray]
    """Pictures of the empty scene, in the job's shape and in any units."""
    marks: list[Mark]


def whole(frame: Frame) -> np.ndarray:
    """A frame's values, with any missing entries interpolated."""
    values, observed, _ = frame
    return values if observed is None else smoothly_inpainted(values, observed).astype(values.dtype)


def box_in(view: View, box: tuple[int, ...]) -> Box | None:
    """The job's pixels under a left, top, width and height in the input's; None if it has none."""
    corners = (
        np.array([box[:2], np.add(box[:2], box[2:], dtype=float)]) - view.crop[:2]
    ) / view.zoom
    corners = corners.clip(0, view.shape[1::-1])
    (left, top), (right, bottom) = np.floor(corners[0]), np.ceil(corners[1])
    found = np.s_[int(top) : int(bottom), int(left) : int(right)]
    return found if left < right and top < bottom else None


def read_models(path: Path, source: Source, view: View) -> list[np.ndarray]:
    """Load the pictures of --model in the job's shape. They show what the input or the job does, at
    any size and in any units."""
    sizes = [view.shape[:2], source.shape[:2]]
    if path.suffix.lower() == ".npz" and path.is_file():
        stored, scale = load_model(path, sizes)
        pictures = list(Tone(*scale).values(stored))
    else:
        still = open_source(path)
        if still.count != 1:
            raise MlrpcaError(
                f"the model {path} has {still.count} frames; give one picture, or the model.npz "
                "that --outputs model makes of them"
            )
        check_size(path, still.shape[:2], sizes)
        pictures = [_in_single_precision(picture) for _, picture in still.frames()]
    if pictures[0].shape[2] < view.shape[2]:
        raise MlrpcaError(f"the model {path} is grey and the frames are in colour; add --gray")
    size = pictures[0].shape[:2]
    target = check_size(path, size, sizes)
    how = cv2.INTER_AREA if size[0] > target[0] else cv2.INTER_CUBIC
    pictures = [resized(picture, target, how) for picture in pictures]
    if target != view.shape[:2]:
        own = view._replace(channel=view.channel if pictures[0].shape[2] > 1 else None)
        return [own.picture(picture) for picture in pictures]
    if pictures[0].shape[2] == view.shape[2]:
        return pictures
    return [
        (grey(x) if view.channel is None else x[..., view.channel])[..., None].copy()
        for x in pictures
    ]


def _in_single_precision(picture: np.ndarray) -> np.ndarray:
    """Convert to float32, rescaling if it would overflow or underflow. NaN and inf become 0."""
    picture = np.nan_to_num(picture, nan=0, posinf=0, neginf=0)
    reach = float(np.abs(picture).max()) or 1
    return (picture if 1e-15 < reach < 1e15 else picture / reach).astype(np.float32)
