"""TIFF's layouts, stacks with more axes than time, and the formats of science."""

import re
import sys
import tracemalloc
import zlib
from pathlib import Path

import cv2
import h5py
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from mlrpca_cli.readers.opening import frames_in, open_source
from mlrpca_cli.readers.source import ReadOptions
from tests.support import exactly, frames_of, saved, write_video


@pytest.fixture
def deep(cli, frames):
    """16-bit grey frames."""
    return frames[..., 0] * np.uint16(200) + np.arange(64, dtype=np.uint16)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "options",
    [
        {"compression": "zstd"},
        {"compression": "lzma", "compressionargs": {"level": 0}, "rowsperstrip": 7},
        {"compression": "lzw", "tile": (32, 32), "metadata": None},
        {"bigtiff": True, "byteorder": ">"},
        {"truncate": True},
        {"volumetric": True, "tile": (4, 16, 16), "metadata": None},
    ],
    ids=lambda options: "-".join(options),
)
def test_compressions_and_sample_types(cli, frames, dtype, options):
    values = frames.astype(dtype) - np.array(100 * (dtype[0] != "u"), dtype)
    layouts = (
        (values[..., :1], values[..., 0], {}),
        (values, values, {"photometric": "rgb"}),
        (
            values,
            np.moveaxis(values, 3, 0 if "volumetric" in options else 1),
            {"photometric": "rgb", "planarconfig": "separate"},
        ),
        (values, values[..., [0, 1, 2, 0]], {"photometric": "rgb", "extrasamples": [2]}),
        (values[..., :1], values[..., :2], {"photometric": "minisblack", "extrasamples": [2]}),
    )
    first = "first" if "volumetric" in options else None
    for expected, stored, layout in layouts:
        tifffile.imwrite("a.btf", stored, **options, **layout)
        assert np.array_equal(frames_of("a.btf", frame_axis=first), expected), layout


@pytest.mark.parametrize("as_folder", [False, True])
def test_pictures_are_read_as_they_look(frames, deep, as_folder):
    def read(stored, **layout):
        Path("a").mkdir(exist_ok=True)
        for name, data in ((f"a/{t}.tif", x) for t, x in enumerate(stored)):
            tifffile.imwrite(name, data, **layout)
        tifffile.imwrite("a.tif", stored, **layout)
        return frames_of("a" if as_folder else "a.tif").squeeze()

    assert np.array_equal(read(65535 - deep, photometric="miniswhite"), deep)
    assert np.array_equal(read(deep > 35000, photometric="minisblack"), 255 * (deep > 35000))
    palette = np.random.default_rng(0).integers(0, 256, (3, 256), np.uint16)
    assert np.array_equal(read(frames[..., 0], colormap=257 * palette), palette.T[frames[..., 0]])
    inks = np.concatenate([255 - frames, 0 * frames[..., :1]], axis=3)
    assert np.array_equal(read(inks, photometric="separated"), frames)
    assert np.abs(read(frames, compression="jpeg").astype(int) - frames).mean() < 3
    turned = read(np.rot90(deep, axes=(1, 2)), extratags=[(274, "H", 1, 6, False)])
    assert np.array_equal(turned, deep)


@pytest.mark.parametrize("convention", [{"imagej": True}, {"ome": True}, {}])
def test_channels_and_planes_are_never_time(cli, deep, convention):
    stack = deep[:, None, None] + np.arange(6, dtype=np.uint16).reshape(3, 2, 1, 1)
    write = {"photometric": "minisblack", **convention}
    tifffile.imwrite("a.tif", stack, metadata={"axes": "TZCYX"}, **write)
    line = cli.refuses("separate", "a.tif")
    assert "3 focal planes, 2 channels; give --channel from 0 to 1 and --plane from 0 to 2" in line
    assert line.endswith("--channel from 0 to 1 and --plane from 0 to 2")
    assert "--plane from 0 to 2" in cli.refuses("separate", "a.tif", "--channel", 0, "--plane", 3)
    assert not exactly(cli, "a.tif", deep + 5, "--channel", 1, "--plane", 2)["warnings"]
    tifffile.imwrite("b.tif", stack[0], metadata={"axes": "ZCYX", "spacing": 1}, **write)
    assert "no time" in cli.refuses("separate", "b.tif", "--channel", 0)
    assert len(frames_of("b.tif", channel=0, frame_axis="first")) == 3


