"""Formats, sound and the look of what is written, as FFmpeg's own program and Pillow read them."""

import io
import re
import struct
import subprocess

import imageio_ffmpeg
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from tests.streams import on_standard_input
from tests.support import ffmpeg, noisy_frames, rendered, write_folder, write_video

RATE = 8000


def run(*arguments):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-hide_banner", *map(str, arguments)]
    return subprocess.run(command, capture_output=True)


def streams(path):
    return re.findall(r"Stream #.*", run("-i", path).stderr.decode())


def decoded(path, like, channels=3):
    decoder = ["-c:v", "libvpx-vp9"] * path.endswith("webm")  # FFmpeg's own drops the alpha
    pixels = "-pix_fmt", "rgba" if channels == 4 else "rgb24", "-sws_flags", "accurate_rnd"
    data = run(*decoder, "-i", path, "-fps_mode", "passthrough", *pixels, "-f", "rawvideo", "-")
    return np.frombuffer(data.stdout, np.uint8).reshape(-1, *like.shape[1:3], channels).astype(int)


def beeps(path):
    """The seconds at which a beep begins, from the first picture; and the sound's length."""
    timed = "-copyts", "-i", path, "-af", "aresample=async=1:first_pts=0:min_hard_comp=0.001"
    sound = np.frombuffer(run(*timed, "-ac", 1, "-ar", RATE, "-f", "f32le", "-").stdout, "f4")
    shown = run("-copyts", "-i", path, "-vf", "showinfo", "-frames:v", 1, "-f", "null", "-").stderr
    first = float(re.search(rb"pts_time:(\S+)", shown)[1])
    loud = np.flatnonzero(np.abs(sound) > 0.25) / RATE
    return loud[np.diff(loud, prepend=-1) > 0.1] - first, len(sound) / RATE - first


def with_beeps(path, codec, frames=20):
    """Ten frames a second, with a beep at 0.5 s, 1.5 s and so on."""
    write_video("silent.mkv", noisy_frames(frames))
    beep = f"aevalsrc='sin(2000*t)*between(mod(t,1),0.5,0.6)/2':d={frames / 10}:s=44100"
    ffmpeg("-i", "silent.mkv", "-f", "lavfi", "-i", beep, "-c:v", "libx264", "-c:a", codec, path)
    return path


@pytest.mark.parametrize(
    ("format", "opaque", "clear"), [("mov", "prores (HQ)", "prores (4444)"), ("webm", "vp9", "vp9")]
)
@pytest.mark.parametrize("size", [(96, 72), (97, 71)])
def test_prores_and_vp9_hold_the_pictures_and_their_alpha(cli, format, opaque, clear, size):
    frames = rendered(size=size, frames=16, objects=1, noise=0)[0]
    options = write_video("in.mkv", frames), "--outputs", "low_rank,foreground,mask"
    cli.separate(*options, "--format", "mkv", into="exact")
    cli.separate(*options, "--format", format)
    assert (clear if size[0] % 2 else opaque) in streams(f"out/low_rank.{format}")[0]
    assert clear in streams(f"out/foreground.{format}")[0]
    prores = "yuv444p10le" if size[0] % 2 else "yuv422p10le"
    pixels = prores if format == "mov" else "yuv420p"  # the loss that the format must have
    ffmpeg("-i", "exact/low_rank.mkv", "-c:v", "ffv1", "-pix_fmt", pixels, "subsampled.mkv")
    error = decoded(f"out/low_rank.{format}", frames) - decoded("subsampled.mkv", frames)
    assert np.abs(error).mean() < 2 and np.abs(error.mean(axis=(0, 1, 2))).max() < 1
    alpha = decoded(f"out/foreground.{format}", frames, 4)[..., 3]
    mask = decoded("exact/mask.mkv", frames)[..., 0]
    assert mask.any() and np.abs(alpha - mask).max() <= (1 if format == "mov" else 30)
    assert np.array_equal(decoded(f"out/mask.{format}", frames)[..., 0] > 127, mask > 0)


@pytest.mark.parametrize(
    ("source", "codec", "format", "written"),
    [
        ("in.mp4", "aac", "mp4", "aac"),
        ("in.mkv", "aac", "mkv", "aac"),
        ("in.ts", "mp2", "mov", "pcm_s24le"),
        ("in.mp4", "aac", "webm", "opus"),
        ("in.mov", "pcm_s16le", "mp4", "aac"),
    ],
)
@pytest.mark.parametrize("start", [0, 8])
def test_clean_keeps_the_sound_in_step(cli, source, codec, format, written, start):
    options = "--outputs", "clean,mask", "--format", format, "--start", start, "--end", 19
    report = cli.separate(with_beeps(source, codec), *options)
    assert not [w for w in report["warnings"] if "sound" in w]
    assert written in streams(f"out/clean.{format}")[1] and len(streams(f"out/mask.{format}")) == 1
    expected = beeps(source)[0] - start / 10
    found, length = beeps(f"out/clean.{format}")
    assert found == pytest.approx(expected[expected > 0], abs=0.01)
    assert length == pytest.approx((19 - start) / 10, abs=0.05)


def test_joined_parts_keep_their_sound_and_a_silent_one_stays_silent(cli):
    parts = with_beeps("a.mp4", "aac", 10), "silent.mkv", with_beeps("c.mov", "pcm_s16le", 10)
    cli.separate(*parts, "--join", "--outputs", "clean")
    assert beeps("out/clean.mp4")[0] == pytest.approx([0.5, 2.5], abs=0.01)


