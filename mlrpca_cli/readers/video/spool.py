"""Keep the packets that arrive on a pipe, just as its one demuxer gave them.

They lie in numbered files, so that those which are no longer needed can be deleted. Nothing is put
into another container: a decoder gets the same packets and parameters as from a file of the stream.
"""

import marshal
from bisect import bisect_right
from collections.abc import Generator
from io import BytesIO
from itertools import count, islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

import av
from av.container import InputContainer
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from mlrpca_cli.readers.video.container import STREAM_NAME, late_tracks, opened_pipe, packets
from mlrpca_cli.readers.video.demuxer import Demuxed, Demuxer
from mlrpca_cli.readers.video.index import REORDERED, Listing, PacketIndex, has_picture

PART_FRAMES, PART_BYTES = 1000, 64 << 20
"""A spool file ends after this many frames or this many bytes, whichever comes first."""


class Header(NamedTuple):
    """A packet without its data, under PyAV's names."""

    stream_index: int
    size: int
    pos: int | None
    pts: int | None
    dts: int | None
    duration: int | None
    is_keyframe: bool
    is_corrupt: bool
    is_discard: bool


class Part(NamedTuple):
    """A finished file of the spool."""

    file: Path
    headers: list[tuple[Header | None, int]]
    """Each packet's header (None for a demuxing failure), with the file offset after the packet."""
    is_last: bool
    late_tracks: set[str]

    def without_its_end(self) -> "Part":
        """Drop each track's last packet, which an interrupted stream leaves incomplete."""
        lasts = {one.stream_index: k for k, (one, _) in enumerate(self.headers) if one and one.size}
        kept = [x for k, x in enumerate(self.headers) if x[0] and k not in lasts.values()]
        return self._replace(headers=kept)


def spooled(container: InputContainer, head: bytes, folder: Path) -> Generator[Part, None, None]:
    """Store a container's pictures and sound, and give each part once it is complete."""
    videos = {stream.index for stream in container.streams.video}
    kept = videos | {stream.index for stream in container.streams.audio}
    arriving = (
        _restamped(container, head) if container.format.name == "mpeg" else packets(container)
    )
    for number in count():
        path, headers, frames, is_last = folder / f"{number:06d}.packets", [], 0, True
        with path.open("wb") as file:
            for packet in arriving:
                header = None if packet is None else _header(packet)
                if packet is not None and packet.size and packet.stream_index in kept:
                    sides = [(x.data_type, bytes(x)) for x in packet.iter_sidedata()]
                    marshal.dump((tuple(header or ()), sides), file)
                    file.write(packet)
                    frames += packet.stream_index in videos
                headers.append((header, file.tell()))
                if frames >= PART_FRAMES or (frames and file.tell() >= PART_BYTES):
                    is_last = False
                    break
        yield Part(path, headers, is_last, late_tracks(container) if is_last else set())
        if is_last:
            return


def _restamped(container: InputContainer, head: bytes) -> Generator[av.Packet | None, None, None]:
    """The packets of a program stream, which leaves the times of small pictures to be worked out.

    FFmpeg gets those of the first wrong, unless it can go back once it knows the frame rate.
    """
    arriving = packets(container)
    with opened_pipe(BytesIO(head)) as rewound:
        for known, packet in zip(islice(packets(rewound), 2 * REORDERED), arriving, strict=False):
            if known and packet and bytes(known) == bytes(packet):
                packet.pts, packet.dts, packet.duration = known.pts, known.dts, known.duration
            yield packet
    yield from arriving


def _header(packet: av.Packet) -> Header:
    return Header._make(getattr(packet, name) for name in Header._fields)


class Stored(NamedTuple):
    """A spool file whose packets have been indexed."""

    file: Path
    turns: range
    """The positions of its pictures in the `PacketIndex`."""
    ends: list[int]
    """The file offset after each of those packets."""


