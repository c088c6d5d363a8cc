"""The contract that every reader keeps."""

import struct
from pathlib import Path

import cv2
import h5py
import numpy as np
import pydicom
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image

from mlrpca_cli.readers.opening import frames_in, open_source
from mlrpca_cli.readers.source import Reading
from tests.support import exactly, saved, write_folder, write_video


def _animation(path, frames):
    pages = [Image.fromarray(frame) for frame in frames]
    pages[0].save(path, save_all=True, append_images=pages[1:], lossless=True, duration=50)


def _movie(path, frames):
    movie = np.empty((1, len(frames)), [("cdata", object), ("colormap", object)])
    movie[0] = [(frame, np.zeros((0, 0))) for frame in frames]
    scipy.io.savemat(path, {"video": {"frames": movie, "nrFramesTotal": len(frames)}})


def _hdf5(path, frames):
    with h5py.File(path, "w") as file:
        file.create_dataset("day/1/movie", data=frames, chunks=(5, 16, 16, 3), compression="gzip")
        file["day/mean"], file["times"] = frames[0, ..., 0], np.arange(len(frames))


def _data_sets(path, frames):
    with h5py.File(path, "w") as file:
        file.update({f"run/frame{t}/image": frame for t, frame in enumerate(frames)})


def _virtual(path, frames):
    _hdf5("part.h5", frames)
    layout = h5py.VirtualLayout(frames.shape, frames.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "day/1/movie", frames.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("movie", layout)


def _matlab_73(path, frames):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["v"] = np.moveaxis(frames, 0, -1).T
        file["v"].attrs["MATLAB_class"] = np.bytes_("uint8")


def _cells(path, frames):
    cells = np.empty((1, len(frames)), object)
    cells[0] = list(frames)
    scipy.io.savemat(path, {"frames": cells})


def _movie_73(path, frames):
    with h5py.File(path, "w", userblock_size=512) as file:
        links = [[file.create_dataset(f"#refs#/{t}", data=x.T).ref] for t, x in enumerate(frames)]
        file["movie/cdata"] = np.array(links, h5py.ref_dtype)
        file["background"] = frames[0, ..., 0]


def _dicom(path, frames):
    cine = pydicom.Dataset()
    cine.SOPClassUID = pydicom.uid.UltrasoundMultiFrameImageStorage
    cine.set_pixel_data(frames, "RGB", 8)
    cine.save_as(path, enforce_file_format=True)


def _ser(path, frames):
    head = struct.pack("<14s7i", b"LUCAM-RECORDER", 0, 100, 0, 64, 48, 8, len(frames))
    Path(path).write_bytes(head.ljust(178, b"\0") + frames.tobytes())


def _pages(path, frames):
    for frame in frames:
        tifffile.imwrite(path, frame, append=True)


def _parts(path, frames):
    Path(path).mkdir()
    write_video(f"{path}/2.mkv", frames[:5])
    tifffile.imwrite(f"{path}/10.tif", frames[5:11])
    tifffile.imwrite(f"{path}/11.tif", frames[11])
    Path(path, "notes.txt").write_text("not a part")


WRITERS = {
    "video.mkv": write_video,
    "video.ser": _ser,
    "folder": write_folder,
    "tiffs": lambda path, frames: write_folder(path, frames, "{}.tif"),
    "parts": _parts,
    "stack.tif": tifffile.imwrite,
    "pages.tif": _pages,
    "stack.ome.tif": lambda path, frames: tifffile.imwrite(path, frames, metadata={"axes": "TYXS"}),
    "animation.png": _animation,
    "animation.webp": _animation,
    "nested.h5": _hdf5,
    "frames.h5": _data_sets,
    "virtual.h5": _virtual,
    "version73.mat": _matlab_73,
    "cube.fits": lambda path, frames: fits.writeto(path, np.moveaxis(frames, 3, 1)),
    "IM0001": _dicom,
    "c.npy": saved,
    "fortran.npy": lambda path, frames: saved(path, np.asfortranarray(frames)),
    "a.npz": lambda path, frames: np.savez_compressed(path, clip=frames, fps=25),
    "array.mat": lambda path, frames: scipy.io.savemat(path, {"v": np.moveaxis(frames, 0, -1)}),
    "movie.mat": _movie,
    "cells.mat": _cells,
    "movie73.mat": _movie_73,
}


@pytest.fixture(params=WRITERS)
def path(request, cli, frames):
    WRITERS[request.param](request.param, frames)
    return Path(request.param)


def test_a_reader_gives_the_frames_that_it_announces(path, frames):
    source = open_source(path, Reading(join=True))
    assert (source.count, source.shape, source.dtype) == (12, (48, 64, 3), np.uint8)
    begun = source.frames()
    next(begun)
    for selection in ((0, None, 1), (3, 10, 2), (11, 99, 1), (4, None, 7), (12, None, 1)):
        read = list(source.twin().frames(*selection))
        assert [number for number, _ in read] == list(range(12)[slice(*selection)])
        assert all(np.array_equal(frame, frames[number]) for number, frame in read)
        assert all(frame.dtype == np.uint8 for _, frame in read)
    begun.close()
    sample = list(source.twin().sample([1, 4, 5, 10]))
    assert len(sample) > 1 and all(1 <= number <= 10 for number, _ in sample)
    assert all(np.array_equal(frame.whole(), frames[number]) for number, frame in sample)
    times = [source.time(number) for number in range(13)]
    assert times[0] == 0 and times[-1] == pytest.approx(12 / source.fps)
    assert (np.diff(times) > 0).all()
    assert not source.warnings and (path.is_dir() or frames_in(path) == 2)


def test_the_input_options_work_on_it(cli, path, frames):
    green = [cv2.resize(f[..., 1], (32, 24), interpolation=cv2.INTER_AREA) for f in frames[1::3]]
    options = "--join", "--channel", 1, "--scale", 0.5, "--start", 1, "--step", 3
    assert not exactly(cli, path, np.array(green), *options)["warnings"]


def test_half_of_a_file_is_refused_or_warned_of(cli, path):
    file = max(path.iterdir(), key=lambda f: f.stat().st_size) if path.is_dir() else path
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    outcome = cli("separate", path, "--join", "--no-refine", "--outputs", "low_rank", "--quiet")
    (line,) = outcome.err.splitlines()
    assert file.name in line and "unexpected" not in line
    assert line.startswith("error" if outcome.status else "warning")
