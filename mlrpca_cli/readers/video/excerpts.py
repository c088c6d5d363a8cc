"""Copy intervals of a video into files of their own, with their sound and without decoding.

A container may refuse a codec, or take it and lose what is needed to show it. So each copy is
opened again, and one that does not show the input's picture is made anew in the next container.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from mlrpca_cli.readers.source import Clip, Excerpt
from mlrpca_cli.readers.video.container import opened
from mlrpca_cli.readers.video.demuxer import Demuxer, Medium
from mlrpca_cli.readers.video.index import PacketIndex
from mlrpca_cli.usage.errors import is_out_of_room

FARTHEST_KEY = 10
"""The longest pre-roll from a key frame, in seconds. With more, the event is hard to find."""

INTERLEAVING = 3
"""How far, in seconds, a file may store audio from the video that it belongs to."""

REACH = FARTHEST_KEY + 2 * INTERLEAVING
"""In seconds, how far beyond an excerpt its copying reads."""

_FOR_MP4 = {"h264", "hevc", "av1", "vp9", "aac", "mp3", "opus", "flac"}
_FOR_WEBM = {"vp8", "vp9", "av1", "vorbis", "opus"}
"""Browsers play these codecs in those containers."""


class _Packaging(NamedTuple):
    """A container, by its suffix, and whether the video keeps its codec's tag in it."""

    suffix: str
    keeps_tag: bool


def _packagings(own: str, codecs: set[str]) -> list[_Packaging]:
    """List the containers to try, best first, for streams from a container of format `own`."""
    playable = ["mp4"] * (codecs <= _FOR_MP4) + ["webm"] * (codecs <= _FOR_WEBM)
    # AVI alone can do without presentation timestamps.
    first = ["avi"] if own == "avi" else [*playable, "mov" if own == "mov" else "mkv"]
    suffixes = dict.fromkeys([*first, "mov", "mkv", "avi"])
    return [_Packaging(suffix, keeps_tag) for suffix in suffixes for keeps_tag in (True, False)]


def key_before(index: PacketIndex, seconds: float) -> int:
    """The packet with which a copy from this time would begin, or -1 if none is near enough."""
    keys = index.keys[index.times[index.keys] <= seconds + 1e-6]
    return int(keys[-1]) if len(keys) and seconds - index.times[keys[-1]] <= FARTHEST_KEY else -1


class _Cut:
    """One excerpt, from `start` to `end` on the index's clock. If it fails, it has no path."""

    def __init__(self, excerpt: Excerpt, index: PacketIndex, times: tuple[float, float]) -> None:
        self.excerpt, self._index, (self.start, self.end) = excerpt, index, times
        self.path: Path | None = None
        self.turns = range(0)
        """The indices of the video packets to copy."""
        self._open, self._given = ExitStack(), iter(list[av.Packet]())
        if (key := key_before(index, self.start)) >= 0 and not excerpt.pictures:
            self.start = float(index.times[key])
            self.turns = range(key, np.flatnonzero(index.times < self.end - 1e-6)[-1] + 1)
        self.lead_in = max(float(times[0] - self.start), 0.0)

    def begin(self, demuxer: Demuxer, packaging: _Packaging, zero: float) -> None:
        """Open the output.

        `zero` is the container's timestamp, in seconds, of the index's time 0.
        """
        video: Any = demuxer.stream
        self._origin = zero + self.start
        with self._attempt():
            if self.excerpt.pictures:
                given = self._open.enter_context(opened(self.excerpt.pictures))
                video = given.streams.video[0]
                self._given = (packet for packet in given.demux() if packet.size)
            self._start(packaging, video, demuxer.sounds)

    def picture(self, packet: av.Packet, turn: int) -> None:
        """Copy a video packet, unless it is shown before the key frame and so lacks references."""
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

    def discard(self) -> None:
        self.close()
        if self.path:
            self.path.unlink(missing_ok=True)
        self.path = None

    @contextmanager
    def _attempt(self) -> Iterator[None]:
        """Discard the cut if the container refuses a codec or disordered timestamps."""
        try:
            yield
        except (av.FFmpegError, ValueError) as error:
            if isinstance(error, MemoryError) or is_out_of_room(error):
                raise
            self.discard()

    def _start(self, packaging: _Packaging, video: Any, sounds: list[Any]) -> None:
        suffix = packaging.suffix
        self.path = self.excerpt.stem.with_suffix(f".{suffix}")
        options = {"fflags": "+bitexact"} | ({"movflags": "+faststart"} if suffix == "mp4" else {})
        # PyAV would never close a file of its own whose header is refused. To move an MP4's index
        # to the front, FFmpeg opens it again by its name.
        file = self._open.enter_context(self.path.absolute().open("wb", buffering=0))
        format = {"mkv": "matroska"}.get(suffix, suffix)
        self._output = av.open(file, "w", format, container_options=options)
        self._open.callback(self._output.close)
        self._video = self._copy_of(video)
        self._sounds = {one.index: self._copy_of(one) for one in sounds}
        context = self._video.codec_context
        if packaging.keeps_tag:  # for raw video, it alone names the layout; Apple's players ask it
            context.codec_tag = video.codec_context.codec_tag
        if video.sample_aspect_ratio:  # the container's, which overrides the codec's
            context.sample_aspect_ratio = video.sample_aspect_ratio
        if video.guessed_rate:
            context.framerate = video.guessed_rate
        self._output.start_encoding()

    def _copy_of(self, stream: Any) -> Any:
        copy = self._output.add_stream_from_template(stream, opaque=True)
        copy.disposition = stream.disposition
        copy.metadata.update(
            (k, v) for k, v in stream.metadata.items() if k in ("language", "title")
        )
        return copy

    def _catch_up(self, seconds: float) -> None:
        """Write the packets of `excerpt.pictures` up to this time."""
        for packet in self._given:
            self._write(packet, self._video, 0)
            if _seconds(packet) > seconds:
                return

    def _write(self, packet: av.Packet, stream: Any, origin: float) -> None:
        self._output.mux(retimed(packet, stream, origin))


