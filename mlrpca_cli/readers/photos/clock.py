"""Build the timeline of a photo series from EXIF times that may be missing, equal or reset."""

from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

PAUSE, LEAST_PAUSE, MOST_PAUSE = 3, 60, 1800
"""A pause is a gap over `PAUSE` usual intervals, a threshold clamped to these bounds in seconds."""

Times = Sequence[datetime | None]


class Clock(NamedTuple):
    """The timing of a photo series, in seconds. See `Source.pauses` for `pauses`."""

    times: np.ndarray
    """See `Source.times`. They always rise."""
    pauses: dict[int, float]
    interval: float
    """The median time between photos, in seconds."""


def by_time(taken: Times) -> list[int]:
    """Return the indices that sort photos by time.

    One without a time stays after its predecessor.
    """
    return (
        np.argsort(_seconds(taken), kind="stable").tolist() if any(taken) else [*range(len(taken))]
    )


def clock_of(taken: Times, files: Sequence[Path]) -> tuple[Clock | None, list[str]]:
    """Return the series' timing and any warnings.

    The timing is None if most photos have no time.
    """
    missing = [file.name for file, time in zip(files, taken, strict=True) if time is None]
    if len(missing) == len(files) or len(files) < 2:
        return None, []
    folder = files[0].parent
    seconds = _seconds(taken)
    instead = "so they run at 25 a second, or at --fps"
    if 2 * len(missing) > len(files):
        return None, [f"most of the pictures in {folder} have no EXIF time, {instead}"]
    if not np.ptp(seconds):
        return None, [f"the pictures in {folder} all have the same EXIF time, {instead}"]
    warnings, steps = [], np.diff(_parted(seconds))
    if missing:
        warnings.append(
            f"{len(missing)} photo(s), from {missing[0]}, have no EXIF time, and are taken to "
            "follow the one before at once; --pattern can leave them out"
        )
    if (back := np.flatnonzero(steps <= 0)).size:
        k = int(back[0])
        warnings.append(
            f"the EXIF times in {folder} go back {len(back)} time(s), first from {files[k].name} "
            f"({taken[k]}) to {files[k + 1].name} ({taken[k + 1]}); if a counter rolled over, give "
            "--order time; if the clock was set back, the order is right, and the seconds just "
            "run on there"
        )
    lengths = np.where(steps > 0, steps, np.inf)
    interval = float(np.quantile(np.abs(steps[steps != 0]), 0.5, method="lower"))
    paused = np.flatnonzero(lengths > np.clip(PAUSE * interval, LEAST_PAUSE, MOST_PAUSE))
    times = np.cumsum([0, *np.where(steps > 0, steps, interval), interval])
    return Clock(times, {int(k) + 1: float(lengths[k]) for k in paused}, interval), warnings


def _seconds(taken: Times) -> np.ndarray:
    """Seconds since the first timestamp. A missing time or time zone is the previous photo's."""
    known = [time for time in taken if time]
    zone = next((time.tzinfo for time in known if time.tzinfo), None)
    first = last = known[0].replace(tzinfo=known[0].tzinfo or zone)
    seconds = []
    for time in taken:
        last = time.replace(tzinfo=time.tzinfo or last.tzinfo) if time else last
        seconds.append((last - first).total_seconds())
    return np.array(seconds)


def _parted(seconds: np.ndarray) -> np.ndarray:
    """Spread equal timestamps evenly over one second, or up to the next timestamp if sooner."""
    runs = [(time, len(list(run))) for time, run in groupby(seconds)]
    ahead = np.diff([time for time, _ in runs], append=np.inf)
    rooms = np.where(ahead > 0, np.minimum(ahead, 1), 1)
    return np.hstack(
        [t + room * np.arange(n) / n for (t, n), room in zip(runs, rooms, strict=True)]
    )
