"""What every writer offers. `prepare` does what any thread can do, and `write` keeps order."""

from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlrpca_cli.imaging.colour import Colour

Period = tuple[float, float]
"""From when until when a frame is shown, in seconds."""


@dataclass(frozen=True)
class Stream:
    """The frames that a sink will get."""

    shape: tuple[int, ...]
    """Height, width and channels; for `npy`, whatever shape a frame should have."""
    dtype: np.dtype
    fps: float = 25.0
    pixel_aspect: float = 1.0
    threads: int = 1
    colour: Colour = Colour()  # noqa: RUF009  (it is immutable)
    uneven: bool = False
    """Whether the frames' periods need a finer clock than their rate."""
    calm: bool = False
    """Whether little changes from frame to frame, so that fine coding costs few bits."""
    frames: int = 0
    """About how many there will be."""
    interval: float | None = None
    """The seconds of the input's own clock from one to the next, if it has a clock."""


class Sink(ABC):
    """Call `finish` after the last frame. Leaving the `with` block only releases resources."""

    def __init__(self, path: Path, stream: Stream) -> None:
        self.path, self.stream = path, stream
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def prepare(self, frames: np.ndarray) -> list[Any]:
        """What `write` takes, for each of a stack."""
        return [np.ascontiguousarray(frame, self.stream.dtype).data for frame in frames]

    def add(self, frame: np.ndarray) -> None:
        """Both steps, for one frame."""
        self.write(self.prepare(frame[None])[0])

    @abstractmethod
    def write(self, prepared: Any, period: Period | None = None) -> None:
        """Without a period, a video's frames follow each other at its rate."""

    @abstractmethod
    def append(self, part: Path, seconds: float | None) -> None:
        """Take over what a sink of the same kind has written, without coding it again. In a video
        it begins at this time, or else after the last frame."""

    @abstractmethod
    def finish(self) -> None: ...


def even_size(height: int, width: int) -> tuple[int, int]:
    return height + height % 2, width + width % 2
