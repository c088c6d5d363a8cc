"""Read an image file's metadata without decoding its pixels."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from mlrpca_cli.imaging.profiles import unless_srgb
from mlrpca_cli.readers.extras import MissingReader
from mlrpca_cli.readers.formats import format_of
from mlrpca_cli.readers.photos import decoders
from mlrpca_cli.readers.photos.exif import Stamp, stamp_of, time_taken
from mlrpca_cli.readers.source import MOST_PIXELS
from mlrpca_cli.storage.layout import HEIF_SUFFIXES, RAW_SUFFIXES
from mlrpca_cli.usage.errors import MlrpcaError

_ANIMATED = ("PNG", "WEBP", "GIF", "AVIF")
_GREY_MODES = ("1", "L", "LA", "I", "F", "I;16", "I;16B", "I;16L")


class Header(NamedTuple):
    """An image file's size, encoding, page count and EXIF data."""

    sides: tuple[int, ...] = ()
    """The two side lengths in pixels, sorted since EXIF may swap them. Empty for a broken file."""
    encoding: str = ""
    grey: bool = False
    pages: int = 1
    stamp: Stamp = Stamp()
    profile: bytes = b""
    """Its ICC profile, unless that is sRGB."""

    @property
    def kind(self) -> "Header":
        """The header without EXIF data. Files of one kind decode to the same dtype and channels."""
        return self._replace(stamp=Stamp(), profile=b"")


def read_header(path: Path) -> Header:
    """Read an image's header. A broken file gives an empty `Header` rather than an error."""
    try:
        return _of_tiff(path) if format_of(path) == "tiff" else _of_picture(path)
    except Image.DecompressionBombError as error:
        pixels = re.search(r"\d+", str(error))
        raise MlrpcaError(
            f"{path} has {pixels and pixels[0]} pixels, over the limit of {MOST_PIXELS}; "
            "crop or shrink it first"
        ) from None
    except MissingReader:
        raise
    except Exception:  # a broken file, which is reported when it is decoded
        return Header()


def _of_picture(path: Path) -> Header:
    if (format := _camera_format(path)) in ("HEIF", "RAW"):
        heif = format == "HEIF"
        with warnings.catch_warnings(action="ignore"):
            sides, mode, stamp = (decoders.described_heif if heif else decoders.described_raw)(path)
        profile = unless_srgb(decoders.heif_profile(path)) if heif else b""
        encoding = f"HEIF {mode}" if heif else "RAW"
        return Header(tuple(sorted(sides)), encoding, stamp=stamp, profile=profile)
    if format == "AVIF":
        decoders.check_avif(path)
    with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
        depth = image.tile[0][3] if image.tile and image.format in ("PNG", "PPM") else ""
        pages = getattr(image, "n_frames", 1) if image.format in _ANIMATED else 1
        encoding = f"{image.format} {image.mode} {depth}"
        grey, stamp = image.mode in _GREY_MODES, stamp_of(image.info.get("exif"))
        profile = unless_srgb(image.info.get("icc_profile") or b"")
        return Header(tuple(sorted(image.size)), encoding, grey, pages, stamp, profile)


def _camera_format(path: Path) -> str | None:
    """Return HEIF, AVIF, RAW or None. Magic bytes beat the suffix, since exports misname files."""
    with path.open("rb") as file:
        head = file.read(64)
    if head.startswith((b"\xff\xd8\xff", b"\x89PNG", b"RIFF", b"BM")):
        return None
    brands = head[8 : int.from_bytes(head[:4])] if head[4:8] == b"ftyp" else b""
    if re.search(b"avi[fs]|hei[cx]|m[is]f1", brands):
        return "AVIF" if re.search(b"avi[fs]", brands) else "HEIF"
    by_suffix = dict.fromkeys(RAW_SUFFIXES, "RAW") | dict.fromkeys(HEIF_SUFFIXES, "HEIF")
    return by_suffix.get(path.suffix.lower())


def _of_tiff(path: Path) -> Header:
    from mlrpca_cli.readers.stacks.tiff import ICC_TAG, described

    sides, encoding, pages, tags = described(path)
    stamp, profile = Stamp(time_taken(tags)), unless_srgb(bytes(tags.get(ICC_TAG) or b""))
    return Header(sides, f"TIFF {encoding}", pages=pages, stamp=stamp, profile=profile)