@pytest.mark.parametrize(
    ("name", "metadata", "interval", "fps"),
    [
        ("a.tif", {"finterval": 0.5, "fps": 10}, 0.5, 10),
        ("a.tif", {"finterval": 30, "tunit": "minutes"}, 1800, 25),
        ("a.ome.tif", {"TimeIncrement": 200, "TimeIncrementUnit": "ms"}, 0.2, 5),
        ("a.ome.tif", {"Plane": {"DeltaT": [7.0 + 3 * t for t in range(12)]}}, 3, 25),
    ],
)
def test_a_stack_s_clock_is_not_its_playing_speed(deep, name, metadata, interval, fps):
    tifffile.imwrite(name, deep, imagej=name == "a.tif", metadata={"axes": "TYX", **metadata})
    source = open_source(Path(name))
    assert source.timed and (source.time(10), source.fps) == pytest.approx((10 * interval, fps))


def test_an_unknown_unit_of_time_is_not_taken_for_seconds(deep):
    metadata = {"axes": "TYX", "finterval": 2, "tunit": "Takte"}
    tifffile.imwrite("a.tif", deep, imagej=True, metadata=metadata)
    source = open_source(Path("a.tif"))
    assert not source.timed and "unknown unit" in source.warnings[0]


def test_imagej_s_ordinary_stacks_are_movies(deep):
    description = "ImageJ=1.54f\nimages=12\nslices=12\nfinterval=0.2\n"
    tifffile.imwrite("a.tif", deep, description=description, metadata=None)
    source = open_source(Path("a.tif"))
    assert (source.count, source.fps, source.warnings) == (12, 5, [])
    tifffile.imwrite("a.tif", deep, imagej=True)  # which calls the first axis channels
    assert "12 channels" in open_source(Path("a.tif")).warnings[0]
    tifffile.imwrite("a.tif", deep, imagej=True, truncate=True, metadata={"axes": "TYX"})
    assert np.array_equal(frames_of("a.tif")[..., 0], deep)


def test_thumbnails_and_other_series(cli, deep):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(deep[0, ::4, ::4], subfiletype=1, metadata=None)
        file.write(deep, metadata=None)
    assert np.array_equal(frames_of("a.tif")[..., 0], deep)
    with tifffile.TiffWriter("a.ome.tif") as file:
        for well, data in (("A1", deep), ("B2", deep[::-1])):
            file.write(data, metadata={"axes": "TYX", "Name": well})
    assert "--variable with one of: A1, B2" in cli.refuses("separate", "a.ome.tif")
    assert np.array_equal(frames_of("a.ome.tif", variable="B2")[..., 0], deep[::-1])


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_a_stack_written_a_moment_at_a_time(cli, deep, name):
    def append(moments, **options):
        with tifffile.TiffWriter(name) as file:
            for moment in moments:
                file.write(moment, **options)

    for moments in (deep, deep[:, None, None]):
        append(moments)
        assert np.array_equal(frames_of(name)[..., 0], deep)
    for axis, option in (("C", "channel"), ("Z", "plane")):
        append(deep.reshape(6, 2, 48, 64), metadata={"axes": axis + "YX"})
        assert f"--{option} from 0 to 1" in cli.refuses("separate", name)
        assert np.array_equal(frames_of(name, **{option: 1})[..., 0], deep[1::2])


@pytest.mark.parametrize("axes", ["YXT", "YTX", "tyx", "THW"])
def test_axes_in_any_order_and_spelling(deep, axes):
    order = ["TYX".index(name) for name in axes] if axes[0] == "Y" else None
    tifffile.imwrite("a.tif", deep.transpose(order or (0, 1, 2)), metadata={"axes": axes})
    assert np.array_equal(frames_of("a.tif")[..., 0], deep)


@pytest.mark.parametrize("convention", [{"imagej": True}, {"ome": True}, {}])
def test_a_description_copied_from_another_file_is_not_believed(cli, deep, convention):
    def edited(name, pictures, parent, axes="TYX"):
        write = {"photometric": "minisblack", "metadata": {"axes": axes}, **convention}
        tifffile.imwrite("parent.tif", parent, **write)
        first, *rest = map(Image.fromarray, pictures)
        description = tifffile.tiffcomment("parent.tif")
        first.save(name, save_all=True, append_images=rest, description=description)

    for pictures, parent in ((deep[:8], deep), (deep, deep[:5])):
        edited("a.tif", pictures, parent)
        assert np.array_equal(frames_of("a.tif")[..., 0], pictures)
        assert f"and has {len(pictures)} pages" in open_source(Path("a.tif")).warnings[0]
    edited("a.tif", deep[:8], deep.reshape(6, 2, 48, 64), "TCYX")
    assert "hyperstack" in cli.refuses("separate", "a.tif")
    Path("a").mkdir()
    for t in range(3):
        edited(f"a/{t}.tif", deep[t : t + 1], deep)
    assert np.array_equal(frames_of("a")[..., 0], deep[:3])


