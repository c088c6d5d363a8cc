"""Stacks that declare far more frames than they store. HDF5's are with its other tests."""

import gzip
import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from mlrpca_cli.readers.opening import frames_in, open_source
from mlrpca_cli.readers.source import ReadOptions
from tests.support import frames_of

MANY = 90_000_000


def _tiff(*counts, axes="TYX", **options):
    def write(path, grey):
        tifffile.imwrite(path, grey, metadata={"axes": axes}, **options)
        text = tifffile.tiffcomment(path)
        for count in counts:
            assert count.format(len(grey)) in text
            text = text.replace(count.format(len(grey)), count.format(MANY))
        tifffile.tiffcomment(path, text)

    return write


def _fits(path, grey):
    fits.writeto("plain.fits", grey)
    data = Path("plain.fits").read_bytes().replace(b"3  = %20d" % 12, b"3  = %20d" % MANY)
    Path(path).write_bytes(gzip.compress(data) if path.endswith("gz") else data)


def _dicom(path, grey):
    cine = pydicom.Dataset()
    cine.SOPClassUID = pydicom.uid.UltrasoundMultiFrameImageStorage
    cine.set_pixel_data(grey, "MONOCHROME2", 8)
    if "rle" in path:
        cine.compress(pydicom.uid.RLELossless)
    cine.NumberOfFrames = MANY
    cine.save_as(path, enforce_file_format=True)


WRITERS = {
    "ome.tif": _tiff('SizeT="{}"', ome=True),
    "planes.tif": _tiff('SizeT="{}"', 'PlaneCount="{}"', ome=True),
    "imagej.tif": _tiff("images={}", "frames={}", imagej=True),
    "one page.tif": _tiff("[{},", truncate=True),
    "a.fits": _fits,
    "a.fits.gz": _fits,
    "raw.dcm": _dicom,
    "rle.dcm": _dicom,
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_frames_that_are_there_are_read(cli, frames, name):
    WRITERS[name](name, frames[..., 0].copy())
    tracemalloc.start()
    source = open_source(Path(name), ReadOptions(skip_bad_frames=True))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert source.count == 12 and str(MANY) in source.warnings[0] and peak < 64 << 20
    assert np.array_equal(frames_of(name, skip_bad_frames=True), frames[..., :1])
    assert frames_in(Path(name)) == 2
    if "describes" not in source.warnings[0]:
        assert f"declares {MANY} frames and ends after 12" in cli.refuses("separate", name)


def test_a_hollow_hyperstack_is_refused(cli, frames):
    _tiff('SizeT="{}"', axes="TCYX", ome=True)("a.tif", np.moveaxis(frames[..., :2], 3, 1))
    assert "stores at most 24" in cli.refuses("separate", "a.tif", "--channel", 0)


def test_a_hollow_animation_is_refused(cli, frames):
    first, *rest = map(Image.fromarray, frames)
    first.save("a.png", save_all=True, append_images=rest)
    data = bytearray(Path("a.png").read_bytes())
    at = data.find(b"acTL")
    struct.pack_into(">I", data, at + 4, MANY)
    struct.pack_into(">I", data, at + 12, zlib.crc32(data[at : at + 12]))
    Path("a.png").write_bytes(data)
    assert f"declares {MANY} frames and stores at most 12" in cli.refuses("separate", "a.png")
