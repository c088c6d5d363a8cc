"""Moving cameras, cuts and panoramas, on rendered scenes whose motion is known."""

import os

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli import decompose
from mlrpca_cli.output.panorama import Panorama
from mlrpca_cli.pipeline import budget, run
from mlrpca_cli.scene.canvas import canvases
from mlrpca_cli.scene.geometry import corners_of, moved, shifting
from mlrpca_cli.scene.matching import Sketch, search
from mlrpca_cli.scene.parameters import SCENE
from mlrpca_cli.scene.registration import Trajectory
from tests.support import (
    METHODS,
    f_measure,
    masks_of,
    parts,
    plate_error,
    rendered,
    saved,
    shots_of,
    texture,
)

SIZE = {"size": (240, 160)}


def separated(cli, frames, *options):
    report = cli.separate(saved("a.npy", frames), *options)
    return np.load("out/mask.npy"), report


@pytest.mark.parametrize("motion", [{"shake": 8}, {"pan": 1.5}, {"zoom": 2}], ids=str)
def test_a_moving_camera_gets_a_sharp_background_that_moves_with_it(cli, motion):
    frames, labels, background = rendered(frames=60, **SIZE, **motion)
    empty = rendered(frames=60, objects=0, noise=0, **SIZE, **motion)[0]
    masks, report = separated(cli, frames)
    assert shots_of(report) == [(0, 60, "moving")] and not report["warnings"]
    assert f_measure(masks, labels) > 0.9
    assert np.abs(parts()[0] - empty).mean() < 2.5 and plate_error(background).mean() < 2.5
    assert "panorama" in report["parameters"]["outputs"]


@pytest.mark.parametrize("method", METHODS)
def test_the_figures_describe_what_was_written(cli, method):
    frames, labels, _ = rendered(frames=30, pan=1.4, shake=2)
    frames = frames.astype(np.float32)
    frames[:, 5:9, 5:9] = np.nan
    masks, report = separated(cli, frames, "--method", method)
    (low_rank, sparse), seen = parts(), ~np.isnan(frames)
    gap = np.linalg.norm((frames - low_rank - sparse)[seen]) / np.linalg.norm(frames[seen])
    assert report["feasibility_gap"] == pytest.approx(gap, rel=0.02)
    assert report["sparsity"] == pytest.approx(np.mean(sparse[seen] != 0), abs=1e-4)
    assert len(report["windows"]) > 1 and f_measure(masks, labels) > 0.85


def test_one_bump_is_enough(cli):
    frames, labels, _ = rendered(frames=60, **SIZE)
    frames, labels = (np.vstack([x[:45, :-8, :-8], x[45:, 5:-3, 8:]]) for x in (frames, labels))
    masks, report = separated(cli, frames)
    assert shots_of(report) == [(0, 60, "moving")] and f_measure(masks, labels) > 0.9


def test_a_hand_held_burst_of_photographs_is_registered(cli):
    scene, frames = texture(300, 400), []
    for k, (x, y, turn) in enumerate([(0, 0, 0), (45, 9, 4), (9, 40, -3), (60, 50, 2), (30, 5, 0)]):
        view = cv2.getRotationMatrix2D((160, 120), turn, 1) - [(0, 0, x), (0, 0, y)]
        frames.append(cv2.warpAffine(scene, view, (320, 240), borderMode=cv2.BORDER_REFLECT))
        frames[-1][100:150, 40 + 50 * k : 70 + 50 * k] = 255
    masks, report = separated(cli, np.array(frames))
    assert shots_of(report) == [(0, 5, "moving")]
    assert f_measure(masks, (np.array(frames) == 255) * 255) > 0.85


