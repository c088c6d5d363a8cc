"""Give the `clean` video the input's sound: copied where its format allows, and else encoded."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.readers.video.excerpts import retimed
from mlrpca_cli.readers.video.reader import Video
from mlrpca_cli.usage.errors import MlrpcaError, is_out_of_room
from mlrpca_cli.writers.formats import open_sink
from mlrpca_cli.writers.sink import Stream

_PCM = "pcm_s16le", "pcm_s16be", "pcm_s24be", "pcm_f32le"
_CODECS = {
    "mp4": ("aac", "mp3", "ac3", "eac3", "alac", "opus", "flac"),
    "mov": ("pcm_s24le", *_PCM, "aac", "mp3", "ac3", "alac"),
    "mkv": ("pcm_s24le", *_PCM, "aac", "mp3", "mp2", "ac3", "eac3", "opus", "vorbis", "flac"),
    "webm": ("opus", "vorbis"),
}
"""The codecs that each format takes as they are. Any other is encoded with the first."""

_RATE = 48_000
"""Samples a second of encoded sound. All those encoders take it."""

_MAX_JITTER = _RATE // 50
"""Samples by which timestamps may stray, as when they are rounded, before a gap is filled."""


class _Piece(NamedTuple):
    """Some frames of one part of the input, and the second at which the output shows the first."""

    video: Video
    frames: range
    start: float


def add_sound(
    path: Path, stream: Stream, footage: Footage, frames: range, tell: Callable[[], None]
) -> list[str]:
    """Rewrite a silent video of these input frames with their sound, and return any warnings.

    The pictures are not encoded again. `tell` is called now and then to signal progress.
    """
    source, format = footage.source, path.suffix[1:]
    if footage.settings.fps:
        return [f"{path.name} has no sound, since --fps changes its timing; leave --fps out"]
    pieces = [
        _Piece(part, own, source.time(first) - source.time(frames.start))
        for part, own, first in source.pieces(frames)
        if isinstance(part, Video) and part.has_sound
    ]
    dubbed, sound = path.with_stem("dubbed"), partial(_tracks, pieces, format, tell)
    try:
        with open_sink(dubbed, format, replace(stream, sound=sound)) as sink:
            sink.append(path, 0)
            sink.finish()
    except (av.FFmpegError, MlrpcaError, ValueError) as error:
        if isinstance(error, MemoryError) or is_out_of_room(error):
            raise
        dubbed.unlink(missing_ok=True)
        return [
            f"{path.name} has no sound, since that of {source.path} could not be copied; "
            "try --format mkv, or add it with an editor"
        ]
    dubbed.replace(path)
    return []


def _tracks(
    pieces: Sequence[_Piece], format: str, tell: Callable[[], None], container: Any
) -> Iterator[av.Packet]:
    """Add a stream to the container for each track of the first piece, and give their packets."""
    tracks: list[_Copied | _Encoded] = []
    for piece in pieces[:1]:
        with piece.video.medium.demuxer(with_sound=True) as demuxer:
            for own in demuxer.sounds:
                fits = own.codec_context.codec.canonical_name in _CODECS[format]
                copied = fits and len(pieces) == 1  # parts may be encoded differently
                tracks.append((_Copied if copied else _Encoded)(container, own, format))
                tracks[-1].stream.disposition = own.disposition
                tags = {k: v for k, v in own.metadata.items() if k in ("language", "title")}
                tracks[-1].stream.metadata.update(tags)

    def packets() -> Iterator[av.Packet]:
        for video, frames, start in pieces:
            end = start + video.time(frames.stop) - video.time(frames.start)
            with closing(video.sound(frames)) as sound:
                for track, packet, seconds in sound:
                    tell()
                    if track < len(tracks):
                        yield from tracks[track].packets(packet, start + seconds, start, end)
        for one in tracks:
            yield from one.flushed()

    return packets()


class _Copied:
    """A track whose packets only get new times."""

    def __init__(self, container: Any, own: Any, format: str) -> None:
        self.stream = container.add_stream_from_template(own, opaque=True)
        # Matroska cannot hide what precedes the first picture, and would delay that instead.
        self._hides = format in ("mp4", "mov")
        self._last = -np.inf

    def packets(self, packet: Any, seconds: float, start: float, end: float) -> list[av.Packet]:
        if seconds <= self._last or not (self._hides or seconds >= start):
            return []
        self._last = seconds
        return [retimed(packet, self.stream, float(packet.pts * packet.time_base) - seconds)]

    def flushed(self) -> list[av.Packet]:
        return []


class _Encoded:
    """A track that is decoded, cut to the sample, and encoded again. Gaps become silence."""

    def __init__(self, container: Any, own: Any, format: str) -> None:
        codec, channels = _CODECS[format][0], own.codec_context.channels
        self._layout = {1: "mono", 6: "5.1"}.get(channels, "stereo")
        encoder = {"opus": "libopus"}.get(codec, codec)
        self.stream = container.add_stream(encoder, _RATE, layout=self._layout)
        context = self.stream.codec_context
        context.bit_rate = 96_000 * context.layout.nb_channels
        self._written, self._setup = 0, None

    def packets(self, packet: Any, seconds: float, start: float, end: float) -> list[av.Packet]:
        try:
            frames = packet.decode()
        except av.InvalidDataError:
            return []
        made = []
        for frame in frames:
            if (setup := (start, frame.format.name, frame.layout.name, frame.rate)) != self._setup:
                self._resampler = av.AudioResampler("fltp", self._layout, _RATE)
                self._setup = setup  # type: ignore[assignment]
            stamps = None if frame.pts is None else frame.pts - packet.pts
            at = round((seconds + float((stamps or 0) * packet.time_base)) * _RATE)
            frame.pts = None
            for samples in (one.to_ndarray() for one in self._resampler.resample(frame)):
                made += self._placed(samples, at, round(start * _RATE), round(end * _RATE))
                at += samples.shape[1]
        return made

    def flushed(self) -> list[av.Packet]:
        return self.stream.encode(None)

    def _placed(self, samples: np.ndarray, at: int, start: int, end: int) -> list[av.Packet]:
        """Encode channels × samples that begin at sample `at`, as far as they lie in a range."""
        if self._written > start and abs(at - self._written) <= _MAX_JITTER:
            at = self._written
        made = []
        while (gap := min(max(at, start), end) - self._written) > 0:
            made += self._encode(np.zeros((len(samples), min(gap, _RATE)), np.float32))
        samples = samples[:, max(self._written - at, 0) : max(end - at, 0)]
        return made + (self._encode(samples) if samples.size else [])

    def _encode(self, samples: np.ndarray) -> list[av.Packet]:
        frame = av.AudioFrame.from_ndarray(samples.copy(), "fltp", self._layout)
        frame.sample_rate, frame.time_base, frame.pts = _RATE, Fraction(1, _RATE), self._written
        self._written += frame.samples
        return self.stream.encode(frame)
