"""Check OME metadata against its files, before tifffile lists every plane that it declares."""

import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import tifffile

from mlrpca_cli.readers.stacks.stack import is_hollow


class PlaneCount(NamedTuple):
    """How many planes an OME image declares, and how many pages its files hold."""

    declared: int
    held: int
    flat: bool
    """Whether the pages are all in this file, and follow a single axis."""


def hollow_claim(file: tifffile.TiffFile) -> PlaneCount | None:
    """The largest image's count if almost none of its planes exist, and otherwise None."""
    if not file.is_ome or file.is_mmstack:  # Micro-Manager's own index is read instead
        return None
    try:
        root = ElementTree.fromstring(file.ome_metadata or "")
        images = root.findall("{*}Image/{*}Pixels[{*}TiffData]")
        declared, axes = max(map(_planes, images))
    except (ElementTree.ParseError, ValueError):
        return None
    if not is_hollow(declared, 0):
        return None
    own = Path(file.filehandle.path)
    names = {uuid.get("FileName", own.name) for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}
    held = len(file.pages)
    for other in (own.parent / name for name in names - {own.name}):
        if is_hollow(declared, held) and other.is_file():
            with suppress(OSError, ValueError), tifffile.TiffFile(other) as part:
                held += len(part.pages)
    flat = held == len(file.pages) and (axes < 2 or held == 1)
    return PlaneCount(declared, held, flat) if is_hollow(declared, held) else None


def _planes(pixels: ElementTree.Element) -> tuple[int, int]:
    """Return an image's number of planes, and how many of its T, Z and C axes are longer than 1."""
    samples = [int(one.get("SamplesPerPixel", 1)) for one in pixels.findall("{*}Channel")]
    sizes = [int(pixels.get(f"Size{axis}", 1)) for axis in "TZC"]
    sizes[2] //= max([1, *samples])
    counts = [
        int(data.get("PlaneCount", data.get("NumPlanes", 0)))
        for data in pixels.findall("{*}TiffData")
    ]
    return max(math.prod(sizes), *counts), sum(size > 1 for size in sizes)
