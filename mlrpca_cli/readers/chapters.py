"""The order of a recording's parts, where their files know better than their names."""

import re
from itertools import pairwise
from pathlib import Path

from mlrpca_cli.readers.source import Source

PROXIES = (".lrv", ".lrf")
"""The small copies that GoPro and DJI cameras keep beside each video."""

_GOPRO = re.compile(r"(?:G[HXLSP](\d\d)|GOPR)(\d{4})", re.I)
"""Such a name gives the chapter before the recording."""


def in_recorded_order(parts: list[Source]) -> tuple[list[Source], str] | None:
    """The parts in order, with what says so, if anything does."""
    keys = [_chapter(part.path) for part in parts]
    if None not in keys:
        return sorted(parts, key=lambda part: _chapter(part.path) or (0, 0)), "GoPro's names"
    times = {part: part.began.timestamp() for part in parts if part.began}
    ordered = sorted(times, key=times.__getitem__)
    apart = all(are_apart(*pair) for pair in pairwise(ordered))
    return (ordered, "their recorded times") if len(times) == len(parts) and apart else None


def are_apart(one: Source, other: Source) -> bool | None:
    """Whether two parts' stamps can each be its own time of recording. None if one has no stamp.

    Times that lie closer than the parts are long are those of some later conversion. A camera may
    give all chapters the time of the first, and may stamp a part's start or its end.
    """
    if not (one.began and other.began):
        return None
    shorter = min(one.time(one.count), other.time(other.count))
    return abs(other.began.timestamp() - one.began.timestamp()) > max(shorter - 2, 0)


def _chapter(path: Path) -> tuple[int, int] | None:
    found = _GOPRO.fullmatch(path.stem)
    return (int(found[2]), int(found[1] or 0)) if found else None
