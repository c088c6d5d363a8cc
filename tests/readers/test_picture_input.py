"""Frame folders, stacks and arrays as people have them."""

import struct
import zlib
from pathlib import Path

import cv2
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.storage.layout import natural_key
from tests.support import exactly, frames_of, read_folder, seen_by, write_folder, write_video


def _stack(path, frames):
    pages = [Image.fromarray(frame) for frame in frames]
    pages[0].save(path, save_all=True, append_images=pages[1:])
    return path


@pytest.mark.parametrize("suffix", ["PNG", "bmp", "ppm", "TIF", "tiff", "webp"])
def test_lossless_formats(cli, frames, suffix):
    exactly(cli, write_folder("a", frames, "f{}." + suffix, lossless=True), frames)


def test_jpeg_and_pgm(cli, frames):
    seen = seen_by(cli, write_folder("a", frames, "{}.JPG", quality=98, subsampling=0))[0]
    assert np.abs(seen - frames).mean() < 1.5
    exactly(cli, write_folder("b", frames[..., 0], "{}.pgm"), frames[..., 0])


@given(st.lists(st.integers(0, 10**9), unique=True), st.sampled_from(["", "Frame", "cam2_"]))
def test_natural_order(numbers, prefix):
    names = [f"{prefix}{number}.png" for number in numbers]
    assert sorted(names, key=natural_key) == [f"{prefix}{n}.png" for n in sorted(numbers)]


def test_grey_alpha_and_palette_frames_join_colour_ones(cli, frames):
    folder = write_folder("a", frames)
    for t, mode in enumerate(["L", "RGBA", "P", "LA"]):
        image = Image.fromarray(frames[t]).convert(mode)
        image.save(folder / f"{t}.png")
        frames[t] = np.array(image.convert("RGB"))
    exactly(cli, folder, frames)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tiff", "webp"])
def test_exif_orientation(cli, frames, suffix):
    folder = write_folder("a", frames, "{}." + suffix, lossless=True)
    exif = Image.Exif()
    exif[0x0112] = 6
    for t in (0, 5):
        lying = Image.fromarray(np.rot90(frames[t]))
        lying.save(folder / f"{t}.{suffix}", exif=exif, lossless=True)
    assert np.abs(seen_by(cli, folder)[0] - frames).mean(axis=(1, 2, 3)).max() < 4


@pytest.mark.parametrize("suffix", ["png", "tiff"])
def test_sixteen_bits_with_an_eight_bit_frame_among_them(cli, frames, suffix):
    deep = frames * np.uint16(200)
    deep[0] = frames[0] * np.uint16(257)
    Path("a").mkdir()
    for t, frame in enumerate([frames[0], *deep[1:]]):
        cv2.imwrite(f"a/{t}.{suffix}", frame[..., ::-1])
    exactly(cli, "a", deep)


@pytest.mark.parametrize("colour", [True, False])
def test_float_frames_share_one_scale(cli, frames, colour):
    values = frames * np.linspace(5, 10, 12, dtype=np.float32)[:, None, None, None]
    values = values if colour else values[..., 0]
    Path("a").mkdir()
    for t, frame in enumerate(values):
        cv2.imwrite(
            f"a/{t}.tif", frame[..., ::-1] if colour else frame, [cv2.IMWRITE_TIFF_COMPRESSION, 1]
        )
    assert np.allclose(seen_by(cli, "a")[0], values, atol=0.01)
    black, white = cli.separate("a", "--format", "png", into="b")["pictures"]["lossless_range"]
    shown = black + read_folder("b/low_rank") / 65535 * (white - black)
    assert np.abs(shown - values)[:, 30:].mean() < 0.01 * values.mean()


def test_strays_are_passed_over(cli, frames):
    folder = write_folder("a", frames)
    for name in ("Thumbs.db", ".DS_Store", "._3.png", "notes.txt", "4.png.bad"):
        (folder / name).write_bytes(b"stray")
    (folder / "more.png").mkdir()
    assert not exactly(cli, folder, frames)["warnings"]
    (folder / "12.heic").write_bytes(b"a frame?")
    assert "12.heic" in exactly(cli, folder, frames)["warnings"][0]


def test_a_scene_means_its_input(cli, frames):
    write_folder("scene/input", frames)
    write_folder("scene", frames[:2], "ROI{}.bmp")
    exactly(cli, "scene", frames)
    cli.ok("separate", "scene/input")
    assert Path("scene_mlrpca/report.json").exists()


