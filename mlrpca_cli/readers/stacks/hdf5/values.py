"""A data set's values, and which of them were ever written.

HDF5 gives the fill value, without a word, for whatever is not there.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mlrpca_cli.usage.errors import MlrpcaError


def opened(path: Path) -> Any:
    """Without a lock, unless the process holds one: the caller's, or HDF5's for a virtual set."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking flag" not in str(error):
            raise
        return h5py.File(path, "r")


class Files:
    """Keeps one file open at a time, since a recording may have more than a process can open."""

    def __init__(self) -> None:
        self._path: Path | None = None
        self._file: Any = None

    def open(self, path: Path) -> Any:
        if path != self._path:
            self.close()
            self._file, self._path = opened(path), path
        return self._file

    def close(self) -> None:
        if self._path:
            self._file.close()
        self._path = None


class Values(ABC):
    """It holds no file open."""

    def __init__(self, path: Path, data: Any) -> None:
        self.shape: tuple[int, ...] = data.shape
        self.dtype: np.dtype = data.dtype
        self.fill = data.fillvalue
        self.parts = [path]
        """The files that it is read from."""
        self.stored = math.prod(self.shape)
        """How many entries were written, at most."""
        self.chunks: tuple[int, ...] | None = None
        """The entries along each axis that are unpacked together."""
        self.chunk_bytes = 0

    @abstractmethod
    def read(self, wanted: Sequence[range], files: Files) -> np.ndarray: ...

    def written(self, axis: int) -> np.ndarray:
        """Flags of the places along an axis where anything was written."""
        return np.broadcast_to(True, self.shape[axis])

    def whole(self, files: Files) -> np.ndarray:
        return self.read([range(side) for side in self.shape], files)


class Plain(Values):
    """A data set that lies in its own file."""

    def __init__(self, path: Path, name: str, data: Any) -> None:
        _check_filters(path, data)
        super().__init__(path, data)
        self._name, self.chunks = name, data.chunks
        self._corners: np.ndarray | None = None
        """Where the chunks that were written begin, unless all were."""
        if self.chunks:
            self.chunk_bytes = math.prod(self.chunks) * self.dtype.itemsize
            grid = (-(-side // step) for side, step in zip(self.shape, self.chunks, strict=True))
            if (count := data.id.get_num_chunks()) < math.prod(grid):
                self._corners = corners = np.zeros((count, data.ndim), np.int64)
                rows = iter(corners)
                data.id.chunk_iter(lambda chunk: np.copyto(next(rows), chunk.chunk_offset))
                self.stored = int(np.clip(self.shape - corners, 0, self.chunks).prod(1).sum())
        elif not data.id.get_storage_size():
            self._corners, self.stored = np.zeros((0, data.ndim), np.int64), 0

    def read(self, wanted: Sequence[range], files: Files) -> np.ndarray:
        return files.open(self.parts[0])[self._name][tuple(map(as_slice, wanted))]

    def written(self, axis: int) -> np.ndarray:
        if self._corners is None:
            return super().written(axis)
        flags = np.zeros(self.shape[axis], bool)
        for start in np.unique(self._corners[:, axis]):
            flags[start : start + (self.chunks or self.shape)[axis]] = True
        return flags


class Sliced:
    """Values that are indexed like an array, with integers and slices."""

    def __init__(self, values: Values, files: Files) -> None:
        self._values, self._files = values, files

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        wanted = [
            range(side)[own] if isinstance(own, slice) else range(own, own + 1)
            for own, side in zip(key, self._values.shape, strict=True)
        ]
        kept = tuple(slice(None) if isinstance(own, slice) else 0 for own in key)
        return self._values.read(wanted, self._files)[kept]


def as_slice(places: range) -> slice:
    return slice(places.start, places.stop, places.step)


def _check_filters(path: Path, data: Any) -> None:
    settings = data.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise MlrpcaError(
                f"{path} is compressed with {name.decode(errors='replace') or code}, which h5py "
                "lacks; install the package hdf5plugin, or save it with gzip"
            )
