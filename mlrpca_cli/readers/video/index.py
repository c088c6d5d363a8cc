"""What a video file holds, from its packets rather than from what its header claims."""

from array import array
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import av
import numpy as np
from av.container import InputContainer
from av.format import Flags
from av.stream import Disposition

from mlrpca_cli.readers.video.container import GIVE, crop_of, late_tracks, opened, packets
from mlrpca_cli.usage.errors import MlrpcaError

_STILLS = Disposition.attached_pic | Disposition.still_image | Disposition.timed_thumbnails
_UNKNOWN = -(2**62)
_OPEN_ENDED = 2**30
"""The placeholder frame count that FFmpeg writes in an AVI header when it cannot seek back."""

REORDERED = 32
"""The most frames by which any codec's presentation order differs from its decoding order."""


@dataclass(frozen=True)
class PacketIndex:
    """The video stream that is read. The arrays have an entry for each packet with a picture."""

    stream: int
    crop: tuple[int, ...]
    keys: np.ndarray
    """The indices of the key-frame packets, from which decoding can start."""
    positions: np.ndarray
    """Each packet's byte offset in the file."""
    stamps: np.ndarray
    """Each packet's timestamp in the stream's time base, for seeking."""
    times: np.ndarray
    """Each packet's time in seconds, from 0."""
    shown_order: bool
    """Whether `times` are presentation times, rather than times in decoding order."""
    end: float
    fps: float
    uneven: bool
    promised: int
    """The header's frame count if the packets contradict it; otherwise 0."""
    damaged: bool
    late_video: bool = False
    """Whether a further video track begins in mid-stream."""
    has_sound: bool = False


def has_picture(packet: Any) -> bool:
    """Whether a packet gives a frame. An empty one repeats the last; an edit list discards some."""
    return packet.size > 0 and not packet.is_discard


class _Track:
    """The packets of one video stream."""

    def __init__(self) -> None:
        self.rows = array("q")
        self.total = 0
        self._latest = _UNKNOWN, _UNKNOWN  # the start and end of the picture that is shown last
        self.held = _UNKNOWN
        """The end time of the last frame shown, in the stream's time base."""
        self.corrupt = False

    def add(self, packet: Any, hole: int) -> None:
        """Record a packet. `hole` is the number of bytes before it that belong to no packet."""
        shown, decoded = (_UNKNOWN if t is None else t for t in (packet.pts, packet.dts))
        self.total += packet.size > 0
        self.corrupt |= packet.is_corrupt
        if not packet.is_discard:
            # MP4's durations go by the order of decoding, so a pause may be put on a later picture.
            end = shown + (packet.duration or 0)
            self._latest = max(self._latest, (shown, end))
            self.held = max(self._latest[1], end)
        if has_picture(packet):
            self.rows.extend((shown, decoded, packet.pos or 0, packet.is_keyframe, hole))


