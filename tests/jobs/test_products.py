"""The foreground, the overlay, objects, events, and the part of a clip that they are made from."""

import csv
import json
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
import tifffile

import mlrpca_cli
from tests.support import contents, exactly, read_video, saved, write_video

ALL = "--outputs", "mask,foreground,overlay,objects"
BUSY = [*range(4, 10), *range(12, 16), *range(30, 36)]


@pytest.fixture
def clip():
    """40 frames. In the busy ones, a square of 12 has its corner at (8 + 2t, 20 + t)."""
    generator = np.random.default_rng(0)
    ground = cv2.resize(generator.uniform(60, 160, (8, 12, 3)), (96, 72))
    frames = ground + generator.normal(0, 1, (40, 72, 96, 3))
    true = np.zeros(frames.shape[:3], bool)
    for t in BUSY:
        true[t, 20 + t : 32 + t, 8 + 2 * t : 20 + 2 * t] = True
    frames[true] = 250, 20, 30
    return frames.round().astype(np.uint8), true


def table():
    with Path("out/objects.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert all(row.pop("file") == "" and row.pop("track") for row in rows)
    return [{key: float(value) for key, value in row.items()} for row in rows]


def _rgba(format, deep):
    if format == "mkv":
        with av.open("out/foreground.mkv") as file:
            pixels = "rgba64le" if deep else "rgba"
            return np.array([frame.to_ndarray(format=pixels) for frame in file.decode()])
    files = sorted(Path("out/foreground").iterdir())
    if format == "png":
        return np.array([cv2.imread(str(file), -1)[..., [2, 1, 0, 3]] for file in files])
    with tifffile.TiffFile(files[0]) as first:
        assert first.pages.first.extrasamples == (2,)
    return np.array([tifffile.imread(file) for file in files])


@pytest.mark.parametrize("format", ["png", "tiff", "mkv"])
@pytest.mark.parametrize("deep", [False, True], ids=["colour", "deep grey"])
def test_the_foreground_has_an_alpha_channel(cli, clip, format, deep):
    frames, true = (clip[0][..., :1] * np.uint16(16), clip[1]) if deep else clip
    cli.separate(saved("a.npy", frames), "--outputs", "foreground", "--format", format)
    rgba = _rgba(format, deep)
    assert np.array_equal(rgba[..., 3], true * np.iinfo(frames.dtype).max)
    assert (rgba[..., :3] == frames * true[..., None]).all()


def test_the_foreground_is_on_black_and_the_overlay_marks_it(cli, clip):
    frames, true = clip
    cli.separate(saved("a.npy", frames), *ALL)
    assert np.array_equal(np.load("out/foreground.npy"), frames * true[..., None])
    drawn = (np.load("out/overlay.npy") != frames).any(axis=3)
    assert not drawn[0].any() and np.array_equal(np.argwhere(drawn[4]).min(axis=0), (22, 14))
    assert drawn[4, 24, 16:28].all() and not drawn[4, 25:35, 17:27].any()
    cli.separate("a.npy", *ALL, "--format", "mp4")
    played = read_video("out/foreground.mp4")[0]
    assert np.abs(played - frames * true[..., None].astype(float)).mean() < 1
    assert read_video("out/overlay.mp4")[0].shape == frames.shape


@pytest.mark.parametrize(
    ("options", "taken", "slack"),
    [
        ((), range(40), 0),
        (("--start", "0:00.6", "--end", "0:03.4", "--step", 2, "--fps", 50), range(6, 34, 2), 0),
        (("--start", "0.6s", "--end", "3s"), range(6, 30), 0),
        (("--crop", "10,16,86,56", "--scale", 0.5, "--start", 2), range(2, 40), 2),
    ],
)
def test_objects_are_in_the_input_s_own_terms(cli, clip, options, taken, slack):
    report = cli.separate(write_video("a.mkv", clip[0]), "--outputs", "objects", *options)
    rows = table()
    assert [row["frame"] for row in rows] == [t for t in BUSY if t in taken]
    assert report["parameters"]["start"] == taken.start
    for row in rows:
        t = row.pop("frame")
        assert row.pop("time") == pytest.approx(t / 10)
        assert row.pop("area") == pytest.approx(144, abs=12 * slack)
        assert row.pop("mean_intensity") == pytest.approx(90, abs=1 + 3 * slack)
        assert not row.pop("shared") and abs(row.pop("orientation")) <= 90
        box = {"x": 8 + 2 * t, "y": 20 + t, "width": 12, "height": 12}
        assert row == pytest.approx(
            box | {"centre_x": 13.5 + 2 * t, "centre_y": 25.5 + t}, abs=slack
        )


def test_events_bridge_short_gaps_and_come_only_with_masks(cli, clip):
    source = saved("a.npy", clip[0])
    report = cli.separate(source, "--outputs", "mask", "--fps", 10)
    assert report["events"] == [
        {"start": 4, "end": 16, "start_seconds": 0.4, "end_seconds": 1.6},
        {"start": 30, "end": 36, "start_seconds": 3.0, "end_seconds": 3.6},
    ]
    assert report["active_share"] == 18 / 40
    assert cli.separate(source, "--outputs", "objects", "--start", 16, "--end", 30)["events"] == []
    assert table() == []
    assert "events" not in cli.separate(source, "--outputs", "background,preview")


def test_foreground_counts_only_in_the_region(cli, clip):
    frames, true = clip
    region = np.zeros((72, 96), np.uint8)
    region[:, 72:] = 1
    cv2.imwrite("roi.png", region)
    report = cli.separate(saved("a.npy", frames), *ALL, "--roi", "roi.png", "--crop", "8,0,88,72")
    assert np.array_equal(np.load("out/mask.npy") > 0, (true & (region > 0))[..., 8:])
    assert [event["start"] for event in report["events"]] == [30] and not report["warnings"]
    assert (
        cli.json("evaluate", "out", "--masks", saved("t.npy", true * np.uint8(255)))["recall"] == 1
    )
    for picture, cause in ((region[:50], "96x50"), (0 * region, "black")):
        cv2.imwrite("roi.png", picture)
        assert cause in cli.refuses("separate", "a.npy", "--roi", "roi.png")


def test_a_crop_is_what_is_separated_and_scored(cli, clip):
    frames, true = clip
    exactly(cli, saved("a.npy", frames), frames[:, 10:50, 4:64], "--crop", "4,10,60,40")
    cli.separate("a.npy", "--crop", "4,10,60,40", "--outputs", "mask")
    scores = cli.json("evaluate", "out", "--masks", saved("true.npy", true * np.uint8(255)))
    assert scores["f_measure"] == 1
    assert "96x72" in cli.refuses("separate", "a.npy", "--crop", "4,10,93,40")


@pytest.mark.parametrize(
    ("options", "status"),
    [
        (("--start", "1.5"), 2),
        (("--start", "0:75"), 2),
        (("--start", "0:02", "--end", "0:01.5"), 2),
        (("--start", "1:00:00"), 1),
        (("--start", 30, "--end", "0:01"), 1),
        (("--crop", "1,2,3"), 2),
    ],
)
def test_a_bad_selection_is_refused(cli, clip, options, status):
    assert options[0] in cli.refuses("separate", saved("a.npy", clip[0]), *options, status=status)


def test_python_gives_the_mask_and_the_background(cli, clip):
    frames, true = clip
    source = write_video("a.mkv", frames)
    in_memory, on_disk = mlrpca_cli.decompose(frames), mlrpca_cli.separate("a.mkv", levels=3)
    for result in (in_memory, on_disk):
        assert result.mask.dtype == bool and np.array_equal(result.mask, true)
        assert np.abs(result.background - frames[16:30].mean(axis=0)).max() < 2.5
    assert not mlrpca_cli.decompose(frames, min_object=200).mask.any()
    assert cli.ok("separate", source, "--levels", 3, "-o", "out", "-q").err == ""
    theirs, ours = contents("out"), contents(on_disk.folder)
    assert json.loads(ours.pop("report.json")) == on_disk and ours.items() <= theirs.items()
    first, _ = (mlrpca_cli.separate(source, "b", overwrite=True, end=end) for end in (5, 6))
    with pytest.raises(mlrpca_cli.MlrpcaError, match="another result"):
        _ = first.mask
    with pytest.raises(mlrpca_cli.UsageError, match="did you mean 'levels'"):
        mlrpca_cli.separate(source, level=3)
    with pytest.raises(mlrpca_cli.UsageError, match="a matrix has no mask"):
        _ = mlrpca_cli.decompose(frames[:, 0, :, 0]).mask


def test_the_clear_part_of_a_region_is_outside_it(cli, clip):
    region = np.full((72, 96, 4), 255, np.uint8)
    region[48:, :, 3] = 0
    cv2.imwrite("region.png", region)
    report = cli.separate(saved("a.npy", clip[0]), "--roi", "region.png")
    assert [(event["start"], event["end"]) for event in report["events"]] == [(4, 16)]


def test_a_region_that_scaling_removes_is_not_called_black(cli, clip):
    saved("dot.npy", np.arange(72 * 96).reshape(72, 96) == 500)
    options = "--roi", "dot.npy", "--scale", 0.5
    assert "vanishes" in cli.refuses("separate", saved("a.npy", clip[0]), *options)


def test_unobserved_pixels_are_filled_in_the_foreground(cli, clip):
    frames, true = clip
    cli.separate(saved("a.npy", frames), *ALL, "--format", "npy", "--sample-ratio", 0.5)
    inside = true & (np.load("out/mask.npy") > 0)
    misses = np.abs(np.load("out/foreground.npy").astype(int) - frames)[inside]
    assert inside.sum() > 0.8 * true.sum() and np.mean(misses < 20) > 0.85


def test_a_stray_float_leaves_the_plate_its_detail(clip):
    frames = clip[0][..., 0].astype(np.float32)
    plate = np.median(frames, axis=0)
    frames[20, 5, 5] = 1e7
    result = mlrpca_cli.separate(saved("a.npy", frames), format="png")
    assert np.abs(result.background - plate).mean() < 0.5
    assert any("are clipped" in warning for warning in result["warnings"])


def test_python_refuses_what_is_no_path_and_a_matrix_s_mask(clip):
    source = saved("a.npy", clip[0][:, 0, :, 0].T)
    for arguments in ([list(clip[0])], [b"a.npy"], [""], [source, 5], [source, ""]):
        with pytest.raises(mlrpca_cli.UsageError, match="path"):
            mlrpca_cli.separate(*arguments)
    with pytest.raises(mlrpca_cli.MlrpcaError, match="matrix has no mask"):
        _ = mlrpca_cli.separate(source).mask
