"""The frames that are solved together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlrpca_cli.frames.scales import Extent, Scales
from mlrpca_cli.imaging.pictures import Box, evenly_spaced, observed_thumbnail
from mlrpca_cli.rpca.columns import Columns
from mlrpca_cli.rpca.matrix import Allocate, Matrix


@dataclass(frozen=True)
class Window:
    """Frames of a clip in their order, as the columns of a matrix."""

    matrix: Matrix
    shape: tuple[int, int, int]
    start: int
    """How many of the job's frames come before it."""
    numbers: list[int]
    """The frames' numbers in the input."""
    is_last: bool
    scales: Scales
    extent: Extent
    """The range of the values in this window and those before it."""
    is_shot: bool = False
    """Whether it is known to hold a shot from beginning to end."""
    registered: bool = False
    """Whether the frames are warped onto a canvas, so that missing entries are out of view."""
    drifts: bool = False
    """Whether the view may shift by a pixel or two."""
    subsampling: float = 1.0
    """How many frames each represents, if they are a sample."""
    mixed: frozenset[int] = frozenset()
    """The `numbers` of the frames in which one shot fades into another."""

    def some(self, frames: np.ndarray) -> "Window":
        """The frames at these ascending indices, not copied."""
        numbers = [self.numbers[j] for j in frames]
        return replace(self, matrix=self.matrix.part(frames), numbers=numbers)

    def part(self, frames: range) -> "Window":
        """Some consecutive frames, not copied."""
        some = slice(frames.start, frames.stop)
        is_last = self.is_last and frames.stop == self.length
        return replace(
            self,
            matrix=self.matrix.part(frames),
            start=self.start + frames.start,
            numbers=self.numbers[some],
            is_last=is_last,
        )

    def cropped(self, frames: Sequence[int], box: Box, allocate: Allocate) -> "Window":
        """A copy of a box of the frames at these ascending indices."""
        shape = box[0].stop - box[0].start, box[1].stop - box[1].start, self.shape[2]
        columns = Columns(math.prod(shape), len(frames), self.matrix.dtype, allocate)
        if self.matrix.observed is not None:
            columns.allow_holes()
        for k, j in enumerate(frames):
            values, observed = self.stack(slice(j, j + 1))
            columns.put(k, values[0][box], None if observed is None else observed[0][box])
        matrix = columns.matrix(len(frames), self.matrix.peak)
        return replace(self, matrix=matrix, shape=shape, numbers=[self.numbers[j] for j in frames])

    @property
    def fading(self) -> np.ndarray:
        """One flag per frame: whether it is part of a fade (see `mixed`)."""
        return np.isin(self.numbers, list(self.mixed))

    def unmixed(self, most: int) -> list[int]:
        """Up to `most` evenly spaced indices, avoiding `fading` frames unless all are."""
        pure = np.flatnonzero(~self.fading | self.fading.all())
        return pure[evenly_spaced(len(pure), most)].tolist()

    @property
    def length(self) -> int:
        """The number of frames."""
        return self.matrix.columns

    def levels(self, j: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Frame j of this window from 0 to 255, and the flags of its observed entries."""
        values, observed = self.stack(slice(j, j + 1))
        return self.scales.shown.levels(values[0]), None if observed is None else observed[0]

    def stack(self, frames: slice) -> tuple[np.ndarray, np.ndarray | None]:
        """Frames × height × width × channels in the input's units, and the observed flags."""
        values, observed = self.matrix.entries(frames)
        shape = len(values), *self.shape
        return values.reshape(shape), None if observed is None else observed.reshape(shape)

    def picture(self, j: int) -> np.ndarray:
        """Frame j in 8 bits."""
        return self.scales.shown.picture(self.stack(slice(j, j + 1))[0][0])

    def thumbnail(self, j: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Frame j at thumbnail size, from 0 to 255, and the flags of its observed entries."""
        return observed_thumbnail(*self.levels(j))