def retimed(packet: av.Packet, stream: Any, origin: float) -> av.Packet:
    """A copy of a packet for another stream, whose time 0 is `origin`, in seconds.

    Muxing consumes a packet's data, and excerpts may overlap.
    """
    made: Any = av.Packet(bytes(packet))
    made.stream, made.time_base, made.is_keyframe = stream, packet.time_base, packet.is_keyframe
    shift = round(Fraction(origin) / (packet.time_base or 1))
    made.pts, made.dts = (None if t is None else t - shift for t in (packet.pts, packet.dts))
    made.duration = packet.duration or 0
    for side in packet.iter_sidedata():
        made.set_sidedata(side)
    return made


def cut(
    medium: Medium,
    excerpts: Sequence[Excerpt],
    times: Sequence[tuple[float, float]],
    keys: Collection[int],
    is_faithful: Callable[[Path, int], bool],
    tell: Callable[[], None],
) -> list[Clip | None]:
    """Implement `Source.cut`. `times` has each excerpt's start and end in the index's seconds.

    A copy may begin at any packet in `keys`. `is_faithful(path, key)` says whether a file's first
    frame matches that key frame.
    """
    index = medium.index
    cuts = [_Cut(excerpt, index, own) for excerpt, own in zip(excerpts, times, strict=True)]
    with medium.demuxer(with_sound=True) as demuxer:
        own = demuxer.container.format.name.split(",")[0]
        contexts = (stream.codec_context for stream in (demuxer.stream, *demuxer.sounds))
        video, *sounds = (one.codec.canonical_name if one else "" for one in contexts)
    if index.damaged or not (index.shown_order or own == "avi") or own in ("gif", "apng"):
        return [None] * len(cuts)
    copied = [one for one in cuts if one.turns and one.turns.start in keys]
    dubbed = [one for one in cuts if one.excerpt.pictures and sounds]
    for waiting, packagings in (
        (copied, _packagings(own, {video, *sounds})),
        (dubbed, _packagings("mov", {"h264", *sounds})),
    ):
        for packaging in packagings:
            if waiting := [one for one in waiting if not one.path]:
                _copy(medium, waiting, packaging, tell)
            for one in waiting:
                if one.path and one.turns and not is_faithful(one.path, one.turns.start):
                    one.discard()
    return [Clip(one.path, one.lead_in) if one.path else None for one in cuts]


def _copy(
    medium: Medium, cuts: Sequence[_Cut], packaging: _Packaging, tell: Callable[[], None]
) -> None:
    """Make some cuts in one pass. A container that refuses the streams is not tried further."""
    index = medium.index
    waiting, going = deque(sorted(cuts, key=lambda one: one.start)), list[_Cut]()
    reached, now = np.maximum.accumulate(index.times), -np.inf
    with medium.demuxer(with_sound=True) as demuxer, ExitStack() as stack:
        zero = float(index.stamps.min() * (demuxer.stream.time_base or 0))
        while waiting or going:
            # Cuts that share a key frame must all be open before any packet is read.
            if waiting and (
                not going or waiting[0].start < max(now, going[0].start) + INTERLEAVING
            ):
                one = stack.enter_context(closing(waiting.popleft()))
                one.begin(demuxer, packaging, zero)
                if not one.path:
                    break
                if not going:
                    demuxer.skip_to(int(reached.searchsorted(one.start - INTERLEAVING)))
                going.append(one)
                continue
            if (read := demuxer.read()) is None:
                break
            if read.turn is not None:
                now = index.times[min(read.turn, len(index.times) - 1)]
                tell()
            for one in going.copy():
                if read.turn is not None:
                    one.picture(read.packet, read.turn)
                elif read.packet.stream_index != index.stream:
                    one.sound(read.packet, _seconds(read.packet) - zero)
                if now > one.end + INTERLEAVING:
                    one.finish()
                    going.remove(one)
        for one in going:
            one.finish()


def _seconds(packet: av.Packet) -> float:
    ticks = packet.dts if packet.pts is None else packet.pts
    return np.nan if ticks is None else float(ticks * (packet.time_base or 0))
