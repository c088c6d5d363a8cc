"""Large 2-D arrays: in memory up to a budget, and in scratch files beyond it."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike


class FileTable:
    """A 2-D array in a file, read and written in rectangles, from any thread.

    The file has no name, so the system reclaims it however the process ends. It is not mapped,
    because mapped pages would count as the process's resident memory.
    """

    def __init__(self, shape: tuple[int, int], dtype: DTypeLike, folder: Path | None) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._file: Any = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        rows, columns = self._ranges(key)
        block = np.empty((len(rows), len(columns)), self.dtype)
        self._transfer(self._file.readinto, block, rows, columns)
        return block

    def __setitem__(self, key: tuple[slice, slice], value: Any) -> None:
        rows, columns = self._ranges(key)
        block = np.broadcast_to(value, (len(rows), len(columns)))
        self._transfer(self._file.write, np.ascontiguousarray(block, self.dtype), rows, columns)

    def _ranges(self, key: tuple[slice, slice]) -> tuple[range, range]:
        return range(self.shape[0])[key[0]], range(self.shape[1])[key[1]]

    def _transfer(self, move: Any, block: np.ndarray, rows: range, columns: range) -> None:
        if block.size == 0:
            return
        data, length = block.data.cast("B"), block[0].nbytes
        stride = self.shape[1] * self.dtype.itemsize
        start = rows.start * stride + columns.start * self.dtype.itemsize
        if length == stride:
            length = len(data)
        with self._lock:
            for row, offset in enumerate(range(0, len(data), length)):
                self._file.seek(start + row * stride)
                rest = data[offset : offset + length]
                while rest:
                    moved = move(rest)
                    if not moved:
                        raise OSError("the scratch file is shorter than what was written to it")
                    rest = rest[moved:]


class Scratch:
    """Allocates 2-D arrays within an `allowance` in bytes, refunded when they are freed."""

    def __init__(self, allowance: float, folder: Path | None) -> None:
        self._allowance, self._folder = allowance, folder
        self.spilled = False

    def within(self, most: int) -> Callable[[tuple[int, int], DTypeLike], np.ndarray | FileTable]:
        """Return an `allocate` that spills any table of more than `most` bytes to disk."""
        return partial(self.allocate, most=most)

    def allocate(
        self, shape: tuple[int, int], dtype: DTypeLike, most: float = math.inf
    ) -> np.ndarray | FileTable:
        """Return an uninitialised array, or a `FileTable` if over the allowance or `most` bytes."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > min(self._allowance, most):
            self.spilled = True
            return FileTable(shape, dtype, self._folder)
        self._allowance -= size
        table = np.empty(shape, dtype)
        weakref.finalize(table, self._release, size)
        return table

    def _release(self, size: int) -> None:
        self._allowance += size
