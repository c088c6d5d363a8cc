"""model.npz: the empty scene, in each view or night mode that a clip had."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.version import __version__

MODEL_VERSION = 1
"""Arrays may be added within a version; one that changes its meaning or goes needs a new one."""

MOST_BACKGROUNDS = 8

_LEAST, _MOST = 1e-30, 1e30
"""The bounds of a range that single precision can compute with."""

_REMEDY = "make it anew with --outputs model, or give a picture of the empty scene"


def save_model(path: Path, backgrounds: Sequence[np.ndarray], scale: Sequence[float]) -> None:
    """The backgrounds are unsigned pictures, whose black and white stand for the `scale`'s ends."""
    if not _LEAST < (reach := max(map(abs, scale))) < _MOST:  # a model serves in any units
        scale = [end / reach for end in scale]
    np.savez_compressed(
        path,
        model_version=MODEL_VERSION,
        version=__version__,
        backgrounds=np.array(backgrounds),
        range=np.array(scale, float),
    )


def load_model(path: Path, sizes: Sequence[tuple[int, int]]) -> np.ndarray:
    """Backgrounds × height × width × channels, in the units of the footage that they came from.

    A model of none of these sizes is refused before it is unpacked.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            version = int(_array(archive, "model_version", ()))
            if version > MODEL_VERSION:
                raise MlrpcaError(
                    f"{path} has the newer format {version}; upgrade mlrpca to read it"
                )
            count, height, width, channels = _shape(archive, "backgrounds")
            check_size(path, (height, width), sizes)
            shape = min(max(count, 1), MOST_BACKGROUNDS), height, width, 1 if channels == 1 else 3
            pictures = _array(archive, "backgrounds", shape)
            black, white = _array(archive, "range", (2,)).tolist()
        if pictures.dtype.kind != "u" or not -_MOST < black < white - _LEAST < _MOST:
            raise ValueError
    except (MlrpcaError, MemoryError, PermissionError):
        raise
    except KeyError:
        raise MlrpcaError(f"{path} is not a model of mlrpca's; {_REMEDY}") from None
    except Exception as error:  # a broken archive raises many types
        raise MlrpcaError(f"the model {path} is damaged; {_REMEDY}") from error
    return black + pictures * np.float32((white - black) / np.iinfo(pictures.dtype).max)


def check_size(path: Path, size: tuple[int, ...], sizes: Sequence[tuple[int, int]]) -> None:
    if size not in sizes:
        raise MlrpcaError(
            f"the model {path} is {size[1]}x{size[0]} and the frames are {sizes[0][1]}x"
            f"{sizes[0][0]}; give one from this camera, made with the same --crop and --scale"
        )


def _shape(archive: zipfile.ZipFile, name: str) -> tuple[int, ...]:
    with archive.open(f"{name}.npy") as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "uif":
        raise ValueError(dtype)
    return shape


def _array(archive: zipfile.ZipFile, name: str, shape: tuple[int, ...]) -> np.ndarray:
    if _shape(archive, name) != shape:
        raise ValueError(name)
    with archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)
