"""External storage: a data set whose bytes lie in raw files.

HDF5 would read any file on the machine, look for it in the current folder, and pad it with zeros.
"""

import math
import os
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from mlrpca_cli.readers.stacks.hdf5.values import Files, Values, as_slice, converted
from mlrpca_cli.usage.errors import MlrpcaError


class External(Values):
    """A data set read directly from its raw files, after checking their locations and sizes."""

    def __init__(self, path: Path, data: Any) -> None:
        super().__init__(path, data)
        self._kind = data.id.get_type().copy()
        self._segments: list[tuple[Path, int, range]] = []
        """Each file, an offset in it, and the bytes of the data set that begin there."""
        start, total = 0, self.stored * self.dtype.itemsize
        for name, offset, size in data.external:
            if not (size := min(size, total - start)):
                continue
            part = _beside(path, os.fsdecode(name))
            if (held := part.stat().st_size) < offset + size:
                raise MlrpcaError(
                    f"{path} keeps its values in {part}, which has {held} of the {offset + size} "
                    "bytes needed; copy that file again"
                )
            self._segments.append((part, offset, range(start, start + size)))
            start += size
        self.parts = list(dict.fromkeys([path, *(part for part, _, _ in self._segments)]))

    def read(self, wanted: Sequence[range], files: Files, dtype: np.dtype) -> np.ndarray:
        """Read the entries at `wanted` from the raw files, and convert them as HDF5 would."""
        return converted(self._raw(wanted), self._kind, dtype)

    def _raw(self, wanted: Sequence[range]) -> np.ndarray:
        if len(self._segments) == 1:
            part, offset, _ = self._segments[0]
            mapped = np.memmap(part, self.dtype, "r", offset, self.shape)
            return np.array(mapped[tuple(map(as_slice, wanted))])
        within = tuple(map(as_slice, wanted[1:]))
        return np.array([self._row(row)[within].copy() for row in wanted[0]], self.dtype)

    def _row(self, row: int) -> np.ndarray:
        size = math.prod(self.shape[1:]) * self.dtype.itemsize
        data = bytearray()
        first = bisect_right(self._segments, row * size, key=lambda one: one[2].stop)
        last = bisect_left(self._segments, (row + 1) * size, key=lambda one: one[2].start)
        for part, offset, own in self._segments[first:last]:
            with part.open("rb") as file:
                file.seek(offset + max(0, row * size - own.start))
                data += file.read(min(own.stop, (row + 1) * size) - max(own.start, row * size))
        return np.frombuffer(data, self.dtype).reshape(self.shape[1:])


def _beside(path: Path, name: str) -> Path:
    """Locate a raw file, which must be a non-hidden file in or below the HDF5 file's folder."""
    folder = path.parent.resolve()

    def allowed(candidate: Path) -> bool:
        real = Path(os.path.realpath(candidate))
        return real.is_relative_to(folder) and not any(
            step.startswith(".") for step in real.relative_to(folder).parts
        )

    candidates = path.parent / name, Path(name), path.parent / PureWindowsPath(name).name
    if found := next(
        (candidate for candidate in candidates if allowed(candidate) and candidate.is_file()), None
    ):
        return found
    fault = "is missing" if allowed(candidates[0]) else "is outside its folder or hidden"
    raise MlrpcaError(
        f"{path} keeps its values in {name}, which {fault}; if that file holds the footage, "
        f"copy it beside {path.name}"
    )
