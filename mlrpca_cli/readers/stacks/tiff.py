"""TIFF stacks, page by page, by tifffile."""

import math
import struct
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mlrpca_cli.readers.photos.exif import EXIF_TAGS
from mlrpca_cli.readers.source import PLAUSIBLE_FPS, ReadOptions, check_loadable
from mlrpca_cli.readers.stacks.axes import Axes
from mlrpca_cli.readers.stacks.clock import imagej_interval, ome_interval
from mlrpca_cli.readers.stacks.ome import hollow_claim
from mlrpca_cli.readers.stacks.page import JPEG, Photometric, decoded, picture_of
from mlrpca_cli.readers.stacks.stack import Pictures, Stack, check_held, chosen, parsing
from mlrpca_cli.usage.errors import MlrpcaError

ICC_TAG = 34675
"""The number of the tag that holds an ICC profile."""

_UNSTRUCTURED = ("generic", "uniform")
"""The kinds of tifffile series that are only a list of pages, with no named axes."""

_DESCRIPTION = 270

_SETS = ("ome", "mmstack", "ndtiff")
"""Kinds of series whose pages may lie in other files."""


def open_tiff(path: Path, reading: ReadOptions) -> Stack:
    """Open a TIFF by the axes in its metadata, or page by page if that is absent or wrong."""
    with parsing(path, "a TIFF"), tifffile.TiffFile(path) as file:
        if claim := hollow_claim(file):
            if not claim.flat:
                check_held(path, claim.declared, claim.held, "pictures")
            return _Pages(path, file, reading, [], claim.declared)
        every = [
            s for s in _series(file) if s.kind not in _UNSTRUCTURED or s.keyframe.imagedepth > 1
        ]
        if not every or (len(every) == 1 and _inherited(file, every[0])):
            return _Pages(path, file, reading, every)
        if len(every) > 1 and reading.variable is None:  # perhaps one movie, appended bit by bit
            if all(s.kind == "shaped" and _leading(s) in ("", "Q", "I", "T") for s in every):
                return _Pages(path, file, reading, every)
            if len({(s.axes, s.shape, s.dtype) for s in every}) == 1 and "T" not in every[0].axes:
                return _Series(path, file, reading, range(len(every)))
        names = [series.name or str(k) for k, series in enumerate(file.series)]
        names = names if len(set(names)) == len(names) else list(map(str, range(len(names))))
        stacks = [name for name, s in zip(names, file.series, strict=True) if _leading(s)]
        which = names.index(chosen(path, names, stacks or names[:1], reading.variable))
        return _Series(path, file, reading, range(which, which + 1))


def described(path: Path) -> tuple[tuple[int, ...], str, int, dict[int, Any]]:
    """The sorted sides, the kind of samples, the number of pictures and the EXIF tags, without
    decoding. A stack that is cut off after its first picture counts as two."""
    with tifffile.TiffFile(path) as file:
        page, count = file.pages.first, len(file.pages)
        # One page may stand for many.
        if count == 1 and _cut_short(file) and _lacks_its_description(file):
            count = 2
        elif count == 1 and not hollow_claim(file) and not _inherited(file, file.series[0]):
            count = file.series[0].size // (page.size // page.imagedepth)
        elif count == 2 and file.pages.get(1).aspage().is_reduced:
            count = 1
        sides = tuple(sorted((page.imagelength, page.imagewidth)))
        return sides, f"{page.photometric} {page.samplesperpixel} {page.dtype}", count, _exif(page)


def _exif(page: Any) -> dict[int, Any]:
    """Return the EXIF tags by number, from the EXIF directory or from the page's own tags, and
    any `ICC_TAG`."""
    own = *EXIF_TAGS, ICC_TAG
    tags = {int(code): page.tags.valueof(code) for code in own if code in page.tags}
    with suppress(Exception):  # what is garbled counts as absent
        named = page.tags.valueof("ExifTag", {})
        tags |= {int(code): named[code.name] for code in EXIF_TAGS if code.name in named}
    return tags


def _leading(series: Any) -> str:
    """The axes along which a series has several pages."""
    pairs = zip(series.axes[: _split(series)], series.shape, strict=False)
    return "".join(name.upper() for name, size in pairs if size > 1)


def _split(series: Any) -> int:
    """The number of leading axes that index pages. The other axes lie within a page."""
    sizes = (math.prod(series.shape[k:]) for k in range(series.ndim + 1))
    return next(k for k, size in enumerate(sizes) if size <= series.keyframe.size)