class Listing:
    """Builds a `PacketIndex` from a container's packets, which are added one by one."""

    def __init__(self, container: InputContainer) -> None:
        videos = container.streams.video
        self._tracks = {stream.index: _Track() for stream in videos}
        self._moving = [stream.index for stream in videos if not stream.disposition & _STILLS]
        self._ticks = {stream.index: float(stream.time_base or 0) for stream in container.streams}
        self._broken, self._reached, self._latest = False, 0, 0.0
        self.late = set[str]()
        """See `late_tracks`."""

    def add(self, packet: Any) -> None:
        """Record a packet or its spooled `Header`. None marks a demuxing failure."""
        if packet is None:
            self._broken = True
        elif packet.size or packet.pts is not None:  # PyAV ends each stream with a dummy
            if track := self._tracks.get(packet.stream_index):
                track.add(packet, (packet.pos or 0) - self._reached)
            else:
                ticks = (packet.pts or 0) + (packet.duration or 0)
                self._latest = max(self._latest, ticks * self._ticks.get(packet.stream_index, 0))
            self._reached = (packet.pos or 0) + packet.size

    def chosen(self, path: Path) -> int:
        """Return the index of the first video stream that is not artwork or thumbnails."""
        counts = {k: len(self._tracks[k].rows) // 5 for k in self._moving}
        if not counts:
            raise MlrpcaError(f"{path} has no video track; {GIVE}")
        if not (most := max(counts.values())):
            raise MlrpcaError(f"{path} has no frames, or is broken; check that it was copied whole")
        return next(k for k, count in counts.items() if count >= min(most, max(2, most / 50)))

    def index(self, container: InputContainer, stream: int, whole: bool = True) -> PacketIndex:
        """Build the index of one video stream.

        Unless the stream is `whole`, the index ends where no later packet can be shown earlier, and
        nothing counts as missing at its end.
        """
        ends = (track.held * self._ticks[k] for k, track in self._tracks.items())
        latest = max(self._latest, *ends) if whole else None
        video = cast(av.VideoStream, container.streams[stream])
        index = _index(container, video, self._tracks[stream], self._broken, latest)
        starts = (self._tracks[k].rows[2:3] for k in self._moving if k != stream)
        # An MP4 may store its tracks one after the other, though they play together.
        follows = container.format.name.startswith("mpeg") and any(
            start and start[0] > index.positions.max() for start in starts
        )
        return replace(
            index,
            late_video="Video" in self.late or follows,
            has_sound="Audio" in self.late or bool(container.streams.audio),
        )


def index_packets(file: Path, name: Path) -> PacketIndex:
    """List the packets without decoding them, which costs about as much as reading the file."""
    with opened(file, name) as container:
        listing = Listing(container)
        for packet in packets(container):
            listing.add(packet)
        listing.late = late_tracks(container)
        return listing.index(container, listing.chosen(name))


def _settled(shown: np.ndarray) -> int:
    """How many of a growing stream's packets are all shown before those that follow them."""
    ends = range(len(shown) - REORDERED, max(len(shown) - 2 * REORDERED, REORDERED), -1)
    clean = (k for k in ends if shown[k - REORDERED : k].max() < shown[k:].min())
    return next(clean, len(shown) - REORDERED)


def _index(
    container: InputContainer,
    stream: av.VideoStream,
    track: _Track,
    broken: bool,
    latest: float | None,
) -> PacketIndex:
    """Build the index. `latest` is the last track's end in seconds, or None if more is to come."""
    rows = np.array(track.rows).reshape(-1, 5)
    rows = rows[: _settled(rows[:, 0])] if latest is None else rows
    shown, decoded, positions, keys, holes = rows.T
    format, n, tick = container.format.name.split(",")[0], len(shown), float(stream.time_base or 0)
    stated = float(stream.guessed_rate or stream.average_rate or 0)
    early = np.flatnonzero(shown == _UNKNOWN)
    if format == "matroska" and stated and 0 < len(early) < n - 1 and early[-1] < REORDERED:
        ticks = np.arange(len(early), 0, -1) / stated / tick  # it cannot state a time before 0
        shown[early] = np.delete(shown, early).min() - ticks.round()
    # AVI stores only decoding order, from which FFmpeg guesses presentation times.
    shown_order = format != "avi" and _orderly(shown)
    stamps = shown if shown_order else decoded
    bare = Flags.no_timestamps in Flags(container.format.flags)
    if n < 2 or bare or not _orderly(stamps):  # the last is a clock that was set back
        times, step, end, uneven = np.arange(n) / (stated or 1), 0.0, n / (stated or 1), False
        fps, gaps = stated, np.zeros(1)
    else:
        times = (stamps - stamps.min()) * tick
        if format == "avi" and n > 2 and stamps[1] - stamps[0] == 2 * (stamps[2] - stamps[1]):
            times[1:] -= times[1] / 2  # FFmpeg leaves a slot there for the sound's encoder delay
        rising = np.sort(times)
        gaps, step = np.diff(rising), float(rising[-1]) / (n - 1)
        ends = shown_order and latest is not None
        held = (track.held - stamps.min()) * tick - rising[-1] if ends else 0.0
        slack = min(1.01 * tick, step / 4)  # containers round their times, to milliseconds or worse
        uneven = bool(np.abs(rising - step * np.arange(n)).max() > slack or held > 1.75 * step)
        end = float(rising[-1] + (held if uneven and held >= gaps.min() else np.median(gaps)))
        fps = (
            n / end
            if uneven
            else stated
            if abs(n / (stated or 1e-9) - n * step) < 2 * slack
            else 1 / step
        )
        if not uneven:
            times, end = np.round(times / step) / fps, n / fps

    promised, lacking = 0, 0.0
    if latest is None:
        pass
    elif format == "avi" and stream.frames not in (0, _OPEN_ENDED) and step:
        slots = float(np.median(gaps)) / tick  # its count includes those left empty
        lacking = (stream.frames - (decoded[-1] + slots)) / slots
        promised = round(stream.frames / slots) * bool(abs(lacking) > 2)
    elif format == "mov" and stream.frames > track.total:  # or else an edit list ends early
        promised = stream.frames * ((stream.duration or 0) * tick > end + 1.5 * step)
    elif format == "matroska" and container.duration:
        lacking = container.duration / av.time_base - latest
        promised = round(n + lacking * fps) * bool(lacking > 2.5 * gaps.max() > 0)
    # Matroska's reader steps over damage in silence, which leaves a hole in both bytes and time.
    skips = format == "matroska" and (holes[1:] > 100) & (np.diff(times) > 1.5 * np.median(gaps))
    broken &= format != "mpjpeg"  # whose reader always fails at the closing boundary
    return PacketIndex(
        stream=stream.index,
        crop=crop_of(container, stream.index),
        keys=np.flatnonzero(keys),
        positions=positions,
        stamps=stamps,
        times=times,
        shown_order=shown_order and step > 0,
        end=end,
        fps=fps,
        uneven=uneven,
        promised=promised,
        damaged=bool(broken or track.corrupt or promised or (uneven and np.any(skips))),
    )


def _orderly(stamps: np.ndarray) -> bool:
    """Whether these can be the times of one run of frames, in the order of decoding."""
    order = np.argsort(stamps, kind="stable")
    near = np.abs(order - np.arange(len(order))).max() <= REORDERED
    distinct = 1 + np.count_nonzero(np.diff(stamps[order])) > 0.9 * len(order)
    return bool(stamps.min() > _UNKNOWN and near and distinct)