@pytest.mark.parametrize("suffix", ["png", "jpg", "bmp", "ppm", "webp"])
@pytest.mark.parametrize("fault", ["truncated", "empty", "size"])
def test_a_bad_picture_is_named_and_can_be_left_out(cli, frames, suffix, fault):
    folder = write_folder("a", frames, "{}." + suffix)
    clean = seen_by(cli, folder)[0]
    bad = folder / f"0.{suffix}"
    if fault == "size":
        Image.fromarray(frames[0, :30]).save(bad)
    else:
        bad.write_bytes(bad.read_bytes()[: -200 if fault == "truncated" else 0])
    line = cli.refuses("separate", folder)
    assert bad.name in line and "--skip-bad-frames" in line
    assert not Path("a_mlrpca").exists()
    report = exactly(cli, folder, clean[1:].round(), "--skip-bad-frames")
    assert report["input"]["skipped_frames"] == [0] and bad.name in report["warnings"][0]
    exactly(cli, folder, clean[1:].round(), "--pattern", "[1-9]*")


def test_a_stack_among_frames_is_not_cut_to_its_first_page(cli, frames):
    _stack(write_folder("a", frames) / "99.tif", frames)
    assert "12 pages" in cli.refuses("separate", "a")


def test_a_truncated_stack_is_refused(cli, frames):
    data = Path(_stack("a.tif", frames)).read_bytes()
    Path("a.tif").write_bytes(data[: len(data) // 2])
    assert "truncated" in cli.refuses("separate", "a.tif")
    assert "truncated" in exactly(cli, "a.tif", frames[:6], "--skip-bad-frames")["warnings"][0]


@pytest.mark.parametrize("side", [9000, 100_000])
def test_a_huge_picture_is_refused_from_its_header(cli, frames, side):
    for file in write_folder("a", frames[:2]).iterdir():
        data = bytearray(file.read_bytes())
        struct.pack_into(">II", data, 16, side, side)
        struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
        file.write_bytes(data)
    assert "over the limit" in cli.refuses("separate", "a")


def test_an_ambiguous_array_file_asks(cli, frames):
    grey = frames[..., 0]
    scipy.io.savemat("a.mat", {"v": np.moveaxis(grey, 0, -1)})
    assert "--frame-axis last" in cli.refuses("separate", "a.mat")
    exactly(cli, "a.mat", grey, "--frame-axis", "last")
    np.savez("a.npz", first=grey, second=grey[::-1])
    assert "first, second" in cli.refuses("separate", "a.npz")
    exactly(cli, "a.npz", grey[::-1], "--variable", "second")


class _Trap:
    def __reduce__(self):
        return Path("sprung").touch, ()


def test_pickles_are_never_loaded(cli):
    trap = np.full((2, 2), _Trap())
    np.save("a.npy", trap)
    np.savez("a.npz", trap)
    for name in ("a.npy", "a.npz"):
        assert "pickles" in cli.refuses("separate", name)
    assert not Path("sprung").exists()


@pytest.mark.parametrize("name", ["a b", "café 動画", "100%d", "pipe:0", "[x]*", "-i", "a'b\"$c;"])
def test_awkward_names(cli, frames, name):
    sources = [write_video(name + ".mkv", frames), write_folder(name, frames, name + "{}.png")]
    for source in sources:
        cli.ok("separate", "--format=mkv", f"--output={name}.out", "--overwrite", "--", source)
        cli.separate(f"./{name}.out/low_rank.mkv")
        exactly(cli, f"./{source}", frames)


def test_frames_in_two_formats_are_not_read_twice(cli, frames):
    write_folder(write_folder("a", frames), frames, "{}.jpg")
    assert "several formats" in cli.refuses("separate", "a")
    exactly(cli, "a", frames, "--pattern", "*.png")


def test_a_jpeg_with_trailing_data_is_whole(cli, frames):
    folder = write_folder("a", frames, "{}.jpg")
    clean = frames_of(folder)
    for file in folder.iterdir():
        file.write_bytes(file.read_bytes() + b"ftypmp42\xff\xda a video, as phones append")
    assert np.array_equal(frames_of(folder), clean)


def test_matlab_s_whole_doubles_stay_doubles(cli):
    scipy.io.savemat("a.mat", {"d": np.arange(48, dtype=np.uint8).reshape(6, 8)})
    data = bytearray(Path("a.mat").read_bytes())
    data[144] = 6  # the class double over stored bytes, as MATLAB itself writes them
    Path("a.mat").write_bytes(data)
    assert cli.separate("a.mat")["input"]["dtype"] == "float64"
    scipy.io.savemat("a.mat", {"d": np.full((6, 8), 1j)})
    assert "real numbers" in cli.refuses("separate", "a.mat")


def test_what_is_loaded_whole_is_refused_by_its_bytes_before_loading(cli, monkeypatch):
    large = np.zeros((40, 100, 100))  # 3.2M, in fewer entries than the limit has bytes
    np.savez_compressed("a.npz", large)
    scipy.io.savemat("a.mat", {"v": large}, do_compression=True)
    scipy.io.savemat("b.mat", {"movie": {"cdata": large}}, do_compression=True)
    monkeypatch.setattr(scipy.io, "loadmat", None)
    monkeypatch.setattr(np.lib.format, "read_array", None)
    for name in ("a.npz", "a.mat", "b.mat"):
        assert "unpacks to" in cli.refuses("separate", name, "--memory-limit", "1M")


@pytest.mark.parametrize(
    ("names", "advice"),
    [
        ([f"IMG_{(9993 + t) % 9999 + 1:04d}.png" for t in range(12)], "from IMG_9994.png on"),
        ([f"t{t // 2:03d}_c{t % 2}.png" for t in range(12)], "--pattern 't*_c0.png'"),
        ([f"{t // 2}-{['gfp', 'rfp'][t % 2]}.png" for t in range(12)], "--pattern '*-gfp.png'"),
        ([f"ch{t % 3}_{t // 3}.png" for t in range(12)], "--pattern 'ch0_*.png'"),
        ([f"t{t // 2}_{['GFP', 'Cy5'][t % 2]}.png" for t in range(12)], "--pattern '*_Cy5.png'"),
        ([f"e_{['w1GFP', 'w2RFP'][t % 2]}_t{t // 2}.png" for t in range(12)], "'e_w1GFP_*.png'"),
        ([f"f{(9993 + t) % 9999 + 1:04d}_cam1.png" for t in range(12)], "from f9994_cam1.png on"),
        ([f"{t // 4:02d}-{t % 4 * 15:02d}.png" for t in range(12)], None),
        ([f"12-{t // 6:02d}-{t % 6 * 10:02d}.png" for t in range(12)], None),
        ([f"in{t + 900 * (t > 5):06d}.png" for t in range(12)], None),
        ([f"cam1_{t}.png" for t in range(12)], None),
    ],
)
def test_names_that_belie_their_order(cli, frames, names, advice):
    Path("a").mkdir()
    for name, frame in zip(names, frames, strict=True):
        Image.fromarray(frame).save(f"a/{name}")
    warnings = open_source(Path("a")).warnings
    assert [advice in warning for warning in warnings] == [True] * bool(advice)
    if advice and "IMG" in advice:
        exactly(cli, f"a/{names[0]}", frames, *(f"a/{name}" for name in names[1:]), "--join")


@pytest.mark.parametrize("mark", ["-{}", " ({})", "{}", "_{}"])
def test_the_part_without_a_number_comes_first(mark):
    names = [f"rec{mark.format(k) if k else ''}.ome.tif" for k in (0, 2, 10)]
    assert natural_key(names[0]) < natural_key(names[1]) < natural_key(names[2])


def test_a_part_in_two_formats_is_not_joined_twice(cli, frames):
    Path("a").mkdir()
    for name in ("1.avi", "1.mkv", "2.avi"):
        write_video(f"a/{name}", frames)
    assert "part 1 in several formats" in cli.refuses("separate", "a", "--join")


def test_matlab_s_fields_are_reached_and_its_cells_are_not_passed_over(cli, frames):
    cells = np.empty((1, len(frames)), object)
    cells[0] = list(frames)
    scipy.io.savemat("a.mat", {"frames": cells, "background": frames[0, ..., 0]})
    assert "--variable frames" in open_source(Path("a.mat")).warnings[0]
    scipy.io.savemat("b.mat", {"data": {"video": np.moveaxis(frames, 0, -1), "fps": 30}})
    assert "data.video" in cli.refuses("separate", "b.mat")
    assert np.array_equal(frames_of("b.mat", variable="data.video"), frames)
