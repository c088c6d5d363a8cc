"""Videos as people have them. The pixels are checked as L + S of a real run."""

import struct
import subprocess
import sys
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.video import decoder
from tests.streams import REFRESHED, X264, piped
from tests.support import COMMAND, ffmpeg, frames_of, noisy_frames, read_video, seen_by, write_video

H264 = "-c:v libx264 -crf 10 -pix_fmt yuv420p"
LATIN_1 = "Café crème".encode("latin-1")


def assert_same_frames(seen, frames):
    """Near the originals, and each nearest to its own."""
    assert seen.shape == frames.shape
    distances = np.abs(seen[:, None].astype(float) - frames[None]).mean(axis=(2, 3, 4))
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
    source = open_source(write_video(name, frames, options, fps=25))
    assert_same_frames(np.array([frame for _, frame in source.frames()]), frames)
    assert source.fps == pytest.approx(25) and not source.warnings and not source.uneven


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


def times_of(path):
    """When each frame begins and the last one ends, by the FFmpeg program."""
    lines = ffmpeg("-i", path, "-c", "copy", "-f", "framecrc", "-").decode().splitlines()
    top, bottom = map(int, next(x for x in lines if x.startswith("#tb")).split()[-1].split("/"))
    packets = sorted([int(n) for n in x.split(",")[2:4]] for x in lines if x[0] != "#")
    ticks = np.array([*(start for start, _ in packets), sum(packets[-1])])
    return (ticks - ticks[0]) * top / bottom


@pytest.mark.parametrize(("name", "format"), [("a.mkv", "mp4"), ("a.mp4", "mkv")])
def test_a_variable_rate_keeps_every_frame_s_time(cli, frames, name, format):
    uneven = " -vf setpts='if(lt(N,6),N,6+(N-6)*4)/10/TB' -fps_mode vfr -bf 0"
    clip = write_video(name, frames, H264 + uneven)
    assert_same_frames(frames_of(clip), frames)
    times = times_of(clip)
    assert np.ptp(np.diff(times)) > 0.25
    cli.separate(clip, "--format", format, "--outputs", "sparse")
    assert times_of(f"out/sparse.{format}") == pytest.approx(times, abs=1e-3)
    cli.separate(clip, "--config", "out/report.json", "--start", 5, "--step", 2, into="some")
    assert times_of(f"some/sparse.{format}")[:-1] == pytest.approx(times[5:12:2] - 0.5, abs=1e-3)
    cli.separate(clip, "--config", "out/report.json", "--fps", 5)
    assert times_of(f"out/sparse.{format}") == pytest.approx(np.arange(13) / 5, abs=1e-3)


def test_theora_s_repeated_frames_keep_their_time(cli, frames):
    held = frames[[0, 1, 2, 3, *[4] * 8, 5, 6, 7, *[8] * 5]]
    clip = write_video("a.ogv", held, "-c:v libtheora -q:v 3", fps=25)
    report = cli.separate(clip, "--outputs", "low_rank")
    assert report["input"]["frames"] < 20 and not report["warnings"]
    assert times_of("out/low_rank.mp4")[-1] == pytest.approx(0.8, abs=1e-3)


def test_an_avi_with_empty_slots_is_sound(cli, frames):
    finer = "-vf settb=1/90,setpts=3*N -enc_time_base 1:90 -fps_mode passthrough -c:v mjpeg"
    ffmpeg("-i", write_video("a.mp4", frames, H264, fps=30), "-c", "copy", "copied.avi")
    for clip in (write_video("a.avi", frames, finer, fps=30), "copied.avi"):
        report = seen_by(cli, clip)[1]
        assert (report["input"]["frames"], report["input"]["fps"]) == (12, pytest.approx(30))
        assert not report["warnings"]


def test_a_recorder_s_dhav_export(cli, frames):
    stream = write_video("a.h264", frames, H264 + " -bf 0 -g 4 -x264-params aud=1:scenecut=0")
    with av.open(str(stream)) as container, Path("a.dav").open("wb") as file:
        for k, packet in enumerate(p for p in container.demux() if p.size):
            size, day = 40 + packet.size, 25 << 26 | 3 << 22 | 9 << 17
            file.write(b"DHAV" + struct.pack("<I", 0xFC + packet.is_keyframe))
            file.write(struct.pack("<3I2H", k, size, day, 50 * k, 8))
            file.write(bytes([0x80, 0, 8, 6, 0x81, 0, 8, 20]) + bytes(packet))
            file.write(b"dhav" + struct.pack("<I", size))
    seen, report = seen_by(cli, "a.dav")
    assert_same_frames(seen, frames)
    assert report["input"]["fps"] == 20 and not report["warnings"]


