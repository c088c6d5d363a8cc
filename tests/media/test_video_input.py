"""Videos as people have them. The pixels are checked as L + S of a real run."""

import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from mlrpca_cli.media import ffmpeg as runner
from tests.support import COMMAND, ffmpeg, noisy_frames, read_video, seen_by, write_video

H264 = "-c:v libx264 -crf 10 -pix_fmt yuv420p"


def assert_same_frames(seen, frames):
    """Near the originals, and each nearest to its own."""
    assert seen.shape == frames.shape
    distances = np.abs(seen[:, None] - frames[None]).mean(axis=(2, 3, 4))
    assert distances.argmin(axis=1).tolist() == list(range(len(frames)))
    assert distances.diagonal().max() < 4


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", H264),
        ("a.MOV", H264 + " -f mov"),
        ("a.ts", H264),
        ("a.avi", H264),
        ("a.mkv", H264),
        ("a.mp4", "-c:v libx265 -crf 10 -pix_fmt yuv420p -x265-params log-level=none"),
        ("a.webm", "-c:v libvpx-vp9 -crf 10 -pix_fmt yuv420p"),
        ("a.mkv", "-c:v libaom-av1 -crf 10 -cpu-used 8 -pix_fmt yuv420p"),
        ("a.avi", "-c:v mjpeg -q:v 2"),
        ("a.mpg", "-c:v mpeg2video -q:v 2"),
        ("a.gif", "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse"),
        ("a.mp4", H264 + " -vf scale=out_color_matrix=bt709 -colorspace bt709"),
        ("no suffix", H264 + " -f mp4"),
    ],
)
def test_containers_and_codecs(cli, frames, name, options):
    seen, report = seen_by(cli, write_video(name, frames, options, fps=25))
    assert_same_frames(seen, frames)
    assert report["input"]["fps"] == pytest.approx(25) and not report["warnings"]


@pytest.mark.parametrize("pixels", ["gbrp16le", "gray16le"])
def test_sixteen_bits_are_kept(cli, frames, pixels):
    deep = frames * np.uint16(256) + np.arange(64, dtype=np.uint16)[:, None]
    deep = deep[..., 0].copy() if "gray" in pixels else deep
    clip = write_video("a.mkv", deep, f"-c:v ffv1 -pix_fmt {pixels}")
    assert np.array_equal(seen_by(cli, clip)[0].round(), deep)


