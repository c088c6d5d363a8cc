"""The cheap ways into a video: its key frames, and its frames as cells."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.video import decoder
from tests.support import ffmpeg, frames_of, noisy_frames, write_video

H264 = "-c:v libx264 -preset ultrafast -pix_fmt yuv420p"


@pytest.mark.parametrize("name", ["a.mp4", "a.ts", "a.h264"])
@pytest.mark.parametrize("gop", [10, 1000])
def test_a_sample_is_of_key_frames_where_there_are_enough(name, gop, monkeypatch):
    clip = write_video(name, noisy_frames(600, 32, 48), f"{H264} -g {gop}")
    every, source, packets = frames_of(clip), open_source(clip), []
    real = decoder.Decoder._decoded
    monkeypatch.setattr(decoder.Decoder, "_decoded", lambda *a: packets.append(0) or real(*a))
    wanted = [13, 21, 248, 433, 597]
    sample = {number: frame.whole() for number, frame in source.sample(wanted)}
    assert list(sample) == ([20, 250, 430, 590] if gop == 10 else wanted)
    assert all(np.array_equal(frame, every[number]) for number, frame in sample.items())
    assert (len(packets) < 10) == (gop == 10)


@pytest.mark.parametrize("side", [2, 4])
@pytest.mark.parametrize(
    "options",
    [
        "-pix_fmt yuv420p",
        "-pix_fmt yuvj420p",
        "-pix_fmt yuv422p -colorspace bt709",
        "-pix_fmt yuv444p -color_range pc",
    ],
)
def test_cells_are_the_means_of_the_upright_frame(options, side):
    write_video("a.mp4", noisy_frames(2), f"-c:v libx264 {options}")
    ffmpeg("-display_rotation", 90, "-i", "a.mp4", "-c", "copy", "turned.mp4")
    for name, size in (
        ("a.mp4", (48 // side, 64 // side)),
        ("turned.mp4", (64 // side, 48 // side)),
    ):
        for _, frame in open_source(Path(name)).decoded():
            means = cv2.resize(frame.whole(), size[::-1], interpolation=cv2.INTER_AREA)
            misses = frame.reduced(size) - means.astype(int)
            assert (
                -0.5 < misses.mean() < 2 and misses.std() < 1.2
            )  # FFmpeg's conversion rounds down