def tagged(name, frames, option, text):
    """The text is put in afterwards, so that FFmpeg cannot repair its bytes."""
    blank = "x" * 30
    data = write_video(name, frames, f"{H264} {option}={blank}").read_bytes()
    assert data.count(blank.encode()) == 1
    Path(name).write_bytes(data.replace(blank.encode(), text.ljust(len(blank))))
    return Path(name)


@pytest.mark.parametrize(
    ("name", "tag"),
    [
        ("a.avi", "-metadata title"),
        ("a.avi", "-metadata:s:v title"),
        ("a.mkv", "-metadata title"),
        ("a.mkv", "-metadata:s:v title"),
        ("a.mp4", "-metadata title"),
        ("a.mp4", "-metadata:s:v handler_name"),
    ],
)
def test_tags_in_latin_1(cli, frames, name, tag):
    seen, report = seen_by(cli, tagged(name, frames, tag, LATIN_1))
    assert_same_frames(seen, frames)
    assert not report["warnings"]


@pytest.mark.parametrize("label", [b"", LATIN_1, b"Stream #2", b"Frame cropping: 2/2/2/2"])
def test_a_container_s_crop_is_applied(cli, frames, label):
    data = bytearray(tagged("a.mov", frames, "-metadata:s:v handler_name", label).read_bytes())
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        at = data.index(box, data.rindex(b"moov")) - 4
        struct.pack_into(">I", data, at, struct.unpack_from(">I", data, at)[0] + 40)
    at = data.rindex(b"avcC") - 4
    data[at:at] = struct.pack(">I4s8i", 40, b"clap", 32, 1, 40, 1, 8, 1, 0, 1)
    Path("a.mov").write_bytes(data)
    assert_same_frames(frames_of("a.mov"), frames[:, 4:44, 24:56])


@pytest.mark.parametrize(
    "tagging",
    [
        "-i a.mp4 -bsf:v h264_metadata=display_orientation=insert:rotate=90",
        "-i a.mp4 -bsf:v h264_metadata=display_orientation=insert:rotate=180",
        "-display_hflip -i a.mp4",
        "-display_rotation 90 -display_hflip -i a.mp4",
        "-display_rotation 90 -display_vflip -i a.mp4",
    ],
)
def test_turns_in_the_stream_and_mirrors_are_as_ffmpeg_shows_them(cli, frames, tagging):
    write_video("a.mp4", frames, H264 + " -g 1")
    ffmpeg(*tagging.split(), "-c", "copy", "b.mp4")
    ffmpeg("-i", "b.mp4", "-frames:v", 1, "first.png")
    first, seen = cv2.imread("first.png")[..., ::-1], frames_of("b.mp4")
    assert len(seen) == 12 and np.abs(seen[0].astype(int) - first).mean() < 1
    assert first.shape != frames[0].shape or np.abs(seen[0].astype(int) - frames[0]).mean() > 5


def test_a_poster_as_first_track_is_passed_over(cli, frames):
    poster, clip = write_video("a.mkv", frames[:1, :16, :16]), write_video("b.mkv", frames)
    ffmpeg("-i", poster, "-i", clip, "-map", 0, "-map", 1, "-c", "copy", "c.mkv")
    assert np.array_equal(frames_of("c.mkv"), frames)


PATCHES = np.array([(200, 30, 30), (40, 160, 60), (120, 120, 120), (250, 250, 250)], np.uint8)


def patches_in(path):
    """The colours that a player shows."""
    raw = ffmpeg(
        "-i",
        path,
        "-frames:v",
        1,
        "-vf",
        "scale=flags=accurate_rnd+full_chroma_int,format=rgb24,scale=12:1:flags=neighbor",
        "-f",
        "rawvideo",
        "-",
    )
    return np.frombuffer(raw, np.uint8).reshape(4, 3, 3)[:, 1].astype(int)


