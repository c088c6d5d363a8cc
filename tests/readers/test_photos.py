"""Photos: their times, orientations and formats; and the order of a camera's chapters."""

import struct
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageOps

from mlrpca_cli.readers.opening import open_inputs, open_source
from mlrpca_cli.readers.photos.clock import clock_of
from mlrpca_cli.readers.photos.exif import Stamp, stamp_of
from mlrpca_cli.readers.photos.orientation import reoriented, upright
from mlrpca_cli.readers.source import ReadOptions
from mlrpca_cli.usage.errors import MlrpcaError
from tests.cards import NOON, photo
from tests.support import frames_of, noisy_frames, texture, write_video

PICTURE = np.repeat(texture(48, 64), 3, axis=2)


def timed(*times, **reading):
    for k, one in enumerate(times):
        one = one if isinstance(one, dict) else {"taken": one}
        if isinstance(one["taken"], int):
            one["taken"] = NOON + timedelta(seconds=one["taken"])
        photo(f"a/{k}.jpg", PICTURE, **one)
    source = open_source(Path("a"), ReadOptions(**reading))
    return source, [source.time(k) for k in range(source.count)]


def test_fractions_and_offsets_count(cli):
    source, times = timed(
        {"taken": 0, "fraction": "25", "offset": "+02:00"},
        {"taken": 0, "fraction": "750"},
        {"taken": -3590, "offset": "+01:00"},
    )
    assert times == [0, 0.5, 9.75] and not source.warnings
    assert source.clock_time(2).isoformat() == "2024-06-01T11:00:10+01:00"


@pytest.mark.parametrize(
    ("taken", "times", "word"),
    [
        ((0, 0, 0, 0, 90), [0, 0.25, 0.5, 0.75, 90], None),
        ((0, None, 10, 20), [0, 0.5, 10, 20], "1.jpg, have no EXIF time"),
        ((0, "0000:00:00 00:00:00", 10), [0, 0.5, 10], "1.jpg, have no EXIF time"),
        ((500, 510, 0, 10), [0, 10, 20, 30], "--order time"),
        ((7, 7, 7), [0, 0.04, 0.08], "the same EXIF time"),
        ((None, None, 5), [0, 0.04, 0.08], "most of the pictures"),
        ((None, None), [0, 0.04], None),
    ],
)
def test_missing_equal_and_reset_times(cli, taken, times, word):
    source, found = timed(*taken)
    assert found == pytest.approx(times) and len(source.warnings) == bool(word)
    assert all(word in warning for warning in source.warnings)


def hyperfire(time, order="<"):
    clock = time.second, time.minute, time.hour, time.month, time.day, time.year
    return b"\x01\xf1\x03".ljust(22, b"\0") + struct.pack(f"{order}6H", *clock) + bytes(60)


def ultrafire(time):
    clock = time.second, time.minute, time.hour, time.day, time.month, time.year
    return b"RECONYXUF".ljust(59, b"\0") + struct.pack("<5BH", *clock) + bytes(40)


TIMES = [NOON + timedelta(days=2, seconds=seconds) for seconds in (0, 7, 14_400)]


def clock_times(folder):
    source = open_source(Path(folder))
    assert not source.warnings
    return [source.clock_time(k) for k in range(source.count)]


@pytest.mark.parametrize("note", [hyperfire, lambda time: hyperfire(time, ">"), ultrafire])
def test_a_time_that_is_only_in_the_maker_note(note):
    Path("a").mkdir()
    for k, time in enumerate(TIMES):
        exif = Image.Exif()
        exif.get_ifd(0x8769)[0x927C] = note(time)
        Image.fromarray(PICTURE).save(f"a/{k}.jpg", exif=exif.tobytes())
    assert clock_times("a") == TIMES


@pytest.mark.parametrize(
    ("format", "suffix"),
    [
        ("JPEG", "HEIC"),
        ("JPEG", "dng"),
        ("PNG", "heic"),
        ("HEIF", "jpg"),
        ("AVIF", "heic"),
        ("TIFF", "tif"),
    ],
)
def test_a_photo_has_its_time_whatever_its_format_is_called(format, suffix):
    pillow_heif.register_heif_opener()
    for k, time in enumerate(TIMES):
        photo(
            f"a/{k}.{suffix}",
            PICTURE,
            time,
            format=format,
            quality=None if format == "TIFF" else 90,
        )
    assert clock_times("a") == TIMES and np.abs(frames_of("a") - PICTURE.astype(int)).mean() < 4


