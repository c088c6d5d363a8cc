"""Decode a video stream, and pass over the stretches that are not wanted."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from typing import Self, cast

import av
import numpy as np

from mlrpca_cli.readers.video.container import opened, packets
from mlrpca_cli.readers.video.index import REORDERED, PacketIndex, has_picture

LEAP = 64
"""Fewer packets than this are decoded rather than skipped."""

_INDEXED = ("mov", "matroska", "avi", "mpegts")


class Decoder:
    """One pass over a stream. Each frame's `pts` is the index of its packet."""

    def __init__(self, path: Path, index: PacketIndex, threads: int = 1) -> None:
        self._path, self._index, self._threads = path, index, threads
        self.fault: av.FFmpegError | None = None
        """The last error, if the decoder has met any."""
        self.damaged = False
        self.gaps = False
        """Whether packets have given no picture, after a long run of those that did."""
        self._seeks = True
        self.count: int | None = None
        """How many frames there are, once the end has been reached."""

    def __enter__(self) -> Self:
        self._open()
        return self

    def __exit__(self, *_: object) -> None:
        self._container.close()

    def numbered(self, wanted: range) -> Generator[tuple[int, av.VideoFrame], None, None]:
        """The wanted frames, numbered as if all before them had been decoded.

        A key frame's number is its packet's index, plus the later packets that are shown before
        it, less the packets that gave no picture. So a leap starts one key frame early, to count
        the former, and waits until the latter have stopped growing. It needs no times.
        """
        index, keys, upcoming = self._index, set(self._index.keys.tolist()), wanted.start
        recent: deque[int] = deque(maxlen=REORDERED)
        number, lost, since, steady, landing = 0, 0, 0, False, None
        for frame in self._frames():
            turn = frame.pts or 0
            if turn in keys:
                place = turn + sum(other > turn for other in recent)
                if landing is not None and turn >= landing:
                    number, landing = place - lost, None
                elif landing is None and place - number != lost:
                    lost, since, self.gaps = place - number, turn, self.gaps or steady
                steady = turn - since >= REORDERED
            recent.append(turn)
            if landing is not None:
                continue
            self.damaged |= frame.is_corrupt
            if number >= upcoming:
                if number in wanted:
                    yield number, frame
                upcoming += wanted.step * (1 + (number - upcoming) // wanted.step)
            number += 1
            if upcoming >= wanted.stop:
                return
            if steady and upcoming - number > LEAP:
                k = int(np.searchsorted(index.keys, upcoming + lost - REORDERED, "right")) - 1
                if k > 0 and index.keys[k - 1] > self._next + LEAP:
                    landing = int(index.keys[k])
                    self._leap(int(index.keys[k - 1]), landing)
        self.count = number

    def key_frame(self, turn: int) -> av.VideoFrame | None:
        """That of a packet which lies ahead, if it decodes by itself."""
        self._leap(turn, turn)
        packet = self._packet()
        frames = [*self._decoded(packet), *self._decoded(None)] if packet else []
        return next((frame for frame in frames if not frame.is_corrupt), None)

    def _open(self) -> None:
        self._container = opened(self._path)
        self._stream = cast(av.VideoStream, self._container.streams[self._index.stream])
        self._codec = self._stream.codec_context
        self._codec.thread_count, self._codec.thread_type = self._threads, "AUTO"
        self._packets = packets(self._container, self._stream)
        self._next = self._trusted = 0

    def _frames(self) -> Iterator[av.VideoFrame]:
        while packet := self._packet():
            yield from self._decoded(packet)
        yield from self._decoded(None)

    def _packet(self) -> av.Packet | None:
        for packet in self._packets:
            if packet is not None and packet.size:
                packet.pts, packet.dts = self._next, None
                self._next += has_picture(packet)
                return packet
        return None

    def _decoded(self, packet: av.Packet | None) -> Iterator[av.VideoFrame]:
        """The packet's frames, up to a leap."""
        try:
            frames = self._codec.decode(packet)
        except MemoryError:
            raise
        except av.FFmpegError as error:
            self.fault = error
            self.damaged |= self._next > self._trusted
            return
        expected = self._next
        yield from (frame for frame in frames if self._next == expected)

    def _leap(self, first: int, landing: int) -> None:
        """Go on from packet `first`. Until `landing`, frames may lack what they refer to."""
        index = self._index
        far = self._seeks and first > self._next + LEAP
        if far and self._container.format.name.startswith(_INDEXED) and not self._seek(first):
            self._container.close()
            self._open()
            self._seeks = False
        while self._next < min(first, len(index.times)) and self._packet():
            pass
        self._codec.flush_buffers()
        self._trusted = landing

    def _seek(self, first: int) -> bool:
        """Use the container's index to get near a packet. False if that led astray."""
        index = self._index
        try:
            self._container.seek(int(index.stamps[first - LEAP // 2]), stream=self._stream)
        except (av.FFmpegError, OverflowError):
            return False
        self._packets = packets(self._container, self._stream)
        met = next((p for p in self._packets if p is None or has_picture(p)), None)
        places = np.flatnonzero(index.positions[:first] == (met and met.pos))
        self._next = int(places[0]) + 1 if len(places) == 1 else 0
        return len(places) == 1


def key_frames(
    path: Path, index: PacketIndex, turns: Sequence[int], threads: int
) -> Generator[av.VideoFrame | None, None, None]:
    """Those of some rising packets. They need nothing of each other, so decoders take turns."""
    with ExitStack() as stack:
        decoders = [stack.enter_context(Decoder(path, index)) for _ in range(threads)]
        pool = stack.enter_context(ThreadPoolExecutor(threads, "mlrpca-decoder"))
        pending: deque[Future[av.VideoFrame | None]] = deque()
        for turn, decoder in zip(turns, cycle(decoders)):
            if len(pending) == threads:  # the oldest is this decoder's
                yield pending.popleft().result()
            pending.append(pool.submit(decoder.key_frame, turn))
        yield from (future.result() for future in pending)
