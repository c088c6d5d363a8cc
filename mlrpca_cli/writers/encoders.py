"""Write videos with PyAV. Each encoder runs on a thread of its own, a few frames behind."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.bitstream import BitStreamFilterContext
from av.container import InputContainer
from av.filter import Graph
from av.video.reformatter import Interpolation, VideoReformatter

from mlrpca_cli.imaging.colour import BT470, BT709, BT2020
from mlrpca_cli.imaging.pictures import tall
from mlrpca_cli.imaging.profiles import in_srgb
from mlrpca_cli.storage.layout import file_url
from mlrpca_cli.usage.errors import MlrpcaError, is_out_of_room
from mlrpca_cli.writers.planes import interlaced_planes, planes
from mlrpca_cli.writers.sink import Period, Sink, Stream, even_size

QUANTISERS = {False: 17, True: 13}
"""H.264's QP, keyed by `Stream.static`. Both keep the PSNR over 45 dB."""

VP9_QUANTISERS = {False: 10, True: 5}
"""VP9's, of 0 to 63, for about the same."""

WAITING_BYTES = 4 << 20
"""Frames are handed to the thread in groups of this size."""

_LIMITED = 1
_FIELD_ORDERS = {"tff": 4, "bff": 5}
"""FFmpeg's codes for interleaved fields."""
_SWSCALE_MATRICES = {BT709: BT709, BT2020: BT2020}

_PIXELS = {
    (1, 1): ("gray", "gray"),
    (3, 1): ("rgb24", "bgr0"),
    (4, 1): ("rgba", "bgra"),
    (1, 2): ("gray16le", "gray16le"),
    (3, 2): ("rgb48le", "gbrp16le"),
    (4, 2): ("rgba64le", "gbrap16le"),
}
"""By channels and bytes: the pixel format of an array, and the one in which FFV1 stores it."""

_NO_DISPLAY_SIZE = re.compile(
    rb"\xe0([\x80-\xf0])(\xb0.{,20}?)T\xb2\x81\x04(.{,60}?)\xec\x01\0{6}\x02\0\0", re.S
)
"""In Matroska's header: the video element with its length and "size unknown", and some padding."""