@pytest.mark.parametrize("suffix", ["tif", "h5", "fits"])
def test_a_stack_of_gigabytes_is_streamed(cli, suffix):
    shape = 1100, 1024, 1024  # of zeros that take little room on the disk
    if suffix == "tif":
        tifffile.imwrite("a.tif", shape=shape, dtype="u2")
    elif suffix == "h5":
        with h5py.File("a.h5", "w") as file:
            movie = file.create_dataset("movie", shape, "u2", chunks=(1, 1024, 1024), compression=9)
            zeros = zlib.compress(bytes(2 << 20))
            for t in range(shape[0]):
                movie.id.write_direct_chunk((t, 0, 0), zeros)
    else:
        header = fits.PrimaryHDU(np.zeros((1, 1024, 1024), "i2")).header
        header["NAXIS3"] = shape[0]
        with Path("a.fits").open("wb") as file:
            file.truncate(
                file.write(header.tostring().encode()) + 2880 * (2200 * 2**20 // 2880 + 1)
            )
    tracemalloc.start()
    source = open_source(Path(f"a.{suffix}"))
    numbers = [number for number, _ in source.frames(1, None, 549)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert numbers == [1, 550, 1099] and peak < 64 << 20


def test_an_oversized_page_is_refused_from_its_header(cli):
    tifffile.imwrite("a.tif", shape=(2, 9000, 9000), dtype="u1")
    assert "over the limit" in cli.refuses("separate", "a.tif")


def test_hdf5_s_axes_and_matrices(cli, deep):
    with h5py.File("a.h5", "w") as file:
        file["two"], file["last"] = np.stack([deep, deep + 1], axis=1), np.moveaxis(deep, 0, -1)
        file["matrix"] = deep.reshape(12, -1).T
        for dimension, label in zip(file["last"].dims, "yxt", strict=True):
            dimension.label = label
    assert "--variable with one of: last, two" in cli.refuses("separate", "a.h5")
    assert "--channel" in cli.refuses("separate", "a.h5", "--variable", "two")
    assert np.array_equal(frames_of("a.h5", variable="/two", channel=1)[..., 0], deep + 1)
    assert np.array_equal(frames_of("a.h5", variable="last")[..., 0], deep)
    exactly(cli, "a.h5", deep.reshape(12, -1).T, "--variable", "matrix")


def test_hdf5_s_links(cli, deep):
    with h5py.File("a.h5", "w") as file, h5py.File("master.h5", "w") as master:
        file["entry/data"], file["other"] = deep, deep[:6]
        file["soft"], file["twin"] = h5py.SoftLink("/entry/data"), file["entry/data"]
        master["data"] = h5py.ExternalLink("a.h5", "/entry/data")
    for name in ("soft", "twin"):
        assert np.array_equal(frames_of("a.h5", variable=name)[..., 0], deep)
    assert "give a.h5 with --variable /entry/data" in cli.refuses("separate", "master.h5")


def test_the_colours_of_a_picture_are_not_frames(cli, frames):
    for folder in ("fits", "arrays"):
        Path(folder).mkdir()
    for t, frame in enumerate(frames):
        fits.writeto(f"fits/{t}.fits", np.moveaxis(frame, 2, 0))
        np.save(f"arrays/{t}.npy", frame[..., 0])
    assert np.array_equal(frames_of("fits"), frames)
    assert "side by side" in open_source(Path("arrays"), ReadOptions(join=True)).warnings[0]
    assert "one colour picture" in open_source(saved("a.npy", frames[0])).warnings[0]


def test_fits_scaling_extensions_and_folders(deep):
    Path("a").mkdir()
    fits.writeto("unsigned.fits.gz", deep[None])
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(deep)]).writeto("packed.fz")
    fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, deep)]).writeto("units.fit")
    for t, frame in enumerate(deep):
        fits.writeto(f"a/{t}.fits", frame)
    for name in ("unsigned.fits.gz", "packed.fz", "units.fit", "a"):
        seen = frames_of(name)[..., 0]
        assert seen.dtype == np.uint16 and np.array_equal(seen, deep), name