@pytest.mark.parametrize("format", ["mov", "webm"])
def test_a_pipe_in_chunks_keeps_its_sound_and_alpha(cli, short_ranges, format):
    with_beeps("in.mkv", "aac", 100)
    options = "--outputs", "clean,foreground", "--fit-frames", 16, "--format", format
    with open("in.mkv", "rb") as file, on_standard_input(file.read()):  # noqa: PTH123
        cli.separate("-", *options)
    assert beeps(f"out/clean.{format}")[0] == pytest.approx(beeps("in.mkv")[0], abs=0.01)
    alpha = decoded(f"out/foreground.{format}", noisy_frames(), 4)[..., 3]
    assert len(alpha) == 100 and (np.median(alpha, axis=(1, 2)) == 0).all()


def test_a_retimed_clean_says_that_it_has_no_sound(cli):
    report = cli.separate(with_beeps("in.mp4", "aac"), "--outputs", "clean", "--fps", 30)
    assert len(streams("out/clean.mp4")) == 1
    assert any("has no sound" in warning for warning in report["warnings"])


@pytest.mark.parametrize("format", ["mp4", "mov", "webm"])
def test_a_dim_ten_bit_video_keeps_its_levels_and_tags(cli, format):
    frames = 30 + rendered(size=(96, 72), frames=12, objects=0)[0] // 4
    tags = "-vf scale=out_color_matrix=bt709,setparams=color_primaries=bt709:color_trc=bt709"
    write_video("in.mp4", frames, f"{tags} -colorspace bt709 -pix_fmt yuv420p10le -crf 5")
    report = cli.separate("in.mp4", "--outputs", "low_rank,clean", "--format", format)
    assert report["pictures"]["video_range"] == [0, 65535]
    for path in f"out/low_rank.{format}", f"out/clean.{format}":
        error = decoded(path, frames) - decoded("in.mp4", frames)
        assert np.abs(error.mean(axis=(0, 1, 2))).max() < 1.5
        assert re.search(r"\((tv, )?bt709[,)]", streams(path)[0])


@pytest.mark.parametrize("format", ["mp4", "mov", "webm"])
def test_a_sensor_s_narrow_range_is_stretched_in_every_lossy_format(cli, format):
    frames = rendered(size=(96, 72), frames=12, objects=0)[0]
    np.save("in.npy", 3 * frames.astype(np.uint16))
    report = cli.separate("in.npy", "--outputs", "low_rank", "--format", format)
    black, white = report["pictures"]["video_range"]
    expected = 255 * (3.0 * frames.mean() - black) / (white - black)
    assert expected > 60 and abs(decoded(f"out/low_rank.{format}", frames).mean() - expected) < 3


def wide_profile():
    """sRGB with its red and green primaries moved apart."""
    data = bytearray(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    for tag, sign in (b"rXYZ", 1), (b"gXYZ", -1):
        at = int.from_bytes(data[data.index(tag, 128) + 4 :][:4]) + 8
        struct.pack_into(">i", data, at, struct.unpack_from(">i", data, at)[0] + sign * 12000)
    return bytes(data)


def as_shown(picture):
    own = io.BytesIO(picture.info["icc_profile"])
    return np.array(ImageCms.profileToProfile(picture, own, ImageCms.createProfile("sRGB")), int)


def test_pictures_carry_the_photos_profile_and_videos_are_converted(cli):
    frames, profile = rendered(size=(96, 72), frames=8, objects=0)[0], wide_profile()
    folder = write_folder("in", frames, icc_profile=profile)
    shown = as_shown(Image.open(next(folder.iterdir())))
    assert np.abs(shown - frames[0]).mean() > 5
    cli.separate(folder, "--outputs", "clean,background", "--format", "tiff")
    assert np.abs(as_shown(Image.open("out/background.png")) - shown).mean() < 3
    assert tifffile.TiffFile("out/clean/000000.tiff").pages[0].iccprofile == profile
    cli.separate("out/clean", "--outputs", "clean", "--format", "mov", into="video")
    write_video("shown.mkv", shown[None].astype(np.uint8), "-c:v ffv1 -pix_fmt yuv422p10le")
    assert np.abs(decoded("video/clean.mov", frames) - decoded("shown.mkv", frames)).mean() < 3
    report = cli.separate(folder, "--outputs", "clean", "--format", "mkv")
    assert any("colour profile" in warning for warning in report["warnings"])
    cli.separate(folder, "--outputs", "background", "--gray")
    assert "icc_profile" not in Image.open("out/background.png").info


@pytest.mark.parametrize(("order", "named"), [("tff", "top"), ("bff", "bottom")])
@pytest.mark.parametrize("format", ["mp4", "mov", "mkv", "webm"])
def test_a_tape_keeps_its_aspect_and_its_field_order(cli, format, order, named):
    tape = f"-vf setsar=4/3,setfield={order} -flags +ildct -pix_fmt yuv420p -c:v libx264"
    write_video("in.ts", noisy_frames(), tape)
    report = cli.separate("in.ts", "--outputs", "sparse,background", "--format", format)
    (described,) = streams(f"out/sparse.{format}")
    across, down = map(int, re.search(r"DAR (\d+):(\d+)", described).groups())
    assert across / down == pytest.approx(16 / 9, abs=0.5 / 48)  # to a whole pixel
    assert bool(re.search(f"{named}( coded)? first", described)) == (format != "webm")
    assert any("interlaced" in warning for warning in report["warnings"]) == (format == "webm")
    assert Image.open("out/background.png").info["aspect"] == (3, 4)


def test_resized_fields_are_not_marked(cli):
    write_video("in.ts", noisy_frames(), "-vf setfield=tff -flags +ildct -c:v libx264")
    cli.separate("in.ts", "--outputs", "sparse", "--scale", 0.5)
    assert "progressive" in streams("out/sparse.mp4")[0]
