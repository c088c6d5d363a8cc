"""A batch runs a clip again when any file that it is read from has changed."""

import os
from pathlib import Path

import h5py
import pytest
import tifffile
from astropy.io import fits

from tests.support import saved, write_folder


def _virtual(grey):
    with h5py.File("d/part.h5", "w") as file:
        file["v"] = grey
    layout = h5py.VirtualLayout(grey.shape, grey.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "v", grey.shape)
    with h5py.File("d/a.h5", "w") as file:
        file.create_virtual_dataset("v", layout)
    return "d/part.h5", ["d/a.h5"]


def _external(grey):
    grey.tofile("d/part.raw")
    with h5py.File("d/a.h5", "w") as file:
        file.create_dataset("v", grey.shape, grey.dtype, external="part.raw")
    return "d/part.raw", ["d/a.h5"]


def _ome_set(grey):
    halves = "".join(
        f'<TiffData FirstT="{6 * k}" PlaneCount="6"><UUID FileName="{k}.ome.tif">urn:uuid:{k}'
        "</UUID></TiffData>"
        for k in (0, 1)
    )
    for k in (0, 1):
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{k}"><Image><Pixels DimensionOrder="XYCZT" '
            f'SizeX="64" SizeY="48" SizeC="1" SizeZ="1" SizeT="12">{halves}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"d/{k}.ome.tif", grey[6 * k : 6 * k + 6], description=xml, metadata=None)
    return "d/1.ome.tif", ["d/0.ome.tif"]


def _mask(grey):
    part, (mask,) = _virtual(grey)
    return part, [saved("a.npy", grey), "--observed", mask]


def _beside_a_thumbnail(grey):
    write_folder("d", grey[:1], "preview.jpg")
    for t, frame in enumerate(grey):
        fits.writeto(f"d/{t}.fits", frame)
    return "d/5.fits", ["d"]


@pytest.mark.parametrize("write", [_virtual, _external, _ome_set, _mask, _beside_a_thumbnail])
def test_a_changed_part_is_noticed(cli, frames, write):
    Path("d").mkdir()
    part, arguments = write(frames[..., 0].copy())
    arguments += ["--outputs", "background"]

    def planned():
        (clip,) = cli.json("batch", *arguments, "-o", "out", "--dry-run")["clips"]
        return clip

    assert cli.separate(*arguments, into=f"out/{planned()['clip']}")["input"]["frames"] == 12
    assert planned()["action"] == "skip"
    os.utime(part, (0, 0))
    assert planned()["action"] == "run"
