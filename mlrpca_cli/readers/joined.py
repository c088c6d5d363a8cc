"""Concatenate the parts of a recording into one clip."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime, timedelta
from itertools import accumulate, groupby
from pathlib import Path
from typing import Self

from mlrpca_cli.readers.chapters import are_apart
from mlrpca_cli.readers.source import (
    MOST_FRAMES,
    Decoded,
    Decodings,
    Frames,
    Ready,
    Source,
    common_type,
    conformed,
)
from mlrpca_cli.usage.errors import MlrpcaError


class Joined(Source):
    """Several sources played back to back, with continuous frame indices and times."""

    def __init__(self, path: Path, sources: list[Source]) -> None:
        first, self._sources = sources[0], sources
        for source in sources:
            if source.shape[:2] != first.shape[:2] or (source.kind == "matrix") != (
                first.kind == "matrix"
            ):
                raise MlrpcaError(
                    f"{source.path} is {source.shape[1]}x{source.shape[0]} and {first.path} is "
                    f"{first.shape[1]}x{first.shape[0]}; join only the parts of one recording, "
                    "which --pattern can pick"
                )
        shape = *first.shape[:2], max(source.shape[2] for source in sources)
        dtype = common_type(path, {source.dtype for source in sources})
        super().__init__(path, sum(source.count for source in sources), shape, dtype)
        self.kind = "video" if any(source.kind == "video" for source in sources) else first.kind
        self.channel = first.channel
        self.colour, self.profile = first.colour, first.profile
        self.graded, self.field_order = first.graded, first.field_order
        self.pixel_aspect = first.pixel_aspect
        self.channel_axis = any(source.channel_axis for source in sources)
        self.lossy = any(source.lossy for source in sources)
        self.has_sound = any(source.has_sound for source in sources)
        self.parts = [part for source in sources for part in source.parts]
        self.resident_bytes = max(source.resident_bytes for source in sources) + sum(
            source.resident_bytes for source in sources[1:] if source.kind in ("array", "matrix")
        )
        self.began = first.began
        self._update_offsets()
        # Stacks with a clock may play at some other speed, so the first one's rate is used.
        rates = [s.fps for s in sources if s.kind == "video" or s.times is None]
        self.uneven = any(s.uneven for s in sources) or any(
            abs(rate / first.fps - 1) > 1e-3 for rate in rates
        )
        self.fps = self.count / self._seconds[-1] if self.uneven else first.fps
        self.timed = any(source.timed for source in sources)
        if self.kind == "matrix" and len(sources) > 2 and len({s.count for s in sources}) == 1:
            self.warnings.append(
                f"the matrices of {path} are put side by side; if each is a frame, stack them "
                "into one array instead"
            )
        self._gather()

    def clone(self) -> Self:
        """Return a copy, with copies of its parts, that has its own warnings and skipped frames."""
        clone = super().clone()
        clone._sources = [source.clone() for source in self._sources]
        return clone

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        """Yield (frame index, frame) pairs across the parts, in their common channels and dtype."""
        with closing(self.decoded(start, end, step)) as frames:
            yield from ((number, frame.whole()) for number, frame in frames)

    def sample(self, numbers: Sequence[int]) -> Decodings:
        """Sample each part at its share of the ascending indices. See `Source.sample`."""
        for k, own in groupby(numbers, self._part):
            offset, source = self._starts[k], self._sources[k]
            with closing(source.sample([number - offset for number in own])) as frames:
                yield from ((offset + n, self._conformed(source, frame)) for n, frame in frames)

    def decoded(self, start: int = 0, end: int | None = None, step: int = 1) -> Decodings:
        """Yield unconverted frames across the parts, updating offsets if a part's count changes."""
        wanted = range(start, 2 * MOST_FRAMES if end is None else end, step)
        for k, source in enumerate(self._sources):
            offset, source.threads, expected = self._starts[k], self.threads, source.count
            own = wanted[max(0, -(-(self._starts[k] - start) // step)) :]
            if not own or own.start - offset >= source.count:
                continue
            with closing(source.decoded(own.start - offset, own.stop - offset, step)) as frames:
                yield from ((offset + n, self._conformed(source, frame)) for n, frame in frames)
            if source.count != expected:  # a video's count is exact only once it is decoded
                self._update_offsets()
        self._gather()

    def time(self, number: int) -> float:
        """Return a frame's start time in seconds, including the durations of earlier parts."""
        k = self._part(number)
        return self._seconds[k] + self._sources[k].time(number - self._starts[k])

    def clock_time(self, number: int) -> datetime | None:
        """Return a frame's wall-clock time, from its own part's timestamp.

        Chapters that all carry the first chapter's timestamp count on from that.
        """
        k = first = self._part(number)
        while first and are_apart(*self._sources[first - 1 : first + 1]) is False:
            first -= 1
        own, began = self._sources[k], self._sources[first].began
        if first == k or began is None:
            return own.clock_time(number - self._starts[k])
        return began + timedelta(seconds=round(self.time(number) - self._seconds[first], 6))

    def locate(self, frames: range) -> tuple[Source, range]:
        """Return the part that holds all of `frames` (or else self), and their indices in it."""
        if (k := self._part(frames.start)) != self._part(frames.stop - 1):
            return self, frames
        offset = self._starts[k]
        return self._sources[k].locate(range(frames.start - offset, frames.stop - offset))

    def pieces(self, frames: range) -> list[tuple[Source, range, int]]:
        """See `Source.pieces`."""
        found = []
        for start, source in zip(self._starts, self._sources, strict=False):
            own = range(max(frames.start - start, 0), min(frames.stop - start, source.count))
            found += [(source, own, start + own.start)] * bool(own)
        return found

    def _part(self, number: int) -> int:
        return min(bisect_right(self._starts, number), len(self._sources)) - 1

    def _conformed(self, source: Source, frame: Decoded) -> Decoded:
        if (source.shape, source.dtype) == (self.shape, self.dtype):
            return frame
        picture = conformed(frame.whole(), self.shape, self.dtype)
        assert not isinstance(picture, str)
        return Ready(picture)

    def _update_offsets(self) -> None:
        self._starts = list(accumulate((s.count for s in self._sources), initial=0))
        self._seconds = list(accumulate((s.time(s.count) for s in self._sources), initial=0.0))
        self.count = self._starts[-1]

    def _gather(self) -> None:
        """Move the parts' warnings and skipped frame indices to this source."""
        for start, source in zip(self._starts, self._sources, strict=False):
            self.warnings += source.warnings[: max(0, 20 - len(self.warnings))]
            self.skipped += [start + number for number in source.skipped]
            source.warnings, source.skipped = [], []
