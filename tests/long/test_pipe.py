"""`mlrpca scan -`."""

import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from mlrpca_cli.pipeline.chunks import Schedule
from mlrpca_cli.readers.pipe import Pipe
from mlrpca_cli.readers.video import spool
from tests.recordings import FPS, Recording, events_of
from tests.streams import REFRESHED, REORDERED, X264, on_standard_input, pipe_of, piped
from tests.support import COMMAND, contents, ffmpeg, frames_of, noisy_frames, wait_for, write_video

VISITS = [(30, 60), (400, 440)]
SAMPLED = "--fit-frames", 16, "--outputs", "objects,events,clips"


@pytest.fixture
def growing(cli, monkeypatch):
    """A stream of a few hundred frames is worked on while it arrives, in chunks of 120."""
    monkeypatch.setattr(spool, "PART_FRAMES", 20)
    cli.schedule = Schedule(120, 80)


@pytest.fixture(scope="module")
def watched():
    recording = Recording(4, size=(64, 48))
    return recording.visit(*VISITS[0], 10, pace=10).visit(*VISITS[1], 10).noisy().frames


def coded(frames, options, format="mpegts"):
    return write_video("coded", frames, f"{options} -f {format}", FPS).read_bytes()


def same_as_its_file(cli, data, *options):
    """The report of the pipe, once it and all its files are seen to be those of the file."""
    Path("stream").write_bytes(data)
    file = cli.separate("stream", *options, into="file")
    with on_standard_input(data):
        report = cli.separate("-", *options)
    for key in ("events", "shots", "track_count", "set_aside", "pictures", "objective"):
        assert report[key] == file[key], key
    for key, apart in (("input", ("path", "source_frames")), ("parameters", ("memory_limit",))):
        assert report[key] | dict.fromkeys(apart) == file[key] | dict.fromkeys(apart)
    assert [w.replace("standard input", "stream", 1) for w in report["warnings"]] == file[
        "warnings"
    ]
    assert written("out") == written("file")
    return report


def written(folder):
    """A clip's header has a guess of its bit rate, so its packets stand for it."""
    files = contents(folder) | {"report.json": None, "index.html": None}
    clips = (name for name in files if name.startswith("clips/"))
    listing = "-c", "copy", "-f", "framecrc", "-"
    return files | {name: ffmpeg("-i", Path(folder, name), *listing) for name in clips}


def headers_once(frames):
    units, seen = [], set()
    for unit in coded(frames, f"{X264} -bf 0", "h264").split(b"\0\0\1")[1:]:
        if (kind := unit[0] & 31) not in seen & {7, 8}:
            units.append(unit)
        seen.add(kind)
    return b"".join(b"\0\0\1" + unit for unit in units)


def size_change(frames):
    later = f"{X264} -bf 0 -s 128x96 -output_ts_offset {200 / FPS}"
    return coded(frames[:200], f"{X264} -bf 0") + coded(frames[200:], later)


def lost_packets(frames):
    data = coded(frames, REORDERED)
    at = len(data) // 188 // 2 * 188
    return data[:at] + data[at + 20 * 188 :]


def late_sound(frames):
    sound = {200: "-f lavfi -i sine=d=5 -c:a mp2"}
    seamless = f"{X264} -bf 0 -muxrate 50k -mpegts_flags initial_discontinuity"
    return b"".join(
        coded(frames[a:b], f"{sound.get(a, '')} {seamless} -output_ts_offset {a / FPS}")
        for a, b in ((0, 200), (200, 240), (240, None))
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda frames: coded(frames, REFRESHED), None),
        (headers_once, None),
        (late_sound, None),
        (size_change, "changes size"),
        (lost_packets, "damaged"),
    ],
    ids=["refreshed", "headers once", "late sound", "size change", "lost packets"],
)
def test_an_awkward_stream_gives_what_its_file_gives(cli, growing, watched, make, words):
    report = same_as_its_file(cli, make(watched), *SAMPLED)
    assert np.abs(np.subtract(events_of(report), VISITS)).max() <= 20 * (words == "damaged") + 1
    assert any(words in w for w in report["warnings"]) if words else not report["warnings"]


