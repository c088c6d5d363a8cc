"""HDF5 whose frames lie in other files, in many data sets, or nowhere."""

import os
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from h5py import h5s
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.readers.source import ReadOptions
from tests.support import exactly, frames_of

ALL = np.s_[:]


@pytest.fixture
def grey(frames):
    return frames[..., 0].copy()


def write(path, **arrays):
    Path(path).parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.update(arrays)


def virtual(path, shape, *pieces, dtype="u1", fill=None):
    """Each piece is where it goes, its file, the shape of `v` there, and what is taken of that."""
    layout = h5py.VirtualLayout(shape, dtype)
    for own, part, sides, theirs in pieces:
        source = h5py.VirtualSource(part, "v", sides)
        layout[own] = source if theirs is ALL else source[theirs]
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("v", layout, fill)


def read(path, **reading):
    return frames_of(path, **reading)[..., 0]


def warnings_of(path, **reading):
    return " ".join(open_source(Path(path), ReadOptions(**reading)).warnings)


@pytest.mark.parametrize(
    "keys",
    [
        [np.s_[:5], np.s_[5:]],
        [np.s_[0::2], np.s_[1::2]],
        [np.s_[:, :, :20], np.s_[:, :, 20:]],
        [[0, 1, 3, 7], [2, 4, 5, 6, 8, 9, 10, 11]],
        list(range(12)),
    ],
    ids=["runs", "interleaved", "modules", "listed", "single"],
)
@pytest.mark.parametrize("form", ["same", "flat", "within"])
def test_a_virtual_data_set_is_put_together(grey, keys, form):
    pieces = []
    for k, key in enumerate(keys):
        part, theirs = grey[key], ALL
        if form == "flat":
            part = part.reshape(-1, 16)
        elif form == "within":
            part, theirs = np.repeat(part, 2, axis=0), np.s_[1::2]
        write(f"d/{k}.h5", v=part)
        pieces.append((key, f"{k}.h5", part.shape, theirs))
    virtual("d/a.h5", grey.shape, *pieces)
    source = open_source(Path("d/a.h5"))
    for selection in ((0, None, 1), (1, 11, 3), (7, 8, 1)):
        seen = [frame[..., 0] for _, frame in source.frames(*selection)]
        assert np.array_equal(seen, grey[slice(*selection)])
    assert not source.warnings and len(source.parts) == 1 + len(keys)


def test_parts_behind_links_and_other_virtual_data_sets(cli, grey):
    write("raw.h5", data=grey)
    write("link.h5", v=h5py.ExternalLink("raw.h5", "/data"))
    virtual("inner.h5", grey.shape, (ALL, "/since/moved/link.h5", grey.shape, ALL))
    virtual("a.h5", grey.shape, (ALL, "inner.h5", grey.shape, ALL))
    parts = exactly(cli, "a.h5", grey)["input"]["parts"]
    assert [Path(part).name for part in parts] == ["a.h5", "inner.h5", "raw.h5"]
    Path("link.h5").unlink()
    assert "link.h5, which is missing" in cli.refuses("separate", "a.h5")
    virtual("inner.h5", grey.shape, (ALL, "a.h5", grey.shape, ALL))
    assert "from itself" in cli.refuses("separate", "a.h5")


@pytest.mark.parametrize(
    ("harm", "words", "left"),
    [
        (lambda _: Path("0.h5").unlink(), "0.h5, which is missing", 6),
        (lambda _: Path("0.h5").write_text("text"), "0.h5, which cannot be read", 6),
        (lambda grey: write("0.h5", other=grey), "0.h5, which holds no array 'v'", 6),
        (lambda grey: write("0.h5", v=grey[:4]), "shape (4, 48, 64) and lacks", 10),
        (lambda grey: write("0.h5", v=grey[:6, :40]), "shape (6, 40, 64) and lacks", 6),
    ],
)
@pytest.mark.parametrize("theirs", [ALL, np.s_[:6, :48]])
def test_a_lost_part_is_never_read_as_zeros(cli, grey, harm, words, left, theirs):
    write("0.h5", v=grey[:6])
    write("1.h5", v=grey[6:])
    half = 6, 48, 64
    virtual("a.h5", grey.shape, (np.s_[:6], "0.h5", half, theirs), (np.s_[6:], "1.h5", half, ALL))
    harm(grey)
    assert words in cli.refuses("separate", "a.h5")
    assert np.array_equal(read("a.h5", skip_bad_frames=True), [*grey[: left - 6], *grey[6:]])
    assert words in warnings_of("a.h5", skip_bad_frames=True)


