"""What a video file holds, from its packets rather than from what its header claims."""

from array import array
from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np
from av.format import Flags
from av.stream import Disposition

from mlrpca_cli.readers.video.container import GIVE, crop_of, opened, packets
from mlrpca_cli.usage.errors import MlrpcaError

_STILLS = Disposition.attached_pic | Disposition.still_image | Disposition.timed_thumbnails
_UNKNOWN = -(2**62)

REORDERED = 32
"""No codec shows a frame further than this from its packet's place."""


@dataclass(frozen=True)
class PacketIndex:
    """The video stream that is read. The arrays have an entry for each packet with a picture."""

    stream: int
    crop: tuple[int, ...]
    keys: np.ndarray
    """The packets from which decoding can start."""
    positions: np.ndarray
    stamps: np.ndarray
    """In the stream's own ticks, to seek by."""
    times: np.ndarray
    """In seconds, from 0."""
    shown_order: bool
    """Whether those are the times of the packets' own pictures, and not just their turns."""
    end: float
    fps: float
    uneven: bool
    promised: int
    """The frames that the header promises, if the packets belie it; otherwise 0."""
    damaged: bool


def has_picture(packet: av.Packet) -> bool:
    """An empty packet holds the picture before it, and an edit list hides a discarded one."""
    return packet.size > 0 and not packet.is_discard


class _Listing:
    """The packets of one stream."""

    def __init__(self) -> None:
        self.rows = array("q")
        self.total = 0
        self._latest = _UNKNOWN, _UNKNOWN  # the start and end of the picture that is shown last
        self.held = _UNKNOWN
        """Until when the last picture is shown."""
        self.corrupt = False

    def add(self, packet: av.Packet, hole: int) -> None:
        """A `hole` is the bytes before the packet that belong to no other."""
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


def index_packets(path: Path) -> PacketIndex:
    """List the packets without decoding them, which costs about as much as reading the file."""
    with opened(path) as container:
        listings = {s.index: _Listing() for s in container.streams.video}
        broken, reached, latest = False, 0, 0.0
        for packet in packets(container):
            if packet is None:
                broken = True
            elif packet.size or packet.pts is not None:  # PyAV ends each stream with a dummy
                if listing := listings.get(packet.stream_index):
                    listing.add(packet, (packet.pos or 0) - reached)
                else:
                    ticks = (packet.pts or 0) + (packet.duration or 0)
                    latest = max(latest, ticks * float(packet.time_base or 0))
                reached = (packet.pos or 0) + packet.size
        stream = _chosen(path, container, listings)
        for other in container.streams.video:
            latest = max(latest, listings[other.index].held * float(other.time_base or 0))
        return _index(container, stream, listings[stream.index], broken, latest)


def _chosen(
    path: Path, container: av.container.InputContainer, listings: dict[int, _Listing]
) -> av.VideoStream:
    """The first stream that is no cover, poster or row of thumbnails."""
    streams = [s for s in container.streams.video if not s.disposition & _STILLS]
    if not streams:
        raise MlrpcaError(f"{path} has no video track; {GIVE}")
    most = max(len(listings[stream.index].rows) for stream in streams) // 5
    if not most:
        raise MlrpcaError(f"{path} has no frames, or is broken; check that it was copied whole")
    least = min(most, max(2, most / 50))
    return next(s for s in streams if len(listings[s.index].rows) // 5 >= least)


def _index(
    container: av.container.InputContainer,
    stream: av.VideoStream,
    listing: _Listing,
    broken: bool,
    latest: float,
) -> PacketIndex:
    shown, decoded, positions, keys, holes = np.reshape(listing.rows, (-1, 5)).T
    format, n, tick = container.format.name.split(",")[0], len(shown), float(stream.time_base or 0)
    stated = float(stream.guessed_rate or stream.average_rate or 0)
    early = np.flatnonzero(shown == _UNKNOWN)
    if format == "matroska" and stated and 0 < len(early) < n - 1 and early[-1] < REORDERED:
        ticks = np.arange(len(early), 0, -1) / stated / tick  # it cannot state a time before 0
        shown[early] = np.delete(shown, early).min() - ticks.round()
    # AVI stores only turns, from which FFmpeg guesses the times of showing.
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
        held = (listing.held - stamps.min()) * tick - rising[-1] if shown_order else 0.0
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
    if format == "avi" and stream.frames and step:  # its count includes the slots left empty
        slots = float(np.median(gaps)) / tick
        lacking = (stream.frames - (decoded[-1] + slots)) / slots
        promised = round(stream.frames / slots) * bool(abs(lacking) > 2)
    elif format == "mov" and stream.frames > listing.total:  # or else an edit list ends early
        promised = stream.frames * ((stream.duration or 0) * tick > end + 1.5 * step)
    elif format == "matroska" and container.duration:
        lacking = container.duration / av.time_base - latest
        promised = round(n + lacking * fps) * bool(lacking > 2.5 * gaps.max() > 0)
    # Matroska's reader steps over damage in silence, which leaves a hole in both bytes and time.
    skips = format == "matroska" and (holes[1:] > 100) & (np.diff(times) > 1.5 * np.median(gaps))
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
        damaged=bool(broken or listing.corrupt or promised or (uneven and np.any(skips))),
    )


def _orderly(stamps: np.ndarray) -> bool:
    """Whether these can be the times of one run of frames, in the order of decoding."""
    order = np.argsort(stamps, kind="stable")
    near = np.abs(order - np.arange(len(order))).max() <= REORDERED
    distinct = 1 + np.count_nonzero(np.diff(stamps[order])) > 0.9 * len(order)
    return bool(stamps.min() > _UNKNOWN and near and distinct)
