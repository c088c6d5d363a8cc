"""Store the video that arrives on a pipe as files of a few seconds each, without decoding it."""

import os
import select
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import av

from mlrpca_cli.readers.video.container import PIPE, opened_pipe, packets
from mlrpca_cli.readers.video.index import REORDERED
from mlrpca_cli.storage.layout import file_url
from mlrpca_cli.usage.errors import MlrpcaError

PART_FRAMES, PART_BYTES = 1000, 64 << 20
"""A part ends at the first key frame after either."""

BARE, _KEPT = ("h264", "hevc"), ("mov", "matroska")
"""These formats stay as they are, for the first have no times and the others may state a rotation.
All else goes into NUT, which takes any codec."""


class Part(NamedTuple):
    path: Path
    frames: int
    """Its own. Before them it may repeat some that its first frames refer to."""


class _Packet(NamedTuple):
    data: bytes
    pts: int
    dts: int
    duration: int
    is_keyframe: bool


class _Tap:
    """A descriptor as a file, which ends early once it is told to stop."""

    def __init__(self, descriptor: int, stop: threading.Event) -> None:
        self._descriptor, self._stop = descriptor, stop

    def read(self, size: int) -> bytes:
        while not self._stop.is_set():
            if sys.platform == "win32" or select.select([self._descriptor], [], [], 0.1)[0]:
                return os.read(self._descriptor, size)
        return b""


def spooled(descriptor: int, folder: Path, stop: threading.Event) -> Generator[Part, None, None]:
    """Each part once it is complete. The last ends wherever the stream does."""
    with opened_pipe(_Tap(descriptor, stop)) as container, ExitStack() as writing:
        if not container.streams.video:
            raise MlrpcaError(f"standard input has no video track; {PIPE}")
        stream = container.streams.video[0]
        format = container.format.name.split(",")[0]
        format = format if format in BARE + _KEPT else "nut"
        part, size, reordered = None, 0, False
        group: list[_Packet] = []  # since the last key frame, if frames after the next may need it
        for packet in _stamped(container, stream):
            if packet.is_keyframe and (
                not part or part.frames >= PART_FRAMES or size >= PART_BYTES
            ):
                writing.close()
                if part:
                    yield part
                number = int(part.path.stem) + 1 if part else 0
                part, size = Part(folder / f"{number:06d}.{format}", 0), 0
                output = writing.enter_context(av.open(file_url(part.path), "w", format))
                copy = output.add_stream_from_template(stream, opaque=True)
                if (
                    stream.codec_context.name == "rawvideo"
                ):  # whose tag is all that names its layout
                    copy.codec_context.codec_tag = stream.codec_context.codec_tag
                for earlier in group * reordered:
                    _mux(earlier, output, copy, stream)
            if part:  # nothing before the first key frame decodes
                _mux(packet, output, copy, stream)
                part, size = part._replace(frames=part.frames + 1), size + len(packet.data)
                reordered |= packet.pts != packet.dts or format in BARE
                if packet.is_keyframe or size > 4 * PART_BYTES:
                    group = []
                if group or packet.is_keyframe:
                    group.append(packet)
        writing.close()
        if part:
            yield part


def _stamped(container: av.container.InputContainer, stream: av.VideoStream) -> Iterator[_Packet]:
    """The packets, with times that rise even where the stream has none or sets its clock back."""
    usual = round(1 / float(stream.guessed_rate or 25) / float(stream.time_base or 1)) or 1
    last, shift = None, 0
    for packet in packets(container, stream):
        if packet is None or not packet.size:
            continue
        duration = packet.duration or usual
        dts = packet.dts
        if dts is None:  # Matroska has none for the first few of a stream that is reordered
            ahead = REORDERED * duration * bool(stream.codec_context.has_b_frames)
            dts = (
                (packet.pts or 0) - ahead
                if last is None
                else last + 1 - shift + (duration - 1) * (packet.pts is None)
            )
        if last is not None and dts + shift <= last:
            shift = last + duration - dts
        last = dts + shift
        pts = last if packet.pts is None else max(packet.pts + shift, last)
        yield _Packet(bytes(packet), pts, last, duration, packet.is_keyframe)


def _mux(packet: _Packet, output: Any, copy: Any, original: av.VideoStream) -> None:
    made: Any = av.Packet(packet.data)
    made.stream, made.time_base = copy, original.time_base
    _, made.pts, made.dts, made.duration, made.is_keyframe = packet
    output.mux(made)
