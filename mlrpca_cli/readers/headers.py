"""What a picture file says about itself, without decoding it."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from mlrpca_cli.readers.formats import format_of
from mlrpca_cli.readers.source import MOST_PIXELS
from mlrpca_cli.usage.errors import MlrpcaError

_GREY_MODES = ("1", "L", "LA", "I", "F", "I;16", "I;16B", "I;16L")


class Header(NamedTuple):
    """Files with equal headers decode to the same type and channels."""

    sides: tuple[int, ...] = ()
    """Sorted, since EXIF may swap them. Empty if the file is broken."""
    encoding: str = ""
    grey: bool = False
    pages: int = 1


def read_header(path: Path) -> Header:
    try:
        return _of_tiff(path) if format_of(path) == "tiff" else _of_picture(path)
    except Image.DecompressionBombError as error:
        pixels = re.search(r"\d+", str(error))
        raise MlrpcaError(
            f"{path} has {pixels and pixels[0]} pixels, over the limit of {MOST_PIXELS}; "
            "crop or shrink it first"
        ) from None
    except Exception:  # a broken file, which is named when its turn comes
        return Header()


def _of_picture(path: Path) -> Header:
    with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
        depth = image.tile[0][3] if image.tile and image.format in ("PNG", "PPM") else ""
        pages = getattr(image, "n_frames", 1) if image.format in ("PNG", "WEBP", "GIF") else 1
        encoding = f"{image.format} {image.mode} {depth}"
        return Header(tuple(sorted(image.size)), encoding, image.mode in _GREY_MODES, pages)


def _of_tiff(path: Path) -> Header:
    from mlrpca_cli.readers.stacks.tiff import described

    sides, encoding, pages = described(path)
    return Header(sides, f"TIFF {encoding}", pages=pages)
