"""tracks.csv, tracks.txt, tracks.png, the overlay and objects.csv, against planted paths."""

from pathlib import Path

import cv2
import motmetrics
import numpy as np
import pandas
import pytest

from mlrpca_cli.output import overlay
from mlrpca_cli.output.objects import stored_tracks
from mlrpca_cli.output.views import colour_of
from mlrpca_cli.pipeline.chunks import Schedule
from mlrpca_cli.readers.video import spool
from mlrpca_cli.tracking import positions
from tests.streams import on_standard_input
from tests.support import ROOT, contents, saved, shots_of, texture, write_video
from tests.tracking.test_identities import path

ALL = "--outputs", "tracks,objects,overlay,mask"
RADIUS, POST = 6, np.s_[:, 60:, 100:116]
PATHS = [
    path((0, 20, 20), (70, 160, 55)),
    path((4, 160, 20), (68, 20, 55)),
    path((8, 20, 80), (28, 60, 80), (42, 60, 80), (79, 165, 80)),
]
"""Two cross. The third stops, and then passes behind a post."""
COLOURS = (250, 30, 30), (20, 20, 160), (30, 240, 60)


def painted(frames, paths, colours=COLOURS):
    frames = frames.copy()
    for centres, colour in zip(paths, colours, strict=False):
        for t, centre in centres.items():
            cv2.circle(frames[t], [round(v) for v in centre], RADIUS, colour, cv2.FILLED)
    return frames