def _inherited(file: tifffile.TiffFile, series: Any) -> bool:
    """Whether an intact file contradicts its description, which editors copy from their input."""
    page, held = series.keyframe, len(file.pages)
    if series.is_multifile or _cut_short(file) or series.size == held * page.size:
        return False
    alike = held > 1 and file.pages.get(held - 1).aspage().shape == page.shape
    if series.size < held * page.size:  # the rest may be thumbnails
        return bool(alike and len(file.series) == 1)
    if series.is_truncated and not alike:  # one page stands for all, as in ImageJ's over 4 GB
        return bool(file.filehandle.size < page.dataoffsets[0] + 2 * page.nbytes)
    return True


def _series(file: tifffile.TiffFile) -> list[Any]:
    """Return the file's series, or [] if tifffile would only group pages by shape, or fails."""
    if not (
        file.flags - {"uniform", "tiled", "mediacy", "mdgel", "volumetric"}
        or file.pages.first.imagedepth > 1
    ):
        return []
    try:
        return list(file.series)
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


def _lacks_its_description(file: tifffile.TiffFile) -> bool:
    """Whether the first page's description lies beyond the end of the file, where OME's is put.
    tifffile only logs that."""
    tiff, handle = file.tiff, file.filehandle
    handle.seek(file.pages.first.offset)
    (count,) = struct.unpack(tiff.tagnoformat, handle.read(tiff.tagnosize))
    tag = tiff.byteorder + ("HHQ8s" if file.is_bigtiff else "HHI4s")  # code, type, count, value
    for code, _, size, offset in struct.iter_unpack(tag, handle.read(count * tiff.tagsize)):
        if code == _DESCRIPTION and size > tiff.offsetsize:
            return struct.unpack(tiff.offsetformat, offset)[0] + size > handle.size
    return False


class _Tiff(Stack):
    def _adopt(
        self, path: Path, axes: Axes, look: Photometric, page: Any, reading: ReadOptions
    ) -> None:
        super().__init__(path, axes, look.dtype, reading)
        height, width, channels = look.shown(np.broadcast_to(np.uint8(0), axes.shape)).shape
        self.shape, self.channel_axis = (height, width, channels), channels > 1
        self.lossy, self.resident_bytes = page.compression in JPEG, 3 * page.nbytes


class _Series(_Tiff):
    """A file that describes its axes, in the manner of ImageJ, OME, tifffile or a microscope.

    If there are several series, each is one time point.
    """

    def __init__(
        self, path: Path, file: tifffile.TiffFile, reading: ReadOptions, which: range
    ) -> None:
        series, imagej = file.series[which[0]], file.imagej_metadata or {}
        page, self._which = series.keyframe, which
        self._look = look = Photometric(path, page, file.is_imagej, reading)
        names, lax = series.axes.upper(), "C"
        if "X" not in names or "Y" not in names:
            names = page.axes[-series.ndim :].rjust(series.ndim, "Q")
        names = look.names(names)
        if series.kind == "imagej" and "spacing" not in imagej:
            # ImageJ calls the pictures of any ordinary stack slices, by default.
            unlabelled = "T" not in names and not imagej.get("hyperstack") and reading.plane is None
            names, lax = names.replace("Z", "I") if unlabelled else names, "CZ"
        several = len(which) > 1
        sizes = (len(which),) * several + series.shape
        self._adopt(
            path, Axes(path, "T" * several + names, sizes, reading, lax), look, page, reading
        )
        self._crosswise = not set("XY").isdisjoint(names[: _split(series)])
        if self._crosswise:
            check_loadable(path, series.nbytes, reading, "save it with time as the first axis")
            self.resident_bytes = series.nbytes
        if series.is_truncated:
            self._check_reach()
        if series.kind in _SETS:
            holders = {own.parent.filehandle.path for k in which for own in file.series[k] if own}
            if holders - {file.filehandle.path}:
                self.parts = sorted(map(Path, holders | {file.filehandle.path}))
        xml = file.ome_metadata
        interval = (xml and ome_interval(xml, series.name)) or imagej_interval(imagej)
        if interval and math.isnan(interval):
            self.warnings.append(
                f"the frame interval of {path} is in an unknown unit, so times in seconds are "
                "not true; give its rate with --fps"
            )
        elif interval:
            self.times, self.timed = np.arange(self.count + 1) * interval, True
        # A time lapse is not played in real time.
        rate = imagej.get("fps") or (1 / interval if interval and interval <= 1 else 0)
        if PLAUSIBLE_FPS[0] <= rate <= PLAUSIBLE_FPS[1]:
            self.fps = float(rate)

    def _pictures(self, numbers: range) -> Pictures:
        with tifffile.TiffFile(self.path) as file:
            held, samples = None, None
            for number in numbers:
                key: Any = self._axes.key(number)
                moment, *own = key if len(self._which) > 1 else (0, *key)
                series = file.series[self._which[moment]]
                split = 0 if self._crosswise else _split(series)
                index = int(np.ravel_multi_index(own[:split], series.shape[:split])) if split else 0
                if (moment, index) != held:
                    held, samples = (moment, index), self._samples(file, series, index)
                if samples is None:
                    yield None
                else:
                    entries = samples.reshape(series.shape[split:])[tuple(own[split:])]
                    yield self._look.shown(self._axes.arranged(entries, key)[0])

    def _samples(self, file: tifffile.TiffFile, series: Any, index: int) -> np.ndarray | None:
        """Read one page's samples, or the whole series' if every frame spans several pages."""
        first = series.keyframe
        try:
            if self._crosswise:
                return self._look.values(series.asarray())
            if series.is_truncated:
                code, offset = file.byteorder + first.dtype.char, first.dataoffsets[0]
                flat = file.filehandle.read_array(code, first.size, offset + index * first.nbytes)
                return self._look.values(flat.reshape(first.shape))
            return self._look.values(decoded(series[index], self.threads))
        except MemoryError:
            raise
        except Exception:  # exception types vary by codec, and a missing page is None
            return None


