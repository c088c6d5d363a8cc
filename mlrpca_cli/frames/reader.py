"""Store a clip's frames, one window after another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

from mlrpca_cli.config.progress import Progress
from mlrpca_cli.frames.checks import check_magnitude, check_observed
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.frame import Frame
from mlrpca_cli.frames.scales import Extent, Scales, ValueSample, choose_scales, sample_values
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.rpca.columns import Columns
from mlrpca_cli.rpca.matrix import Allocate
from mlrpca_cli.runtime.workers import Workers

GROUP_BYTES = 4 << 20


class Reader:
    """Reads frames into windows. These share one buffer, so each is valid only until the next is
    read."""

    def __init__(
        self,
        footage: Footage,
        frames: Iterator[Frame],
        capacity: int,
        allocate: Allocate,
        scales: Scales | None = None,
    ) -> None:
        """A window holds up to `capacity` frames. Without `scales`, the first window sets them."""
        self._footage, self._frames, self._capacity = footage, frames, capacity
        self._columns = Columns(footage.rows, capacity, footage.dtype, allocate)
        self._ahead: list[Frame] = []
        self._start = self._length = 0
        self._numbers: list[int] = []
        self._extent = Extent()
        self._scales = scales
        self._anything_observed = False

    def read(
        self, overlap: int, workers: Workers, progress: Progress, shown: Tone | None = None
    ) -> Window:
        """Read the next window, until it is full or the footage ends.

        Parameters
        ----------
        overlap : int
            Frames at the end of the previous window with which this one starts.
        workers : Workers
            Threads that copy the frames into the matrix.
        progress : Progress
            Receives the number of frames read so far.
        shown : Tone, optional
            The display scale. By default, the reader's own.

        Returns
        -------
        Window
            Its matrix is (height · width · channels) × frames, in the input's units.
        """
        footage, source, samples = self._footage, self._footage.source, []
        if self._length:
            dropped = self._length - overlap
            self._columns.move_to_front(range(dropped, self._length))
            self._start, self._length = self._start + dropped, overlap
            self._numbers = self._numbers[dropped:]
        # Copying into fresh memory can take longer than decoding, so the workers share it.
        for glances in workers.stream(self._store, self._groups()):
            for one in glances:
                self._extent = self._extent.joined(one.extent)
                samples.append(one.others)
            progress("reading", self._start + self._length, footage.count)
        self._ahead = list(islice(self._frames, 1))
        footage.check_count(self._start + self._length)

        extent, is_last = self._extent, not self._ahead
        peak = max(-extent.low, extent.high, 0) if footage.dtype.kind == "f" else 1.0
        matrix = self._columns.matrix(self._length, peak, pictures=not footage.is_matrix)
        self._anything_observed |= matrix.share(matrix.observed) > 0
        check_observed(self._anything_observed or not is_last, source.path)
        check_magnitude(matrix, source.path)
        if self._scales is None:
            self._scales = choose_scales(extent, samples, footage.dtype)
        scales = self._scales._replace(shown=shown or self._scales.shown)
        return Window(matrix, footage.shape, self._start, self._numbers, is_last, scales, extent)

    def _groups(self) -> Iterator[tuple[int, list[Frame]]]:
        """The frames that still fit, in groups of a few megabytes, each with its first column."""
        frames = islice(chain(self._ahead, self._frames), self._capacity - self._length)
        size = max(1, GROUP_BYTES // (self._footage.rows * self._footage.dtype.itemsize))
        while group := list(islice(frames, size)):
            if any(frame.observed is not None for frame in group):
                self._columns.allow_holes(self._length)
            self._length += len(group)
            self._numbers += [frame.number for frame in group]
            yield self._length - len(group), group

    def _store(self, group: tuple[int, list[Frame]]) -> list[ValueSample]:
        first, frames = group
        for j, frame in enumerate(frames, first):
            self._columns.put(j, frame.values, frame.observed)
        return [one for j, frame in enumerate(frames, first) if (one := sample_values(j, frame))]


def window_of(frames: Sequence[Frame], like: Window) -> Window:
    """An in-memory window of a few frames, with the shape and scales of `like`."""
    matrix, extent = like.matrix, Extent()
    columns = Columns(matrix.rows, len(frames), matrix.dtype)
    if any(frame.observed is not None for frame in frames):
        columns.allow_holes()
    for j, frame in enumerate(frames):
        columns.put(j, frame.values, frame.observed)
        extent = extent.joined(one.extent) if (one := sample_values(j, frame)) else extent
    numbers = [frame.number for frame in frames]
    return replace(
        like, matrix=columns.matrix(len(frames), matrix.peak), numbers=numbers, extent=extent
    )
