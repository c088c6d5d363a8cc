"""Animated PNG and WebP, by imageio."""

from pathlib import Path
from typing import Any, BinaryIO

import imageio.v3 as iio
import numpy as np

from mlrpca_cli.readers.headers import Header
from mlrpca_cli.readers.source import ReadOptions, check_size
from mlrpca_cli.readers.stacks.axes import Axes
from mlrpca_cli.readers.stacks.stack import Pictures, Stack, check_held, parsing


class Animation(Stack):
    """An animated image, read in order as 8-bit grey or RGB and timed by its frame delays."""

    sequential = True

    def __init__(self, path: Path, header: Header, reading: ReadOptions) -> None:
        check_size(path, *header.sides)
        self._mode = "L" if header.grey else "RGB"
        with parsing(path, "an animation"), path.open("rb") as data, _opened(data) as file:
            # A PNG may begin with a picture that is only for viewers that cannot animate.
            self._first = int(file.metadata(index=0).get("default_image", False))
            example = file.read(index=0, mode=self._mode)
            milliseconds = []
            for k in range(self._first, header.pages):
                if (duration := self._duration(file, k)) is None:  # each builds on the last
                    check_held(path, header.pages, k)
                milliseconds.append(duration or 0.0)
        names, sizes = "TYXS"[: 1 + example.ndim], (len(milliseconds), *example.shape)
        super().__init__(path, Axes(path, names, sizes, reading), example.dtype, reading)
        if all(milliseconds):
            self.times = np.cumsum([0, *milliseconds]) / 1000
            self.uneven = len(set(milliseconds)) > 1
            self._set_rate(self.count / float(self.times[-1]))

    def _pictures(self, numbers: range) -> Pictures:
        with self.path.open("rb") as data, _opened(data) as file:
            for number in numbers:
                try:
                    picture = file.read(index=self._first + number, mode=self._mode)
                except (OSError, EOFError, SyntaxError, ValueError):
                    yield None
                else:
                    key = self._axes.key(0)
                    yield self._axes.arranged(picture[key[1:]], key)[0]

    def _duration(self, file: Any, index: int) -> float | None:
        try:
            file.read(index=index)  # WebP tells only once the frame is decoded
            return float(file.metadata(index=index).get("duration", 0))
        except (OSError, EOFError, SyntaxError, ValueError):
            return None


def _opened(data: BinaryIO) -> Any:
    """Open from a file object, since imageio would take some names for URLs or archives."""
    return iio.imopen(data, "r", plugin="pillow")
