"""A CDnet scene's region of interest, in space and in time. It limits only what is scored."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.source import Source
from mlrpca_cli.readers.text import read_text
from mlrpca_cli.storage.layout import last_number
from mlrpca_cli.usage.errors import MlrpcaError, quoted

SPATIAL, TEMPORAL = "ROI.bmp", "temporalROI.txt"


class Roi(NamedTuple):
    """What is scored of a scene's true masks. None stands for everything."""

    pixels: np.ndarray | None = None
    """Height × width bytes, non-zero where pixels are scored."""
    numbers: range | None = None
    """The numbers of the masks that are scored, as in their file names."""
    warnings: tuple[str, ...] = ()

    def select(self, masks: Source, frames: Sequence[int], kept: Sequence[int]) -> Sequence[int]:
        """Replace by -1 the frame index of each mask that is not scored.

        Masks without numbers count from 1. One of the `kept` frames must be left to score.
        """
        if self.numbers is None:
            return frames
        named = [number for number in map(last_number, masks.files) if number is not None]
        numbers = named if len(named) == len(frames) else range(1, len(frames) + 1)
        chosen = [k if n in self.numbers else -1 for k, n in zip(frames, numbers, strict=True)]
        if set(chosen).isdisjoint(kept):
            raise MlrpcaError(
                f"{TEMPORAL} scores masks {self.numbers[0]} to {self.numbers[-1]}, and none of the "
                f"{len(kept)} frames has one of those; correct it, or --start, --end and --step"
            )
        return chosen


def read_roi(scene: Path, masks: Source) -> Roi:
    """Read whichever of the two files a scene has.

    A region of another size than the `masks` cannot be placed on them, and earns a warning.
    """
    from mlrpca_cli.frames.footage import read_region  # which a search for scenes can do without

    roi = Roi(numbers=_numbers(scene / TEMPORAL))
    if not os.path.lexists(path := scene / SPATIAL):
        return roi
    pixels = read_region(open_source(path))
    if pixels.shape != masks.shape[:2]:
        sizes = ("{1}x{0}".format(*shape) for shape in (pixels.shape, masks.shape))
        warning = "{} is {} and the masks are {}, so their labels alone say what is scored"
        return roi._replace(warnings=(warning.format(path, *sizes),))
    if not pixels.any():
        raise MlrpcaError(f"{path} is black all over; paint white where to score, or remove it")
    return roi._replace(pixels=pixels.view(np.uint8))


def _numbers(path: Path) -> range | None:
    if not os.path.lexists(path):
        return None
    text = read_text(path).strip()
    found = re.fullmatch(r"(\d{1,18})\s+(\d{1,18})", text)
    if found and (numbers := range(int(found[1]), int(found[2]) + 1)):
        return numbers
    raise MlrpcaError(
        f"{path} holds {quoted(text)}; write the numbers of the first and the last frame to "
        "score, such as 470 1700"
    )
