"""Open a video's container, and only ever a local file."""

import re
import threading
from collections.abc import Generator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, cast

import av
from av.container import InputContainer

from mlrpca_cli.storage.layout import file_url
from mlrpca_cli.usage.errors import MlrpcaError

# Playlists and scripts (HLS, concat) are left out: they would make FFmpeg open other files.
_FORMATS = (
    "apng,asf,av1,avi,avs2,cavsvideo,cine,dhav,dirac,dnxhd,dv,flv,gif,gxf,h263,h264,hevc,ifv,ivf,"
    "jpeg_pipe,m4v,matroska,mjpeg,mov,mpeg,mpegts,mpegvideo,mpjpeg,mxf,mxg,nsv,nut,obu,ogg,rm,ser,"
    "vc1,vvc,wtv,yuv4mpegpipe"
)
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
)
"""PyAV 18 would raise on a title that is not UTF-8. Later versions never do, and lack the
option."""
_ALLOWED = {"protocol_whitelist": "file", "format_whitelist": _FORMATS}

PIPE = "pipe one in that can be read front to back, as `ffmpeg -i X -c copy -f mpegts -` writes"
GIVE = "give a video file, a folder of frames, a TIFF stack or an array"

STREAM_NAME = Path("standard input")
"""What messages call a pipe."""

_logging = threading.Lock()


def opened(file: Path, name: Path | None = None) -> InputContainer:
    """Open a file's container with PyAV. Messages call it `name`, if that is given."""
    with file.open("rb") as data:
        head, path = data.read(1024), name or file
    try:
        container = av.open(file_url(file), "r", container_options=_ALLOWED, **_ANY_TAGS)
    except MemoryError:
        raise
    except av.FFmpegError:
        if head[4:8] == b"ftyp" and b"moov" not in head:
            raise MlrpcaError(
                f"{path} lacks its index, as a recording that was cut off does; copy or repair it"
            ) from None
        raise MlrpcaError(f"{path} is not a video, or is broken; {GIVE}") from None
    # FFmpeg takes any file with JPEG pictures in it for Motion JPEG, and reads some of them.
    if container.format.name == "mjpeg" and not re.match(rb"\xff\xd8|.*image/jpeg", head, re.S):
        container.close()
        raise MlrpcaError(f"{path} holds JPEG pictures in an unknown format; {GIVE}")
    return container


def opened_pipe(pipe: Any) -> InputContainer:
    """Open a container from a file-like object that can only be read front to back."""
    try:
        return av.open(pipe, "r", container_options=_ALLOWED, **_ANY_TAGS)
    except MemoryError:
        raise
    except av.FFmpegError:
        raise MlrpcaError(f"standard input is empty, or is no video stream; {PIPE}") from None


def packets(
    container: InputContainer, *streams: av.stream.Stream
) -> Generator[av.Packet | None, None, None]:
    """Yield the packets of some streams, or of all. A final None means that demuxing failed."""
    try:
        yield from container.demux(*streams)
    except MemoryError:
        raise
    except av.FFmpegError:
        yield None
    except IndexError:  # after the last packet, PyAV may try to flush a track that began late
        return


def recording_time(container: InputContainer) -> datetime | None:
    """Return the creation-time tag, or None if it is absent or the epoch of an unset clock."""
    tags = {name.lower(): value for name, value in container.metadata.items()}
    for name in ("com.apple.quicktime.creationdate", "creation_time"):
        with suppress(KeyError, ValueError):
            if 2000 < (time := datetime.fromisoformat(tags[name].strip())).year < 9000:
                return time
    return None


def crop_of(container: InputContainer, stream: int) -> tuple[int, ...]:
    """The pixels that the container hides at the left, right, top and bottom."""
    own = _described(container).get(stream, "")
    found = re.search(r"\n +Frame cropping: (\d+)/(\d+)/(\d+)/(\d+)", own, re.I)
    return tuple(map(int, found.groups())) if found else (0, 0, 0, 0)


def late_tracks(container: InputContainer) -> set[str]:
    """Return the types ("Video", "Audio") of the tracks that have appeared in mid-stream so far.

    PyAV drops their packets.
    """
    late = (text for k, text in _described(container).items() if k >= len(container.streams))
    return {found[1] for text in late if (found := re.match(r"[^:]*: (\w+):", text))}


def _described(container: InputContainer) -> dict[int, str]:
    """FFmpeg's description of each stream, for what PyAV 18 has no accessor for.

    It is taken from the log. Should the wording change, nothing is found. Tags are in it too, and
    may say anything, but never at the start of a line.
    """
    with _logging:
        level = av.logging.get_level()
        av.logging.set_level(av.logging.INFO)
        try:
            text = cast(Any, container).dumps_format()  # PyAV 18's stubs lack it
        finally:
            av.logging.set_level(level)
    _, *pieces = re.split(r"\n +Stream #0:(\d+)", text)
    return dict(zip(map(int, pieces[::2]), pieces[1::2], strict=True))