def test_ten_bits_are_kept(cli):
    ramp = np.tile(np.linspace(20000, 24000, 64).astype(np.uint16)[:, None], (6, 48, 1, 3))
    clip = write_video("a.mp4", ramp, "-c:v libx264 -qp 0 -pix_fmt yuv420p10le")
    seen = seen_by(cli, clip)[0]
    assert len(np.unique(seen[0, 0, :, 1].round())) > 45  # eight bits would leave 16
    assert np.abs(seen - ramp).max() < 300


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_rotation_tags(cli, frames, degrees):
    ffmpeg(
        "-display_rotation",
        degrees,
        "-i",
        write_video("a.mp4", frames, H264),
        "-c",
        "copy",
        "b.mp4",
    )
    upright = np.rot90(frames, degrees // 90, axes=(1, 2))
    assert_same_frames(seen_by(cli, "b.mp4")[0], upright)
    cli.separate("b.mp4")
    assert read_video("out/low_rank.mp4")[0].shape == upright.shape


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4"])
def test_a_variable_rate_keeps_every_frame_and_the_duration(cli, frames, name):
    uneven = " -vf setpts='if(lt(N,6),N,6+(N-6)*4)/10/TB' -fps_mode vfr -bf 0"
    clip = write_video(name, frames, H264 + uneven)
    assert_same_frames(seen_by(cli, clip)[0], frames)
    cli.separate(clip)
    written, fps = read_video("out/sparse.mp4")
    assert len(written) == 12 and 12 / fps == pytest.approx(2.7, abs=0.11)


@pytest.mark.parametrize("rate", ["30000/1001", "1/2", "240"])
def test_exact_rates(cli, frames, rate):
    cli.separate(write_video("a.mp4", frames, H264, fps=rate))
    top, _, bottom = rate.partition("/")
    assert read_video("out/mask.mp4")[1] == pytest.approx(int(top) / int(bottom or 1))


def test_an_absurd_rate_is_replaced(cli, frames):
    report = cli.separate(write_video("a.mp4", frames, "-c:v mjpeg", fps=50000))
    assert report["input"]["frames"] == 12 and report["input"]["fps"] == 25
    assert "--fps" in report["warnings"][0]


def test_a_bare_stream_without_times(cli, frames):
    assert_same_frames(seen_by(cli, write_video("a.h264", frames, H264))[0], frames)


def test_non_square_pixels_are_passed_on(cli, frames):
    report = cli.separate(write_video("a.mp4", frames, H264 + " -vf setsar=4/3"))
    assert report["input"]["width"] == 64
    assert b"#sar 0: 4/3" in ffmpeg("-i", "out/low_rank.mp4", "-c", "copy", "-f", "framecrc", "-")


def test_other_tracks_are_ignored(cli, frames):
    write_video("a.mp4", frames, H264)
    sound = ["-f", "lavfi", "-i", "sine=duration=5", "-i", "a.mp4", "-map", "0", "-map", "1"]
    ffmpeg(*sound, "-c:v", "copy", "-timecode", "01:00:00:00", "b.mov")
    seen, report = seen_by(cli, "b.mov")
    assert_same_frames(seen, frames)
    assert report["input"]["fps"] == 10 and not report["warnings"]


def test_frames_that_an_edit_list_hides_are_neither_read_nor_missed(cli, frames):
    ffmpeg("-ss", 0.4, "-i", write_video("a.mp4", frames, H264), "-c", "copy", "b.mp4")
    seen, report = seen_by(cli, "b.mp4")
    assert_same_frames(seen, frames[4:])
    assert not report["warnings"]


@pytest.mark.parametrize("claimed", [3, 500, 2**31 - 1])
def test_a_wrong_count_in_the_header(cli, frames, claimed):
    data = bytearray(write_video("a.avi", frames, "-c:v mjpeg -q:v 2").read_bytes())
    struct.pack_into("<I", data, data.index(b"avih") + 24, claimed)
    struct.pack_into("<I", data, data.index(b"strh") + 40, claimed)
    Path("a.avi").write_bytes(data)
    seen, report = seen_by(cli, "a.avi")
    assert_same_frames(seen, frames)
    assert "12 frames decode" in report["warnings"][0] and str(claimed) in report["warnings"][0]


def test_a_change_of_size(cli, frames):
    first = write_video("a.ts", frames[:6], H264)
    second = write_video("b.ts", frames[6:], H264 + " -s 128x96 -output_ts_offset 0.8")
    Path("c.ts").write_bytes(first.read_bytes() + second.read_bytes())
    seen, report = seen_by(cli, "c.ts")
    assert_same_frames(seen, frames)
    assert "64x48, 128x96" in report["warnings"][0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.avi", "-c:v mjpeg -q:v 2"),
        ("a.mkv", "-c:v ffv1 -pix_fmt bgr0"),
        ("a.mp4", H264 + " -g 1 -movflags +faststart"),
    ],
)
def test_a_truncated_file_gives_what_decodes(cli, name, options):
    frames = noisy_frames(40)
    data = write_video(name, frames, options).read_bytes()
    Path(name).write_bytes(data[: len(data) * 6 // 10])
    seen, report = seen_by(cli, name)
    assert 15 < len(seen) < 30
    assert np.abs(seen - frames[: len(seen)])[:-1].mean() < 3
    assert f"{len(seen)} frames decode and its header promises 40" in report["warnings"][0]


def test_damage_in_the_middle_is_reported_without_the_decoder_s_chatter(cli):
    data = bytearray(write_video("a.mp4", noisy_frames(40), H264 + " -g 5").read_bytes())
    data[len(data) // 2 : len(data) // 2 + 600] = bytes(range(200)) * 3
    Path("a.mp4").write_bytes(data)
    done = subprocess.run(
        [*COMMAND, "separate", "a.mp4", "--quiet"], capture_output=True, text=True
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 0 and line.startswith("warning: a.mp4 is damaged")


def test_a_playlist_is_not_followed(cli, frames):
    write_video("a.mp4", frames, H264)
    Path("list.mp4").write_text("ffconcat version 1.0\nfile a.mp4\n")
    assert "not a video" in cli.refuses("separate", "list.mp4")


def test_opencv_reads_where_there_is_no_ffmpeg(cli, frames, monkeypatch):
    clip = write_video("a.mkv", frames)
    monkeypatch.setattr(runner, "executable", lambda: None)
    seen, report = seen_by(cli, clip, "--start", 1, "--step", 2)
    assert np.array_equal(seen.round(), frames[1::2]) and "OpenCV" in report["warnings"][0]
    assert "--format png" in cli.refuses("separate", clip)


def test_files_without_a_readable_picture_say_why(cli, frames):
    data = write_video("a.mp4", frames, H264).read_bytes()
    Path("a.mp4").write_bytes(data[: len(data) // 2])
    assert "lacks its index" in cli.refuses("separate", "a.mp4")
    ffmpeg("-f", "lavfi", "-i", "sine=duration=1", "b.mp4")
    assert "no video track" in cli.refuses("separate", "b.mp4")
