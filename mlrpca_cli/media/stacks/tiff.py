"""TIFF stacks, page by page, by tifffile."""

import logging
import math
import struct
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media.source import PLAUSIBLE_FPS, Reading, check_loadable, check_size
from mlrpca_cli.media.stacks.axes import Axes
from mlrpca_cli.media.stacks.stack import Pictures, Stack, chosen, parsing, positive

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # or it prints what we report

_PLAIN = ("generic", "uniform")
"""Kinds of series that say nothing but that there are pages."""

_JPEG = (6, 7, 33007, 34892)
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "min": 60, "h": 3600, "hr": 3600, "hour": 3600}


def open_tiff(path: Path, reading: Reading) -> Stack:
    with parsing(path, "a TIFF"), tifffile.TiffFile(path) as file:
        cut_short = _cut_short(file)
        described = [s for s in _series(file) if s.kind not in _PLAIN or s.keyframe.imagedepth > 1]
        appended = len(described) > 1 and all(
            series.kind == "shaped" and series.ndim <= series.keyframe.ndim + 1
            for series in described
        )
        if described and not (appended and reading.variable is None):
            stack: Stack = _Series(path, file, reading)
        else:
            stack = _Pages(path, file, reading, cut_short)
        return stack


def _series(file: tifffile.TiffFile) -> list[Any]:
    """Empty where tifffile would only sort the pages by their shapes, or fails to."""
    if not (
        file.flags - {"uniform", "tiled", "mediacy", "mdgel", "volumetric"}
        or file.pages.first.imagedepth > 1
    ):
        return []
    try:
        return file.series
    except (IndexError, ValueError, RuntimeError, struct.error):
        if _cut_short(file):
            return []
        raise


def _cut_short(file: tifffile.TiffFile) -> bool:
    """Whether the chain of pages runs off the end of the file, which tifffile only logs."""
    handle = file.filehandle
    handle.seek(file.pages.next_page_offset or 0)
    link = handle.read(file.tiff.offsetsize)
    return len(link) < file.tiff.offsetsize or (
        struct.unpack(file.tiff.offsetformat, link)[0] + file.tiff.tagnosize > handle.size
    )


class _Look:
    """How to get from a page's samples to grey or RGB values."""

    def __init__(self, path: Path, page: Any, imagej: bool, reading: Reading) -> None:
        check_size(path, page.imagelength, page.imagewidth)
        check_loadable(f"a page of {path}", page.nbytes, reading, "crop or split it first")
        if page.dtype is None or page.compression not in tifffile.TIFF.DECOMPRESSORS:
            what = f"{page.bitspersample}-bit samples" if page.dtype is None else "compression"
            raise MlrpcaError(
                f"{path} has {what} ({getattr(page.compression, 'name', page.compression)}) that "
                "tifffile cannot decode; save it again without compression, in 8, 16 or 32 bits"
            )
        self._page, self._kind = page, page.photometric
        # ImageJ's palette only tints values that are measurements.
        self.indexed = self._kind == PHOTOMETRIC.PALETTE and not imagej
        self._turn = page.tags.valueof(274, 1)
        grey = self._kind in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
        alpha = page.extrasamples and page.extrasamples[0] != EXTRASAMPLE.UNSPECIFIED
        self.channels = grey and page.samplesperpixel not in (1, 3) and not alpha
        """Whether the samples of a pixel are no colours."""
        self.dtype = np.dtype(np.uint8) if page.dtype == bool or self.indexed else page.dtype

    def values(self, samples: np.ndarray) -> np.ndarray:
        """With the page's own axes."""
        page, axis = self._page, self._page.axes.find("S")
        if self._kind == PHOTOMETRIC.MINISWHITE:
            samples = positive(samples, page.bitspersample)
        elif self._kind == PHOTOMETRIC.SEPARATED and page.samplesperpixel >= 4:
            light = positive(samples, page.bitspersample)
            top = 1 if light.dtype.kind == "f" else 2**page.bitspersample - 1
            samples = (light * (light.take([3], axis) / np.float32(top))).astype(light.dtype)
        elif self._kind == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
            y, cb, cr = np.moveaxis(samples, axis, 0)[:3] - np.array([0.0, 128, 128]).reshape(
                3, 1, 1
            )
            rgb = y + 1.402 * cr, y - 0.344136 * cb - 0.714136 * cr, y + 1.772 * cb
            samples = np.stack(rgb, axis).round().clip(0, 255).astype(np.uint8)
        return samples * np.uint8(255) if samples.dtype == bool and not self.indexed else samples

    def shown(self, picture: np.ndarray) -> np.ndarray:
        """Height × width × channels, upright, and with any palette applied."""
        if self.indexed:
            table = self._page.colormap.T
            table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
            picture = (table if np.ptp(table, axis=1).any() else table[:, :1])[
                picture[..., 0].astype(int)
            ]
        turn = self._turn if self._turn in range(1, 9) else 1
        picture = picture.swapaxes(0, 1) if turn > 4 else picture
        return picture[:: -1 if turn in (3, 4, 7, 8) else 1, :: -1 if turn in (2, 3, 6, 7) else 1]

    def names(self, axes: str) -> str:
        return axes.replace("S", "Q" if "C" in axes else "C") if self.channels else axes