def test_what_is_not_mapped(cli, grey):
    write("p.h5", v=grey)
    virtual("a.h5", (20, 48, 64), (np.s_[:12], "p.h5", grey.shape, ALL))
    assert np.array_equal(read("a.h5"), grey) and "ends after 12" in warnings_of("a.h5")
    virtual("a.h5", (14, 48, 64), (np.s_[2:], "p.h5", grey.shape, ALL))
    assert "frame 0 of a.h5 was never written" in cli.refuses("separate", "a.h5")
    module = np.s_[:, :48], "p.h5", grey.shape, ALL
    virtual("a.h5", (12, 50, 64), module, fill=7)
    assert (read("a.h5")[:, 48:] == 7).all() and "no values for 1536 of" in warnings_of("a.h5")
    virtual("a.h5", (12, 50, 64), module, dtype="f4", fill=np.nan)
    assert np.isnan(read("a.h5")[:, 48:]).all() and not warnings_of("a.h5")


def test_a_virtual_data_set_that_grows_with_its_parts(cli, grey):
    def space(frames, most=h5s.UNLIMITED):
        return h5s.create_simple((frames, 48, 64), (most, 48, 64))

    def grown(name, part, theirs):
        own, settings = space(0), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        own.select_hyperslab((0, 0, 0), (h5s.UNLIMITED, 1, 1), (3, 1, 1), (3, 48, 64))
        settings.set_virtual(own, part, b"v", theirs or own)
        with h5py.File(name, "w") as file:
            h5py.h5d.create(file.id, b"v", h5py.h5t.NATIVE_UINT8, space(0), settings)

    grown("numbered.h5", b"p%b.h5", space(3, 3))
    grown("endless.h5", b"long.h5", None)
    for name, part in (("numbered.h5", "p0.h5"), ("endless.h5", "long.h5")):
        assert f"{part}, which is missing" in cli.refuses("separate", name)
    write("long.h5", v=grey)
    for k in range(4):
        write(f"p{k}.h5", v=grey[3 * k : 3 * k + 3])
    assert np.array_equal(read("numbered.h5"), grey) and np.array_equal(read("endless.h5"), grey)
    Path("p1.h5").unlink()
    assert "p1.h5, which is missing" in cli.refuses("separate", "numbered.h5")


def test_a_file_that_the_caller_has_open_is_read(grey):
    write("a.h5", v=grey)
    with h5py.File("a.h5") as mine:
        assert np.array_equal(read("a.h5"), grey) and np.array_equal(mine["v"], grey)


def test_parts_are_open_one_at_a_time(grey):
    for t, frame in enumerate(grey):
        write(f"p{t}.h5", v=frame)
    virtual("a.h5", grey.shape, *((t, f"p{t}.h5", (48, 64), ALL) for t in range(12)))
    begun = open_source(Path("a.h5")).frames()
    next(begun)
    assert sum(file.path.startswith(str(Path.cwd())) for file in psutil.Process().open_files()) == 1
    begun.close()
    assert np.array_equal(read(".", join=True), grey)


def test_a_master_that_follows_its_parts_is_joined_once(grey):
    write("d/a.h5", v=grey)
    virtual("d/master.h5", grey.shape, (ALL, "a.h5", grey.shape, ALL))
    assert np.array_equal(read("d", join=True), grey)


