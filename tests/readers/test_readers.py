"""The contract that every reader keeps."""

import os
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
from mlrpca_cli.readers.source import ReadOptions
from mlrpca_cli.readers.video import spool
from tests.streams import STREAMS, pipe_of, piped
from tests.support import exactly, noisy_frames, saved, write_folder, write_video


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


def keeps_the_contract(source, frames, sample_slack=0):
    """A sample's numbers may be off by the `sample_slack`."""
    n = len(frames)
    assert (source.count, source.shape, source.dtype) == (n, frames.shape[1:], frames.dtype)
    begun = source.frames()
    next(begun)
    for selection in ((0, None, 1), (3, 10, 2), (n - 1, 999, 1), (4, None, n - 5), (n, None, 1)):
        read = list(source.clone().frames(*selection))
        assert [number for number, _ in read] == list(range(n)[slice(*selection)])
        assert all(np.array_equal(frame, frames[number]) for number, frame in read)
        assert all(frame.dtype == frames.dtype for _, frame in read)
    begun.close()
    sample = list(source.clone().sample([1, n // 3, n // 3 + 1, n - 2]))
    assert len(sample) > 1 and all(1 <= number <= n - 2 for number, _ in sample)
    for number, frame in sample:
        near = frames[number : number + sample_slack + 1]
        assert any(np.array_equal(frame.whole(), one) for one in near)
    times = [source.time(number) for number in range(n + 1)]
    assert times[0] == 0 and times[-1] == pytest.approx(n / source.fps)
    assert (np.diff(times) > 0).all()


def test_a_reader_gives_the_frames_that_it_announces(path, frames):
    source = open_source(path, ReadOptions(join=True))
    keeps_the_contract(source, frames)
    assert not source.warnings and (path.is_dir() or frames_in(path) == 2)


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    """Long enough for a decoder to leap."""
    frames = noisy_frames(220)
    return frames, write_video(tmp_path_factory.mktemp("streams") / "a.mkv", frames, fps=25)


@pytest.mark.parametrize("name", STREAMS)
def test_a_pipe_is_read_as_the_file_of_its_stream_is(name, footage, monkeypatch):
    monkeypatch.setattr(spool, "PART_FRAMES", 20)
    (original, clip), (format, options) = footage, STREAMS[name]
    Path("stream").write_bytes(data := piped(clip, format, *options.split()))
    file = open_source(Path("stream"))
    frames = np.array([frame for _, frame in file.frames()])
    levels = frames / (np.iinfo(frames.dtype).max / 255)
    assert np.abs(levels - original).mean() < (20 if options.endswith(("pal8", "rgb8")) else 6)
    with pipe_of(data) as pipe:
        pipe.grow(1)
        begun = pipe.source
        assert not (pipe.ended or begun.uneven) and begun.fps == pytest.approx(25)
        assert np.array_equal([x for _, x in begun.frames(0, 60)], frames[:60])
        pipe.grow()
        for source in (file, pipe.source):
            keeps_the_contract(source, frames, sample_slack=3)
        facts = "fps", "uneven", "pixel_aspect", "colour", "lossy", "began", "has_sound", "warnings"
        assert [getattr(pipe.source, k) for k in facts] == [getattr(file, k) for k in facts]
        assert np.array_equal(pipe.source.times, file.times) and not file.warnings
    assert os.listdir() == ["stream"]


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
