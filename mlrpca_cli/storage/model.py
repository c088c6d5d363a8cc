"""model.npz: the empty scene, in each view or night mode that a clip had."""

import uuid
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.version import __version__

MODEL_VERSION = 1
"""Arrays may be added within a version; one that changes its meaning or goes needs a new one."""

MOST_BACKGROUNDS = 8

_LEAST, _MOST = 1e-30, 1e30
"""The bounds of a range that single precision can compute with."""

_REMEDY = "make it anew with --outputs model, or give a picture of the empty scene"


def save_model(
    path: Path,
    backgrounds: Sequence[np.ndarray],
    scale: Sequence[float],
    more: Mapping[str, Any] | None = None,
) -> None:
    """Write a model, whole or not at all, with any `more` arrays.

    The backgrounds are unsigned pictures, whose black and white stand for the `scale`'s ends.
    """
    if not _LEAST < (reach := max(map(abs, scale))) < _MOST:  # a model serves in any units
        scale = [end / reach for end in scale]
    draft = path.with_name(f".{uuid.uuid4().hex}.npz")
    try:
        np.savez_compressed(
            draft,
            model_version=MODEL_VERSION,
            version=__version__,
            backgrounds=np.array(backgrounds),
            range=np.array(scale, float),
            **(more or {}),
        )
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_model(
    path: Path, sizes: Sequence[tuple[int, int]] = ()
) -> tuple[np.ndarray, tuple[float, float]]:
    """Unsigned backgrounds × height × width × channels, and the values of their black and white.

    If heights and widths are given, a model of other proportions is refused before it is unpacked.
    """
    with _opened(path) as archive:
        version = int(_array(archive, "model_version", ()))
        if version > MODEL_VERSION:
            raise MlrpcaError(f"{path} has the newer format {version}; upgrade mlrpca to read it")
        count, height, width, channels = _shape(archive, "backgrounds")
        check_size(path, (height, width), sizes or [(height, width)])
        shape = min(max(count, 1), MOST_BACKGROUNDS), height, width, 1 if channels == 1 else 3
        pictures = _array(archive, "backgrounds", shape)
        black, white = _array(archive, "range", (2,)).tolist()
    if pictures.dtype.kind != "u" or not (
        pictures.size and -_MOST < black < white - _LEAST < _MOST
    ):
        raise damaged(path)
    return pictures, (black, white)


def load_arrays(
    path: Path, prefix: str, shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, np.ndarray]:
    """The finite arrays with these names after the `prefix`, if the model has any.

    They must have the given shapes, in which -1 is any length.
    """
    arrays = {}
    with _opened(path) as archive:
        if any(name.startswith(prefix) for name in archive.namelist()):
            for name, shape in shapes.items():
                sides = zip(shape, _shape(archive, prefix + name), strict=True)
                wanted = tuple(own if side < 0 else side for side, own in sides)
                arrays[name] = np.asarray_chkfinite(_array(archive, prefix + name, wanted))
    return arrays


def damaged(path: Path) -> MlrpcaError:
    """The error for a model whose contents make no sense."""
    return MlrpcaError(f"the model {path} is damaged; {_REMEDY}")


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (MlrpcaError, MemoryError, PermissionError, FileNotFoundError):
        raise
    except KeyError:
        raise MlrpcaError(f"{path} is not a model of mlrpca's; {_REMEDY}") from None
    except Exception as error:  # a broken archive raises many types
        raise damaged(path) from error


def check_size(
    path: Path, size: tuple[int, ...], sizes: Sequence[tuple[int, int]]
) -> tuple[int, int]:
    """The one of the `sizes` that a model's height and width equal, or else the last that they are
    a multiple of, but for rounding. Any other model is refused, and so is one that dwarfs them."""
    like = [
        (height, width)
        for height, width in sizes
        if abs(size[0] * width - size[1] * height) <= max(sum(size), height + width)
        and 0 < min(size) <= max(size) <= 16 * max(height, width)
    ]
    if not like:
        raise MlrpcaError(
            f"the model {path} is {size[1]}x{size[0]} and the frames are {sizes[0][1]}x"
            f"{sizes[0][0]}; give one in their proportions, or made with the same --crop"
        )
    return next((one for one in like if one == size), like[-1])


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
