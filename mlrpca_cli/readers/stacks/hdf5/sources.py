"""The footage in an HDF5 file: a movie, a data set for each frame, a matrix, or MATLAB's cells."""

import json
import math
from collections import Counter
from contextlib import closing, suppress
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from mlrpca_cli.readers.arrays import ArraySource
from mlrpca_cli.readers.matlab import stacked, time_axis
from mlrpca_cli.readers.source import (
    SKIP,
    ReadOptions,
    Source,
    check_loadable,
    check_real,
    check_size,
)
from mlrpca_cli.readers.stacks.axes import Axes, unnamed
from mlrpca_cli.readers.stacks.hdf5.choice import choose
from mlrpca_cli.readers.stacks.hdf5.parts import Lost, Parts
from mlrpca_cli.readers.stacks.hdf5.values import Files, Sliced, Values, opened
from mlrpca_cli.readers.stacks.stack import MOST_ABSENT, RUN_BYTES, Pictures, Stack, check_held
from mlrpca_cli.usage.errors import MlrpcaError

MOST_RUN_BYTES = 256 << 20
"""Frames that share chunks are fetched together up to this size, to decompress each chunk once."""

_UNWRITTEN = "was never written"


def source_in(path: Path, reading: ReadOptions) -> Source:
    """Choose the data set(s) that hold the footage, and return the matching kind of source."""
    with opened(path) as file, closing(Files()) as files:
        names, parts = choose(path, file, reading.variable), Parts(files)
        source: Source
        if len(names) > 1:
            source = _Frames(path, file, names, parts, reading)
        elif (data := file[names[0]]).dtype == object:
            source = _cells(path, data, parts, reading)
        else:
            values = parts.values(path, names[0])
            _check_parts(parts, reading, data.ndim != 2 and values.stored > 0)
            if data.ndim == 2:
                source = _matrix(path, data, values, files, reading)
            else:
                source = _Movie(path, data, values, reading)
        source.warnings[:0] = parts.faults[:10]
        return source


def _check_parts(parts: Parts, reading: ReadOptions, can_skip: bool) -> None:
    if parts.faults and not (can_skip and reading.skip_bad_frames):
        more = f", and {len(parts.faults) - 1} more parts are amiss" * (len(parts.faults) > 1)
        raise MlrpcaError(f"{parts.faults[0]}{more}; restore that part" + f", or {SKIP}" * can_skip)


