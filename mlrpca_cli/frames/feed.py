"""Frames on their way past a model: decoded ahead on a thread, then reduced to cells."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.frame import Frame, Pending
from mlrpca_cli.frames.parameters import FRAMES

GROUP_ENTRIES, AHEAD = 24 << 20, 2
"""Frames travel in groups of about this size, so many of which are decoded ahead."""


class Arrival(NamedTuple):
    """A decoded frame, and its means over cells."""

    frame: Pending
    cells: np.ndarray
    """See `Pending.reduced`."""


def cell_side(shape: tuple[int, ...]) -> int:
    """The side of a cell in pixels, for frames of this shape."""
    return 2 if shape[0] * shape[1] <= FRAMES.fine_cell_pixels else 4


def grid_of(shape: tuple[int, ...]) -> tuple[int, int]:
    """The cells down and across."""
    side = cell_side(shape)
    return max(1, shape[0] // side), max(1, shape[1] // side)


def held_bytes(footage: Footage) -> int:
    """The most memory that the frames in a `Feed` take."""
    frame = max(math.prod(footage.source.shape), footage.rows) * footage.dtype.itemsize
    return (AHEAD + 2) * _group_size(footage) * frame


def _group_size(footage: Footage) -> int:
    return max(1, min(32, GROUP_ENTRIES // max(math.prod(footage.source.shape), footage.rows)))


class Feed:
    """A queue of all the footage's frames, at whose head one can look before taking."""

    def __init__(self, footage: Footage, threads: int) -> None:
        # One thread is left for the rest. On two, a decoder of two is slower than one.
        self._frames, self._grid = footage.pending(max(threads - 1, 1)), grid_of(footage.shape)
        self.group, self.expected = _group_size(footage), footage.count
        self._head: deque[Arrival] = deque()
        self.last: Pending | None = None
        """The latest frame that was taken."""

    def __enter__(self) -> Self:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="mlrpca-decoder")
        self._coming = deque([self._thread.submit(self._decode)])
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._frames.close()

    def peek(self, count: int) -> Sequence[Arrival]:
        """So many of the next frames, or all that are left."""
        while len(self._head) < count and self._coming:
            self._coming += (
                self._thread.submit(self._decode) for _ in range(AHEAD - len(self._coming) + 1)
            )
            if group := self._coming.popleft().result():
                self._head += (Arrival(x, x.reduced(self._grid)) for x in group)
            else:
                self._coming.clear()
        return list(islice(self._head, count))

    def take(self, count: int) -> None:
        """Drop so many frames from the head."""
        for _ in range(count):
            self.last = self._head.popleft().frame

    def until(self, ends: Callable[[Arrival], bool]) -> Iterator[Frame]:
        """Take frames until one `ends` them. The very last is never left alone."""
        while (ahead := self.peek(2)) and (len(ahead) < 2 or not ends(ahead[0])):
            self.take(1)
            yield ahead[0].frame.whole()

    def _decode(self) -> list[Pending]:
        return list(islice(self._frames, self.group))
