"""The pictures of the empty scene that --model gives."""

from pathlib import Path

import numpy as np

from mlrpca_cli.frames.view import View
from mlrpca_cli.imaging.pictures import grey
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.source import Source
from mlrpca_cli.storage.model import check_size, load_model
from mlrpca_cli.usage.errors import MlrpcaError


def read_scenes(path: Path, source: Source, view: View) -> list[np.ndarray]:
    """Load the reference pictures, of the job's size or the input's, in the job's shape. Units are
    arbitrary."""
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
    if pictures[0].shape[:2] != view.shape[:2]:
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
