"""Frames sampled from a whole segment of footage, to fit a model on."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from mlrpca_cli.config.progress import Progress, silent
from mlrpca_cli.frames.feed import grid_of
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.frame import Frame, Pending
from mlrpca_cli.frames.parameters import FRAMES
from mlrpca_cli.frames.reader import Reader
from mlrpca_cli.frames.scales import Scales
from mlrpca_cli.frames.window import Window
from mlrpca_cli.rpca.matrix import Allocate
from mlrpca_cli.runtime.workers import Workers


class Sample(NamedTuple):
    """Sampled frames, at full size and reduced to cells."""

    window: Window
    cells: np.ndarray
    """Frames × cells down × cells across × channels: each frame as a `Feed` reduces it."""

    def some(self, frames: np.ndarray) -> "Sample":
        """The subset at these ascending indices into the sample."""
        if len(frames) == self.window.length:
            return self
        return Sample(self.window.some(frames), self.cells[frames])


def read_sample(
    footage: Footage,
    indices: Sequence[int],
    scales: Scales | None,
    allocate: Allocate,
    workers: Workers,
    progress: Progress,
) -> Sample | None:
    """Read scattered frames into one window.

    Parameters
    ----------
    footage : Footage
        The clip to sample.
    indices : sequence of int
        Ascending frame indices. Nearby frames that are cheaper to decode may be read instead.
    scales : Scales or None
        The display scales; None to choose them from the sample.
    allocate : Allocate
        Allocates the matrix.
    workers : Workers
        Threads for decoding and conversion.
    progress : Progress
        Receives the number of frames read so far.

    Returns
    -------
    Sample or None
        Up to `len(indices)` frames, in the input's units. None if fewer than two can be read.
    """
    grid, cells = grid_of(footage.shape), []

    def convert(frame: Pending) -> tuple[Frame, np.ndarray]:
        return frame.whole(), frame.reduced(grid)

    def frames(pending: Iterator[Pending]) -> Iterator[Frame]:
        for whole, reduced in workers.stream(convert, pending):
            cells.append(reduced)
            progress("sampling", len(cells), len(indices))
            yield whole

    with closing(footage.sample(indices, workers.threads)) as pending:
        first = list(islice(pending, 2))
        if len(first) < 2:
            return None
        reader = Reader(footage, frames(chain(first, pending)), len(indices), allocate, scales)
        window = reader.read(0, workers, silent)
    thinning = min(indices[-1] + 1 - indices[0], FRAMES.max_represented) / window.length
    thinning = max(thinning, 1)
    return Sample(
        replace(window, is_last=False, drifts=True, subsampling=thinning), np.array(cells)
    )
