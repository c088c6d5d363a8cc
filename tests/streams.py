"""Videos that can be streamed, and standard input to send them on."""

import os
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from mlrpca_cli.readers.pipe import Pipe
from tests.support import ffmpeg

X264 = "-c:v libx264 -preset veryfast -g 12 -sc_threshold 0 -pix_fmt yuv420p"
REORDERED = "-c:v libx264 -g 12 -bf 3 -x264-params open-gop=1:scenecut=0:b-adapt=0 -pix_fmt yuv420p"
REFRESHED = f"{X264} -bf 0 -x264-params intra-refresh=1"
HEVC = "-c:v libx265 -preset ultrafast -g 12 -x265-params log-level=none:pools=none"
FRAGMENTS = "-movflags frag_keyframe+empty_moov"
_VPX = "-deadline realtime -g 12 -pix_fmt yuv420p"
_MPEG = "-bf 2 -g 12 -q:v 3"

STREAMS = {
    "h264 ts": ("mpegts", REORDERED),
    "h264 mkv": ("matroska", f"{REORDERED} -aspect 2"),
    "h264 bare": ("h264", REORDERED),
    "h264 flv": ("flv", REORDERED),
    "h264 mp4": ("mp4", f"{REORDERED} {FRAGMENTS} -vf setsar=4/3"),
    "h264 nut": ("nut", f"{X264} -pix_fmt yuvj420p"),
    "h264 avi": ("avi", X264),
    "h264 refreshed": ("mpegts", REFRESHED),
    "h264 interlaced": ("mpegts", f"{X264} -flags +ildct+ilme"),
    "hevc ts": ("mpegts", f"{HEVC} -pix_fmt yuv420p"),
    "hevc bare 10 bits": ("hevc", f"{HEVC} -pix_fmt yuv420p10le"),
    "mpeg1 ps": ("mpeg", f"-c:v mpeg1video {_MPEG}"),
    "mpeg2 ts": ("mpegts", f"-c:v mpeg2video {_MPEG} -aspect 16:9"),
    "mpeg2 bare": ("mpeg2video", f"-c:v mpeg2video {_MPEG}"),
    "mpeg4 avi": ("avi", f"-c:v mpeg4 {_MPEG}"),
    "mpeg4 bare": ("m4v", f"-c:v mpeg4 {_MPEG}"),
    "msmpeg4 avi": ("avi", "-c:v msmpeg4 -g 12 -q:v 3"),
    "wmv asf": ("asf", "-c:v wmv2 -g 12 -q:v 3"),
    "flv": ("flv", "-c:v flv1 -g 12 -q:v 3"),
    "vp8 webm": ("webm", f"-c:v libvpx {_VPX}"),
    "vp9 ivf": ("ivf", f"-c:v libvpx-vp9 {_VPX}"),
    "av1 obu": ("obu", "-c:v libaom-av1 -usage realtime -cpu-used 8 -g 12 -pix_fmt yuv420p"),
    "theora ogg": ("ogg", "-c:v libtheora -g 12 -q:v 8"),
    "mjpeg avi": ("avi", "-c:v mjpeg -q:v 3"),
    "mjpeg bare": ("mjpeg", "-c:v mjpeg -q:v 3"),
    "mjpeg multipart": ("mpjpeg", "-c:v mjpeg -q:v 3"),
    "ffv1 mkv": ("matroska", "-c:v ffv1 -g 12 -pix_fmt yuv422p -colorspace bt709"),
    "utvideo avi": ("avi", "-c:v utvideo -pix_fmt yuv420p"),
    "prores mov": ("mov", f"-c:v prores {FRAGMENTS}"),
    "raw nut": ("nut", "-c:v rawvideo"),
    "raw avi": ("avi", "-c:v rawvideo -pix_fmt yuyv422"),
    "palette nut": ("nut", "-c:v rawvideo -pix_fmt pal8"),
    "y4m full range": ("yuv4mpegpipe", "-pix_fmt yuvj420p -vf setsar=2"),
    "gif": ("gif", "-pix_fmt rgb8"),
}
"""FFmpeg's format and its options."""


def piped(clip, format="mpegts", *options):
    """The bytes that FFmpeg would send down a pipe."""
    return ffmpeg("-i", clip, *(options or ("-c", "copy")), "-f", format, "-")


@contextmanager
def on_standard_input(data):
    def send():
        with suppress(BrokenPipeError), open(writing, "wb") as file:  # noqa: PTH123
            file.write(data)

    (reading, writing), kept = os.pipe(), os.dup(0)
    os.dup2(reading, 0)
    os.close(reading)
    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield
    finally:
        os.dup2(kept, 0)
        os.close(kept)
        sender.join()


@contextmanager
def pipe_of(data):
    with on_standard_input(data), Pipe(Path(), threading.Event()) as pipe:
        yield pipe
