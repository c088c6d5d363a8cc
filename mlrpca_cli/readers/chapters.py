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
    """With what says so, if anything does.

    Times that lie closer than the parts are long are those of some later conversion. A camera may
    give all chapters the time of the first, and may stamp a part's start or its end.
    """
    keys = [_chapter(part.path) for part in parts]
    if None not in keys:
        return sorted(parts, key=lambda part: _chapter(part.path) or (0, 0)), "GoPro's names"
    times = {part: part.began.timestamp() for part in parts if part.began}
    ordered = sorted(times, key=times.__getitem__)
    apart = (
        times[b] - times[a] > max(min(a.time(a.count), b.time(b.count)) - 2, 0)
        for a, b in pairwise(ordered)
    )
    return (ordered, "their recorded times") if len(times) == len(parts) and all(apart) else None


def _chapter(path: Path) -> tuple[int, int] | None:
    found = _GOPRO.fullmatch(path.stem)
    return (int(found[2]), int(found[1] or 0)) if found else None
