"""A video as a source of upright RGB or grey frames."""

import errno
import math
import threading
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from fractions import Fraction
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.filter import Graph
from av.video.reformatter import VideoReformatter

from mlrpca_cli.imaging.colour import BT709, HLG, PQ, UNSPECIFIED, Colour
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.readers.source import (
    MOST_FRAMES,
    Clip,
    Decodings,
    Excerpt,
    Frames,
    Source,
    check_size,
)
from mlrpca_cli.readers.video.cells import cells_of
from mlrpca_cli.readers.video.container import recording_time
from mlrpca_cli.readers.video.crops import cropped
from mlrpca_cli.readers.video.decoder import Decoder, key_frames
from mlrpca_cli.readers.video.demuxer import LEAP, Medium, VideoFile
from mlrpca_cli.readers.video.excerpts import INTERLEAVING, REACH, cut, key_before
from mlrpca_cli.readers.video.faults import NoDecoder, loss
from mlrpca_cli.readers.video.index import REORDERED
from mlrpca_cli.usage.errors import MlrpcaError

_LOSSLESS = ("ffv1", "rawvideo", "png", "apng", "huffyuv", "ffvhuff", "utvideo", "gif", "qtrle")
_PIXELS = {(1, 1): "gray", (3, 1): "rgb24", (1, 2): "gray16le", (3, 2): "rgb48le"}
_NOT_THE_FILE = (av.error.PatchWelcomeError, av.error.BugError, av.error.ExperimentalError)

SMALL_FRAME = 120_000
"""Up to so many pixels, handing frames between threads takes longer than decoding them."""

SOUND_PRE_ROLL = 0.1
"""Seconds of sound that a decoder needs before its output is right."""

FEWEST_KEYS = 1 / 3
"""Sampling uses only key frames if there are at least this many per requested frame."""

_threads = threading.local()
"""Thread-local storage for a reformatter, which keeps its tables from frame to frame."""


