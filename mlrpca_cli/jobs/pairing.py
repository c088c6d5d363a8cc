"""Pair ground-truth masks with the input's frames."""

from collections.abc import Sequence
from pathlib import Path

from mlrpca_cli.readers.source import Source
from mlrpca_cli.storage.layout import last_number
from mlrpca_cli.usage.errors import MlrpcaError

_SAY = "give `mlrpca evaluate --first-frame` the number that the masks' names give the first frame"

Runs = list[list[int]]
"""Numbers as [start, stop, step] ranges, which keeps a report short."""


def numbering(source: Source) -> Runs | None:
    """Return the numbers in the frames' file names as ranges, or None unless each has its own."""
    numbers = [last_number(file) for file in source.files]
    known = [number for number in numbers if number is not None]
    if not known or len(set(known)) < len(numbers):
        return None
    runs: Runs = []
    for number in known:
        if runs and runs[-1][1] == runs[-1][0] + runs[-1][2]:  # a second number sets the step
            runs[-1][1:] = 2 * number - runs[-1][0], number - runs[-1][0]
        elif runs and runs[-1][1] == number:
            runs[-1][1] += runs[-1][2]
        else:
            runs.append([number, number + 1, 1])
    return runs


def pair_masks(truth: Source, total: int, names: Runs | None, first: int | None) -> Sequence[int]:
    """Return the frame index of each ground-truth mask, in an input of `total` frames.

    A mask for every frame is paired in order. Otherwise it goes by number: the frames are numbered
    from `first` if that is given, and else as in their `names`.
    """
    if truth.count == total and first is None:
        return range(total)
    if not truth.files:
        raise MlrpcaError(
            f"{truth.path} has {truth.count} mask(s) and no numbers to pair them by, and the input "
            f"had {total} frames; give a mask for every frame, or a folder of numbered masks"
        )
    masks = _numbered(truth.files)
    if first is None and names:
        numbers: Sequence[int] = [number for run in names for number in range(*run)]
    else:
        first = _only_start(truth.path, sorted(masks), total) if first is None else first
        numbers = range(first, first + total)
    indices = {number: index for index, number in enumerate(numbers) if number in masks}
    if stray := [file for number, file in masks.items() if number not in indices]:
        raise MlrpcaError(
            f"{stray[0]} belongs to no frame: those are numbered {min(numbers)} to {max(numbers)}; "
            f"remove it, or {_SAY}"
        )
    return [indices[number] for number in masks]


def _numbered(files: Sequence[Path]) -> dict[int, Path]:
    masks: dict[int, Path] = {}
    for file in files:
        number = last_number(file)
        if number is None:
            raise MlrpcaError(f"{file} has no frame number in its name; rename or remove it")
        if number in masks:
            raise MlrpcaError(
                f"{masks[number]} and {file.name} both end in the number {number}; "
                "keep one mask a frame, with the frame's number last in its name"
            )
        masks[number] = file
    return masks


def _only_start(folder: Path, numbers: list[int], total: int) -> int:
    """Frames without numbers of their own count from 0 or from 1, if only one of these fits."""
    fitting = [first for first in (0, 1) if first <= numbers[0] and numbers[-1] < first + total]
    if len(fitting) != 1:
        cause = "could count from 0 or from 1" if fitting else f"do not fit its {total} frames"
        raise MlrpcaError(
            f"the input's frames have no distinct numbers to go by, and the masks' in {folder}, "
            f"{numbers[0]} to {numbers[-1]}, {cause}; {_SAY}"
        )
    return fitting[0]
