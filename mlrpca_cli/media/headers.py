"""What a picture file says about itself, without decoding it."""

import re
import struct
import warnings
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media.source import MOST_PIXELS

_GREY_MODES = ("1", "L", "LA", "I", "F", "I;16", "I;16B", "I;16L")


class Header(NamedTuple):
    """Files with equal headers decode to the same type and channels."""

    sides: tuple[int, ...] = ()
    """Sorted, since EXIF may swap them. Empty if Pillow does not know the file."""
    encoding: str = ""
    grey: bool = False
    pages: int = 1
    cut_short: bool = False


def read_header(path: Path) -> Header:
    header = Header()
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            depth = image.tile[0][3] if image.tile and image.format in ("PNG", "PPM") else ""
            depth = getattr(image, "tag_v2", {}).get(258, depth)  # TIFF's BitsPerSample
            pages = getattr(image, "n_frames", 1) if image.format in ("PNG", "WEBP") else 1
            encoding = f"{image.format} {image.mode} {depth}"
            header = Header(tuple(sorted(image.size)), encoding, image.mode in _GREY_MODES, pages)
    except Image.DecompressionBombError as error:
        pixels = re.search(r"\d+", str(error))
        raise MlrpcaError(
            f"{path} has {pixels and pixels[0]} pixels, over the limit of {MOST_PIXELS}; "
            "crop or shrink it first"
        ) from None
    except Exception:  # a broken file, or one that only OpenCV reads, such as a float colour TIFF
        pass
    if path.suffix.lower() in (".tif", ".tiff") and (chain := _tiff_pages(path)):
        header = header._replace(pages=chain[0], cut_short=chain[1])
    return header


def _tiff_pages(path: Path) -> tuple[int, bool] | None:
    """How many pages a TIFF has, and whether their chain runs off the end of the file.

    OpenCV counts up to the break without a word, and Pillow fails without a count.
    """
    seen: set[int] = set()
    try:
        with path.open("rb") as file:
            order = {b"II": "<", b"MM": ">"}[file.read(2)]

            def number(code: str) -> int:
                return struct.unpack(order + code, file.read(struct.calcsize(order + code)))[0]

            big = number("H") == 43
            tally, entry, link = ("Q", 20, "Q") if big else ("H", 12, "I")
            file.seek(8 if big else 4)
            offset = number(link)
            while offset and offset not in seen:
                file.seek(offset)
                file.seek(number(tally) * entry, 1)
                following = number(link)
                seen.add(offset)
                offset = following
    except (OSError, KeyError, ValueError, OverflowError, struct.error):
        return (len(seen), True) if seen else None
    return len(seen), False