def test_a_tiff_may_have_its_time_among_its_own_tags():
    Path("a").mkdir()
    for k, time in enumerate(TIMES):
        tags = [(36867, "s", 0, f"{time:%Y:%m:%d %H:%M:%S}"), (37521, "s", 0, "5")]
        tifffile.imwrite(f"a/{k}.tif", PICTURE, extratags=tags)
    assert clock_times("a") == [time + timedelta(seconds=0.5) for time in TIMES]


def test_photos_without_any_time_say_so_where_times_are_written(cli, frames):
    for k, frame in enumerate(frames):
        photo(f"a/{k}.jpg", frame)
    (warning,) = cli.separate("a", "--outputs", "events")["warnings"]
    assert "no EXIF time" in warning and "25 a second" in warning
    assert not cli.separate("a", "--outputs", "events", "--fps", 1)["warnings"]


def test_a_counter_that_rolled_over_is_put_right_by_time(cli):
    source, times = timed(20, 30, 0, 10, order="time")
    assert [file.stem for file in source.files] == list("2301") and times == [0, 10, 20, 30]
    assert not source.warnings


@given(st.lists(st.none() | st.integers(0, 20) | st.integers(0, 10**6), min_size=2, max_size=30))
def test_a_clock_always_rises_and_pauses_over_hours(seconds):
    taken = [None if x is None else NOON + timedelta(seconds=x) for x in seconds]
    clock, warnings = clock_of(taken, [Path(f"{k}.jpg") for k in range(len(taken))])
    assert clock or warnings or not any(taken)
    if clock:
        steps = np.diff(clock.times)
        assert clock.times[0] == 0 and (steps > 0).all()
        assert set(np.flatnonzero(steps[:-1] > 1800) + 1) <= set(clock.pauses)


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(st.binary(max_size=60))
def test_garbled_exif_counts_as_none(noise):
    assert stamp_of(b"Exif\0\0II*\0\x08\0\0\0" + noise).taken is None
    assert stamp_of(None) == Stamp()


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientations_are_pillow_s(cli, orientation):
    with Image.open(photo("a.png", PICTURE, orientation=orientation)) as picture:
        turned = np.array(ImageOps.exif_transpose(picture))
    assert np.array_equal(upright(PICTURE, orientation), turned)
    assert np.array_equal(reoriented(turned, orientation, 1), PICTURE)


@pytest.mark.parametrize("suffix", ["jpg", "heic", "avif"])
@pytest.mark.parametrize(("orientation", "really"), [(3, False), (6, False), (3, True), (8, True)])
def test_a_wavering_sensor_is_ignored_and_a_real_turn_is_not(cli, suffix, orientation, really):
    pillow_heif.register_heif_opener()
    for k in range(5):
        stored = reoriented(PICTURE, orientation, 1) if really and k == 0 else PICTURE
        photo(f"a/{k}.{suffix}", stored.copy(), orientation=orientation if k == 0 else 1)
    assert np.abs(frames_of("a") - PICTURE.astype(int)).mean() < 4
    assert ["orientation" in one for one in open_source(Path("a")).warnings] == [True] * (
        not really
    )


def dng(path, picture, neutral=(1, 1, 1), taken=None):
    """A Bayer mosaic of 12 bits, from a sensor with the primaries of sRGB."""
    y, x = np.indices(picture.shape[:2])
    linear = ((picture[y, x, y % 2 + x % 2] / 255 + 0.055) / 1.055) ** 2.4
    matrix = 32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570
    tags = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Test"),
        (50717, "H", 1, 4095),
        (50721, "2i", 9, [n for value in matrix for n in (value, 10000)]),
        (50728, "2I", 3, [n for value in neutral for n in (round(100 * value), 100)]),
        (36867, "s", 0, f"{taken:%Y:%m:%d %H:%M:%S}" if taken else ""),
    ]
    Path(path).parent.mkdir(exist_ok=True)
    mosaic = np.round(4095 * linear).astype(np.uint16)
    tifffile.imwrite(path, mosaic, photometric="cfa", extratags=tags, metadata=None)