@pytest.mark.parametrize(
    ("width", "coding", "slack"),
    [
        (1280, "-vf scale=out_color_matrix=bt709,setparams=colorspace=unknown -pix_fmt yuv420p", 4),
        (1280, "-vf scale=out_color_matrix=bt601 -colorspace smpte170m -pix_fmt yuv420p", 4),
        (64, "-pix_fmt yuv420p", 4),
        (64, "-pix_fmt yuvj420p", 4),
        *(
            (
                64,
                f"-vf format=gbrp,zscale=tin=bt709:pin=bt709:min=gbr:rin=pc:t={curve}:p=bt2020:"
                "m=bt2020nc:r=tv:npl=203 -pix_fmt yuv420p10le",
                14,
            )
            for curve in ("arib-std-b67", "smpte2084")
        ),
    ],
)
def test_outputs_have_the_colours_that_a_player_gives_the_input(cli, width, coding, slack):
    frames = np.tile(PATCHES.repeat(width // 4, axis=0), (3, 16, 1, 1))
    cli.separate(write_video("a.mp4", frames, f"-c:v libx264 -qp 0 {coding}"), "--no-refine")
    assert np.abs(patches_in("out/low_rank.mp4") - PATCHES).max() <= slack
    assert np.abs(patches_in("out/background.png") - PATCHES).max() <= slack


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", "-c:v libx264 -g 20 -x264-params open-gop=1:b-adapt=0:scenecut=0"),
        ("a.mkv", "-c:v libx264 -g 20"),
        ("a.h264", "-c:v libx264 -g 20"),
        ("a.ts", "-c:v mpeg2video -bf 2 -g 15"),
        ("a.avi", "-c:v mpeg4 -bf 2 -g 20"),
    ],
)
def test_a_late_start_leaps_to_the_very_same_frames(cli, monkeypatch, name, options):
    clip = write_video(name, noisy_frames(900, 32, 32), options + " -pix_fmt yuv420p", fps=25)
    every, decoded, decode = frames_of(clip), [], decoder.Decoder._decoded
    monkeypatch.setattr(decoder.Decoder, "_decoded", lambda *a: decoded.append(1) or decode(*a))
    for start, end, step in ((811, 820, 1), (880, None, 1), (5, None, 430)):
        source = open_source(clip)
        decoded.clear()
        numbers, seen = zip(*source.frames(start, end, step), strict=True)
        assert list(numbers) == list(range(900)[start:end:step]) and not source.warnings
        assert np.array_equal(seen, every[start:end:step]) and len(decoded) < 350


def test_an_avi_without_its_index_is_not_leapt_into_at_a_false_key_frame():
    clip = write_video("a.mkv", noisy_frames(400, 32, 32))
    Path("a.avi").write_bytes(piped(clip, "avi", "-c:v", "msmpeg4", "-g", 500, "-q:v", 3))
    source, every = open_source(Path("a.avi")), frames_of("a.avi")
    assert np.array_equal([x for _, x in source.frames(390)], every[390:]) and not source.warnings


@pytest.mark.parametrize("options", [f"{REFRESHED} -s 320x32", "-c:v rawvideo -pix_fmt pal8"])
def test_a_sample_is_whole_where_key_frames_do_not_stand_alone(options):
    clip = write_video("a.avi", noisy_frames(120, 32, 32), options)
    sample, every = list(open_source(clip).sample(range(0, 120, 12))), frames_of(clip)
    assert len(sample) == 10 and all(np.array_equal(x.whole(), every[k]) for k, x in sample)


@pytest.mark.parametrize(
    "options",
    ["", "-flags +ildct+ilme", "-pix_fmt yuvj420p", "-chroma_sample_location topleft"],
)
def test_a_box_is_that_part_of_the_whole_frame(options):
    stripes = noisy_frames(2, 48, 96)
    stripes[:, 2::8], stripes[:, 3::8] = (30, 60, 230), (220, 160, 20)
    _, frame = next(open_source(write_video("a.mp4", stripes, f"{X264} {options}")).decoded())
    for box in (np.s_[0:48, 0:96], np.s_[3:18, 35:61], np.s_[22:47, 1:9]):
        assert np.array_equal(frame.within(box), frame.whole()[box])


def test_a_video_track_that_begins_late_is_not_dropped_in_silence(cli):
    first = write_video("a.ts", noisy_frames(200), f"{X264} -muxrate 1M")
    later = f"{X264} -output_ts_offset 20 -mpegts_start_pid 900 -muxrate 1M"
    second = write_video("b.ts", noisy_frames(30), later)
    Path("c.ts").write_bytes(first.read_bytes() + second.read_bytes())
    source = open_source(Path("c.ts"))
    assert len(list(source.frames())) == 200 and "begins in mid-stream" in source.warnings[0]


def test_a_height_that_is_no_multiple_of_four_is_written_whole(cli):
    frames = np.zeros((6, 50, 64, 3), np.uint8)
    frames[:, :24], frames[:, 24:] = (200, 30, 30), (20, 40, 220)
    cli.separate(write_video("a.mkv", frames), "--outputs", "low_rank")
    written = frames_of("out/low_rank.mp4")
    assert written.shape == frames.shape and np.abs(written - frames.astype(int)).mean() < 3


