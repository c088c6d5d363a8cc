"""Decode a video stream, seeking past the segments that are not wanted."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import cycle
from typing import Self

import av
import numpy as np
from av.video.frame import PictureType

from mlrpca_cli.readers.video.demuxer import LEAP, Medium
from mlrpca_cli.readers.video.index import REORDERED

_HIDDEN = -1
"""The `pts` given to a packet that is decoded only as a reference for others."""


class Decoder:
    """One pass over a stream. Each frame's `pts` is the index of its packet."""

    def __init__(self, medium: Medium, threads: int = 1) -> None:
        self._medium, self._index, self._threads = medium, medium.index, threads
        self.fault: av.FFmpegError | None = None
        """The last error, if the decoder has met any."""
        self.damaged = False
        self.gaps = False
        """Whether packets failed to give a frame after a long run that decoded normally."""
        self.count: int | None = None
        """How many frames there are, once the end has been reached."""
        self.pre_roll: int | None = None
        """How many packets had been read when seeking first became safe."""

    def __enter__(self) -> Self:
        self._demuxer, self._trusted = self._medium.demuxer(), 0
        self._codec = self._demuxer.stream.codec_context
        self._codec.thread_count, self._codec.thread_type = self._threads, "AUTO"
        return self

    def __exit__(self, *failure: object) -> None:
        self._demuxer.__exit__(*failure)

    def numbered(self, wanted: range) -> Generator[tuple[int, av.VideoFrame], None, None]:
        """Yield (frame index, frame) for `wanted`, indexed as in a decode from the start.

        A key frame's index is its packet's index, plus the later packets that are shown before it,
        less the packets that gave no frame. So a seek starts one key frame early, to count the
        former, and waits until the latter have stopped growing. No timestamps are needed.
        """
        index, keys, upcoming = self._index, set(self._index.keys.tolist()), wanted.start
        recent: deque[int] = deque(maxlen=REORDERED)
        number, lost, since, steady, landing = 0, 0, 0, False, None
        for frame in self._frames():
            turn = frame.pts or 0
            if len(keys) == len(index.times) and not frame.key_frame:
                keys, steady = set(), False  # an AVI without its index calls every frame a key
            if turn in keys:
                position = turn + sum(other > turn for other in recent)
                if landing is not None and turn >= landing:
                    number, landing = position - lost, None
                elif landing is None and position - number != lost:
                    lost, since, self.gaps = position - number, turn, self.gaps or steady
                steady = turn - since >= REORDERED
                if steady and self.pre_roll is None:
                    self.pre_roll = self._demuxer.turn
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
                if k > 0 and index.keys[k - 1] > self._demuxer.turn + LEAP:
                    landing = int(index.keys[k])
                    self._leap(int(index.keys[k - 1]), landing)
        self.count = number

    def key_frame(self, turn: int) -> av.VideoFrame | None:
        """Decode the upcoming packet at index `turn` alone.

        None unless it is an intact key frame.
        """
        if turn and not self._demuxer.turn:  # the first may have a palette, for all that follow
            deque(self._decoded(self._packet()), 0)
        self._leap(turn, turn)
        packet = self._packet()
        frames = [*self._decoded(packet), *self._decoded(None)] if packet else []
        whole = (x for x in frames if x.key_frame and x.pict_type <= PictureType.I)
        return next((frame for frame in whole if not frame.is_corrupt), None)

    def _frames(self) -> Iterator[av.VideoFrame]:
        while packet := self._packet():
            yield from self._decoded(packet)
        yield from self._decoded(None)

    def _packet(self) -> av.Packet | None:
        if (read := self._demuxer.read()) is None:
            return None
        read.packet.pts, read.packet.dts = _HIDDEN if read.turn is None else read.turn, None
        return read.packet

    def _decoded(self, packet: av.Packet | None) -> Iterator[av.VideoFrame]:
        """Yield the packet's frames, stopping if a seek happens meanwhile."""
        expected = self._demuxer.turn
        try:
            frames = self._codec.decode(packet)
        except MemoryError:
            raise
        except av.FFmpegError as error:
            self.fault = error
            self.damaged |= expected > self._trusted
            return
        yield from (x for x in frames if self._demuxer.turn == expected and x.pts != _HIDDEN)

    def _leap(self, first: int, landing: int) -> None:
        """Seek to packet `first`. Until packet `landing`, frames may lack their references."""
        self._demuxer.skip_to(first)
        self._codec.flush_buffers()
        self._trusted = landing


def key_frames(
    medium: Medium, turns: Sequence[int], threads: int = 1
) -> Generator[av.VideoFrame | None, None, None]:
    """Decode the key frames at these ascending packet indices, on parallel decoders."""
    with ExitStack() as stack:
        decoders = [stack.enter_context(Decoder(medium)) for _ in range(threads)]
        pool = stack.enter_context(ThreadPoolExecutor(threads, "mlrpca-decoder"))
        pending: deque[Future[av.VideoFrame | None]] = deque()
        for turn, decoder in zip(turns, cycle(decoders)):
            if len(pending) == threads:  # the oldest is this decoder's
                yield pending.popleft().result()
            pending.append(pool.submit(decoder.key_frame, turn))
        yield from (future.result() for future in pending)