def test_raw_photos_are_developed_alike_and_have_their_times(cli):
    dng("a/0.dng", PICTURE, taken=NOON)
    dng("a/1.dng", PICTURE // 2, (0.6, 1, 0.9), NOON + timedelta(minutes=1))
    frames = frames_of("a")
    assert frames.dtype == np.uint16 and open_source(Path("a")).time(1) == 60
    assert np.abs(frames / 257 - [PICTURE, PICTURE // 2]).mean() < 4


def test_heic_keeps_its_ten_bits(cli):
    ramp = np.broadcast_to(np.linspace(20000, 24000, 64).astype(np.uint16)[:, None], (48, 64, 3))
    Path("a").mkdir()
    for k in range(2):
        pillow_heif.from_bytes("RGB;16", (64, 48), ramp.tobytes()).save(f"a/{k}.heic", quality=-1)
    frames = frames_of("a")
    assert np.abs(frames - ramp.astype(int)).max() < 130 and len(np.unique(frames)) > 40


@pytest.mark.parametrize(("jpegs", "taken"), [(3, ".JPG"), (2, ".DNG")])
def test_one_of_each_pair_is_read(cli, jpegs, taken):
    for k in range(3):
        dng(f"a/{k}.DNG", PICTURE)
    for k in range(jpegs):
        photo(f"a/{k}.JPG", PICTURE)
    source = open_source(Path("a"))
    assert [file.suffix for file in source.files] == [taken] * 3 and not source.warnings


@pytest.mark.parametrize(("suffix", "module"), [("heic", "pillow_heif"), ("cr3", "rawpy")])
def test_a_missing_reader_is_named_and_so_is_a_broken_photo(cli, monkeypatch, suffix, module):
    Path("a").mkdir()
    for k in range(2):
        Path(f"a/{k}.{suffix}").write_bytes(b"not much")
    with pytest.raises(MlrpcaError, match="is truncated or is not a picture"):
        open_source(Path("a"))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MlrpcaError, match=f"pip install {module.replace('_', '-')}"):
        open_source(Path("a"))


def chapters(names, minutes=()):
    Path("a").mkdir()
    for k, name in enumerate(names):
        stamp = f" -metadata creation_time=2024-06-01T12:{minutes[k]}Z" if minutes else ""
        write_video(f"a/{name}", noisy_frames(40), f"-f mp4 -c:v mpeg4{stamp}")
    return [Path("a", name) for name in names]


def order_of(*paths, **reading):
    source = open_inputs(paths, ReadOptions(join=True, **reading))
    return [part.name for part in source.parts], source.warnings


@pytest.mark.parametrize(
    "names",
    [
        ["GH010123.MP4", "GH020123.MP4", "GH010124.MP4"],
        ["GOPR0007.MP4", "GP010007.MP4", "GOPR0008.MP4"],
    ],
)
def test_chapters_are_joined_in_gopro_s_order(cli, names):
    files = sorted(chapters([*names, "GL010123.LRV"])[:-1])
    assert order_of(Path("a")) == order_of(*files, order="time") == (names, [])
    assert order_of(Path("a"), order="name") == (sorted(names), [])
    given, (warning,) = order_of(*files)
    assert given == sorted(names) and "--order time" in warning


@pytest.mark.parametrize(
    ("minutes", "order"),
    [(["30:00", "10:00", "20:00"], "bca"), (["00:02", "00:00", "00:01"], "abc")],
)
def test_recorded_times_order_parts_unless_they_overlap(cli, minutes, order):
    chapters(["a.mp4", "b.mp4", "c.mp4"], minutes)
    assert order_of(Path("a"))[0] == [f"{name}.mp4" for name in order]


@pytest.mark.parametrize(
    ("minutes", "seconds"),
    [
        (["10:00", "30:00", "20:00"], [602, 1802, 1202]),
        (["10:00", "10:00", "10:00"], [602, 606, 610]),
        (["10:00", "30:00", "30:00"], [602, 1802, 1806]),
    ],
)
def test_a_part_is_dated_by_its_own_stamp_unless_that_is_the_one_before_s(minutes, seconds):
    parts = chapters(["a.mp4", "b.mp4", "c.mp4"], minutes)
    source = open_inputs([*parts, write_video("a/d.mkv", noisy_frames(40))], ReadOptions(join=True))
    *times, unstamped = (source.clock_time(k) for k in (20, 60, 100, 140))
    assert [(time.replace(tzinfo=None) - NOON).seconds for time in times] == seconds
    assert unstamped is None
