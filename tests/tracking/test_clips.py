"""A clip of each event."""

import gc
from pathlib import Path

import av
import numpy as np
import psutil
import pytest

from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.source import Excerpt
from mlrpca_cli.readers.video import excerpts
from tests.recordings import Recording
from tests.streams import HEVC, REFRESHED, REORDERED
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


@pytest.mark.parametrize("colours", [["--gray"], ["--channel", 0]])
def test_an_event_across_two_parts_is_one_clip_in_the_input_s_colours(cli, frames, colours):
    parts = [write_video(f"{k}.mp4", x, H264) for k, x in enumerate(np.split(frames, [40]))]
    cli.separate(parts[0], parts[1], "--join", *CLIPS, *colours)
    assert encoded(clips()[0], np.vstack(list(map(frames_of, parts)))[25:55])
    assert np.array_equal(frames_of(clips()[1]), frames_of(parts[1])[48:])


def copied(path, frames=range(26, 40)):
    return open_source(Path(path)).cut([Excerpt(frames, Path("copy"))], lambda: None)[0].path


def test_copies_from_one_key_frame_all_suit_browsers_and_tell_their_lead_in(frames):
    clip = write_video("a.mp4", frames[:70], f"{H264} -g 500")
    wanted = [Excerpt(range(k, k + 10), Path(f"copy{k}")) for k in (0, 15, 35, 55)]
    made = open_source(clip).cut(wanted, lambda: None)
    assert [one.path.suffix for one in made] == [".mp4"] * 4
    assert [one.lead_in for one in made] == pytest.approx([0, 1.5, 3.5, 5.5])


def shown(path):
    """The checksum of each frame, and the pixels' aspect, by the FFmpeg program."""
    lines = ffmpeg("-i", path, "-an", "-fps_mode", "passthrough", "-f", "framecrc", "-").decode()
    aspect = [line for line in lines.splitlines() if line.startswith("#sar")]
    return aspect, [line.split(",")[5] for line in lines.splitlines() if line[0] != "#"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            ("a.avi", f"-c:v rawvideo -pix_fmt {x}")
            for x in ("gray", "yuyv422", "yuv420p", "bgr24")
        ),
        ("a.avi", "-c:v utvideo -pix_fmt yuv420p"),
        ("a.mov", "-c:v rawvideo -pix_fmt uyvy422"),
        ("a.mov", "-c:v prores -pix_fmt yuv444p10le"),
        ("a.nut", "-c:v rawvideo -pix_fmt yuv420p"),
        ("a.y4m", "-pix_fmt yuv420p"),
        ("a.mkv", f"{H264} -aspect 2"),
        ("a.webm", "-c:v libvpx -g 12 -deadline realtime"),
    ],
)
def test_a_copy_shows_what_the_input_shows(frames, name, options):
    clip = write_video(name, frames[:50], options)
    (aspect, whole), (own, part) = shown(clip), shown(copied(clip))
    assert own == aspect and part in (whole[24:40], whole[26:40])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.ts", f"{REFRESHED} -s 320x96"),
        ("a.avi", "-c:v rawvideo -pix_fmt pal8"),
        ("a.nut", "-c:v rawvideo -pix_fmt gray16le"),
        ("a.y4m", "-pix_fmt yuvj420p"),
        ("a.mkv", "-c:v ffv1 -pix_fmt yuv420p -aspect 2"),
    ],
)
def test_what_cannot_be_copied_as_it_is_is_encoded(cli, frames, name, options):
    clip = write_video(name, frames[:70], options)
    cli.separate(clip, *CLIPS)
    source, made = open_source(clip), open_source(clips()[0])
    whole, found = (frames_of(x.path) / np.iinfo(x.dtype).max * 255 for x in (source, made))
    errors = [np.abs(found[:29] - whole[k : k + 29]).mean() for k in (24, 25)]
    assert min(errors) < 4 and made.pixel_aspect == pytest.approx(source.pixel_aspect, 0.01)


def test_a_copy_keeps_its_tag_its_language_and_a_container_that_browsers_play(frames):
    tagged = f"{HEVC} -pix_fmt yuv420p -tag:v hvc1 -c:a aac -metadata:s:a language=fin"
    with av.open(copied(with_sound(frames, "a.mov", tagged))) as file:
        assert file.streams.video[0].codec_context.codec_tag == "hvc1"
        assert file.streams.audio[0].language == "fin"
    vp8 = with_sound(frames, "a.webm", "-c:v libvpx -g 12 -deadline realtime -c:a libvorbis")
    assert copied(vp8).suffix == ".webm"


def test_a_container_that_refuses_the_sound_leaves_no_file_open(frames):
    clip = with_sound(frames, "a.mkv", f"{H264} -c:a libmp3lame -ar 8000")
    gc.disable()
    try:
        assert copied(clip).suffix == ".mkv" and not Path("copy.mp4").exists()
        descriptors = psutil.Process().num_fds()
        copied(clip)
        assert psutil.Process().num_fds() == descriptors
    finally:
        gc.enable()
