"""Arrays: `.npy`, `.npz`, MATLAB files, and arrays in memory. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mlrpca_cli.readers import matlab
from mlrpca_cli.readers.source import (
    Frames,
    ReadOptions,
    Source,
    check_loadable,
    check_real,
    stored_type,
)
from mlrpca_cli.readers.stacks.axes import Axes, unnamed
from mlrpca_cli.readers.stacks.stack import RUN_BYTES, chosen
from mlrpca_cli.usage.errors import MlrpcaError


class ArraySource(Source):
    """A source backed by a NumPy array, which `fetch` loads or memory-maps.

    A 2-D array is the data matrix D, with one sample per column. Other arrays have their frames on
    the first axis, unless `reading.frame_axis` says otherwise.
    """

    def __init__(
        self, path: Path, fetch: Callable[[], np.ndarray], reading: ReadOptions | None = None
    ) -> None:
        array, reading = fetch(), reading or ReadOptions()
        check_real(path, array.dtype)
        self.kind = "matrix" if array.ndim == 2 and array.size else "array"
        if self.kind == "matrix":
            self._fetch, names = (lambda: fetch()[:, None]), "YXT"
        else:
            self._fetch = fetch
            names = unnamed(path, array.shape * bool(array.size), reading.frame_axis)
        self._axes = axes = Axes(path, names, self._fetch().shape, reading)
        super().__init__(path, axes.count, axes.shape, stored_type(array.dtype))
        self.channel, time = axes.channel, array.strides[names.index("T") - (self.kind == "matrix")]
        self.channel_axis = array.ndim == 4 and axes.channel is None and "Q" not in names
        streamed = isinstance(array, np.memmap) and time == max(array.strides)
        self.resident_bytes = 0 if streamed else array.nbytes
        self.warnings += axes.warnings
        if "S" in names and array.shape[names.index("S")] == 4 and axes.channel is None:
            self.warnings.append(f"the fourth channel of {path} is taken for alpha and dropped")

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        """Yield (frame index, frame) pairs, copying about `RUN_BYTES` from the array at a time."""
        numbers = range(self.count)[start:end:step]
        run = max(1, RUN_BYTES // (math.prod(self.shape) * self.dtype.itemsize))
        for first in range(0, len(numbers), run):
            some = numbers[first : first + run]
            key = self._axes.key(slice(some.start, some.stop, step))
            # A file is mapped anew each time, so that what has been read does not stay resident.
            block = self._axes.arranged(self._fetch()[key], key)
            yield from zip(some, np.array(block, self.dtype, order="C"), strict=True)


def open_array(path: Path, reading: ReadOptions) -> ArraySource:
    """Open a `.npy` file memory-mapped, or load one array from an `.npz` or MATLAB file."""
    suffix, warnings = path.suffix.lower(), list[str]()
    try:
        if suffix == ".npy":
            return ArraySource(path, lambda: np.lib.format.open_memmap(path, mode="r"), reading)
        if suffix == ".npz":
            array = _from_npz(path, reading)
        else:
            array, frame_axis, warnings = matlab.load(path, reading)
            reading = reading._replace(frame_axis=frame_axis)
    except (MlrpcaError, MemoryError, PermissionError):
        raise
    except Exception as error:  # the loaders raise many types on a broken file
        pickled = "pickle" in str(error) or "Python objects" in str(error)
        cause = "is not plain numbers (pickles are never loaded)" if pickled else "is damaged"
        raise MlrpcaError(f"{path} {cause}; save it again as a numeric {suffix} array") from error
    source = ArraySource(path, lambda: array, reading)
    source.warnings += warnings
    return source


def _from_npz(path: Path, reading: ReadOptions) -> np.ndarray:
    formats = np.lib.format
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    old = formats.read_magic(file) == (1, 0)
                    read = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
                    headers[member.removesuffix(".npy")] = read(file)
        large = [name for name, (shape, _, _) in headers.items() if len(shape) >= 2]
        name = chosen(
            path, list(headers), large if len(headers) > 1 else list(headers), reading.variable
        )
        shape, _, dtype = headers[name]
        check_loadable(path, math.prod(shape) * dtype.itemsize, reading, "save the array as .npy")
        with archive.open(name + ".npy") as file:
            return formats.read_array(file, allow_pickle=False)
