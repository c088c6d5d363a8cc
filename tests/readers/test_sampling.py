"""The cheap ways into a video: its key frames, its frames as cells, and boxes of them."""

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


def test_key_frames_are_the_same_from_several_decoders():
    clip = write_video("a.mp4", noisy_frames(30, 320, 400), f"{H264} -g 3")
    every, source = frames_of(clip), open_source(clip)
    source.threads = 3
    sample = {number: frame.whole() for number, frame in source.sample(range(0, 30, 3))}
    assert list(sample) == list(range(0, 30, 3))
    assert all(np.array_equal(frame, every[number]) for number, frame in sample.items())


@pytest.mark.parametrize(
    ("size", "options"),
    [
        ((48, 128), "-c:v libx264 -pix_fmt yuv420p"),
        ((50, 118), "-c:v libx264 -pix_fmt yuv420p -colorspace bt709"),
        ((48, 128), "-c:v libx264 -pix_fmt yuvj420p"),
        ((48, 128), "-c:v ffv1 -pix_fmt yuv420p -color_range pc"),
        ((47, 128), "-c:v ffv1 -pix_fmt yuv420p"),
        ((48, 117), "-c:v ffv1 -pix_fmt yuv420p"),
        ((48, 128), "-c:v ffv1 -pix_fmt yuv422p"),
        ((48, 128), "-c:v ffv1 -pix_fmt yuv420p10le"),
    ],
)
def test_a_box_of_a_frame_is_exactly_that_of_the_whole(size, options):
    random = np.random.default_rng(0)
    clip = write_video("a.mkv", random.integers(0, 256, (2, *size, 3), np.uint8), options)
    for _, frame in open_source(clip).decoded():
        for _ in range(20):
            ends = (np.sort(random.choice(side + 1, 2, replace=False)).tolist() for side in size)
            box = tuple(slice(*own) for own in ends)
            assert np.array_equal(frame.within(box), frame.whole()[box])