class _Tiff(Stack):
    def _adopt(self, path: Path, axes: Axes, look: _Look, page: Any, reading: Reading) -> None:
        super().__init__(path, axes, look.dtype, reading)
        height, width, channels = look.shown(np.broadcast_to(np.uint8(0), axes.shape)).shape
        self.shape, self.channel_axis = (height, width, channels), channels > 1
        self.lossy, self.resident_bytes = page.compression in _JPEG, 3 * page.nbytes


class _Series(_Tiff):
    """A file that describes its axes, in the manner of ImageJ, OME, tifffile or a microscope."""

    def __init__(self, path: Path, file: tifffile.TiffFile, reading: Reading) -> None:
        every = file.series
        names = [series.name or str(k) for k, series in enumerate(every)]
        names = names if len(set(names)) == len(names) else list(map(str, range(len(every))))
        longest = [n for n, s in zip(names, every, strict=True) if s.ndim > s.keyframe.ndim]
        self._which = names.index(chosen(path, names, longest or names[:1], reading.variable))
        series, imagej = every[self._which], file.imagej_metadata or {}
        self._look = look = _Look(path, series.keyframe, file.is_imagej, reading)
        axes, lax = look.names(series.axes), "C"
        if series.kind == "imagej" and "spacing" not in imagej:
            # ImageJ calls the pictures of any plain stack slices, unless it is told more.
            plain = "T" not in axes and not imagej.get("hyperstack") and reading.plane is None
            axes, lax = axes.replace("Z", "I") if plain else axes, "CZ"
        self._adopt(
            path, Axes(path, axes, series.shape, reading, lax), look, series.keyframe, reading
        )
        if series.is_multifile:
            self.parts = sorted({Path(page.parent.filehandle.path) for page in series if page})
        interval = imagej.get("finterval", 0) * _SECONDS.get(imagej.get("tunit", ""), 1)
        rate = imagej.get("fps") or (1 / interval if interval else 0)
        if PLAUSIBLE_FPS[0] <= rate <= PLAUSIBLE_FPS[1]:
            self._set_rate(float(rate))

    def _pictures(self, numbers: range) -> Pictures:
        with tifffile.TiffFile(self.path) as file:
            series = file.series[self._which]
            first = series.keyframe
            # The leading axes count pages, and the others lie within one.
            split = next(k for k in range(series.ndim) if math.prod(series.shape[k:]) <= first.size)
            held, samples = -1, None
            for number in numbers:
                key = self._axes.key(number)
                place = int(np.ravel_multi_index(key[:split], series.shape[:split])) if split else 0  # type: ignore[arg-type]
                if place != held:
                    held, samples = place, self._samples(file, series, place)
                if samples is None:
                    yield None
                else:
                    entries = samples.reshape(series.shape[split:])[key[split:]]
                    yield self._look.shown(self._axes.arranged(entries, key)[0])

    def _samples(self, file: tifffile.TiffFile, series: Any, place: int) -> np.ndarray | None:
        first = series.keyframe
        try:
            if series.is_truncated:  # one page stands for all, as in ImageJ's files over 4 GB
                code, offset = file.byteorder + first.dtype.char, first.dataoffsets[0]
                flat = file.filehandle.read_array(code, first.size, offset + place * first.nbytes)
                return self._look.values(flat.reshape(first.shape))
            return self._look.values(_decoded(series[place], self.threads))
        except MemoryError:
            raise
        except Exception:  # each codec has its own; and a page that is missing is None
            return None