class _Movie(Stack):
    kind = "array"

    def __init__(self, path: Path, data: Any, values: Values, reading: ReadOptions) -> None:
        check_real(path, data.dtype)
        shape = values.shape
        if _by_matlab(data):  # which stores the axes in reverse
            frame_axis = reading.frame_axis or time_axis(path, data.name.strip("/"), shape[::-1])
            names = unnamed(path, shape[::-1], frame_axis)[::-1]
        else:
            names = (not reading.frame_axis and _named(data)) or unnamed(
                path, shape, reading.frame_axis
            )
        self._values, self._stored = values, _type_of(data)
        super().__init__(path, Axes(path, names, shape, reading), self._stored, reading)
        self.parts = values.parts
        self.channel_axis = self.shape[2] > 1 or (data.ndim == 4 and shape[-1] == 1)
        frame, time = math.prod(self.shape) * self.dtype.itemsize, self._axes.time
        together = (values.chunks or shape)[time] if values.chunks or time else 1
        self._run = max(1, min(together, MOST_RUN_BYTES // frame))
        chunk = values.chunk_bytes
        check_loadable(f"a chunk of {path}", chunk, reading, "save it with smaller chunks")
        self.resident_bytes = 2 * (max(RUN_BYTES, self._run * frame) + chunk)
        self._written = values.written(time) if time >= 0 else np.array([values.stored > 0])
        self._keep_written()

    def _keep_written(self) -> None:
        """Trim `count` to the last written frame, for a recording that was stopped early."""
        values, declared = self._values, self.count
        held, frame = int(np.count_nonzero(self._written)), math.prod(values.shape) // declared
        if held < declared:
            self.count = self._written.tobytes().rfind(1) + 1 if held else 0
            self._written = self._written[: self.count].copy()
        check_held(self.path, self.count or declared, held and -(-values.stored // frame))
        if values.stored < held * frame:
            self.warnings += _about_gaps(self.path, values, held * frame)
        if self.count < declared:
            last = range(self.count)[-min(self._run, MOST_ABSENT) :]  # a chunk is written whole
            for number, picture in zip(last, self._pictures(last), strict=True):
                blank = isinstance(picture, np.ndarray) and np.array_equal(
                    picture, np.full_like(picture, values.fill), equal_nan=True
                )
                if number == last[0] or not blank:
                    self.count = number + 1
            self.warnings.append(
                f"{self.path} declares {declared} frames, and ends after {self.count}, which are "
                "read; if the recording was not stopped early, copy it again"
            )

    def _pictures(self, numbers: range) -> Pictures:
        unobserved = bool(np.isnan(self._values.fill))
        with closing(Files()) as files:
            array, done = Sliced(self._values, files), 0
            for there, alike in groupby(numbers, lambda k: unobserved or self._written[k]):
                some = numbers[done : done + sum(1 for _ in alike)]
                done += len(some)
                if not there:
                    yield from [_UNWRITTEN] * len(some)
                    continue
                for picture in self._sliced(array, some, self._run):
                    readable = isinstance(picture, np.ndarray)
                    yield np.asarray(picture, self._stored) if readable else picture


class _Frames(Stack):
    """Footage stored as one data set per frame."""

    kind = "array"

    def __init__(
        self, path: Path, file: Any, names: list[str], parts: Parts, reading: ReadOptions
    ) -> None:
        self._frames: list[Values | None] = []
        for name in names:
            try:
                self._frames.append(parts.values(path, name))
            except Lost:
                self._frames.append(None)
        held = [values for values in self._frames if values and values.stored]
        _check_parts(parts, reading, bool(held))
        check_held(path, len(names), len(held))
        self._sides = sides = Counter(values.shape for values in held).most_common(1)[0][0]
        usual = next(values for values in held if values.shape == sides)
        example = file[names[self._frames.index(usual)]]
        check_real(path, usual.dtype)
        order = -1 if _by_matlab(example) else 1
        axes = "T" + unnamed(path, (len(names), *sides[::order]), None)[1:][::order]
        types = {values.dtype for values in held if values.dtype.kind in "buif"}
        self._stored = np.result_type(*types) if len(types) > 1 else _type_of(example)
        super().__init__(
            path, Axes(path, axes, (len(names), *sides), reading), self._stored, reading
        )
        self.parts = list(dict.fromkeys([path, *(part for own in held for part in own.parts)]))
        chunk = max(values.chunk_bytes for values in held)
        check_loadable(f"a chunk of {path}", chunk, reading, "save it with smaller chunks")
        self.resident_bytes = 2 * chunk
        if gappy := next((v for v in held if v.stored < math.prod(v.shape)), None):
            self.warnings += _about_gaps(path, gappy, math.prod(gappy.shape))

    def _pictures(self, numbers: range) -> Pictures:
        key = (0, *self._axes.key(0)[1:])
        with closing(Files()) as files:
            for values in (self._frames[number] for number in numbers):
                if not values or values.dtype.kind not in "buif":
                    yield "is not an array of real numbers"
                elif values.shape != self._sides:
                    yield f"has the shape {values.shape}, where the others have {self._sides}"
                elif not values.stored:
                    yield _UNWRITTEN
                else:
                    try:
                        entries = Sliced(values, files)[key[1:]]
                    except (OSError, KeyError, ValueError):
                        yield None
                    else:
                        yield self._axes.arranged(entries.astype(self._stored), key)[0]


def _matrix(path: Path, data: Any, values: Values, files: Files, reading: ReadOptions) -> Source:
    rows, columns = values.shape[:: -1 if _by_matlab(data) else 1]
    check_size(path, rows, 1)
    if rows * columns:
        check_held(path, columns, -(-values.stored // rows), "columns")
    size = rows * columns * values.dtype.itemsize
    check_loadable(path, size, reading, "save the matrix as .npy")
    matrix = values.whole(files) if size else np.zeros(values.shape)
    turned = matrix.T if _by_matlab(data) else matrix
    source = ArraySource(path, lambda: turned)
    source.parts = values.parts
    if values.stored < rows * columns:
        source.warnings += _about_gaps(path, values, rows * columns)
    return source


def _cells(path: Path, data: Any, parts: Parts, reading: ReadOptions) -> Source:
    """A MATLAB cell array of frames, or a movie's `cdata`."""
    name = data.name.strip("/")
    check_held(path, data.size, parts.values(path, name).stored)
    maps = data.parent.get("colormap") if name.endswith("/cdata") else None
    if maps is not None and maps.dtype == object and data.file[maps[0, 0]].ndim == 2:
        raise MlrpcaError(f"{path}: '{name}' has a colour map; save it with '-v7', or as RGB")
    cells = [data.file[link] for link in data[()].ravel()]
    if any(cell.external or cell.is_virtual for cell in cells):
        raise MlrpcaError(f"{path} keeps the cells of '{name}' in other files; save it again")
    size = 2 * sum(cell.nbytes for cell in cells)
    check_loadable(path, size, reading, "save the frames as one array, which is streamed")
    movie = stacked(path, name, [cell[()].T for cell in cells])
    return ArraySource(path, lambda: movie, reading._replace(frame_axis=None))


def _about_gaps(path: Path, values: Values, entries: int) -> list[str]:
    """Warn of unwritten entries, as between detector modules.

    A NaN fill means unobserved: no warning.
    """
    text = (
        f"{path} has no values for {entries - values.stored} of {entries} entries, which are read "
        f"as {values.fill}; if that is not meant, leave them out with --observed or --crop"
    )
    return [] if values.dtype.kind == "f" and np.isnan(values.fill) else [text]


def _by_matlab(data: Any) -> bool:
    return "MATLAB_class" in data.attrs


def _type_of(data: Any) -> np.dtype:
    return np.dtype(bool) if data.attrs.get("MATLAB_class") == b"logical" else data.dtype


def _named(data: Any) -> str | None:
    """The axes, from the labels of the dimensions or from ilastik's tags."""
    labels = [dimension.label for dimension in data.dims]
    with suppress(KeyError, TypeError, ValueError):
        labels = [axis["key"] for axis in json.loads(data.attrs["axistags"])["axes"]]
    words = {"time": "t", "frame": "t", "frames": "t", "channel": "c", "channels": "c"}
    names = "".join(words.get(label.lower(), label) for label in labels).upper()
    if len(names) != data.ndim or not set("XY") <= set(names) <= set("TZCYX"):
        return None
    return names.replace("C", "S") if names[-1] == "C" and data.shape[-1] == 3 else names