def test_a_virtual_matrix(cli, grey):
    matrix = grey.reshape(12, -1).T
    write("p.h5", v=matrix)
    virtual("a.h5", matrix.shape, (ALL, "p.h5", matrix.shape, ALL))
    assert np.array_equal(read("a.h5")[..., 0], matrix.T)
    Path("p.h5").unlink()
    assert "missing" in cli.refuses("separate", "a.h5", "--skip-bad-frames")


def external(path, shape, *segments):
    Path(path).parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("v", shape, ">u2", external=list(segments))


def test_external_storage_is_read_from_beside_its_file(cli, grey):
    data = grey.astype(">u2").tobytes()
    external("d/one.h5", grey.shape, ("all.raw", 4, h5py.h5f.UNLIMITED))
    external("d/two.h5", grey.shape, ("all.raw", 4, 10_000), ("rest.raw", 0, len(data)))
    Path("all.raw").write_bytes(bytes(len(data) + 4))  # where HDF5 would look
    assert "all.raw, which is missing" in cli.refuses("separate", "d/one.h5")
    Path("d/all.raw").write_bytes(b"head" + data)
    Path("d/rest.raw").write_bytes(data[10_000:])
    assert np.array_equal(read("d/one.h5"), grey) and np.array_equal(read("d/two.h5"), grey)
    os.truncate("d/rest.raw", 100)
    assert "rest.raw, which has 100 of" in cli.refuses("separate", "d/two.h5")


@pytest.mark.parametrize("name", ["../private", "{}/private", "link", ".hidden"])
def test_external_storage_stays_in_its_folder(cli, grey, name):
    external("d/a.h5", grey.shape, (name.format(Path.cwd()), 0, 2 * grey.size))
    for location in ("private", "d/.hidden"):
        grey.astype(">u2").tofile(location)
    Path("d/link").symlink_to("../private")
    virtual("over.h5", grey.shape, (ALL, "d/a.h5", grey.shape, ALL))
    for path in ("d/a.h5", "over.h5"):
        assert "outside its folder or hidden" in cli.refuses("separate", path)


@pytest.mark.parametrize("chunks", [(1, 48, 64), (5, 16, 16), (100, 48, 64)])
def test_a_recording_that_was_stopped_early(grey, chunks):
    shape = 90_000_000, 48, 64
    with h5py.File("p.h5", "w") as file:
        file.create_dataset("v", shape, "u1", chunks=chunks)[:12] = grey
    virtual("a.h5", shape, (ALL, "p.h5", shape, ALL))
    for path in ("p.h5", "a.h5"):
        assert "declares 90000000 frames, and ends after 12" in warnings_of(path)
        assert np.array_equal(read(path), grey)


@pytest.mark.parametrize(
    ("shape", "chunks", "written", "words"),
    [
        ((90_000_000, 8, 8), (1000, 8, 8), None, "90000000 frames and stores none"),
        ((90_000_000, 8, 8), None, None, "90000000 frames and stores none"),
        ((90_000_000, 8, 8), (2, 8, 8), -1, "90000000 frames and stores at most 2"),
        ((8, 90_000_000), (8, 2), np.s_[:, 0], "90000000 columns and stores at most 2"),
    ],
)
def test_a_hollow_data_set_is_refused(cli, shape, chunks, written, words):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("v", shape, "u1", chunks=chunks)
        if written:
            data[written] = 1
    assert words in cli.refuses("separate", "a.h5", "--skip-bad-frames")


@pytest.mark.parametrize(
    "name", ["{}", "frame_{}", "run1/{}/image", "t{0}/image_c0", "scan/1.{:02}", "2024-01-02 {}h"]
)
def test_a_data_set_for_each_frame(grey, name):
    write("a.h5", dark=grey[0], **{name.format(t): frame for t, frame in enumerate(grey)})
    assert np.array_equal(read("a.h5"), grey) and not warnings_of("a.h5")


def test_frames_that_are_named_by_their_times(grey):
    write("a.h5", **{f"t={t / 4:g}": frame for t, frame in enumerate(grey)})
    assert np.array_equal(read("a.h5"), grey)