class _Pages(_Tiff):
    """A file whose pages are its frames, apart from thumbnails."""

    def __init__(
        self, path: Path, file: tifffile.TiffFile, reading: Reading, cut_short: bool
    ) -> None:
        imagej = file.imagej_metadata or {}
        if math.prod(imagej.get(name, 1) for name in ("frames", "slices", "channels")) > max(
            imagej.get(name, 1) for name in ("frames", "slices", "channels")
        ):
            raise MlrpcaError(
                f"{path} is a hyperstack that is truncated, so its channels and planes cannot be "
                "told apart; copy it again"
            )
        if reading.variable:
            raise MlrpcaError(f"{path} holds no array '{reading.variable}'; leave --variable out")
        file.pages.cache = file.pages.useframes = False
        shapes = {}
        for k in range(len(file.pages)):
            try:
                page: Any = file.pages.get(k)
            except (tifffile.TiffFileError, struct.error):
                cut_short = True
                break
            if not (page.is_reduced or page.is_mask):
                shapes[k] = page.imagelength * page.imagewidth
        sizes = Counter(shapes.values())
        usual = max(sizes, key=lambda size: (sizes[size], size))
        self._places = list(shapes)
        page = file.pages.get(next(k for k in shapes if shapes[k] == usual))
        look = _Look(path, page, file.is_imagej, reading)
        axes = Axes(path, "I" + look.names(page.axes), (len(shapes), *page.shape), reading)
        self._adopt(path, axes, look, page, reading)
        if cut_short or imagej.get("images", 0) > len(file.pages):
            self._reject(f"what follows page {len(shapes) - 1} of {path}", "is truncated", reading)

    def _pictures(self, numbers: range) -> Pictures:
        with tifffile.TiffFile(self.path) as file:
            file.pages.cache = file.pages.useframes = False
            for number in numbers:
                yield picture_of(self.path, file, self._places[number], self._reading, self.threads)


def picture_of(
    path: Path, file: tifffile.TiffFile, place: int, reading: Reading, threads: int = 1
) -> np.ndarray | None:
    """A page as height × width × channels, or None if it is damaged."""
    try:
        page = file.pages.get(place)
        look = _Look(path, page, file.is_imagej, reading)
        axes = Axes(path, look.names(page.axes), page.shape, reading)
        key = axes.key(0)
        return look.shown(axes.arranged(look.values(_decoded(page, threads))[key], key)[0])
    except (MlrpcaError, MemoryError):
        raise
    except Exception:  # each codec has its own
        return None


def _decoded(page: Any, threads: int) -> np.ndarray:
    """Some codecs pad what is cut off, so the end of the data is checked first."""
    handle = page.parent.filehandle
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))) > handle.size:
        raise EOFError
    if not handle.closed:
        return page.asarray(maxworkers=threads)
    handle.open()  # another file of the same OME set
    try:
        return page.asarray(maxworkers=threads)
    finally:
        handle.close()


def described(path: Path) -> tuple[tuple[int, ...], str, int]:
    """The sorted sides, the kind of samples and the number of pictures, without decoding."""
    with tifffile.TiffFile(path) as file:
        page, count = file.pages.first, len(file.pages)
        if count == 1:  # one page may stand for many
            count = file.series[0].size // (page.size // page.imagedepth)
        elif count == 2 and file.pages.get(1).aspage().is_reduced:
            count = 1
        sides = tuple(sorted((page.imagelength, page.imagewidth)))
        return sides, f"{page.photometric} {page.samplesperpixel} {page.dtype}", count


def single_picture(path: Path, reading: Reading) -> np.ndarray | None:
    try:
        with tifffile.TiffFile(path) as file:
            return picture_of(path, file, 0, reading)
    except (OSError, tifffile.TiffFileError, struct.error, ValueError):
        return None
