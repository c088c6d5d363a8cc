"""One interface to a video's packets, whether they come from a file or a pipe's spool.

Throughout this package, a `turn` is a video packet's index in decoding order.
"""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple, Protocol, Self, cast

import av
import numpy as np
from av.container import InputContainer

from mlrpca_cli.readers.video.container import opened, packets
from mlrpca_cli.readers.video.index import PacketIndex, has_picture, index_packets

LEAP = 64
"""The shortest seek, in packets. Shorter distances are read through."""

_INDEXED = ("mov", "matroska", "avi", "mpegts")


class Demuxed(NamedTuple):
    """A packet and its index in the `PacketIndex`, which is None for audio or a hidden frame."""

    packet: av.Packet
    turn: int | None


class Demuxer(ABC):
    """One pass over the packets of a video's stream, and of its `sounds`."""

    def __init__(self, container: InputContainer, index: PacketIndex, with_sound: bool) -> None:
        self._index, self._with_sound = index, with_sound
        self._adopt(container)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.container.close()

    @abstractmethod
    def read(self) -> Demuxed | None:
        """The next packet that has data, or None at the end."""

    @abstractmethod
    def skip_to(self, turn: int) -> None:
        """Skip forward to the video packet at index `turn`, unless it has already been read."""

    def _adopt(self, container: InputContainer) -> None:
        self.container = container
        self.stream = cast(av.VideoStream, container.streams[self._index.stream])
        self.sounds = [s for s in container.streams.audio if self._with_sound and s.codec_context]
        self.turn = 0
        """The index of the next video packet."""

    def _counted(self, packet: av.Packet, is_picture: bool) -> Demuxed:
        self.turn += is_picture
        return Demuxed(packet, self.turn - 1 if is_picture else None)


class Medium(Protocol):
    """A video's packets, which can be gone through any number of times."""

    @property
    def path(self) -> Path:
        """The name that messages use for the video."""

    @property
    def index(self) -> PacketIndex:
        """The index of the video's packets."""

    def demuxer(self, with_sound: bool = False) -> Demuxer:
        """Start a pass from the first packet, including audio if `with_sound`."""


class VideoFile:
    """The `Medium` of a file."""

    def __init__(self, file: Path, name: Path | None = None) -> None:
        self._file, self.path = file, name or file
        self.index = index_packets(file, self.path)

    def demuxer(self, with_sound: bool = False) -> Demuxer:
        """Reopen the file for a pass from the first packet, including audio if `with_sound`."""
        return _FileDemuxer(self._file, self.index, with_sound)


class _FileDemuxer(Demuxer):
    def __init__(self, file: Path, index: PacketIndex, with_sound: bool) -> None:
        super().__init__(opened(file), index, with_sound)
        self._file, self._packets = file, packets(self.container, self.stream, *self.sounds)
        # Where the sound goes on after a seek differs from one container to the next.
        self._seeks = not with_sound and self.container.format.name.startswith(_INDEXED)

    def read(self) -> Demuxed | None:
        for packet in self._packets:
            if packet is not None and packet.size:
                own = packet.stream_index == self._index.stream
                return self._counted(packet, own and has_picture(packet))
        return None

    def skip_to(self, turn: int) -> None:
        if self._seeks and turn > self.turn + LEAP and not self._seek(turn):
            self.container.close()
            self._adopt(opened(self._file))
            self._packets, self._seeks = packets(self.container, self.stream), False
        while self.turn < turn and self.read():
            pass

    def _seek(self, turn: int) -> bool:
        """Seek near packet `turn` by the container's index.

        False if the position is then unknown.
        """
        index = self._index
        try:
            self.container.seek(int(index.stamps[turn - LEAP // 2]), stream=self.stream)
        except (av.FFmpegError, OverflowError):
            return False
        self._packets = packets(self.container, self.stream)
        met = next((p for p in self._packets if p is None or has_picture(p)), None)
        matches = np.flatnonzero(index.positions[:turn] == (met and met.pos))
        self.turn = int(matches[0]) + 1 if len(matches) == 1 else 0
        return len(matches) == 1
