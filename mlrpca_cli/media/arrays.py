"""Arrays: `.npy`, `.npz`, MATLAB files, and arrays in memory. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media.source import Frames, Source

MOST_LOADED_BYTES = 16 << 30
"""`.npz` and `.mat` files are loaded whole. Larger arrays must be `.npy`, which is streamed."""


class ArraySource(Source):
    """A 2-D array is D itself, a column a sample. A 3-D or 4-D array has its frames first."""

    def __init__(self, path: Path, fetch: Callable[[], np.ndarray]) -> None:
        array = fetch()
        if array.dtype.kind not in "buif":
            raise MlrpcaError(
                f"{path} holds {array.dtype} values; give a dense array of real numbers"
            )
        if array.ndim not in (2, 3, 4) or array.size == 0:
            raise MlrpcaError(
                f"{path} has shape {array.shape}; give a matrix, frames x height x width, "
                "or frames x height x width x channels"
            )
        if array.ndim == 4 and array.shape[3] not in (1, 3, 4):
            raise MlrpcaError(
                f"{path} is read as frames x height x width x channels = {array.shape}, but needs "
                "1, 3 or 4 channels; reorder its axes, or check --frame-axis"
            )
        self._fetch = fetch
        self.kind = "matrix" if array.ndim == 2 else "array"
        count, height, width, channels = _as_frames(array).shape
        super().__init__(path, count, (height, width, channels), stored_type(array.dtype))
        self.channel_axis = array.ndim == 4
        strides = _as_frames(array).strides
        streamed = isinstance(array, np.memmap) and strides[0] == max(strides)
        self.resident_bytes = 0 if streamed else array.nbytes
        if array.ndim == 4 and array.shape[3] == 4:
            self.warnings.append(f"the fourth channel of {path} is taken for alpha and dropped")

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        numbers = range(self.count)[start:end:step]
        run = max(1, (16 << 20) // (math.prod(self.shape) * self.dtype.itemsize))
        for first in range(0, len(numbers), run):
            some = numbers[first : first + run]
            # A file is mapped anew each time, so that what has been read does not stay resident.
            block = _as_frames(self._fetch())[some.start : some.stop : step]
            yield from zip(some, np.array(block, self.dtype, order="C"), strict=True)


def stored_type(dtype: np.dtype) -> np.dtype:
    """The smallest of uint8, uint16, float32 and float64 that holds a type's values."""
    # As bytes, flags would be shown as two shades of black.
    options = (np.float32,) if dtype.kind == "b" else (np.uint8, np.uint16, np.float32)
    return np.dtype(next((t for t in options if np.can_cast(dtype, t)), np.float64))


def _as_frames(array: np.ndarray) -> np.ndarray:
    if array.ndim == 2:
        return array.T[:, :, None, None]
    return array[..., None] if array.ndim == 3 else array[..., :3]


def open_array(path: Path, variable: str | None, frame_axis: str | None) -> ArraySource:
    suffix = path.suffix.lower()
    try:
        if suffix == ".npy":
            _mapped(path)
            return ArraySource(path, lambda: _ordered(_mapped(path), frame_axis))
        if suffix == ".npz":
            array = _ordered(_from_npz(path, variable), frame_axis)
        else:
            array = _from_mat(path, variable, frame_axis)
    except (MlrpcaError, MemoryError, PermissionError):
        raise
    except NotImplementedError:
        raise MlrpcaError(f"{path} is a MATLAB 7.3 file; save it again with '-v7'") from None
    except Exception as error:  # the loaders raise many types on a broken file
        pickled = "pickle" in str(error) or "Python objects" in str(error)
        cause = "is not plain numbers (pickles are never loaded)" if pickled else "is damaged"
        raise MlrpcaError(f"{path} {cause}; save it again as a numeric {suffix} array") from error
    return ArraySource(path, lambda: array)


def _mapped(path: Path) -> np.ndarray:
    return np.lib.format.open_memmap(path, mode="r")


def _ordered(array: np.ndarray, frame_axis: str | None) -> np.ndarray:
    return np.moveaxis(array, -1, 0) if frame_axis == "last" and array.ndim > 2 else array


def _chosen(path: Path, names: Iterable[str], candidates: list[str], variable: str | None) -> str:
    names = list(names)
    if variable is None and len(candidates) == 1:
        return candidates[0]
    if variable in names:
        return str(variable)
    cause = f"no array '{variable}'" if variable else f"{len(candidates)} arrays of footage"
    raise MlrpcaError(f"{path} holds {cause}; give --variable with one of: {', '.join(names)}")


def _check_loadable(path: Path, size: int) -> None:
    if size > MOST_LOADED_BYTES:
        raise MlrpcaError(
            f"{path} unpacks to over {MOST_LOADED_BYTES >> 30} GiB; save the array as .npy"
        )


def _from_npz(path: Path, variable: str | None) -> np.ndarray:
    with zipfile.ZipFile(path) as archive:
        shapes = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    old = np.lib.format.read_magic(file) == (1, 0)
                    formats = np.lib.format
                    read = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
                    shapes[member.removesuffix(".npy")] = read(file)
        large = [name for name, (shape, _, _) in shapes.items() if len(shape) >= 2]
        name = _chosen(path, shapes, large if len(shapes) > 1 else list(shapes), variable)
        _check_loadable(path, math.prod(shapes[name][0]) * shapes[name][2].itemsize)
        with archive.open(name + ".npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)


def _from_mat(path: Path, variable: str | None, frame_axis: str | None) -> np.ndarray:
    from scipy.io import loadmat, whosmat

    shapes = {name: (shape, kind) for name, shape, kind in whosmat(path, appendmat=False)}
    large = [
        name
        for name, (shape, kind) in shapes.items()
        if kind == "struct" or (kind not in ("char", "cell") and sum(s > 1 for s in shape) > 1)
    ]
    name = _chosen(path, shapes, large, variable)
    _check_loadable(path, math.prod(shapes[name][0]))
    array = loadmat(path, appendmat=False, variable_names=[name])[name]
    if hasattr(array, "toarray"):
        return array.toarray()
    if array.dtype.names:
        return _movie(path, array)
    if array.ndim > 2 and frame_axis is None:
        # MATLAB puts frames last and Python first. Only a channel axis tells which wrote this.
        channels = [side in (1, 3) for side in array.shape[2:]]
        if channels not in ([True, False], [False, True]):
            raise MlrpcaError(
                f"{path}: '{name}' has shape {array.shape}, so its frames could be first or last; "
                "give --frame-axis last (MATLAB's habit) or --frame-axis first"
            )
        frame_axis = "last" if channels[0] else "first"
    return _ordered(array, frame_axis)


def _movie(path: Path, struct: np.ndarray) -> np.ndarray:
    """The frames of a MATLAB movie: a struct array with `cdata`, or one held in `frames`."""
    fields = struct.dtype.names or ()
    if "frames" in fields and struct.size == 1:
        return _movie(path, struct["frames"].item())
    if "cdata" not in fields:
        raise MlrpcaError(f"{path} holds a struct without frames; save a movie or a numeric array")
    frames = []
    for frame in struct.ravel():
        picture = frame["cdata"]
        if "colormap" in fields and picture.ndim == 2 and frame["colormap"].size:
            entries = picture.astype(int) - (picture.dtype.kind == "f")  # doubles count from 1
            picture = np.round(255 * frame["colormap"][entries]).astype(np.uint8)
        frames.append(picture)
    return np.stack(frames)