class _Encoder(Sink):
    _given: str
    """The pixel format of the frames that `prepare` returns."""

    def prepare(self, frames: np.ndarray) -> list[Any]:
        """Split a batch into contiguous frames of the stream's dtype; grey ones become 2-D."""
        frames = np.ascontiguousarray(frames, self.stream.dtype)
        return list(frames.reshape(frames.shape[:3]) if self.stream.shape[2] == 1 else frames)

    def _start(
        self,
        codec: str,
        pixels: str,
        size: tuple[int, int],
        options: Mapping[str, str],
        **muxing: str,
    ) -> None:
        stream = self.stream
        rate = Fraction(stream.fps).limit_denominator(1001 if stream.fps > 1 else 100_000)
        self._tick = Fraction(1, 90_000) if stream.uneven else 1 / rate
        self._step, self._last, self._end = round(1 / rate / self._tick), -1, 0
        self._per_second = float(1 / self._tick)
        self._group: list[tuple[np.ndarray, int, int]] = []
        self._durations: dict[int, int] = {}
        self._pending: deque[Future[None]] = deque()
        self._container = av.open(
            file_url(self.path), "w", options={"fflags": "+bitexact", **muxing}
        )
        self._resources.callback(self._abandon)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="mlrpca-encoder")
        try:
            self._video: Any = self._container.add_stream(codec, rate, dict(options))
        except ValueError:
            raise MlrpcaError(
                f"this PyAV has no {codec} encoder; install its wheel, or choose another --format"
            ) from None
        context: Any = self._video.codec_context
        context.height, context.width = size
        context.pix_fmt, context.time_base, self._video.time_base = pixels, self._tick, self._tick
        context.sample_aspect_ratio = Fraction(stream.pixel_aspect).limit_denominator(1000)
        context.thread_count, context.thread_type = stream.threads, "AUTO"
        context.color_primaries, context.color_trc = stream.colour[1:]
        if pixels.startswith("yuv"):
            context.colorspace, context.color_range = stream.colour.matrix, _LIMITED
        self._filters: Any = None
        if stream.field_order:
            context.field_order = _FIELD_ORDERS[stream.field_order]
        self._sound = stream.sound(self._container) if stream.sound else iter(())
        self._sound_time = -math.inf
        self._guarded(self._container.start_encoding)

    def write(self, prepared: Any, period: Period | None = None) -> None:
        start, end = self._end, self._end + self._step
        if period:
            start, end = (round(seconds * self._per_second) for seconds in period)
        self._last = max(start, self._last + 1)
        self._end = max(end, self._last + 1)
        self._group.append((prepared, self._last, self._end - self._last))
        if len(self._group) * prepared.nbytes >= WAITING_BYTES:
            self._hand_over(keep=1)

    def append(self, part: Path, seconds: float | None) -> None:
        offset = self._end if seconds is None else round(seconds * self._per_second)
        with av.open(file_url(part)) as container:
            ticks = float(container.streams[0].time_base or 0) * self._per_second
            for packet in self._as_encoded(container):
                if packet.pts is not None:  # frames are never reordered
                    self._last = max(offset + round(packet.pts * ticks), self._last + 1)
                    packet.duration = max(round((packet.duration or 0) * ticks), 1)
                    packet.stream, packet.time_base = self._video, self._tick
                    packet.pts = packet.dts = self._last
                    self._end = self._last + packet.duration
                    self._guarded(partial(self._container.mux, packet))
                    self._catch_up(self._end / self._per_second)

    def finish(self) -> None:
        self._hand_over(keep=0)
        self._guarded(lambda: self._mux(None))
        self._catch_up(math.inf)
        self._guarded(self._container.close)

    def _as_encoded(self, container: InputContainer) -> Iterator[av.Packet]:
        """A file's packets, in the form in which the encoder gives them."""
        return container.demux()

    def _catch_up(self, seconds: float) -> None:
        """Write the sound up to this time."""
        while self._sound_time < seconds and (packet := next(self._sound, None)) is not None:
            self._sound_time = float(packet.pts * packet.time_base)
            self._guarded(partial(self._container.mux, packet))

    def _hand_over(self, keep: int) -> None:
        group, self._group = self._group, []
        self._pending.append(self._thread.submit(self._guarded, lambda: self._encode(group)))
        while len(self._pending) > keep:
            self._pending.popleft().result()

    def _encode(self, group: list[tuple[np.ndarray, int, int]]) -> None:
        for picture, start, duration in group:
            frame = self._frame(picture)
            frame.pts, self._durations[start] = start, duration
            self._mux(self._interlaced(frame) if self.stream.field_order else frame)

    def _interlaced(self, frame: av.VideoFrame) -> av.VideoFrame:
        """The frame marked with its field order, which PyAV can do only through a filter."""
        if self._filters is None:
            self._filters = graph = Graph()
            size = frame.width, frame.height
            source = graph.add_buffer(None, *size, frame.format, time_base=self._tick)
            marking = graph.add("setfield", self.stream.field_order)
            graph.link_nodes(source, marking, graph.add("buffersink")).configure()
        self._filters.push(frame)
        return self._filters.pull()

    def _mux(self, frame: av.VideoFrame | None) -> None:
        for packet in self._video.encode(frame):
            packet.duration = self._durations.pop(packet.pts)  # encoders give each the mean
            self._container.mux(packet)

    def _frame(self, prepared: np.ndarray) -> av.VideoFrame:
        return av.VideoFrame.from_numpy_buffer(prepared, self._given)

    def _guarded(self, action: Callable[[], object]) -> None:
        try:
            action()
        except av.FFmpegError as error:
            if isinstance(error, MemoryError) or is_out_of_room(error):
                raise
            raise MlrpcaError(
                f"the encoder failed on {self.path.name} ({error.strerror}); "
                "check the free space, or choose another --format"
            ) from None

    def _abandon(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        with suppress(av.FFmpegError):
            self._container.close()


class Mp4(_Encoder):
    """H.264 in 4:2:0, which browsers play. An odd side gains a copy of its last row or column."""

    _given = "yuv420p"

    def __init__(self, path: Path, stream: Stream, options: Mapping[str, str] = {}) -> None:
        super().__init__(path, stream)
        self._size = even_size(*stream.shape[:2])
        # Slower presets take several times as long, and rate control half as long again.
        options = options or {"preset": "ultrafast", "qp": str(QUANTISERS[stream.static])}
        if stream.field_order:
            options = {**options, "flags": "+ildct", "x264-params": f"{stream.field_order}=1"}
        self._start("libx264", "yuv420p", self._size, options, movflags="+faststart")

    def _as_encoded(self, container: InputContainer) -> Iterator[av.Packet]:
        start_codes = BitStreamFilterContext("h264_mp4toannexb", container.streams.video[0])
        return (
            one for packet in container.demux() if packet.size for one in start_codes.filter(packet)
        )

    def prepare(self, frames: np.ndarray) -> list[Any]:
        """Pad a batch of 8-bit frames to even sides, and convert each to YUV 4:2:0 planes."""
        frames = _for_screens(frames.reshape(*frames.shape[:3], -1), self.stream)
        if frames.shape[1:3] != self._size:
            extra = [(0, side % 2) for side in frames.shape[1:3]]
            frames = np.pad(frames, [(0, 0), *extra, (0, 0)], "edge")
        if not self.stream.field_order:
            return list(planes(frames, self.stream.colour))
        return list(interlaced_planes(frames, self.stream.colour))


class _Converting(_Encoder):
    """An encoder of YUV, with alpha for RGBA frames, into which FFmpeg converts them."""

    def __init__(self, path: Path, stream: Stream) -> None:
        super().__init__(path, stream)
        self._given = _PIXELS[stream.shape[2], stream.dtype.itemsize][0]
        self._reformatter = VideoReformatter()

    def prepare(self, frames: np.ndarray) -> list[Any]:
        """Split a batch into contiguous frames, in sRGB if they have a profile."""
        return super().prepare(_for_screens(frames, self.stream))

    def _frame(self, prepared: np.ndarray) -> av.VideoFrame:
        frame, context = super()._frame(prepared), self._video.codec_context
        if self.stream.field_order:
            frame.pts = 0
            frame = self._interlaced(frame)
        return self._reformatter.reformat(
            frame,
            width=context.width,
            format=context.pix_fmt,
            dst_colorspace=_SWSCALE_MATRICES.get(self.stream.colour.matrix, BT470),
            src_color_range="JPEG",
            dst_color_range="MPEG",
            interpolation=Interpolation.BICUBIC | Interpolation.ACCURATE_RND,
            threads=1,
        )


class Mov(_Converting):
    """ProRes 422 HQ in QuickTime, in 10 bits; 4444 for straight alpha, or an odd width."""

    def __init__(self, path: Path, stream: Stream) -> None:
        super().__init__(path, stream)
        alpha, (height, width) = stream.shape[2] == 4, stream.shape[:2]
        full = alpha or width % 2
        pixels = f"yuv{'a' * alpha}444p10le" if full else "yuv422p10le"
        options = {"profile": "4" if full else "3", "vendor": "apl0"}
        if stream.field_order:
            options["flags"] = "+ildct"
        encoder = "prores_ks" if width % 2 else "prores_aw"  # which is faster, but needs even rows
        self._start(encoder, pixels, (height, width), options)


class Webm(_Converting):
    """VP9 in 4:2:0, with straight alpha for RGBA frames, which browsers play.

    PyAV cannot give WebM a display size, so the pixels are made square.
    """

    def __init__(self, path: Path, stream: Stream) -> None:
        super().__init__(path, replace(stream, pixel_aspect=1.0))
        pixels = "yuva420p" if stream.shape[2] == 4 else "yuv420p"
        size = stream.shape[0], max(round(stream.shape[1] * stream.pixel_aspect), 1)
        quantiser = str(VP9_QUANTISERS[stream.static])
        options = dict.fromkeys(("crf", "qmin", "qmax"), quantiser) | {"b": "0", "row-mt": "1"}
        options |= {"deadline": "realtime", "cpu-used": "7", "lag-in-frames": "0"}
        self._start("libvpx-vp9", pixels, size, options)


class Mkv(_Encoder):
    """Lossless FFV1 in Matroska: grey, RGB or RGBA, at 8 or 16 bits."""

    def __init__(self, path: Path, stream: Stream) -> None:
        super().__init__(path, stream)
        self._given, stored = _PIXELS[stream.shape[2], stream.dtype.itemsize]
        height, width = stream.shape[:2]
        # Level 3 codes slices in parallel, but cannot slice a tiny frame.
        level = "3" if min(height, width) >= 32 else "1"
        checksums = str(int(stream.pixel_aspect == 1))
        self._start("ffv1", stored, (height, width), {"level": level}, write_crc32=checksums)

    def finish(self) -> None:
        """Flush and close the file, then write the display size if the pixels are not square."""
        super().finish()
        if self.stream.pixel_aspect != 1:
            _state_aspect(self.path, self.stream)


def _state_aspect(path: Path, stream: Stream) -> None:
    """PyAV cannot give Matroska a display size, so it goes into the header's spare bytes."""
    height, width = stream.shape[:2]
    size = b"T\xb0\x84" + round(width * stream.pixel_aspect).to_bytes(4)
    size += b"T\xba\x85" + height.to_bytes(5)
    with path.open("r+b") as file:
        if found := _NO_DISPLAY_SIZE.search(file.read(1024)):
            length, before, after = found.groups()
            file.seek(found.start(1))
            file.write(bytes([length[0] + len(size) - 4]) + before + size + after)


def _for_screens(frames: np.ndarray, stream: Stream) -> np.ndarray:
    """A stack of 8-bit frames in sRGB. Players know nothing of ICC profiles."""
    return in_srgb(tall(frames), stream.profile).reshape(frames.shape) if stream.profile else frames