class _Pages(_Tiff):
    """A file whose pages are its frames, apart from thumbnails."""

    def __init__(
        self,
        path: Path,
        file: tifffile.TiffFile,
        reading: ReadOptions,
        series: list[Any],
        said: int = 0,
    ) -> None:
        imagej, cut_short = file.imagej_metadata or {}, _cut_short(file)
        axes = sum(imagej.get(name, 1) > 1 for name in ("frames", "slices", "channels"))
        if len(file.pages) > 1 and max([axes, *(len(_leading(s)) for s in series)]) > 1:
            raise MlrpcaError(
                f"{path} is a hyperstack that is truncated or edited, so its channels and planes "
                "cannot be told apart; copy it again"
            )
        if reading.variable:
            raise MlrpcaError(f"{path} holds no array '{reading.variable}'; leave --variable out")
        file.pages.cache = file.pages.useframes = False
        areas: dict[int, int] = {}
        thumbnails: dict[int, int] = {}
        for k in range(len(file.pages)):
            try:
                page: Any = file.pages.get(k).aspage()
            except (tifffile.TiffFileError, struct.error):
                cut_short = True
                break
            kind = thumbnails if page.is_reduced or page.is_mask else areas
            kind[k] = page.imagelength * page.imagewidth
        areas = areas or thumbnails
        counts = Counter(areas.values())
        usual = max(counts, key=lambda area: (counts[area], area))
        self._page_indices = list(areas)
        page = file.pages.get(next(k for k in areas if areas[k] == usual)).aspage()
        look = Photometric(path, page, file.is_imagej, reading)
        sizes = len(areas), *page.shape
        self._adopt(
            path, Axes(path, "I" + look.names(page.axes), sizes, reading), look, page, reading
        )
        said = said or imagej.get("images") or sum(s.size // s.keyframe.size for s in series)
        if cut_short or (said > 1 == len(areas) and file.filehandle.size > 2 * page.nbytes + 4096):
            if len(areas) == 1:
                raise MlrpcaError(
                    f"{path} is truncated: it is cut off by its second page; copy it again"
                )
            self._reject(f"what follows page {len(areas) - 1} of {path}", "is truncated", reading)
        elif len(areas) > 1 and _lacks_its_description(file):
            what, fault = f"the description of {path}", "is cut off, so its pages may not be frames"
            self._reject(what, fault, reading, "copy it again, or take them with --skip-bad-frames")
        elif said and said != len(areas) > 1:
            self.warnings.append(
                f"{path} describes {said} pictures and has {len(areas)} pages, which are read as "
                "its frames; if it was not edited since, copy it again"
            )

    def _pictures(self, numbers: range) -> Pictures:
        with tifffile.TiffFile(self.path) as file:
            file.pages.cache = file.pages.useframes = False
            for number in numbers:
                yield picture_of(
                    self.path, file, self._page_indices[number], self._reading, self.threads
                )