class Video(Source):
    """The frames of a file or a pipe, as PyAV decodes them."""

    kind, sequential = "video", True

    def __init__(self, medium: Medium) -> None:
        path, index = medium.path, medium.index
        self.medium, self._index = medium, index
        with medium.demuxer() as demuxer:
            container, stream = demuxer.container, demuxer.stream
            if stream.codec_context is None:
                raise NoDecoder(f"PyAV has no decoder for the codec of {path}")
            check_size(path, stream.codec_context.height, stream.codec_context.width)
            self._codec, aspect = stream.codec_context.name, float(stream.sample_aspect_ratio or 1)
            began = recording_time(container)
        first, packets = self._first(path)
        self._turns = packets
        self._coded, self._turn = (first.height, first.width), _turn(first)
        left, right, top, bottom = index.crop
        whole = left + right >= first.width or top + bottom >= first.height
        self._box = np.s_[:, :] if whole else np.s_[top : -bottom or None, left : -right or None]
        height, width, _ = self._upright(np.empty((*self._coded, 0))).shape
        format = first.format
        grey = format.name.startswith(("gray", "ya", "mono"))
        bits = format.bits_per_pixel if format.is_bayer else format.components[0].bits
        colour = Colour.assumed(*self._coded)
        colour = colour.tagged(first.colorspace, first.color_primaries, first.color_trc)
        self._hdr = colour if colour.transfer in (PQ, HLG) and not grey else None
        dtype = np.uint16 if bits > 8 or self._hdr else np.uint8
        times = np.sort(index.times[packets])
        if index.shown_order:  # frames from before a cut follow its key frame, and do not decode
            times = times[times >= index.times[first.pts or 0]]
        super().__init__(path, len(times), (height, width, 1 if grey else 3), dtype)
        self._matrix, self._origin = colour.matrix, times[0]
        self.colour = Colour(BT709, BT709, BT709) if self._hdr else colour
        self.pixel_aspect = 1 / aspect if self._turn[0] else aspect
        self.graded = format.name.startswith("yuv")
        self.field_order = self._field_order(first)
        self.lossy, self.began, self.has_sound = (
            self._codec not in _LOSSLESS,
            began,
            index.has_sound,
        )
        self.resident_bytes = (16 << 20) + 24 * first.height * first.width * self.dtype.itemsize
        self.times, self.uneven = np.append(times, index.end) - times[0], index.uneven
        self._set_rate(index.fps / packets.step)
        if index.late_video:
            self.warnings.append(
                f"{path} has a further video track that begins in mid-stream, which is not read; "
                "if recordings were put end to end, give them one by one with --join"
            )

    def _first(self, path: Path) -> tuple[av.VideoFrame, slice]:
        """The first frame, and the packets that begin frames."""
        decoder = Decoder(self.medium)
        with decoder, closing(decoder.numbered(range(8))) as numbered:
            frames = [frame for _, frame in islice(numbered, 1)]
            if frames and frames[0].interlaced_frame:
                frames += [frame for _, frame in numbered]
        fault = decoder.fault
        if frames:
            indices = [frame.pts or 0 for frame in frames]
            fields = len(frames) == 8 and len({turn % 2 for turn in indices}) == 1
            return frames[0], slice(min(indices), None, 1 + fields)
        if fault and (
            isinstance(fault, _NOT_THE_FILE) or fault.errno in (errno.ENOSYS, errno.EAGAIN)
        ):
            raise NoDecoder(f"the {self._codec} decoder failed ({fault.strerror}) on {path}")
        raise MlrpcaError(f"no frame of {path} can be decoded; check or re-encode it")

    def _field_order(self, first: av.VideoFrame) -> str:
        """See `Source.field_order`. PyAV does not tell it, but a filter can select by it."""
        if not first.interlaced_frame or self._turn != (False, 1, 1):
            return ""
        graph, size = Graph(), (first.width, first.height)
        source = graph.add_buffer(None, *size, first.format, time_base=Fraction(1, 25))
        select = graph.add("select", "eq(interlace_type,TOPFIRST)")
        graph.link_nodes(source, select, graph.add("buffersink")).configure()
        graph.push(first)
        try:
            graph.pull()
        except BlockingIOError:
            return "tff" if self._index.crop[2] % 2 else "bff"
        return "bff" if self._index.crop[2] % 2 else "tff"

    @property
    def _decoding_threads(self) -> int:
        return min(self.threads, 4) if math.prod(self._coded) > SMALL_FRAME else 1

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        """Yield (frame index, frame) pairs, converted to upright RGB or grey."""
        with closing(self.decoded(start, end, step)) as frames:
            yield from ((number, frame.whole()) for number, frame in frames)

    def sample(self, numbers: Sequence[int]) -> Decodings:
        """Yield key frames near the indices if there are enough, since they decode independently.

        Their indices may be off by the codec's reordering.
        """
        keys, turns = self._index.keys, self._turns
        indices = np.maximum(keys - turns.start, 0) // turns.step
        inside = np.flatnonzero((indices >= numbers[0]) & (indices <= numbers[-1]))
        chosen = []
        if inside.size:
            nearest = np.interp(numbers, indices[inside], inside).round().astype(int)
            chosen = np.unique(nearest).tolist()
        rest, failures = numbers, 0
        if len(chosen) >= FEWEST_KEYS * len(numbers):
            found = key_frames(self.medium, keys[chosen].tolist(), self._decoding_threads)
            with closing(found) as frames:
                for k, frame in zip(chosen, frames, strict=True):
                    failures = 0 if frame else failures + 1
                    if frame:
                        rest = rest[max(bisect_right(rest, indices[k]), 1) :]
                        yield int(indices[k]), _Frame(self, frame)
                    elif failures > 1:  # some streams mark frames as keys that are not whole
                        break
                else:
                    rest = rest if rest is numbers else ()
        if rest:
            yield from super().sample(rest)

    def decoded(self, start: int = 0, end: int | None = None, step: int = 1) -> Decodings:
        """Yield unconverted frames, then update `count`, `times` and `warnings` for any damage."""
        wanted = range(start, 2 * MOST_FRAMES if end is None else end, step)
        sizes = {self._coded: None}
        with Decoder(self.medium, self._decoding_threads) as decoder:
            for number, frame in decoder.numbered(wanted):
                sizes[frame.height, frame.width] = None
                if self._index.shown_order and self.times is not None and number < self.count:
                    own = self._index.times[min(frame.pts or 0, len(self._index.times) - 1)]
                    self.times[number] = own - self._origin  # right even after a loss of frames
                yield number, _Frame(self, frame)
        self._review(decoder, list(sizes))

    def cut(self, excerpts: Sequence[Excerpt], tell: Callable[[], None]) -> list[Clip | None]:
        """Stream-copy excerpts from the preceding key frame, and verify each copy's first frame."""
        ends = ((one.frames.start, one.frames.stop) for one in excerpts)
        times = [(self._origin + self.time(a), self._origin + self.time(b)) for a, b in ends]
        keys = [key_before(self._index, start) for start, _ in times]
        turns = sorted(
            {key for key, one in zip(keys, excerpts, strict=True) if not one.pictures} - {-1}
        )
        with closing(key_frames(self.medium, turns)) as frames:
            looks = {k: self._look(x) for k, x in zip(turns, frames, strict=True) if x}

        def is_faithful(copy: Path, key: int) -> bool:
            try:
                video = Video(VideoFile(copy))
                return video._look(video._first(copy)[0]) == looks[key]
            except MlrpcaError:
                return False

        return cut(self.medium, excerpts, times, looks.keys(), is_faithful, tell)

    def sound(self, frames: range) -> Generator[tuple[int, av.Packet, float], None, None]:
        """The packets of sound that some frames need, each with its track, counted from 0, and its
        time in seconds from the first of those frames. A decoder needs a few from before it."""
        start, end = (self._origin + self.time(k) for k in (frames.start, frames.stop))
        with self.medium.demuxer(with_sound=True) as demuxer:
            tracks = {stream.index: k for k, stream in enumerate(demuxer.sounds)}
            zero = float(self._index.stamps.min() * (demuxer.stream.time_base or 0))
            while read := demuxer.read():
                packet, track = read.packet, tracks.get(read.packet.stream_index)
                if track is not None and packet.pts is not None:
                    seconds = float(packet.pts * (packet.time_base or 0)) - zero
                    if seconds > end + INTERLEAVING:
                        return
                    if start - SOUND_PRE_ROLL <= seconds < end:
                        yield track, packet, seconds - start

    def relying_on(self, turns: range) -> range:
        """Return the frames whose decoding or stream copy may need the packets at indices `turns`.

        A decoder reads the first packets until it can seek, lands two key frames early, and may
        have to make up for a lost group of pictures.
        """
        keys, pre_roll = self._index.keys, self._pre_roll
        if pre_roll is None or turns.start <= pre_roll + 2 * LEAP:
            return range(MOST_FRAMES)
        before, after = np.searchsorted(keys, [turns.start - LEAP, turns.stop + LEAP], "right")
        if after + 1 >= len(keys):
            return range(MOST_FRAMES)
        start, stop = (
            max(int(keys[max(before - 1, 0)]) - pre_roll, 0),
            int(keys[after + 1]) + pre_roll,
        )
        every = range(self.count)
        start = bisect_left(every, self.time(start) - REACH, key=self.time)
        return range(start, max(bisect_left(every, self.time(stop) + REACH, key=self.time), stop))

    @cached_property
    def _pre_roll(self) -> int | None:
        """See `Decoder.pre_roll`. None if seeking is unsafe even after several key frames."""
        keys = self._index.keys
        last = keys[: keys.searchsorted(4 * LEAP) + 8].max(initial=0)
        with Decoder(self.medium) as decoder:
            for _ in decoder.numbered(range(last + 1)):
                if decoder.pre_roll:
                    break
        return decoder.pre_roll

    def _look(self, frame: av.VideoFrame) -> tuple[object, ...]:
        """What a player would show of a frame, in a form that is small enough to keep."""
        picture = self.picture(frame)
        return picture.shape, zlib.crc32(picture.data), self.colour, round(self.pixel_aspect, 2)

    def picture(self, frame: av.VideoFrame) -> np.ndarray:
        """Convert a PyAV frame to an upright height × width × channels array, tone-mapping HDR."""
        picture = np.ascontiguousarray(self._upright(self._converted(frame, *self._coded)))
        if self._hdr:
            from mlrpca_cli.readers.video.hdr import ordinary

            return ordinary(picture, self._hdr.transfer, self._hdr.primaries)
        return picture

    def part(self, frame: av.VideoFrame, box: Box) -> np.ndarray:
        """Return `picture(frame)[box]`, converting only a crop of the frame where possible."""
        upright = self._turn == (False, 1, 1) and not any(self._index.crop)
        usual = upright and not self._hdr and (frame.height, frame.width) == self._coded
        if not (usual and (cut := cropped(frame, box))):
            return self.picture(frame)[box]
        around, inner = cut
        return self._converted(around, around.height, around.width)[inner]

    def _converted(self, frame: av.VideoFrame, height: int, width: int) -> np.ndarray:
        if frame.colorspace == UNSPECIFIED and not frame.format.is_rgb:
            frame.colorspace = self._matrix
        pixels = _PIXELS[self.shape[2], self.dtype.itemsize]
        reformatter = vars(_threads).setdefault("reformatter", VideoReformatter())
        try:
            frame = reformatter.reformat(
                frame, width, height, pixels, interpolation="BICUBIC", threads=1
            )
        except MemoryError:
            raise
        except av.FFmpegError as error:
            raise MlrpcaError(
                f"FFmpeg cannot convert the {frame.format.name} pixels of {self.path} "
                f"({error.strerror}), though the file may be sound; re-encode it"
            ) from None
        return frame.to_ndarray().reshape(height, width, -1)

    def reduced(self, frame: av.VideoFrame, size: tuple[int, int]) -> np.ndarray | None:
        """Area-average a frame to upright RGB at `size` (height, width), or None if unsupported."""
        if any(self._index.crop) or (self.shape[2], self.dtype) != (3, np.uint8):
            return None
        cells = cells_of(frame, (size[1], size[0]) if self._turn[0] else size, self._matrix)
        return None if cells is None else np.ascontiguousarray(self._upright(cells))

    def _upright(self, picture: np.ndarray) -> np.ndarray:
        swap, down, across = self._turn
        picture = picture[self._box]
        return (picture.swapaxes(0, 1) if swap else picture)[::down, ::across]

    def _review(self, decoder: Decoder, sizes: list[tuple[int, int]]) -> None:
        """Turn what the decoder met on its way into warnings."""
        if len(sizes) > 1:
            self.warnings.append(
                f"{self.path} changes size in mid-stream "
                f"({', '.join(f'{width}x{height}' for height, width in sizes)}); all frames are "
                f"scaled to {self.shape[1]}x{self.shape[0]}; use --start and --end to take one part"
            )
        decoded, index = decoder.count, self._index
        # These decoders drop a frame whose references are lost, and raise nothing.
        drops = self._codec in ("h264", "hevc")
        if decoded is None:
            if decoder.damaged or (drops and decoder.gaps):
                self.warnings.append(f"{self.path} is damaged; some frames may show errors")
            return
        dropped = drops and decoded < self.count - REORDERED // 2
        if decoder.damaged or index.damaged or dropped:
            self.warnings.append(loss(self.path, decoded, index.promised or self.count))
        if self.times is not None and decoded < self.count:
            end = self.times[-1] if index.shown_order else self.times[decoded]
            self.times = np.append(self.times[:decoded], end)
        self.count = decoded


class _Frame(NamedTuple):
    """See `Decoded`."""

    video: Video
    frame: av.VideoFrame

    def whole(self) -> np.ndarray:
        return self.video.picture(self.frame)

    def within(self, box: Box) -> np.ndarray:
        return self.video.part(self.frame, box)

    def reduced(self, size: tuple[int, int]) -> np.ndarray | None:
        return self.video.reduced(self.frame, size)


def _turn(frame: av.VideoFrame) -> tuple[bool, int, int]:
    """Whether to swap the axes, and then the directions down and across.

    FFmpeg hands the container's matrix to every frame, and the stream's own to the first.
    """
    matrix: Any = frame.side_data.get("DISPLAYMATRIX")
    a, b, _, c, d = (1, 0, 0, 0, 1) if matrix is None else np.frombuffer(matrix, np.int32)[:5]
    swap = bool(abs(b) > abs(a))
    down, across = (b, c) if swap else (d, a)
    return swap, -1 if down < 0 else 1, -1 if across < 0 else 1