def test_the_panorama_is_the_scene_and_is_transparent_elsewhere(cli):
    scene = texture(160, 700)
    frames = np.array([scene[t // 2 : t // 2 + 120, 8 * t : 8 * t + 160] for t in range(61)])
    cli.separate(saved("a.npy", frames))
    panorama = cv2.imread("out/panorama.png", cv2.IMREAD_UNCHANGED)
    assert np.abs(np.subtract(panorama.shape, (150, 640, 4))).max() <= 2
    assert not panorama[-20:, :100, 3].any() and panorama[35:115, 3:-3, 3].all()
    strip = panorama[35:115, 200:420, 0].copy()
    assert cv2.matchTemplate(scene, strip, cv2.TM_CCOEFF_NORMED).max() > 0.97
    assert cv2.imread("out/preview.png").shape[0] > 4 * 266 + 150


def test_a_camera_that_turns_right_round_is_unrolled():
    lens = np.array([[200, 0, 79.5], [0, 200, 59.5], [0, 0, 1]])
    step = lens @ cv2.Rodrigues(np.radians([0, 2.0, 0]))[0] @ np.linalg.inv(lens)
    panorama = Panorama((120, 160))
    for _ in range(180):
        if panorama.move(step):
            panorama.add(np.full((120, 160, 1), 99, np.uint8))
    picture = panorama.picture()
    assert picture.shape[1] == pytest.approx(2 * np.pi * 200 + 160, rel=0.05)
    assert picture.shape[0] < 150 and (picture[len(picture) // 2, 2:-2] == (99, 99, 99, 255)).all()


def test_a_fixed_camera_gets_a_panorama_only_on_request(cli, frames):
    assert "panorama" not in cli.separate(saved("a.npy", frames))["outputs"]
    cli.separate("a.npy", "--outputs", "panorama,background")
    panorama = cv2.imread("out/panorama.png", cv2.IMREAD_UNCHANGED)
    assert panorama[..., 3].all() and np.array_equal(
        panorama[..., :3], cv2.imread("out/background.png")
    )


def test_black_bars_stay_where_they_are(cli):
    frames, labels, _ = rendered(frames=40, shake=8, **SIZE)
    for pictures in (frames, labels):
        pictures[:, :15] = pictures[:, -15:] = 0
    assert f_measure(separated(cli, frames)[0], labels) > 0.88 and not parts()[0][:, :15].any()


def restless(kind):
    generator, t = np.random.default_rng(0), np.arange(40)[:, None, None]
    if kind == "crowd":
        return rendered(crowd=True, frames=40)[0]
    if kind == "truck":  # it fills the picture for a moment
        frames, side = rendered(frames=60, objects=0)[0], texture(120, 240)
        for k, frame in enumerate(frames):
            left = 160 - 12 * (k - 10)
            frame[:, max(left, 0) : max(left + 240, 0)] = side[
                :, max(-left, 0) : max(160 - left, 0)
            ]
        return frames
    if kind == "water":
        y, x = np.mgrid[:120, :160]
        waves = generator.normal(0, 0.35, (40, 3))
        height = sum(
            np.sin(a * x + b * y + (1 + c) * np.hypot(a, b) ** 0.5 * t + 9 * c) for a, b, c in waves
        )
        return (128 + 6 * height).astype(np.uint8)
    if kind == "floor":
        frames = generator.normal(180, 2, (40, 120, 160)).astype(np.uint8)
        for k, frame in enumerate(frames):
            frame[40:80, 2 * k : 2 * k + 50] = texture(40, 50)[..., 0]
        return frames
    frames = rendered(frames=40, light_switch=kind == "switch", lamp=kind == "lamp")[0]
    if kind == "flash":
        frames[20:22] = np.minimum(frames[20:22] * 3.0, 255)
    return frames


@pytest.mark.parametrize("kind", ["crowd", "truck", "water", "floor", "flash", "switch", "lamp"])
def test_what_happens_before_a_fixed_camera_is_neither_motion_nor_a_cut(cli, kind):
    frames = restless(kind)
    assert shots_of(masks_of(cli, frames)[1]) == [(0, len(frames), "fixed")]
    assert not any("view changes" in warning for warning in decompose(frames).warnings)


def test_each_shot_gets_its_own_background(cli):
    frames, labels, _ = rendered(frames=90, shots=3)
    empty = rendered(frames=90, shots=3, objects=0, noise=0)[0]
    masks, report = separated(cli, frames[:80], "--start", 10, "--step", 2)
    assert shots_of(report) == [(10, 29, "fixed"), (30, 59, "fixed"), (60, 79, "fixed")]
    assert f_measure(masks, labels[10:80:2]) > 0.9 and not report["warnings"]
    for shot in report["shots"]:
        plate = cv2.imread(f"out/{shot['background']}")[..., ::-1]
        assert np.abs(plate - empty[shot["start"]].astype(float)).mean() < 2
    assert plate_error(empty[45]).mean() < 2
    cli.separate("a.npy", "--end", 25)
    assert not [name for name in os.listdir("out") if name.startswith("background_")]


def test_night_mode_begins_a_shot(cli):
    frames, labels, _ = rendered()
    y, x = np.mgrid[:120, :160]
    beam = 0.4 + 0.8 * np.exp(-((x - 80) ** 2 + (y - 90) ** 2) / 4000)
    frames[50:] = np.clip(frames[50:] @ (0.7, 0.5, -0.3) * beam, 0, 255)[..., None]
    masks, report = separated(cli, frames)
    assert shots_of(report) == [(0, 50, "fixed"), (50, 80, "fixed")]
    assert f_measure(masks, labels) > 0.88


@pytest.mark.parametrize("window", [24, 50, None])
def test_shots_and_windows_give_every_frame_once(cli, monkeypatch, window):
    monkeypatch.setattr(budget, "LONGEST_WINDOW", 40)
    monkeypatch.setattr(budget, "SHORTEST_WINDOW", 40)
    still, moving = rendered(frames=84, shots=2), rendered(frames=42, pan=1, seed=5)
    frames, labels = (np.vstack([a, b]) for a, b in zip(still[:2], moving[:2], strict=True))
    masks, report = separated(cli, frames, *(["--window", window] if window else []))
    assert shots_of(report) == [(0, 42, "fixed"), (42, 84, "fixed"), (84, 126, "moving")]
    assert np.abs(sum(parts()) - frames).max() < 2 and f_measure(masks, labels) > 0.8
    assert cv2.imread("out/panorama.png").shape[1] == pytest.approx(320, abs=4)


@pytest.mark.parametrize(
    ("scene", "options", "remedy"),
    [
        ({"pan": 2}, ["--no-refine"], "--camera moving"),
        ({"pan": 0.2}, ["--camera", "fixed"], "--camera moving"),
        ({"shots": 2}, ["--no-cuts"], "--cuts"),
    ],
)
def test_a_change_of_view_that_is_not_followed_is_warned_of(cli, scene, options, remedy):
    frames = rendered(frames=40, **scene)[0]
    report = masks_of(cli, frames, *options)[1]
    assert shots_of(report) == [(0, 40, "fixed")]
    assert any("view changes" in warning and remedy in warning for warning in report["warnings"])
    result = decompose(frames)
    assert any("view changes" in warning for warning in result.warnings)
    assert np.allclose((result.left @ result.right.T).T.ravel(), result.low_rank.ravel(), atol=1e-2)


def test_the_camera_can_be_followed_without_refining(cli):
    frames, labels, _ = rendered(frames=40, shake=6)
    masks, report = separated(cli, frames, "--no-refine", "--camera", "moving")
    assert [one["name"] for one in report["passes"]] == ["full"]
    assert f_measure(masks, labels) > 0.8


def test_walking_through_a_wood_is_called_doubtful(cli):
    far, near = texture(120, 500), [texture(120, 1500, seed) for seed in (1, 2)]
    frames = np.array([far[:, 3 * t : 3 * t + 160] for t in range(60)])
    for t in range(30, 60):
        for trees, speed in zip(near, (9, 17), strict=True):
            columns = np.arange(160) + speed * t
            trunks = columns % (60 + speed) < 24
            frames[t][:, trunks] = trees[:, columns[trunks]] // 2
    poor, *warnings = sorted(masks_of(cli, frames)[1]["warnings"], key=lambda w: "poor" not in w)
    assert "seems to travel" in poor and any("doubtful" in warning for warning in warnings)
    named = [int(word.strip(",:")) for w in warnings for word in w.split() if word[0].isdigit()]
    assert min(named) >= 28 and max(named) >= 55


def test_a_long_pan_spills_like_any_other_clip(cli, monkeypatch):
    source, scratch = saved("a.npy", rendered(frames=40, pan=3)[0]), run.Scratch
    cli.separate(source, "--threads", 1, into="memory")
    monkeypatch.setattr(run, "Scratch", lambda _, folder: scratch(0, folder))
    assert cli.separate(source, "--threads", 3)["spilled_to_disk"]
    assert all(map(np.array_equal, parts(), parts("memory")))


@given(st.integers(0, 10**6), st.integers(2, 150))
def test_canvases_are_small_and_serve_each_frame_once(seed, n):
    generator, size = np.random.default_rng(seed), (60, 80)
    drift = generator.normal(0, (6, 2, 0.01))
    steps = np.array(
        [
            shifting(x, y, np.exp(z))
            for x, y, z in drift + generator.normal(0, (2, 2, 0.005), (n, 3))
        ]
    )
    served = []
    for canvas in canvases(Trajectory(steps, np.zeros(n, bool), [], np.s_[:, :]), n, size):
        served += canvas.frames[canvas.own]
        corners = np.vstack([pose(corners_of(size)) for pose in canvas.poses[canvas.own]])
        assert corners.min() > -1.01 and (corners < canvas.size[::-1]).all()
        assert np.prod(canvas.size) <= 1.2 * SCENE.max_canvas * 60 * 80 and len(canvas.frames) > 1
    assert served == list(range(n))


@given(st.integers(0, 10**6))
def test_a_planted_homography_is_found_to_a_fraction_of_a_pixel(seed):
    generator, scene = np.random.default_rng(seed), texture(160, 240)
    quad = corners_of((160, 240)).astype(np.float32)
    ends = quad + generator.normal(0, 2, (4, 2)) + generator.uniform(-20, 20, 2)
    planted = cv2.getPerspectiveTransform(quad, ends.astype(np.float32))
    seen = cv2.warpPerspective(
        scene, planted, (240, 160), None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT
    )
    found = search(Sketch(scene), Sketch(seen[..., None] // 2))
    inner = quad / 2 + (60, 40)
    assert np.abs(moved(found.motion, inner) - moved(planted, inner)).max() < 0.4