def test_a_dicom_cine_of_jpeg_frames_loses_none(cli, frames):
    grey, cine = frames[..., 0].copy(), pydicom.Dataset()
    cine.SOPClassUID, cine.FrameTime = pydicom.uid.UltrasoundMultiFrameImageStorage, 20
    cine.set_pixel_data(grey, "MONOCHROME1", 8)
    cine.file_meta.TransferSyntaxUID = pydicom.uid.JPEGBaseline8Bit
    cine.PixelData = pydicom.encaps.encapsulate([bytes(cv2.imencode(".jpg", f)[1]) for f in grey])
    cine["PixelData"].VR, cine["PixelData"].is_undefined_length = "OB", True
    cine.save_as("a.dcm", enforce_file_format=True)
    assert np.abs(255.0 - frames_of("a.dcm")[..., 0] - grey).mean(axis=(1, 2)).max() < 1.5
    assert open_source(Path("a.dcm")).fps == 50


def test_dicom_files_are_in_the_order_of_their_instance_numbers(deep):
    def write(numbers):
        for t, number in enumerate(numbers):
            picture = pydicom.Dataset()
            picture.SOPClassUID, picture.InstanceNumber = pydicom.uid.MRImageStorage, number
            picture.set_pixel_data(deep[t], "MONOCHROME2", 16)
            picture.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
            picture.save_as(f"a/1.2.{5 * t % 12}", enforce_file_format=True)

    Path("a").mkdir()
    write(range(1, 13))
    assert np.array_equal(frames_of("a")[..., 0], deep)
    write([1, 2, 3] * 4)
    assert "several series" in open_source(Path("a")).warnings[0]


def test_a_gif_without_delays(frames):
    first, *rest = map(Image.fromarray, frames[..., 0])
    first.save("a.gif", save_all=True, append_images=rest, optimize=False)
    assert np.array_equal(frames_of("a.gif")[..., 0], frames[..., 0])


@pytest.mark.parametrize(
    ("head", "module", "format"),
    [
        (b"\x89HDF\r\n\x1a\n", "h5py", "HDF5"),
        (b"SIMPLE  =", "astropy.io.fits", "FITS"),
        (bytes(128) + b"DICM", "pydicom.pixels", "DICOM"),
    ],
)
def test_without_the_extra_the_format_is_named(cli, monkeypatch, head, module, format):
    Path("a").write_bytes(head)
    monkeypatch.setitem(sys.modules, module, None)
    line = cli.refuses("separate", "a")
    assert format in line and "'formats' extra" in line


def test_an_animation_keeps_its_times(cli, frames):
    first, *rest = map(Image.fromarray, frames[:4])
    for name in ("a.png", "a.webp"):
        first.save(name, save_all=True, append_images=rest, duration=[100, 300, 50, 50])
        assert open_source(Path(name)).times.tolist() == [0, 0.1, 0.4, 0.45, 0.5]


@pytest.mark.parametrize("suffix", ["tif", "mkv"])
def test_a_recording_in_parts(cli, frames, suffix):
    names = [f"a/run_{k}.{suffix}" for k in (9, 10, 11)]
    Path("a").mkdir()
    for name, part in zip(names, np.split(frames, [5, 10]), strict=True):
        (tifffile.imwrite if suffix == "tif" else write_video)(name, part)
    assert "--join" in cli.refuses("separate", "a")
    assert "--join" in cli.refuses("separate", *names, status=2)
    assert exactly(cli, "a", frames, "--join")["input"]["parts"] == names
    exactly(cli, names[2], frames[[10, 11, 0, 1, 2, 3, 4]], names[0], "--join")
    summary = cli.json("batch", "a", "-o", "all", "--join", "--outputs", "background")
    assert [(row["clip"], row["frames"]) for row in summary["clips"]] == [("a", 12)]
    other = write_video("b.mkv", frames[:, :32])
    assert "64x32" in cli.refuses("separate", names[0], other, "--join")


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("left", [0.01, 0.05, 0.5, 0.995])
def test_a_cut_ome_tiff_is_called_cut(cli, deep, compression, left):
    tifffile.imwrite("a.ome.tif", deep, metadata={"axes": "TYX"}, compression=compression)
    data = Path("a.ome.tif").read_bytes()
    Path("a.ome.tif").write_bytes(data[: int(left * len(data))])
    assert re.search("truncated|cut off", cli.refuses("separate", "a.ome.tif"))
    outcome = cli("separate", "a.ome.tif", "--skip-bad-frames")
    assert re.search("truncated|cut off", outcome.err) and "single frame" not in outcome.err
    assert frames_in(Path("a.ome.tif")) == 2
