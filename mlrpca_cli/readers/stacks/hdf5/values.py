"""A data set's values, and which of them were ever written.

HDF5 gives the fill value, silently, for entries that were never written.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mlrpca_cli.readers.stacks.stack import check_held, is_hollow
from mlrpca_cli.usage.errors import MlrpcaError


def opened(path: Path) -> Any:
    """Open read-only, unlocked unless this process holds a lock (the caller's or a virtual set's).

    A recorder that is running, or was killed, leaves a file that opens only in SWMR mode.
    """
    refusals = []
    for swmr, locking in product((False, True), (False, None)):
        try:
            return h5py.File(path, "r", locking=locking, swmr=swmr)
        except OSError as error:
            refusals.append(error)
    raise refusals["locking flag" in str(refusals[0])]


def converted(values: np.ndarray, kind: Any, dtype: np.dtype) -> np.ndarray:
    """Values of the HDF5 type `kind` as HDF5 converts them. It clamps where NumPy would wrap."""
    room = np.zeros(values.size * max(values.itemsize, dtype.itemsize), np.uint8)
    room[: values.nbytes] = np.frombuffer(values.tobytes(), np.uint8)
    h5py.h5t.convert(kind, h5py.h5t.py_create(dtype), values.size, room)
    return room[: values.size * dtype.itemsize].view(dtype).reshape(values.shape)


class Files:
    """Keeps one file open at a time, since a recording may have more than a process can open."""

    def __init__(self) -> None:
        self._path: Path | None = None
        self._file: Any = None

    def open(self, path: Path) -> Any:
        """Return the open h5py file for `path`, closing any other first."""
        if path != self._path:
            self.close()
            self._file, self._path = opened(path), path
        return self._file

    def close(self) -> None:
        """Close the current file, if one is open."""
        if self._path:
            self._file.close()
        self._path = None


class Values(ABC):
    """A data set's metadata and a way to read its entries. It holds no file open."""

    def __init__(self, path: Path, data: Any) -> None:
        self.shape: tuple[int, ...] = data.shape
        self.dtype: np.dtype = data.dtype
        self.fill = data.fillvalue
        self.parts = [path]
        """The files that it is read from."""
        self.stored = math.prod(self.shape)
        """An upper bound on the number of entries that were written."""
        self.chunks: tuple[int, ...] | None = None
        """The HDF5 chunk shape, or None for contiguous storage."""
        self.chunk_bytes = 0

    @abstractmethod
    def read(self, wanted: Sequence[range], files: Files, dtype: np.dtype) -> np.ndarray:
        """The entries at some indices along each axis, as HDF5 gives them in this type."""

    def written(self, axis: int) -> np.ndarray:
        """Return a boolean for each index along `axis`: whether anything was written there."""
        return np.broadcast_to(True, self.shape[axis])

    def whole(self, files: Files) -> np.ndarray:
        """Read the entire data set in its own dtype."""
        return self.read([range(side) for side in self.shape], files, self.dtype)


class Ordinary(Values):
    """A data set stored inside its HDF5 file: neither virtual nor external."""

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
                self._corners = corners = _corners(path, data, count)
                self.stored = int(np.clip(self.shape - corners, 0, self.chunks).prod(1).sum())
        elif not data.id.get_storage_size():
            self._corners, self.stored = np.zeros((0, data.ndim), np.int64), 0

    def read(self, wanted: Sequence[range], files: Files, dtype: np.dtype) -> np.ndarray:
        """Read the entries at `wanted` with h5py, which converts them to `dtype`."""
        data = files.open(self.parts[0])[self._name]
        return (data if dtype == self.dtype else data.astype(dtype))[tuple(map(as_slice, wanted))]

    def written(self, axis: int) -> np.ndarray:
        """Return a boolean for each index along `axis`: whether a written chunk includes it."""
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
        return self._values.read(wanted, self._files, self._values.dtype)[kept]


def as_slice(indices: range) -> slice:
    """Convert a range to a slice, for basic indexing."""
    return slice(indices.start, indices.stop, indices.step)


def _corners(path: Path, data: Any, count: int) -> np.ndarray:
    """Return the offsets of the written chunks, as a count × ndim array.

    HDF5 lists them wrongly for a data set that grows along one axis other than its first. There
    each chunk is looked up instead.
    """
    growing = [axis for axis, most in enumerate(data.maxshape) if most is None]
    corners = np.zeros((count, data.ndim), np.int64)
    if len(growing) == 1 and growing[0]:
        for row, corner in zip(corners, _looked_up(path, data, growing[0], count), strict=False):
            row[:] = corner
    else:
        rows = iter(corners)
        data.id.chunk_iter(lambda chunk: np.copyto(next(rows), chunk.chunk_offset))
    return corners


def _looked_up(path: Path, data: Any, axis: int, count: int) -> Iterator[tuple[int, ...]]:
    grid = [range(0, side, step) for side, step in zip(data.shape, data.chunks, strict=True)]
    most, nowhere = count * data.chunks[axis], bytearray()
    for start in grid[axis]:
        if is_hollow(start, most):
            check_held(path, data.shape[axis], most)
        for corner in product(*grid[:axis], [start], *grid[axis + 1 :]):
            try:
                data.id.read_direct_chunk(corner, out=nowhere)
            except ValueError:  # it is there, and does not fit
                yield corner
            except (RuntimeError, OSError):
                continue


def _check_filters(path: Path, data: Any) -> None:
    settings = data.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise MlrpcaError(
                f"{path} is compressed with {name.decode(errors='replace') or code}, which h5py "
                "lacks; install the package hdf5plugin, or save it with gzip"
            )
