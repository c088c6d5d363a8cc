"""MATLAB files before version 7.3, which are loaded whole."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mlrpca_cli.readers.source import ReadOptions, check_loadable
from mlrpca_cli.readers.stacks.stack import chosen
from mlrpca_cli.usage.errors import MlrpcaError

_TYPES = {"single": "f4", "logical": "u1", "sparse": "f8"}
_COMPRESSED = 15


def load(path: Path, reading: ReadOptions) -> tuple[np.ndarray, str | None, list[str]]:
    """Return the array, its frame axis ("first", "last" or None), and a list of warnings."""
    from scipy.io import loadmat, whosmat

    listed = {name: (shape, kind) for name, shape, kind in whosmat(path, appendmat=False)}
    large = [
        name
        for name, (shape, kind) in listed.items()
        if kind == "struct" or (kind not in ("char", "cell") and sum(s > 1 for s in shape) > 1)
    ]
    cells = [name for name, (_, kind) in listed.items() if kind == "cell"]
    variable, *fields = (reading.variable or "").split(".")
    name = chosen(path, list(listed), large or cells, variable or None)
    shape, kind = listed[name]
    nested = kind in ("struct", "cell", "char", "object")  # whose shapes say nothing of their size
    sizes = dict(zip(listed, _unpacked_sizes(path), strict=False)) if nested or cells else {}
    size = (
        2 * sizes[name] if nested else math.prod(shape) * np.dtype(_TYPES.get(kind, kind)).itemsize
    )
    doubts = [
        f"'{name}' is read from {path}, though the cell array '{cell}' is larger; "
        f"if that holds the frames, give --variable {cell}"
        for cell in cells
        if not variable and sizes[cell] > sizes[name]
    ]
    check_loadable(path, size, reading, "save it as .npy, or a plain movie with '-v7.3'")
    # MATLAB stores doubles in the smallest type that holds them, and `mat_dtype` undoes that.
    # It would also drop an imaginary part, with a mere warning.
    with warnings.catch_warnings(action="error", category=np.exceptions.ComplexWarning):
        try:
            array = loadmat(path, appendmat=False, variable_names=[name], mat_dtype=True)[name]
        except np.exceptions.ComplexWarning:
            return np.zeros((2, 2), complex), None, []
    while array.dtype.names and array.size == 1 and (fields or "frames" in array.dtype.names):
        field = fields.pop(0) if fields else "frames"
        array = array[chosen(path, list(array.dtype.names), [], field)].item()
    if fields:
        raise MlrpcaError(f"{path} holds no array '{reading.variable}'; give --variable {name}")
    if hasattr(array, "toarray"):
        return array.toarray(), None, doubts
    if array.dtype.names:
        return _movie(path, name, array), None, doubts
    if array.dtype == object:
        return stacked(path, name, list(array.ravel("F"))), None, doubts
    axis = reading.frame_axis or (time_axis(path, name, array.shape) if array.ndim > 2 else None)
    return array, axis, doubts


def stacked(path: Path, name: str, cells: list[np.ndarray]) -> np.ndarray:
    """Stack a cell array's images along a new first axis. They must be numeric and of one size."""
    shapes = {cell.shape if cell.dtype.kind in "buif" else () for cell in cells}
    if len(shapes) != 1 or len(min(shapes)) < 2 or min(min(shapes)[:2]) < 2:
        raise MlrpcaError(
            f"{path}: '{name}' does not hold pictures of one size; save a numeric array"
        )
    return np.stack(cells)


def time_axis(path: Path, name: str, shape: Sequence[int]) -> str:
    """Infer whether frames are on the "first" or "last" axis, from where the channel axis is.

    MATLAB puts frames last and Python first, and nothing else tells which wrote an array.
    """
    channels = [side in (1, 3) for side in shape[2:]]
    if channels not in ([True, False], [False, True]):
        raise MlrpcaError(
            f"{path}: '{name}' has shape {tuple(shape)}, so its frames could be first or last; "
            "give --frame-axis last (usual in MATLAB) or --frame-axis first"
        )
    return "last" if channels[0] else "first"


def _unpacked_sizes(path: Path) -> Iterator[int]:
    """Yield each variable's uncompressed size in bytes, from its tag. SciPy does not expose it."""
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128)[-2:] == b"IM" else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            (kind, size), start = tag.unpack(head), file.tell()
            if kind == _COMPRESSED:
                yield tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
            else:
                yield size
            file.seek(start + size)


def _movie(path: Path, name: str, record: np.ndarray) -> np.ndarray:
    """The frames of a MATLAB movie, which is a struct array with `cdata`."""
    fields = record.dtype.names or ()
    if "cdata" not in fields:
        named = ", ".join(f"{name}.{field}" for field in fields[:20])
        remedy = f"give --variable with one of: {named}" if record.size == 1 else "save a movie"
        raise MlrpcaError(f"{path} holds a struct without frames; {remedy}")
    frames = []
    for frame in record.ravel():
        picture = frame["cdata"]
        if "colormap" in fields and picture.ndim == 2 and frame["colormap"].size:
            entries = picture.astype(int) - (picture.dtype.kind == "f")  # doubles count from 1
            picture = np.round(255 * frame["colormap"][entries]).astype(np.uint8)
        frames.append(picture)
    return stacked(path, name, frames)
