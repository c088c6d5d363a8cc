"""Decode one TIFF page to grey or RGB, whatever its photometric interpretation."""

import logging
import struct
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from mlrpca_cli.readers.source import ReadOptions, check_loadable, check_size
from mlrpca_cli.readers.stacks.axes import Axes
from mlrpca_cli.readers.stacks.stack import positive
from mlrpca_cli.usage.errors import MlrpcaError

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # or it prints what we report

JPEG = (6, 7, 33007, 34892)


class Photometric:
    """The conversion from a page's stored samples to grey or RGB values."""

    def __init__(self, path: Path, page: Any, imagej: bool, reading: ReadOptions) -> None:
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
        """Whether a pixel's samples are separate channels rather than colour components."""
        self.dtype = np.dtype(np.uint8) if page.dtype == bool or self.indexed else page.dtype

    def values(self, samples: np.ndarray) -> np.ndarray:
        """Convert min-is-white, CMYK, YCbCr and 1-bit samples to intensities, keeping the axes."""
        page, axis = self._page, self._page.axes.find("S")
        if self._kind == PHOTOMETRIC.MINISWHITE:
            samples = positive(samples, page.bitspersample)
        elif self._kind == PHOTOMETRIC.SEPARATED and page.samplesperpixel >= 4:
            light = positive(samples, page.bitspersample)
            top = 1 if light.dtype.kind == "f" else 2**page.bitspersample - 1
            samples = (light * (light.take([3], axis) / np.float32(top))).astype(light.dtype)
        elif self._kind == PHOTOMETRIC.YCBCR and page.compression not in JPEG:
            y, cb, cr = np.moveaxis(samples, axis, 0)[:3] - np.array([0.0, 128, 128]).reshape(
                3, 1, 1
            )
            rgb = y + 1.402 * cr, y - 0.344136 * cb - 0.714136 * cr, y + 1.772 * cb
            samples = np.stack(rgb, axis).round().clip(0, 255).astype(np.uint8)
        return samples * np.uint8(255) if samples.dtype == bool and not self.indexed else samples

    def shown(self, picture: np.ndarray) -> np.ndarray:
        """Apply the palette and the orientation tag to a height × width × channels image."""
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
        """Relabel the sample axis S as C (or Q, if there is a C) when the samples are channels."""
        return axes.replace("S", "Q" if "C" in axes else "C") if self.channels else axes


def picture_of(
    path: Path, file: tifffile.TiffFile, index: int, reading: ReadOptions, threads: int = 1
) -> np.ndarray | None:
    """A page as height × width × channels, or None if it is damaged."""
    try:
        page = file.pages.get(index)
        look = Photometric(path, page, file.is_imagej, reading)
        axes = Axes(path, look.names(page.axes), page.shape, reading)
        key = axes.key(0)
        return look.shown(axes.arranged(look.values(decoded(page, threads))[key], key)[0])
    except (MlrpcaError, MemoryError):
        raise
    except Exception:  # each codec has its own exception types
        return None


def decoded(page: Any, threads: int) -> np.ndarray:
    """Decode a page. Raise EOFError if its data is truncated, which some codecs would pad."""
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


def single_picture(path: Path, reading: ReadOptions) -> np.ndarray | None:
    """Read a TIFF's first page as height × width × channels, or return None if it is damaged."""
    try:
        with tifffile.TiffFile(path) as file:
            return picture_of(path, file, 0, reading)
    except (OSError, tifffile.TiffFileError, struct.error, ValueError):
        return None
