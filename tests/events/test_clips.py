"""A clip of each event."""

import os
from pathlib import Path

import av
import numpy as np
import pytest

from mlrpca_cli.jobs import separate
from mlrpca_cli.readers.video import excerpts
from tests.long.test_pipe import REORDERED, on_standard_input, piped, small_parts  # noqa: F401
from tests.recordings import Recording
from tests.support import ffmpeg, frames_of, saved, write_video

CLIPS = "--outputs", "clips", "--clip-margin", 5
H264 = "-c:v libx264 -g 12 -sc_threshold 0 -pix_fmt yuv420p"


@pytest.fixture(scope="module")
def frames():
    """Visits in frames 30 to 49 and 95 to 119, at 10 a second."""
    return Recording(1).visit(30, 50, pace=9).visit(95, 120, 60, pace=12).noisy().frames


def with_sound(frames, name, options):
    """It is silent but for a beep from 4 to 4.5 seconds."""
    beep = "aevalsrc='between(t,4,4.5)*sin(3000*t)':d=12:s=16000"
    ffmpeg(
        "-i", write_video("plain.nut", frames), "-f", "lavfi", "-i", beep, *options.split(), name
    )
    return Path(name)


def clips():
    return sorted(Path("out/clips").iterdir())


def beep_after_first_frame(path):
    with av.open(path) as file:
        shown = next(file.decode(video=0)).time if path.suffix != ".avi" else 0
    with av.open(path) as file:
        sounds = list(file.decode(audio=0))
    values = np.abs(np.concatenate([one.to_ndarray().ravel() for one in sounds]).astype(float))
    return sounds[0].time + (values > values.max() / 2).argmax() / sounds[0].sample_rate - shown


@pytest.mark.parametrize(
    ("name", "options", "suffix"),
    [
        ("a.mp4", f"{H264} -c:a aac", ".mp4"),
        ("a.ts", f"{REORDERED} -c:a aac", ".mp4"),
        ("a.mkv", f"{H264} -c:a pcm_alaw", ".mov"),
        ("a.mkv", f"{H264} -c:a pcm_s16le", ".mkv"),
        ("a.mov", f"{H264} -c:a pcm_s16le", ".mov"),
        ("a.avi", "-c:v mpeg4 -g 12 -q:v 2 -sc_threshold 1e9 -c:a pcm_s16le", ".avi"),
    ],
)
def test_clips_are_copied_from_the_key_frame_with_their_sound(cli, frames, name, options, suffix):
    cli.separate(with_sound(frames, name, options), *CLIPS)
    assert [path.name for path in clips()] == [f"000001{suffix}", f"000002{suffix}"]
    whole, (first, second) = frames_of(name), map(frames_of, clips())
    assert 31 <= len(first) <= 35 and np.array_equal(first[:31], whole[24:55])
    assert np.array_equal(second, whole[84:])
    assert beep_after_first_frame(clips()[0]) == pytest.approx(1.6, abs=0.1)


def test_a_clip_stays_upright(cli, frames):
    ffmpeg("-display_rotation", 90, "-i", write_video("b.mp4", frames, H264), "-c", "copy", "a.mp4")
    cli.separate("a.mp4", *CLIPS)
    assert np.array_equal(frames_of(clips()[1]), frames_of("a.mp4")[84:])


def encoded(path, frames):
    found = frames_of(path)
    return found.shape == frames.shape and np.abs(found - frames.astype(float)).mean() < 4


def test_far_from_a_key_frame_the_pictures_are_encoded_and_keep_their_sound(
    cli, frames, monkeypatch
):
    monkeypatch.setattr(excerpts, "FARTHEST_KEY", 2)
    cli.separate(with_sound(frames, "a.mp4", f"{H264} -g 500 -c:a aac"), *CLIPS)
    assert [path.name for path in clips()] == ["000001.mp4", "000002.mp4"]
    whole = frames_of("a.mp4")
    assert encoded(clips()[0], whole[25:55]) and encoded(clips()[1], whole[90:])
    assert beep_after_first_frame(clips()[0]) == pytest.approx(1.5, abs=0.1)


def test_a_stack_s_clips_have_every_frame_and_all_of_it(cli, frames):
    cli.separate(saved("a.npy", frames), *CLIPS, "--step", 5, "--crop", "0,30,128,60", "--fps", 2)
    assert encoded(clips()[0], frames[25:51]) and len(clips()) == 2


def test_an_event_across_two_parts_is_one_clip(cli, frames):
    parts = [write_video(f"{k}.mp4", x, H264) for k, x in enumerate(np.split(frames, [40]))]
    cli.separate(parts[0], parts[1], "--join", *CLIPS)
    assert encoded(clips()[0], np.vstack(list(map(frames_of, parts)))[25:55])
    assert np.array_equal(frames_of(clips()[1]), frames_of(parts[1])[48:])


def test_a_pipe_keeps_the_parts_that_its_events_need(cli, short_ranges, small_parts, monkeypatch):  # noqa: F811
    monkeypatch.setattr(separate, "WHOLE_FRAMES", 50)
    recording, kept, real = (
        Recording(3, size=(64, 48)).visit(30, 60, 10, pace=10),
        [],
        separate.join,
    )

    def join(*arguments):
        kept.extend(int(part.stem) for part in Path("out").rglob("*.nut"))
        return real(*arguments)

    monkeypatch.setattr(separate, "join", join)
    with on_standard_input(piped(recording.write())):
        report = cli.separate("-", "--fit-frames", 16, "--outputs", "events,clips")
    assert encoded(clips()[0], frames_of("watch.mp4")[26:64]) and not report["warnings"]
    assert os.listdir("out/events") == ["000001.jpg"] and 1 in kept and 5 not in kept
