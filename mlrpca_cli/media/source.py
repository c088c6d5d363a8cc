"""What every reader of footage offers."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from copy import copy
from pathlib import Path
from typing import Self

import numpy as np

from mlrpca_cli.errors import MlrpcaError

MOST_PIXELS = 2**26
"""The largest frame: twice 8K video."""

MOST_FRAMES = 10**8
"""The longest clip: over a month at 30 frames a second."""

DEFAULT_FPS = 25.0

Frames = Generator[tuple[int, np.ndarray], None, None]
"""Frames with their numbers. Closing the generator releases whatever reads them."""


class Source(ABC):
    """Footage that has been opened and checked, but not yet decoded.

    Frames are height × width × channels, with one channel or three in RGB order, upright, and of
    type uint8, uint16, float32 or float64. A matrix yields its columns, as m × 1 × 1.
    """

    kind: str
    """"video", "images", "array" or "matrix"."""

    def __init__(
        self, path: Path, count: int, shape: tuple[int, int, int], dtype: np.dtype | type
    ) -> None:
        check_size(path, *shape[:2])
        if count > MOST_FRAMES:
            raise MlrpcaError(
                f"{path} has {count} frames, over the limit of {MOST_FRAMES}; split it into parts"
            )
        self.path, self.shape, self.dtype = path, shape, np.dtype(dtype)
        self.count = count
        """How many frames to expect. Damaged footage may yield fewer."""
        self.channel_axis = shape[2] > 1
        """Whether an array of this footage has an axis for its channels."""
        self.fps = DEFAULT_FPS
        self.pixel_aspect = 1.0
        self.lossy = False
        self.threads = 1
        """How many threads may decode."""
        self.resident_bytes = 0
        """The memory that reading takes, beyond the frames themselves."""
        self.files: list[Path] = []
        """Each frame's file, if it has one to itself."""
        self.warnings: list[str] = []
        self.skipped: list[int] = []
        """The numbers of the frames that were left out as unusable."""

    def twin(self) -> Self:
        """The same footage, with its own record of what reading meets."""
        twin = copy(self)
        twin.warnings, twin.skipped = [], []
        return twin

    @abstractmethod
    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        """The frames numbered range(start, end, step), as far as they exist."""


def check_size(path: Path, height: int, width: int) -> None:
    if height * width > MOST_PIXELS:
        raise MlrpcaError(
            f"{path}: frames of {width}x{height} are over the limit of {MOST_PIXELS} pixels; "
            "crop or shrink them first"
        )