class Spool:
    """The spool files received so far. `head` is the bytes from which FFmpeg probed the stream."""

    def __init__(self, head: bytes) -> None:
        self._head, self._stream = head, -1
        with self.opened() as container:
            self._listing = Listing(container)
        self.parts: list[Stored] = []
        self.pictures, self.is_whole = 0, False

    def opened(self) -> InputContainer:
        """A container that has the stream's parameters, and can seek no more than a pipe."""
        return opened_pipe(SimpleNamespace(read=BytesIO(self._head).read))

    def add(self, part: Part) -> None:
        """List the next part. The first one settles which video track is read."""
        for header, _ in part.headers:
            self._listing.add(header)
        if self._stream < 0:
            self._stream = self._listing.chosen(STREAM_NAME)
        ends = [
            end
            for header, end in part.headers
            if header and header.stream_index == self._stream and has_picture(header)
        ]
        self.parts.append(Stored(part.file, range(self.pictures, self.pictures + len(ends)), ends))
        self.pictures, self.is_whole = self.pictures + len(ends), part.is_last
        self._listing.late = part.late_tracks

    def snapshot(self) -> "Snapshot":
        """Return a `Medium` of the stream as far as it has arrived."""
        with self.opened() as container:
            index = self._listing.index(container, self._stream, self.is_whole)
        return Snapshot(STREAM_NAME, index, self)


class Snapshot:
    """The `Medium` of a pipe."""

    def __init__(self, path: Path, index: PacketIndex, spool: Spool) -> None:
        self.path, self.index, self._spool = path, index, spool

    def demuxer(self, with_sound: bool = False) -> Demuxer:
        """A pass from the first packet. It ends at a deleted part, unless it skips that."""
        return _Replay(self._spool, self.index, with_sound)


class _Replay(Demuxer):
    def __init__(self, spool: Spool, index: PacketIndex, with_sound: bool) -> None:
        super().__init__(spool.opened(), index, with_sound)
        self._parts = list(spool.parts)
        self._wanted = {stream.index: stream for stream in (self.stream, *self.sounds)}
        self._packets = self._from(0, 0)

    def __exit__(self, *failure: object) -> None:
        self._packets.close()
        super().__exit__(*failure)

    def read(self) -> Demuxed | None:
        return next(self._packets, None)

    def skip_to(self, turn: int) -> None:
        if (turn := min(turn, len(self._index.times))) > self.turn:
            k = bisect_right(self._parts, turn - 1, key=lambda part: part.turns.stop)
            self._packets.close()
            self._packets = self._from(k, self._parts[k].ends[turn - 1 - self._parts[k].turns[0]])
            self.turn = turn

    def _from(self, first: int, offset: int) -> Generator[Demuxed, None, None]:
        for part in self._parts[first:]:
            if not part.file.exists():
                return
            with part.file.open("rb") as file:
                file.seek(offset)
                while file.peek(1):
                    fields, sides = marshal.load(file)
                    header = Header._make(fields)
                    if header.stream_index not in self._wanted:
                        file.seek(header.size, 1)
                        continue
                    is_picture = header.stream_index == self._index.stream and has_picture(header)
                    if is_picture and self.turn == len(self._index.times):
                        return
                    file.readinto(packet := self._packet(header, sides))
                    yield self._counted(packet, is_picture)
            offset = 0

    def _packet(self, header: Header, sides: list[tuple[Any, bytes]]) -> av.Packet:
        """Allocate an unfilled packet. Only FFmpeg's own buffers have the padding decoders need."""
        packet: Any = av.Packet(header.size)
        packet.stream = self._wanted[header.stream_index]
        packet.time_base = packet.stream.time_base
        for name in ("pts", "dts", "duration", "is_keyframe", "is_corrupt"):
            setattr(packet, name, getattr(header, name))
        for kind, data in sides:
            side = cast(Any, PacketSideData)(packet_sidedata_type_from_literal(kind), len(data))
            side.update(data)
            packet.set_sidedata(side)
        return packet
