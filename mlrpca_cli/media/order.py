"""Warn of files whose natural order is probably not their order in time."""

import glob
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from statistics import median

from mlrpca_cli.media.layout import last_number

MOST_CHANNELS = 4


def doubts(files: list[Path]) -> Iterator[str]:
    if len(files) >= 3:
        yield from _rollover(files)
        yield from _interleaving(files)


def _rollover(files: list[Path]) -> Iterator[str]:
    """Numbers near both ends of a counter's range, and none in the middle."""
    numbers = [last_number(file) or 0 for file in files]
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


def _interleaving(files: list[Path]) -> Iterator[str]:
    """A piece of the names that goes round a few values, each of which has the same frames."""
    pieces = [re.findall(r"\d+|[^\W\d_]+|.", file.name) for file in files]
    if len(set(map(len, pieces))) > 1:
        return
    columns = list(zip(*pieces, strict=True))
    for k, column in enumerate(columns):
        values = list(dict.fromkeys(column))
        others = {(*own[:k], *own[k + 1 :]) for own in pieces}
        alternate = sum(a != b for a, b in pairwise(column)) > 0.8 * len(files)
        labelled = k > 0 and re.fullmatch("c|ch|chan|channel|w|z", pieces[0][k - 1], re.I)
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
