"""Copy stretches of a video into files of their own, with their sound and without decoding.

The file is read once from its beginning, and its packets are counted as its index counted them.
That holds in every container, which seeking does not.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer

from mlrpca_cli.readers.source import Excerpt
from mlrpca_cli.readers.video.container import opened, packets
from mlrpca_cli.readers.video.index import PacketIndex, has_picture
from mlrpca_cli.storage.layout import file_url
from mlrpca_cli.usage.errors import is_out_of_room

FARTHEST_KEY = 10
"""In seconds. With a longer lead, a viewer would wonder where the event is."""

INTERLEAVING = 3
"""In seconds, how far from its pictures a file may store their sound."""

_FOR_BROWSERS = {"h264", "hevc", "av1", "vp9", "aac", "mp3", "opus", "flac"}
"""These go into MP4."""

_KEPT = ("mp4", "mov", "avi")
"""Other codecs stay in these containers, and otherwise go into Matroska or QuickTime."""


class _Cut:
    """One excerpt, from `start` to `end` on the index's clock. If it fails, it has no path."""

    def __init__(self, excerpt: Excerpt, index: PacketIndex, times: tuple[float, float]) -> None:
        self._excerpt, self._index, (self.start, self.end) = excerpt, index, times
        self.path: Path | None = None
        self.turns = range(0)
        """The packets with a picture that it takes."""
        self._open, self._given = ExitStack(), iter(list[av.Packet]())
        keys = index.keys[index.times[index.keys] <= self.start + 1e-6]
        near = len(keys) and self.start - index.times[keys[-1]] <= FARTHEST_KEY
        if near and not excerpt.pictures:
            self.start = float(index.times[keys[-1]])
            self.turns = range(keys[-1], np.flatnonzero(index.times < self.end - 1e-6)[-1] + 1)

    def begin(self, container: InputContainer, sounds: list[Any], zero: float) -> None:
        """`zero` is the container's time for the index's."""
        video: Any = container.streams[self._index.stream]
        self._origin, own = zero + self.start, container.format.name.split(",")[0]
        for choice in range(3):
            with self._attempt():
                if self._excerpt.pictures:
                    given = self._open.enter_context(opened(self._excerpt.pictures))
                    video, own = given.streams.video[0], "mov"
                    self._given = (packet for packet in given.demux() if packet.size)
                codecs = {one.codec_context.codec.canonical_name for one in (video, *sounds)}
                # AVI alone can do without the times of showing.
                best = "mp4" if codecs <= _FOR_BROWSERS and own != "avi" else own
                self._start((best if best in _KEPT else "mkv", "mov", "mkv")[choice], video, sounds)
                return

    def picture(self, packet: av.Packet, turn: int) -> None:
        """One that follows the key frame but is shown before it would lack its references."""
        if self.path and turn in self.turns and self._index.times[turn] >= self.start:
            with self._attempt():
                self._write(packet, self._video, self._origin)

    def sound(self, packet: av.Packet, seconds: float) -> None:
        if self.path and self.start <= seconds < self.end:
            with self._attempt():
                self._catch_up(seconds - self.start)
                self._write(packet, self._sounds[packet.stream_index], self._origin)

    def finish(self) -> None:
        if self.path:
            with self._attempt():
                self._catch_up(np.inf)
                self._open.close()

    def close(self) -> None:
        with suppress(av.FFmpegError):
            self._open.close()

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """A container may refuse a codec, or a recorder's disorderly times."""
        try:
            yield
        except (av.FFmpegError, ValueError) as error:
            if isinstance(error, MemoryError) or is_out_of_room(error):
                raise
            self.close()
            if self.path:
                self.path.unlink(missing_ok=True)
            self.path = None

    def _start(self, kind: str, video: Any, sounds: list[Any]) -> None:
        self.path = self._excerpt.stem.with_suffix(f".{kind}")
        options = {"fflags": "+bitexact"} | ({"movflags": "+faststart"} if kind == "mp4" else {})
        self._output = av.open(file_url(self.path), "w", container_options=options)
        self._open.callback(self._output.close)
        copy = partial(self._output.add_stream_from_template, opaque=True)
        self._video, self._sounds = copy(video), {one.index: copy(one) for one in sounds}
        self._output.start_encoding()

    def _catch_up(self, seconds: float) -> None:
        """Write the pictures that were given, up to some time."""
        for packet in self._given:
            self._write(packet, self._video, 0)
            if _seconds(packet) > seconds:
                return

    def _write(self, packet: av.Packet, stream: Any, origin: float) -> None:
        """A copy, since muxing takes a packet's data and excerpts may overlap."""
        made: Any = av.Packet(bytes(packet))
        made.stream, made.time_base, made.is_keyframe = stream, packet.time_base, packet.is_keyframe
        shift = round(Fraction(origin) / (packet.time_base or 1))
        made.pts, made.dts = (None if t is None else t - shift for t in (packet.pts, packet.dts))
        made.duration = packet.duration or 0
        self._output.mux(made)


def cut(
    path: Path,
    index: PacketIndex,
    excerpts: Sequence[Excerpt],
    times: Sequence[tuple[float, float]],
    tell: Callable[[], None],
) -> list[Path | None]:
    """See `Source.cut`. The `times` of each excerpt are on the index's clock."""
    cuts = [_Cut(excerpt, index, own) for excerpt, own in zip(excerpts, times, strict=True)]
    with opened(path) as container, ExitStack() as stack:
        timed = index.shown_order or container.format.name == "avi"
        if index.damaged or not timed or container.format.name in ("gif", "apng"):
            return [None] * len(cuts)
        video = container.streams[index.stream]
        sounds = [stream for stream in container.streams.audio if stream.codec_context]
        zero = float(index.stamps.min() * (video.time_base or 0))
        useful = (
            one
            for one, x in zip(cuts, excerpts, strict=True)
            if one.turns or (x.pictures and sounds)
        )
        waiting, going = deque(sorted(useful, key=lambda one: one.start)), list[_Cut]()
        turn, now = -1, 0.0
        for packet in stack.enter_context(closing(packets(container, video, *sounds))):
            if packet is None or not (waiting or going):
                break
            if shows := packet.stream_index == index.stream and has_picture(packet):
                turn = min(turn + 1, len(index.times) - 1)
                now = index.times[turn]
                tell()
            while waiting and waiting[0].start < now + INTERLEAVING:
                going.append(stack.enter_context(closing(waiting.popleft())))
                going[-1].begin(container, sounds, zero)
            for one in going.copy():
                if shows:
                    one.picture(packet, turn)
                elif packet.size and packet.stream_index != index.stream:
                    one.sound(packet, _seconds(packet) - zero)
                if now > one.end + INTERLEAVING:
                    one.finish()
                    going.remove(one)
        for one in going:
            one.finish()
    return [one.path for one in cuts]


def _seconds(packet: av.Packet) -> float:
    ticks = packet.dts if packet.pts is None else packet.pts
    return np.nan if ticks is None else float(ticks * (packet.time_base or 0))