def test_variable_picks_among_series_of_frames(cli, grey):
    names = "cam1/{}", "cam2/{}", "steps/{}/image", "steps/{}/depth"
    write("a.h5", **{n.format(t): grey[t] + k for k, n in enumerate(names) for t in range(12)})
    line = cli.refuses("separate", "a.h5")
    assert line.endswith("one of: cam1/*, cam2/*, steps/*/depth, steps/*/image")
    line = cli.refuses("separate", "a.h5", "--variable", "steps")
    assert line.endswith("one of: steps/*/depth, steps/*/image")
    assert "cam1/*" in cli.refuses("separate", "a.h5", "--variable", "absent")
    for variable, k in (("cam1", 0), ("/cam2/", 1), ("cam2/*", 1), ("steps/*/image", 2)):
        assert np.array_equal(read("a.h5", variable=variable), grey + k)
    assert open_source(Path("a.h5"), ReadOptions(variable="cam1/3")).kind == "matrix"
    write("b.h5", movie=grey, **{f"stills/{n}": grey[t] for t, n in enumerate("abc")})
    assert len(read("b.h5")) == 12 and np.array_equal(read("b.h5", variable="stills"), grey[:3])


def test_an_odd_frame_among_data_sets_is_named(cli, grey):
    odd = {"3": grey[3, :40], "5": h5py.SoftLink("/gone")}
    write("a.h5", **{str(t): frame for t, frame in enumerate(grey)} | odd)
    assert "frame 3 of a.h5 has the shape (40, 64)" in cli.refuses("separate", "a.h5")
    assert np.array_equal(read("a.h5", skip_bad_frames=True), np.delete(grey, [3, 5], 0))


def test_a_recording_that_is_still_open_for_writing(grey):
    with h5py.File("open.h5", "w", libver="latest") as file:
        movie = file.create_dataset("v", data=grey, maxshape=(None, 48, 64))
        file.swmr_mode = True
        movie.flush()
        Path("left.h5").write_bytes(Path("open.h5").read_bytes())
    virtual("a.h5", grey.shape, (ALL, "left.h5", grey.shape, ALL))
    assert np.array_equal(read("left.h5"), grey) and np.array_equal(read("a.h5"), grey)


@pytest.mark.parametrize("version", ["earliest", "latest"])
@pytest.mark.parametrize(
    "most", [(48, 64, None), (100, 200, None), (48, None, 20), (None, 64, None)]
)
@pytest.mark.parametrize("compression", [None, "gzip"])
def test_a_recording_with_time_last_ends_where_it_was_stopped(grey, version, most, compression):
    with h5py.File("a.h5", "w", libver=version) as file:
        layout = {"chunks": (24, 16, 1), "maxshape": most, "compression": compression}
        file.create_dataset("v", (48, 64, 20), "u1", **layout)[..., :12] = grey.transpose(1, 2, 0)
    assert np.array_equal(read("a.h5", frame_axis="last"), grey)
    (warning,) = open_source(Path("a.h5"), ReadOptions(frame_axis="last")).warnings
    assert "ends after 12" in warning


TYPES = st.sampled_from(["u1", "i1", ">u2", "i2", "i4", "u4", "f4", ">f8"])


@given(TYPES, TYPES, TYPES, st.booleans())
def test_values_of_another_type_are_converted_as_h5py_does(stored, inner, outer, raw):
    values = np.random.default_rng(0).choice([-7e4, -3.5, 0, 2.7, 200, 300, 7e4], (3, 8, 8))
    with h5py.File("p.h5", "w") as file:
        location = [("p.raw", 0, h5py.h5f.UNLIMITED)] if raw else None
        file.create_dataset("v", values.shape, stored, external=location)[:] = values
    virtual("inner.h5", (3, 9, 8), (np.s_[:, :8], "p.h5", values.shape, ALL), dtype=inner, fill=7)
    virtual("a.h5", (3, 9, 8), (ALL, "inner.h5", (3, 9, 8), ALL), dtype=outer)
    with h5py.File("a.h5") as file:
        expected = file["v"][:]
    assert np.array_equal(read("a.h5"), expected)
