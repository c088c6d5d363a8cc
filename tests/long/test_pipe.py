"""`mlrpca scan -`."""

import json
import os
import signal
import subprocess
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from mlrpca_cli.jobs import separate
from mlrpca_cli.readers.pipe import Pipe
from mlrpca_cli.readers.video import spool
from tests.recordings import Recording, events_of
from tests.support import COMMAND, ffmpeg, frames_of, noisy_frames, wait_for, write_video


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


def piped(clip, format="mpegts", *options):
    return ffmpeg("-i", clip, *(options or ("-c", "copy")), "-f", format, "-")


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(spool, "PART_FRAMES", 20)


REORDERED = "-c:v libx264 -g 12 -bf 3 -x264-params open-gop=1:scenecut=0:b-adapt=0 -pix_fmt yuv420p"


@pytest.mark.parametrize(
    ("format", "options"),
    [
        ("mpegts", REORDERED),
        ("matroska", REORDERED),
        ("h264", REORDERED),
        ("flv", REORDERED),
        ("mp4", f"{REORDERED} -movflags frag_keyframe+empty_moov"),
        ("mpegts", "-c:v mpeg2video -bf 2 -r 25"),
        ("avi", "-c:v mjpeg"),
        ("nut", "-c:v rawvideo"),
        ("yuv4mpegpipe", "-pix_fmt yuv420p"),
    ],
)
def test_a_stream_gives_the_frames_and_times_of_its_file(format, options, small_parts):
    source = write_video("a.mkv", noisy_frames(70), fps=25)
    Path("stream").write_bytes(data := piped(source, format, *options.split()))
    with on_standard_input(data), Pipe(Path(), threading.Event()) as pipe:
        while not pipe.ended:
            pipe.grow()
        numbers, frames = zip(*pipe.source.frames(), strict=True)
        assert list(numbers) == list(range(70)) and np.array_equal(frames, frames_of("stream"))
        assert [pipe.source.time(n) for n in (1, 69)] == pytest.approx([0.04, 2.76], abs=2e-3)
        assert not pipe.warnings + pipe.source.warnings
    assert sorted(os.listdir()) == ["a.mkv", "stream"]


def test_a_long_stream_gives_its_file_s_events_and_is_not_kept(
    cli, short_ranges, small_parts, monkeypatch
):
    clip, kept = (
        Recording(3, size=(64, 48)).visit(30, 60, 10, pace=10).visit(300, 340, 10).write(),
        [],
    )
    monkeypatch.setattr(separate, "WHOLE_FRAMES", 50)

    def release(self, number, needed, real=Pipe.release):
        real(self, number, needed)
        kept.append(min(int(part.stem) for part in Path("out").rglob("*.nut")))

    monkeypatch.setattr(Pipe, "release", release)
    options = ["--fit-frames", 16, "--outputs", "objects", "--start", "0:05"]
    with on_standard_input(piped(clip)):
        report = cli.separate("-", *options)
    assert report["events"] == cli.separate(clip, *options, into="file")["events"]
    assert events_of(report) == [(30, 60), (300, 340)] and not report["warnings"]
    assert kept[-1] >= 5 and sorted(os.listdir("out")) == ["objects.csv", "report.json"]
    assert (report["input"]["path"], report["input"]["frames"]) == ("-", 350)


def test_a_stream_that_is_cut_off_keeps_what_was_found(cli):
    data = piped(Recording(1).visit(10, 50).write())
    with on_standard_input(data[: len(data) * 3 // 4 + 77]):
        report = cli.json("scan", "-")
    assert events_of(report) == [(10, 50)] and 80 < report["input"]["frames"] < 100
    assert Path("stdin_mlrpca/objects.csv").exists()
    assert not any(".mlrpca" in warning for warning in report["warnings"])


def test_ctrl_c_ends_a_stream_that_never_would():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job passes on "ignore"
    data = piped(Recording(1).visit(10, 50).write())
    with subprocess.Popen([*COMMAND, "scan", "-", "-o", "out"], stdin=subprocess.PIPE) as process:
        process.stdin.write(data)
        process.stdin.flush()  # all but a pipe's capacity has been read
        wait_for(lambda: any(Path("out").rglob("*.nut")))
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 0
    report = json.loads(Path("out/report.json").read_text())
    assert events_of(report) == [(10, 50)] and "interrupted" in report["warnings"][-1]


def test_what_is_no_video_stream_is_refused(cli):
    sound = ffmpeg("-f", "lavfi", "-i", "sine=d=1", "-f", "mpegts", "-")
    playlist = b"ffconcat version 1.0\nfile a.mp4\n"
    for data in (b"", b"hello" * 1000, sound, playlist):
        with on_standard_input(data):
            assert "standard input" in cli.refuses("scan", "-", "-o", "out")
        assert not Path("out").exists()
    for options in (["--scheduler", "unused"], ["--plane", 0], ["other.mp4", "--join"]):
        assert "standard input" in cli.refuses("scan", "-", *options, status=2)
