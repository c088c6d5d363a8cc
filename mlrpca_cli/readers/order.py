"""Warn of files whose natural order is probably not their order in time."""

import glob
import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path
from statistics import median

MOST_CHANNELS = 4

_PIECES = r"\d+|[^\W\d_]+|.", r"[^\W_]+|."
"""Patterns that split names into numbers and words, or into fields (for channels like Cy5)."""

_LABEL = re.compile(r"(c|ch|chan|channel|w|z)\d", re.I)


def doubts(files: list[Path]) -> Iterator[str]:
    """Yield warnings if the names suggest a counter rollover or interleaved channels."""
    if len(files) >= 3:
        yield from _rollover(files)
        yield from islice(chain(*(_interleaving(files, cut) for cut in _PIECES)), 1)


def _rollover(files: list[Path]) -> Iterator[str]:
    """Warn if the file numbers lie near both ends of a counter's range, and none in the middle."""
    fields = zip(*(re.findall(r"\d+", file.stem)[::-1] for file in files), strict=False)
    counter = next((field for field in fields if len(set(field)) > 1), "00")
    numbers = list(map(int, counter))
    steps = [b - a for a, b in pairwise(numbers)]
    if min(steps) <= 0:
        return
    at = steps.index(max(steps))
    usual = median(steps[:at] + steps[at + 1 :])
    for top in (10 ** len(str(numbers[-1])), 2 ** numbers[-1].bit_length()):
        around = numbers[0] + top - numbers[-1]
        if top >= 100 and around <= 3 * usual + 2 and steps[at] > 20 * around:
            yield (
                f"the numbers in {files[0].parent} jump from {files[at].name} to "
                f"{files[at + 1].name}, as if a counter had rolled over, so the later frames may "
                f"come first; name the files in order with --join, from {files[at + 1].name} on, "
                "or rename them"
            )
            return


def _interleaving(files: list[Path], cut: str) -> Iterator[str]:
    """Warn if one field of the names cycles through a few values that each have the same frames."""
    pieces = [re.findall(cut, file.name) for file in files]
    if len(set(map(len, pieces))) > 1:
        return
    columns = list(zip(*pieces, strict=True))
    for k, column in enumerate(columns):
        values = list(dict.fromkeys(column))
        others = {(*own[:k], *own[k + 1 :]) for own in pieces}
        alternate = sum(a != b for a, b in pairwise(column)) > 0.8 * len(files)
        # Quarters of an hour cycle too, but are neither small numbers nor wavelengths.
        alternate &= not any(x.isdecimal() and MOST_CHANNELS < int(x) < 60 for x in values)
        labelled = _LABEL.match(columns[k - 1][0] + values[0]) or _LABEL.match(values[0])
        shared = 3 <= len(others) <= 1.2 * len(files) / len(values)
        if 1 < len(values) <= MOST_CHANNELS and shared and (alternate or labelled):
            pattern = "".join(
                glob.escape(own[0]) if j == k or len(set(own)) == 1 else "*"
                for j, own in enumerate(columns)
            )
            yield (
                f"the names in {files[0].parent} look like {len(values)} interleaved channels "
                f"({', '.join(values)}), which are read as one run of frames; "
                f"pick one with --pattern '{pattern}'"
            )
            return