def test_times_for_its_start_and_end_and_videos_of_several_ranges(cli, growing, watched):
    options = "--start", "0:05", "--end", "3:30", "--outputs", "mask,clips"
    report = same_as_its_file(cli, coded(watched, REORDERED, "matroska"), *SAMPLED, *options)
    assert events_of(report) == [(30, 60), (400, 420)]


def test_deep_frames_are_shown_on_the_scale_of_the_whole_stream(cli, growing, watched):
    rising = (watched[:300, ..., 1] * np.linspace(4, 12, 300)[:, None, None]).astype(np.uint16)
    same_as_its_file(cli, coded(rising, "-c:v ffv1 -g 1", "nut"), *SAMPLED[:3], "objects")


@pytest.mark.parametrize(
    ("name", "options"), [("a.mp4", X264), ("a.avi", "-c:v msmpeg4 -g 200 -q:v 3")]
)
def test_a_file_with_its_index_at_the_end_can_be_piped(name, options):
    clip = write_video(name, noisy_frames(300), options)
    with pipe_of(clip.read_bytes()) as pipe:
        pipe.grow(1)
        assert np.array_equal([x for _, x in pipe.source.frames(190)], frames_of(clip)[190:])


def test_frames_that_an_edit_list_hides_stay_hidden():
    whole = write_video("a.mp4", noisy_frames(30), X264)
    ffmpeg("-ss", 0.4, "-i", whole, "-c", "copy", "-movflags", "+faststart", "b.mp4")
    with pipe_of(Path("b.mp4").read_bytes()) as pipe:
        pipe.grow()
        assert np.array_equal([x for _, x in pipe.source.frames()], frames_of(whole)[4:])


def test_a_long_stream_is_not_kept_but_for_its_events_and_their_sound(cli, growing, monkeypatch):
    recording = Recording(10, size=(64, 48)).visit(200, 240, 10).visit(1100, 1130, 10, pace=10)
    clip = recording.write(options=f"-f lavfi -i sine=d=600:r=8000 {X264} -c:a aac")
    kept = []

    def release(self, number, needed, real=Pipe.release):
        real(self, number, needed)
        kept[:] = (20 * int(part.stem) for part in Path("out").rglob("*.packets"))

    monkeypatch.setattr(Pipe, "release", release)
    cli.schedule = Schedule(320, 80)
    report = same_as_its_file(cli, piped(clip), *SAMPLED)
    assert events_of(report) == [(200, 240), (1100, 1130)] and not report["warnings"]
    assert 200 in kept and not set(kept) & set(range(460, 680))
    for clip in Path("out/clips").iterdir():
        assert len(ffmpeg("-i", clip, "-f", "s16le", "-")) > 2 * 8000 * 15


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
        wait_for(lambda: any(Path("out").rglob("*.packets")))
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 0
    report = json.loads(Path("out/report.json").read_text())
    assert events_of(report) == [(10, 50)] and "interrupted" in report["warnings"][-1]
    assert len(report["warnings"]) == 1


def test_what_is_no_video_stream_is_refused(cli):
    sound = ffmpeg("-f", "lavfi", "-i", "sine=d=1", "-f", "mpegts", "-")
    playlist = b"ffconcat version 1.0\nfile a.mp4\n"
    for data in (b"", b"hello" * 1000, sound, playlist):
        with on_standard_input(data):
            assert "standard input" in cli.refuses("scan", "-", "-o", "out")
        assert not Path("out").exists()
    for options in (["--scheduler", "unused"], ["--plane", 0], ["other.mp4", "--join"]):
        assert "standard input" in cli.refuses("scan", "-", *options, status=2)
