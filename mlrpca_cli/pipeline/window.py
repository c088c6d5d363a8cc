"""The frames that are solved together, held in memory or in scratch files."""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.foreground.camera import view_changes
from mlrpca_cli.foreground.pictures import Tone, observed_thumbnail
from mlrpca_cli.media.scratch import Head
from mlrpca_cli.pipeline.footage import Footage, Frame
from mlrpca_cli.pipeline.progress import Progress, silent
from mlrpca_cli.solvers.lanes import WIDTH
from mlrpca_cli.solvers.matrix import Allocate, Matrix, Table, pack, padded, unpack
from mlrpca_cli.workers import Workers

GROUP_BYTES = 4 << 20


class Window:
    """Up to `capacity` consecutive frames. The same storage serves each window of a long clip."""

    def __init__(
        self, footage: Footage, frames: Iterator[Frame], capacity: int, allocate: Allocate
    ) -> None:
        self.footage, self.allocate = footage, allocate
        self._frames, self._capacity = frames, capacity
        self._values = allocate((capacity, padded(footage.rows)), footage.dtype)
        self._observed: Table | None = None
        self._everything = pack(np.ones(footage.rows, bool))
        self._ahead: list[Frame] = []
        self._tone: Tone | None = None
        self.low, self.high = math.inf, -math.inf
        """The range of the values so far, for footage deeper than 8 bits."""
        self.start = self.length = 0
        self.is_last = False

    def fill(self, workers: Workers, progress: Progress = silent) -> None:
        footage = self.footage
        # Copying into fresh memory can take longer than decoding, so the workers share it.
        for low, high in workers.stream(self._store, self._groups(self._capacity - self.length)):
            self.low, self.high = min(self.low, low), max(self.high, high)
            progress("reading", self.start + self.length, footage.count)
        self._ahead = list(islice(self._frames, 1))
        self.is_last = not self._ahead
        footage.check_count(self.start + self.length)
        if self.start == 0 and self.is_last and self.matrix.share(self.matrix.observed) == 0:
            raise MlrpcaError(
                f"nothing of {footage.source.path} is observed; check that --observed is non-zero "
                "where there is data, that --sample-ratio is not tiny, and that not all is NaN"
            )

    def slide(self, overlap: int) -> None:
        """Keep only the last `overlap` frames, as the first of the next window."""
        dropped = self.length - overlap
        for table in [self._values] + ([] if self._observed is None else [self._observed]):
            for j in range(overlap):
                table[j : j + 1, :] = table[dropped + j : dropped + j + 1, :]
        self.start, self.length = self.start + dropped, overlap

    @property
    def matrix(self) -> Matrix:
        observed = None if self._observed is None else Head(self._observed, self.length)
        peak = max(-self.low, self.high, 0) if self.footage.dtype.kind == "f" else 1.0
        return Matrix(Head(self._values, self.length), self.footage.rows, observed, peak=peak)

    @property
    def tone(self) -> Tone:
        """One scale for the whole clip, set by its first window."""
        if self._tone is None:
            footage = self.footage
            if footage.source.kind == "video":
                self._tone = Tone.full(footage.dtype)
            else:
                self._tone = Tone.for_range(self.low, self.high, footage.dtype)
        return self._tone

    def picture(self, j: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Frame j of this window in 8 bits, and the flags of its observed entries."""
        rows, shape = self.footage.rows, self.footage.shape
        picture = self.tone.picture(self._values[j : j + 1, :][0, :rows]).reshape(shape)
        if self._observed is None:
            return picture, None
        return picture, unpack(self._observed[j : j + 1, :][0], rows).reshape(shape)

    def view_changes(self) -> bool:
        """Whether the frames show different things, rather than one scene."""
        frames = np.unique(np.linspace(0, self.length - 1, 32).astype(int))
        return view_changes([observed_thumbnail(*self.picture(j))[0] for j in frames])

    def _groups(self, count: int) -> Iterator[tuple[int, list[Frame]]]:
        """Up to `count` further frames, a few megabytes at a time, with their place."""
        frames, rows = islice(chain(self._ahead, self._frames), count), self.footage.rows
        while group := list(
            islice(frames, max(1, GROUP_BYTES // (rows * self._values.dtype.itemsize)))
        ):
            if self._observed is None and any(frame.observed is not None for frame in group):
                self._observed = self.allocate((self._capacity, padded(rows) // WIDTH), np.uint64)
                for j in range(self.length):
                    self._observed[j : j + 1, :] = self._everything
            self.length += len(group)
            yield self.length - len(group), group

    def _store(self, placed: tuple[int, list[Frame]]) -> tuple[float, float]:
        """Copy a group into the tables. Returns the range of its observed values."""
        rows, low, high = self.footage.rows, math.inf, -math.inf
        for j, (values, flags) in enumerate(placed[1], placed[0]):
            self._values[j : j + 1, :rows] = values.reshape(-1)
            self._values[j : j + 1, rows:] = 0
            if self._observed is not None:
                words = self._everything if flags is None else pack(flags.ravel())
                self._observed[j : j + 1, :] = words
            if values.dtype != np.uint8:
                known = values if flags is None else values[flags]
                if known.size:
                    low, high = min(low, float(known.min())), max(high, float(known.max()))
        return low, high