def test_a_failing_decoder_is_not_blamed_on_the_file(cli, frames, monkeypatch):
    def fail(self, packet):
        self.fault = av.error.PatchWelcomeError(0, "Not yet implemented")
        return iter(())

    monkeypatch.setattr(decoder.Decoder, "_decoded", fail)
    seen, report = seen_by(cli, write_video("a.mkv", frames))
    (warning,) = report["warnings"]
    assert np.array_equal(seen.round(), frames) and warning.startswith("the ffv1 decoder failed")


def test_jpeg_pictures_in_an_unknown_wrapper_are_not_half_read(cli, frames):
    stream = write_video("a.mjpeg", np.tile(frames, (4, 1, 1, 1)), "-c:v mjpeg")
    Path("a.bin").write_bytes(bytes(700) + stream.read_bytes())
    assert len(frames_of(stream)) == 48 and "a.bin" in cli.refuses("separate", "a.bin")


def test_a_hole_in_a_matroska_file_is_reported(cli):
    data = bytearray(
        write_video("a.mkv", noisy_frames(60), "-c:v mjpeg -cluster_time_limit 500").read_bytes()
    )
    data[len(data) // 2 : len(data) // 2 + 3000] = bytes(3000)
    Path("a.mkv").write_bytes(data)
    assert "damaged" in seen_by(cli, "a.mkv")[1]["warnings"][0]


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


@pytest.mark.parametrize("format", ["mp4", "mkv"])
def test_non_square_pixels_are_passed_on(cli, frames, format):
    clip = write_video("a.mp4", frames, H264 + " -vf setsar=5/4")
    report = cli.separate(clip, "--format", format, "--outputs", "low_rank,foreground")
    assert report["input"]["width"] == 64
    for name in ("low_rank", "foreground"):
        listing = ffmpeg("-xerror", "-i", f"out/{name}.{format}", "-f", "framecrc", "-")
        assert b"#sar 0: 5/4" in listing and listing.count(b"\n0,") == len(frames)


def test_a_constant_rate_is_not_called_variable(cli, frames):
    write_video("a.m1v", frames, "-c:v mpeg1video", fps=30)
    sound = ["-f", "lavfi", "-i", "sine=duration=0.4"]
    ffmpeg("-i", write_video("a.mkv", frames, fps=30), *sound, "a.avi")
    for source in (open_source(Path(name)) for name in ("a.m1v", "a.avi")):
        assert (source.fps, source.uneven) == (30, False)


def test_a_longer_second_picture_track_is_no_damage(cli, frames):
    longer = ["-f", "lavfi", "-i", "testsrc=size=64x48:duration=3"]
    ffmpeg("-i", write_video("a.mkv", frames), *longer, "-map", 0, "-map", 1, "b.mkv")
    source = open_source(Path("b.mkv"))
    assert len(list(source.frames())) == 12 and not source.warnings


def test_a_part_cut_in_an_open_group_is_counted_as_it_decodes(cli, frames):
    codec = H264 + " -x264-params open-gop=1:keyint=22:scenecut=0:b-adapt=0"
    write_video("whole.mp4", np.tile(frames, (5, 1, 1, 1)), codec)
    ffmpeg("-ss", 2.5, "-i", "whole.mp4", "-c", "copy", "cut.mkv")
    with av.open("cut.mkv") as container:
        packets = sum(packet.size > 0 for packet in container.demux())
    assert open_source(Path("cut.mkv")).count == len(frames_of("cut.mkv")) < packets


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


def test_opencv_reads_where_there_is_no_pyav(cli, frames, monkeypatch):
    clip = write_video("a.mkv", frames)
    for module in ("readers.video.reader", "writers.encoders"):
        monkeypatch.setitem(sys.modules, f"mlrpca_cli.{module}", None)
    seen, report = seen_by(cli, clip, "--start", 1, "--step", 2)
    assert np.array_equal(seen.round(), frames[1::2]) and "OpenCV" in report["warnings"][0]
    assert "--format png" in cli.refuses("separate", clip)


def test_files_without_a_readable_picture_say_why(cli, frames):
    data = write_video("a.mp4", frames, H264).read_bytes()
    Path("a.mp4").write_bytes(data[: len(data) // 2])
    assert "lacks its index" in cli.refuses("separate", "a.mp4")
    ffmpeg("-f", "lavfi", "-i", "sine=duration=1", "b.mp4")
    assert "no video track" in cli.refuses("separate", "b.mp4")


def test_a_pause_among_reordered_frames_is_not_added_to_the_end():
    pause = "-vf setpts='N+if(gt(N,11),40+2*(N-11),0)' -fps_mode vfr"
    still = np.repeat(noisy_frames(1), 24, axis=0)
    source = open_source(Path(write_video("a.mp4", still, f"{H264} {pause}", fps=25)))
    assert source.time(23) == pytest.approx(3.48) and source.time(24) < 3.61
