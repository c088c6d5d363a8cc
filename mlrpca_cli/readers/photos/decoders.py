"""Decode HEIC, AVIF and raw files to upright RGB, with over 8 bits where the library allows."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps, features

from mlrpca_cli.readers.extras import MissingReader, library
from mlrpca_cli.readers.photos.exif import Stamp, stamp_of

_FLIPS = {0: 1, 1: 2, 2: 4, 3: 3, 4: 5, 5: 8, 6: 6, 7: 7}
"""From LibRaw's orientations to EXIF's."""

Described = tuple[tuple[int, int], str, Stamp]
"""A photo's (width, height) in pixels, its Pillow mode, and its EXIF data."""


def _heif(path: Path) -> Any:
    return library("pillow_heif", path, "HEIC").open_heif(path, convert_hdr_to_8bit=False)


def described_heif(path: Path) -> Described:
    """Read a HEIF file's size, mode and EXIF data without decoding it."""
    file = _heif(path)
    return file.size, file.mode, stamp_of(file.info.get("exif"))


def heif_profile(path: Path) -> bytes:
    """A HEIF file's ICC profile, or no bytes."""
    return _heif(path).info.get("icc_profile") or b""


def heif(path: Path) -> np.ndarray:
    """Decode a HEIF file. libheif applies the container's rotation, which EXIF only repeats."""
    return np.array(_heif(path))


def check_avif(path: Path) -> None:
    """Raise `MissingReader` if Pillow was built without AVIF support."""
    if not features.check("avif"):
        raise MissingReader(
            f"{path} is AVIF, which this Pillow cannot read; pip install --upgrade pillow"
        )


def avif(path: Path) -> np.ndarray:
    """Decode an AVIF file to upright 8-bit RGB."""
    with Image.open(path) as picture:
        return np.array(ImageOps.exif_transpose(picture).convert("RGB"))


def described_raw(path: Path) -> Described:
    """Read a raw file's size, capture time, orientation and white balance. The mode is empty."""
    with library("rawpy", path, "a raw photo").RawPy() as file, path.open("rb") as start:
        file.open_file(str(path))
        sizes, taken = file.sizes, stamp_of(start.read(1 << 20)).taken
        if taken is None and file.other.timestamp.year > 1970:  # as in CR3, which is no TIFF
            taken = file.other.timestamp
        stamp = Stamp(taken, _FLIPS[sizes.flip], tuple(file.camera_whitebalance))
        return (sizes.width, sizes.height), "", stamp


def raw(path: Path, balance: tuple[float, ...], halved: bool) -> np.ndarray:
    """Develop a raw file to 16-bit sRGB, at half size if `halved`.

    Automatic adjustments are off, so a series with one white `balance` is developed alike.
    """
    with path.open("rb") as file, library("rawpy", path, "a raw photo").imread(file) as photo:
        return photo.postprocess(
            half_size=halved,
            user_wb=list(balance) if balance and min(balance[:3]) > 0 else None,
            no_auto_bright=True,
            adjust_maximum_thr=0,
            gamma=(2.4, 12.92),
            output_bps=16,
        )
