"""The `Sink` interface of all writers. `prepare` may run on any thread; `write` runs in order."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from mlrpca_cli.imaging.colour import Colour

Period = tuple[float, float]
"""A frame's start and end time, in seconds."""


@dataclass(frozen=True)
class Stream:
    """The format and timing of the frames that a sink will receive."""

    shape: tuple[int, ...]
    """Height, width and channels; for `npy`, whatever shape a frame should have."""
    dtype: np.dtype
    fps: float = 25.0
    pixel_aspect: float = 1.0
    threads: int = 1
    colour: Colour = Colour()  # noqa: RUF009  (it is immutable)
    uneven: bool = False
    """Whether the frame rate varies, so that timestamps need a finer time base than 1 / `fps`."""
    static: bool = False
    """Whether little changes from frame to frame, so that fine coding costs few bits."""
    frames: int = 0
    """The approximate number of frames."""
    interval: float | None = None
    """The real time between frames in seconds, if the input has its own timing."""
    profile: bytes = b""
    """The frames' ICC profile, unless they are sRGB."""
    field_order: str = ""
    """For interlaced frames, "tff" or "bff"."""
    sound: Callable[[Any], Iterator[Any]] | None = None
    """Adds streams of sound to a PyAV container, and gives their packets in order of time."""


class Sink(ABC):
    """A writer of frames. Call `finish` after the last; leaving `with` only releases resources."""

    def __init__(self, path: Path, stream: Stream) -> None:
        self.path, self.stream = path, stream
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def prepare(self, frames: np.ndarray) -> list[Any]:
        """Convert a batch of frames (frames first) to one item per frame for `write`."""
        return [np.ascontiguousarray(frame, self.stream.dtype).data for frame in frames]

    def add(self, frame: np.ndarray) -> None:
        """Prepare and write a single frame."""
        self.write(self.prepare(frame[None])[0])

    @abstractmethod
    def write(self, prepared: Any, period: Period | None = None) -> None:
        """Write one prepared frame.

        Without a `period`, a video's frames follow at its frame rate.
        """

    @abstractmethod
    def append(self, part: Path, seconds: float | None) -> None:
        """Append the output of another sink of the same kind, without re-encoding.

        In a video it starts at `seconds`, or after the last frame if that is None.
        """

    @abstractmethod
    def finish(self) -> None:
        """Flush buffered frames and complete the output."""


def even_size(height: int, width: int) -> tuple[int, int]:
    """Round a height and width up to even numbers, as 4:2:0 chroma subsampling requires."""
    return height + height % 2, width + width % 2
