"""`--format ome-tiff`, read back by tifffile."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

from mlrpca_cli.writers import ome
from tests.support import contents, noisy_frames, parts, saved, write_folder

FORMAT = "--format", "ome-tiff"


def stack(name):
    """Its values, its axes, and the attributes of its pixels."""
    with tifffile.TiffFile(f"out/{name}.ome.tif") as file:
        (series,) = file.series
        pixels = ElementTree.fromstring(file.ome_metadata).find("{*}Image/{*}Pixels")
        return series.asarray(), series.axes, pixels.attrib


@pytest.mark.parametrize("method", ["ml-ialm", "fwt"])
def test_the_parts_are_signed_and_add_up_to_the_input(cli, frames, method):
    deep = frames[..., 0] * np.uint16(13)
    clock = {"axes": "TYX", "TimeIncrement": 40.0, "TimeIncrementUnit": "ms"}
    tifffile.imwrite("a.ome.tif", deep, metadata=clock)
    options = "--method", method, "--step", 2
    report = cli.separate("a.ome.tif", *FORMAT, *options)
    (low_rank, axes, pixels), (sparse, *_), (mask, *_) = map(stack, ("low_rank", "sparse", "mask"))
    assert axes == "TYX" and low_rank.dtype == sparse.dtype == np.float32 and sparse.min() < -1000
    assert np.abs(low_rank + sparse - deep[::2]).max() < 1e-3
    assert float(pixels["TimeIncrement"]) == pytest.approx(0.08)
    assert report["input"]["assumed_fps"] is None
    cli.separate("a.ome.tif", "--format", "npy", *options, into="exact")
    assert np.array_equal(low_rank, parts("exact")[0])
    assert np.array_equal(mask, np.load("exact/mask.npy"))


def test_colour_holes_and_every_other_output(cli, frames):
    holed = frames.astype(float) - 100
    holed[3, :5] = np.nan
    outputs = "--outputs", "low_rank,sparse,mask,foreground,overlay"
    cli.separate(saved("a.npy", holed), *FORMAT, *outputs)
    (low_rank, axes, pixels), (sparse, *_) = stack("low_rank"), stack("sparse")
    assert axes == "TYXS" and "TimeIncrement" not in pixels and not sparse[3, :5].any()
    assert np.nanmax(np.abs(low_rank + sparse - holed)) < 1e-4
    masked = stack("mask")[0] > 0
    assert np.array_equal(stack("foreground")[0][masked], holed[masked])
    assert stack("overlay")[0].shape == frames.shape
    truth = write_folder("truth", (frames[..., 2] > 200) * np.uint8(255))
    assert cli.json("evaluate", "out", "--masks", truth)["f_measure"] > 0.9


@pytest.mark.parametrize("big", [False, True])
def test_chunks_are_joined_into_one_stack_that_repeats(cli, short_ranges, monkeypatch, big):
    monkeypatch.setattr(ome, "CLASSIC_BYTES", 0 if big else ome.CLASSIC_BYTES)
    frames = noisy_frames(100)[..., 0]
    options = saved("a.npy", frames), *FORMAT, "--fit-frames", 16, "--outputs", "low_rank,sparse"
    cli.separate(*options)
    assert np.abs(stack("low_rank")[0] + stack("sparse")[0] - frames).max() < 1e-4
    assert Path("out/sparse.ome.tif").read_bytes()[2] == 42 + big
    cli.separate(*options, into="again")
    assert contents("out")["sparse.ome.tif"] == contents("again")["sparse.ome.tif"]
