"""Order the parts of a recording by camera naming scheme or by timestamp."""

import re
from itertools import pairwise
from pathlib import Path

from mlrpca_cli.readers.source import Source

PROXIES = (".lrv", ".lrf")
"""Suffixes of the low-resolution proxies that GoPro and DJI cameras save beside each video."""

_GOPRO = re.compile(r"(?:G[HXLSP](\d\d)|GOPR)(\d{4})", re.I)
"""GoPro file names, in which the chapter number precedes the recording number."""


def in_recorded_order(parts: list[Source]) -> tuple[list[Source], str] | None:
    """Return the sorted parts and a phrase naming the evidence, or None if the order is unknown."""
    keys = [_chapter(part.path) for part in parts]
    if None not in keys:
        return sorted(parts, key=lambda part: _chapter(part.path) or (0, 0)), "GoPro's names"
    times = {part: part.began.timestamp() for part in parts if part.began}
    ordered = sorted(times, key=times.__getitem__)
    apart = all(are_apart(*pair) for pair in pairwise(ordered))
    return (ordered, "their recorded times") if len(times) == len(parts) and apart else None


def are_apart(one: Source, other: Source) -> bool | None:
    """Whether two parts' timestamps can be separate recording times; None if either has none.

    Timestamps closer together than the parts are long come from a later conversion. A camera may
    also give all chapters the time of the first, and may stamp a part's start or its end.
    """
    if not (one.began and other.began):
        return None
    shorter = min(one.time(one.count), other.time(other.count))
    return abs(other.began.timestamp() - one.began.timestamp()) > max(shorter - 2, 0)


def _chapter(path: Path) -> tuple[int, int] | None:
    found = _GOPRO.fullmatch(path.stem)
    return (int(found[2]), int(found[1] or 0)) if found else None
