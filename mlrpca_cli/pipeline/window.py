"""The frames that are solved together, held in memory or in scratch files."""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.foreground.camera import view_changes
from mlrpca_cli.foreground.pictures import Tone, bulk_range, evenly_spaced, observed_thumbnail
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
        self._samples: list[np.ndarray] = []
        self._anything_observed = False
        self.low, self.high = math.inf, -math.inf
        """The range of the values so far, for footage deeper than 8 bits."""
        self.bulk = self.low, self.high
        """That range without stray values, such as a stuck pixel."""
        self.tone = Tone(0, 1)
        """The scale of 8-bit pictures, on which suspects and masks are found too."""
        self.lossless_tone = self.tone
        """The scale of lossless pictures. It clips nothing, and integers keep their units."""
        self.start = self.length = 0
        self.is_last = False

    def fill(self, workers: Workers, progress: Progress = silent) -> None:
        footage = self.footage
        # Copying into fresh memory can take longer than decoding, so the workers share it.
        for samples in workers.stream(self._store, self._groups(self._capacity - self.length)):
            for low, high, others in samples:
                self.low, self.high = min(self.low, low), max(self.high, high)
                if not self.start:
                    self._samples.append(others)
            progress("reading", self.start + self.length, footage.count)
        self._ahead = list(islice(self._frames, 1))
        self.is_last = not self._ahead
        footage.check_count(self.start + self.length)
        self._check_values()
        if not self.start:
            self._choose_tones()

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
        values, pictures = Head(self._values, self.length), not self.footage.is_matrix
        return Matrix(values, self.footage.rows, observed, peak=peak, pictures=pictures)

    def picture(self, j: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Frame j of this window in 8 bits, and the flags of its observed entries."""
        rows, shape = self.footage.rows, self.footage.shape
        picture = self.tone.picture(self._values[j : j + 1, :][0, :rows]).reshape(shape)
        if self._observed is None:
            return picture, None
        return picture, unpack(self._observed[j : j + 1, :][0], rows).reshape(shape)

    def view_changes(self) -> bool:
        """Whether the frames show different things, rather than one scene."""
        frames = evenly_spaced(self.length, 32)
        return view_changes([observed_thumbnail(*self.picture(j))[0] for j in frames])

    def _check_values(self) -> None:
        matrix, path = self.matrix, self.footage.source.path
        self._anything_observed |= matrix.share(matrix.observed) > 0
        if self.is_last and not self._anything_observed:
            raise MlrpcaError(
                f"nothing of {path} is observed; check that --observed is non-zero where there "
                "is data, that --sample-ratio is not tiny, and that not all is NaN"
            )
        room = np.finfo(self.footage.dtype if self.footage.dtype.kind == "f" else np.float32)
        if matrix.peak and not 1e8 * float(room.tiny) < matrix.peak < float(room.max) / 1e8:
            raise MlrpcaError(
                f"the values of {path} reach {matrix.peak:.1e}, too near the limits of "
                f"{room.dtype} to compute with; scale them nearer to 1"
            )

    def _choose_tones(self) -> None:
        """The first window sets the scales for the whole clip."""
        dtype = self.footage.dtype
        self.bulk = self.low, self.high
        if self._samples:
            self.bulk = bulk_range(np.hstack(self._samples), self.low, self.high)
        self.tone = Tone.for_range(*self.bulk, dtype)
        self.lossless_tone = Tone.for_range(self.low, self.high, dtype)
        if dtype.kind == "u":
            self.lossless_tone = Tone.full(dtype)
        if self.footage.source.kind == "video":
            self.tone = self.lossless_tone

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

    def _store(self, placed: tuple[int, list[Frame]]) -> list[tuple[float, float, np.ndarray]]:
        """Copy a group into the tables. Returns each deep frame's least and greatest observed
        value, and a few others."""
        rows, samples = self.footage.rows, []
        for j, (values, flags) in enumerate(placed[1], placed[0]):
            self._values[j : j + 1, :rows] = values.reshape(-1)
            self._values[j : j + 1, rows:] = 0
            if self._observed is not None:
                words = self._everything if flags is None else pack(flags.ravel())
                self._observed[j : j + 1, :] = words
            if values.dtype != np.uint8:
                known = values.ravel() if flags is None else values[flags]
                if known.size:
                    step = known.size // 200 | 1
                    others = known[j % step :: step].copy()  # a view would keep the frame alive
                    samples.append((float(known.min()), float(known.max()), others))
        return samples
