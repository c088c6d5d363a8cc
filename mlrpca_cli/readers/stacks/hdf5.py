"""HDF5 data sets, MATLAB 7.3's among them, by h5py."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mlrpca_cli.readers.arrays import ArraySource
from mlrpca_cli.readers.matlab import stacked, time_axis
from mlrpca_cli.readers.source import Reading, Source, check_loadable, check_real, check_size
from mlrpca_cli.readers.stacks.axes import Axes, unnamed
from mlrpca_cli.readers.stacks.stack import RUN_BYTES, Pictures, Stack, chosen, library, parsing
from mlrpca_cli.usage.errors import MlrpcaError

MOST_RUN_BYTES = 256 << 20
"""Frames that share chunks are fetched together up to this size, to decompress each chunk once."""


def open_hdf5(path: Path, reading: Reading) -> Source:
    format = "a MATLAB 7.3 file" if path.suffix.lower() == ".mat" else "an HDF5 file"
    h5py = library("h5py", path, format)
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (it adds Blosc, LZ4 and other compressions)
    with parsing(path, format), h5py.File(path, "r", locking=False) as file:
        data = _data_set(path, file, reading.variable, h5py)
        _check_filters(path, data, h5py)
        if data.dtype == object:
            movie = _cells(path, data, reading)
            return ArraySource(path, lambda: movie, reading._replace(frame_axis=None))
        if data.ndim != 2:
            return _Hdf5(path, data, reading, h5py)
        check_size(path, data.shape[-1] if _by_matlab(data) else data.shape[0], 1)
        check_loadable(path, data.nbytes, reading, "save the matrix as .npy")
        matrix = data[()].T if _by_matlab(data) else data[()]
    return ArraySource(path, lambda: matrix)


def _data_set(path: Path, file: Any, variable: str | None, h5py: Any) -> Any:
    """The one that is asked for, or the only movie. Links to other files are not followed."""
    found: dict[str, Any] = {}
    links: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({name: item} if _numeric(name, item) else {}))
    file.visititems_links(lambda name, link: links.update({name: link}))
    sides = {name: sum(side > 1 for side in item.shape) for name, item in found.items()}
    sides |= {name: 3 for name, item in found.items() if item.dtype == object}
    movies, matrices = ([name for name in found if sides[name] >= k] for k in (3, 2))
    variable = variable and variable.strip("/")
    if variable and variable not in links:
        variable = variable.replace(".", "/")  # a field, as MATLAB writes it
    for name in [variable] if variable else [] if movies else links:
        link = links.get(name)
        if isinstance(link, h5py.ExternalLink):
            raise MlrpcaError(
                f"{path} only links '{name}' to another file; give {link.filename} "
                f"with --variable {link.path}"
            )
        item: Any = file.get(name) if variable and link else None
        if _numeric(name, item) and item.file == file:  # under a second name
            return item
    return found[chosen(path, list(found), movies or matrices, variable)]


class _Hdf5(Stack):
    kind = "array"

    def __init__(self, path: Path, data: Any, reading: Reading, h5py: Any) -> None:
        self._name, self._h5py = data.name, h5py
        check_real(path, data.dtype)
        if _by_matlab(data):  # which stores the axes in reverse
            shape = data.shape[::-1]
            frame_axis = reading.frame_axis or time_axis(path, data.name.strip("/"), shape)
            names = unnamed(path, shape, frame_axis)[::-1]
        else:
            names = (not reading.frame_axis and _named(data)) or unnamed(
                path, data.shape, reading.frame_axis
            )
        flags = data.attrs.get("MATLAB_class") == b"logical"
        self._stored = np.dtype(bool) if flags else data.dtype
        super().__init__(path, Axes(path, names, data.shape, reading), self._stored, reading)
        self.channel_axis = self.shape[2] > 1 or (data.ndim == 4 and data.shape[-1] == 1)
        frame = math.prod(self.shape) * self.dtype.itemsize
        together = (
            (data.chunks or data.shape)[names.find("T")] if data.chunks or names[0] != "T" else 1
        )
        self._run = max(1, min(together, MOST_RUN_BYTES // frame))
        chunk = math.prod(data.chunks or ()) * data.dtype.itemsize
        check_loadable(f"a chunk of {path}", chunk, reading, "save it with smaller chunks")
        self.resident_bytes = 2 * (max(RUN_BYTES, self._run * frame) + chunk)

    def _pictures(self, numbers: range) -> Pictures:
        with self._h5py.File(self.path, "r", locking=False) as file:
            for picture in self._sliced(file[self._name], numbers, self._run):
                yield None if picture is None else picture.astype(self._stored, copy=False)


def _cells(path: Path, data: Any, reading: Reading) -> np.ndarray:
    """A MATLAB cell array of frames, or a movie's `cdata`."""
    name, cells = data.name.strip("/"), [data.file[link] for link in data[()].ravel()]
    maps = data.parent.get("colormap") if name.endswith("/cdata") else None
    if maps is not None and maps.dtype == object and data.file[maps[0, 0]].ndim == 2:
        raise MlrpcaError(f"{path}: '{name}' has a colour map; save it with '-v7', or as RGB")
    size = 2 * sum(cell.nbytes for cell in cells)
    check_loadable(path, size, reading, "save the frames as one array, which is streamed")
    return stacked(path, name, [cell[()].T for cell in cells])


def _numeric(name: str, item: Any) -> bool:
    """An array of numbers, or of links to pictures.

    MATLAB keeps the contents of cells under a name with a hash, and text as numbers.
    """
    if not hasattr(item, "dtype") or not getattr(item, "shape", None) or name.startswith("#"):
        return False
    if item.dtype == object and item.size > 1 and "#refs#" in item.file:
        link = item[(0,) * item.ndim]
        first: Any = item.file[link] if item.dtype.metadata.get("ref") and link else None
        picture = _numeric("", first) and sum(side > 1 for side in first.shape) > 1
        return picture and not name.endswith("/colormap")
    plain = item.attrs.get("MATLAB_class") != b"char" and "MATLAB_sparse" not in item.parent.attrs
    return item.dtype.kind in "buifcV" and plain


def _by_matlab(data: Any) -> bool:
    return "MATLAB_class" in data.attrs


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


def _check_filters(path: Path, data: Any, h5py: Any) -> None:
    settings = data.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise MlrpcaError(
                f"{path} is compressed with {name.decode(errors='replace') or code}, which h5py "
                "lacks; install the package hdf5plugin, or save it with gzip"
            )