@pytest.fixture(scope="module")
def scene():
    empty = np.tile(texture(100, 180) // 3 + 80, (80, 1, 1, 3))
    frames = painted(empty, PATHS)
    frames[POST] = empty[POST]
    return frames


def scores():
    """py-motmetrics on tracks.txt. A box is found if its centre is within a radius."""
    found = motmetrics.io.loadtxt("out/tracks.txt", "mot15-2D").reset_index()
    judge = motmetrics.MOTAccumulator(auto_id=True)
    for t in range(80):
        true = {k: own[t] for k, own in enumerate(PATHS) if t in own}
        true = {k: (x, y) for k, (x, y) in true.items() if y < 60 or not 97 < x < 119}
        own = found[found.FrameId == t + 1]
        centres = np.c_[own.X + (own.Width - 1) / 2, own.Y + (own.Height - 1) / 2]
        distances = motmetrics.distances.norm2squared_matrix(
            np.array(list(true.values())), centres, RADIUS**2
        )
        judge.update(list(true), own.Id.tolist(), distances)
    return motmetrics.metrics.create().compute(judge, metrics=["idf1", "num_switches"]).iloc[0]


def shows(picture, track, point, reach=2):
    x, y = (round(v) for v in point)
    near = picture[y - reach : y + reach + 1, x - reach : x + reach + 1]
    return (near == colour_of(track)).all(axis=2).any()


def picture(name="tracks.png"):
    return cv2.imread(f"out/{name}")[..., ::-1]


@pytest.mark.parametrize(("left", "top", "scale"), [(0, 0, 1), (10, 4, 0.5)])
def test_a_track_is_one_thing_in_the_input_s_coordinates(cli, scene, left, top, scale):
    view = "--crop", f"{left},{top},{180 - left},{100 - top}", "--scale", scale
    report = cli.separate(saved("a.npy", scene), *ALL, *view)
    result, table = scores(), pandas.read_csv("out/tracks.csv")
    assert result.num_switches == 0 and result.idf1 > 0.96 and not report["warnings"]
    assert table.track.tolist() == [1, 2, 3] and set(table.event) == {1}
    paths, frames = picture(), np.load("out/overlay.npy")
    assert paths.shape == scene.shape[1:] and not paths[:top].any()
    for row, centres in zip(table.itertuples(), PATHS, strict=True):
        first, last = min(centres), max(centres)
        length = np.hypot(*np.subtract(centres[last], centres[first]))
        assert (row.start, row.end, row.end_seconds) == (first, last + 1, (last + 1) / 25)
        ends = row.start_x, row.start_y, row.end_x, row.end_y
        assert ends == pytest.approx((*centres[first], *centres[last]), abs=1)
        assert row.path_length == pytest.approx(length, rel=0.1)
        assert row.mean_speed == pytest.approx(length / (last - first) * 25, rel=0.1)
        assert row.mean_area == pytest.approx(np.pi * RADIUS**2, rel=0.3)
        assert (row.shared_frames > 0) == (row.track < 3)
        assert shows(paths, row.track, centres[first + 10])
        earlier = (np.array(centres[first + 6]) - (left, top)) * scale
        assert shows(frames[first + 20], row.track, earlier)
        assert not shows(frames[last], row.track, earlier) or scale < 1
    objects = pandas.read_csv("out/objects.csv")
    masked = np.count_nonzero(np.load("out/mask.npy"), axis=(1, 2)) / scale**2
    assert objects.groupby("frame").area.sum().tolist() == masked.tolist()
    shared = objects[objects.shared == 1].groupby(["frame", "x", "y"]).track.agg(list)
    assert shared.tolist() == [[1, 2]] * table.shared_frames[0]


def test_chunks_and_a_pipe_give_the_same_files(cli, scene, monkeypatch):
    clip = write_video("a.nut", scene, "-c:v ffv1 -g 1", 25)
    options = *ALL, "--fit-frames", 32, "--format", "npy"
    cli.schedule = Schedule(20, 20)
    cli.separate(clip, *options, into="file")
    monkeypatch.setattr(spool, "PART_FRAMES", 5)
    monkeypatch.setattr(positions, "PIECE", 7)
    with on_standard_input(clip.read_bytes()):
        assert not cli.separate("-", *options)["warnings"]
    apart = dict.fromkeys(("report.json", "tracks.png"))  # whose labels go by the pieces
    assert contents("out") | apart == contents("file") | apart
    assert all(shows(picture(), 3, centre) for centre in ((30, 80), (70, 80), (125, 80)))
    assert scores().num_switches == 0 and len(pandas.read_csv("out/tracks.csv")) == 3
    frames = np.load("out/overlay.npy")
    assert shows(frames[45], 1, PATHS[0][10]) and (frames == scene).mean(axis=(1, 2, 3)).min() > 0.8


def test_each_shot_has_its_paths(cli):
    paths = path((0, 15, 20), (24, 105, 20)), path((25, 15, 60), (59, 105, 60))
    views = texture(80, 120) // 2, texture(80, 120, 1) // 2 + 120
    empty = np.repeat(views, [25, 35], axis=0).repeat(3, axis=3)
    report = cli.separate(saved("a.npy", painted(empty, paths)), "--outputs", "tracks")
    assert shots_of(report) == [(0, 25, "fixed"), (25, 60, "fixed")]
    first, second = (picture(shot["tracks_picture"]) for shot in report["shots"])
    assert shows(first, 1, (30, 20)) and np.array_equal(first[45:], empty[0, 45:])
    assert shows(second, 2, (30, 60)) and np.array_equal(second[:45], empty[-1, :45])
    assert np.array_equal(picture(), second) and not Path("out/background.png").exists()


def test_paths_stay_on_the_scene_under_a_moving_camera(cli):
    world, walk = texture(120, 260).repeat(3, axis=2), path((0, 80, 30), (39, 158, 90))
    frames = painted(np.tile(world, (40, 1, 1, 1)), [walk])
    frames = np.array([frame[:, 2 * t : 2 * t + 160] for t, frame in enumerate(frames)])
    report = cli.separate(saved("a.npy", frames), "--outputs", "tracks,overlay")
    assert shots_of(report) == [(0, 40, "moving")] and "include its motion" in report["warnings"][0]
    assert all(shows(picture(), 1, np.subtract(walk[t], (40, 0))) for t in (3, 12, 35))
    assert shows(np.load("out/overlay.npy")[35], 1, np.subtract(walk[5], (70, 0)))


def test_a_clip_without_tracks_has_empty_files(cli, scene):
    cli.separate(saved("a.npy", scene[:, :8]), *ALL)
    assert pandas.read_csv("out/tracks.csv").empty and not Path("out/tracks.txt").read_text()
    assert np.array_equal(picture(), scene[0, :8])
    assert np.array_equal(np.load("out/overlay.npy"), scene[:, :8])


def test_frames_that_are_gone_before_the_overlay_are_counted(cli, scene, monkeypatch):
    masks = overlay._stored_masks
    monkeypatch.setattr(overlay, "_stored_masks", lambda x: ((n + 2, m) for n, m in masks(x)))
    (warning,) = cli.separate(saved("a.npy", scene[:30]), "--outputs", "overlay")["warnings"]
    assert warning.startswith("2 frame(s) of the overlay are black")


@pytest.mark.parametrize("options", [(), ("--resize", "240x80")])
def test_intensity_and_orientation_are_the_input_s(cli, options):
    frames, angles = np.tile(texture(80, 120) + np.uint16(900), (24, 1, 1, 1)), (-60, 0, 35, 80)
    for k, angle in enumerate(angles):  # OpenCV's angles are clockwise
        cv2.ellipse(frames[6 * k], ((20 + 25 * k, 40), (30, 9), -angle), 50_000, cv2.FILLED)
    cli.separate(saved("a.npy", frames), "--outputs", "objects", *options)
    objects = pandas.read_csv("out/objects.csv")
    assert objects.orientation.tolist() == pytest.approx(angles, abs=3)
    assert objects.mean_intensity.tolist() == pytest.approx([50_000] * 4, rel=0.15 * bool(options))


def test_a_stored_table_without_the_last_columns_is_read():
    (track, *_) = stored_tracks(ROOT / "tests/releases/1.2.0/result/objects.csv").values()
    assert track.dtype.names[-1] == "centre_y" and (np.diff(track["frame"]) >= 0).all()
