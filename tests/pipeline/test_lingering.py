"""Subjects that never leave: their completion, inpainting, --remove and --empty."""

import json
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from benchmarks.backgrounds import afloat, resting, swaying, wrong
from mlrpca_cli.background.plate.clearance import clearances
from mlrpca_cli.background.plate.colours import Palette, Tiles
from mlrpca_cli.background.plate.recurrence import recurrence_log_odds
from mlrpca_cli.background.plate.remnants import Subject, evidence_of
from mlrpca_cli.imaging.inpainting import inpainted
from mlrpca_cli.runtime.workers import Workers
from tests.recordings import Recording, events_of
from tests.support import f_measure, masks_of, plate_error, saved, texture

SMALL = {"size": (160, 120), "count": 40}


def plate():
    return cv2.imread("out/background.png")[..., ::-1]


@pytest.mark.parametrize(("seed", "fit_frames"), [(11, 0), (12, 24)])
def test_someone_who_sways_on_one_spot_leaves_no_remnant(cli, seed, fit_frames):
    frames, truth, ground = swaying(seed, **SMALL)
    never = truth.all(axis=0)
    assert wrong(np.median(frames, axis=0), ground)[never].mean() > 0.9
    masks, report = masks_of(cli, frames, "--fit-frames", fit_frames)
    assert f_measure(masks, 255 * truth) > 0.9
    assert wrong(plate(), ground)[(~truth).sum(axis=0) >= 3].sum() < 0.05 * truth[0].sum()
    assert wrong(plate(), frames[0])[never].mean() > 0.9
    assert never.mean() < report["inpainted_share"] < truth[0].mean()
    assert any("inpainted" in warning for warning in report["warnings"])


def hand_held(stack, how=cv2.INTER_LINEAR):
    """The middle of each picture, from a camera that sways by a few pixels."""
    size = stack.shape[2] - 12, stack.shape[1] - 12
    moves = ([[1, 0, 5 * np.sin(t / 3) - 6], [0, 1, 5 * np.sin(t / 4) - 6]] for t in range(999))
    pairs = zip(stack, moves, strict=False)
    return np.array([cv2.warpAffine(x, np.array(move), size, flags=how) for x, move in pairs])


def test_a_lingering_subject_is_completed_from_a_hand_held_camera_too(cli):
    frames, truth, _ = swaying(11, size=(240, 180), count=50)
    masks, report = masks_of(cli, hand_held(frames))
    assert report["shots"][0]["camera"] == "moving" and report["inpainted_share"] > 0.01
    assert f_measure(masks, hand_held(255 * truth.view(np.uint8), cv2.INTER_NEAREST)) > 0.9


def test_a_marked_subject_is_removed_from_a_hand_held_camera_s_background(cli):
    frames, truth, _ = swaying(11, size=(240, 180), count=1)
    frames, truth = (hand_held(x.repeat(16, axis=0)) for x in (frames, 255 * truth.view(np.uint8)))
    left, top, width, height = cv2.boundingRect(truth[5])
    mark = f"{left - 4},{top - 4},{width + 8},{height + 8}@5"
    masks, report = masks_of(cli, frames, "--remove", mark)
    assert report["shots"][0]["camera"] == "moving" and f_measure(masks, truth) > 0.85
    assert not any("--remove" in warning for warning in report["warnings"])


def test_a_sensor_s_offset_does_not_hide_the_subject_s_colours(cli):
    frames, truth, _ = swaying(14, **SMALL)
    assert f_measure(masks_of(cli, frames.astype(np.uint16) * 3 + 30000)[0], 255 * truth) > 0.9


def test_the_preview_outlines_what_is_inpainted(cli):
    def outlined(frames):
        report = cli.separate(saved("a.npy", frames), "--outputs", "preview")
        return (cv2.imread("out/preview.png") == (255, 0, 255)).all(axis=2).any(), report

    assert outlined(swaying(13, **SMALL).frames)[0]
    shown, report = outlined(hand_held(swaying(11, size=(240, 180), count=50).frames))
    assert shown and report["shots"][0]["camera"] == "moving"
    shown, report = outlined(swaying(13, sway=0.4, **SMALL).frames)
    assert not shown and report["inpainted_share"] == 0 and not report["warnings"]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_bright_subject_that_never_travels_is_an_event_before_a_busy_ground(cli, seed):
    random = np.random.default_rng(seed)
    grain = cv2.GaussianBlur(random.normal(0, 260, (150, 200)), (0, 0), 1.5)
    frames = np.tile((35 + grain).clip(2, 255)[..., None], (48, 1, 1, 3))
    for t, frame in enumerate(frames):
        cover, x = np.zeros(grain.shape), round(100 + 24 * np.sin(t / 4))
        cover = cv2.blur(cv2.ellipse(cover, (x, 80), (16, 45), 0, 0, 360, 1, -1), (5, 5))
        frame += cover[..., None] * ((200, 150, 120) - frame) + random.normal(0, 1, frame.shape)
    assert events_of(masks_of(cli, frames.clip(0, 255).astype(np.uint8))[1]) == [(0, 48)]


def test_a_shoe_that_the_plate_holds_is_completed_with_its_leg():
    random, size = np.random.default_rng(0), (64, 64)
    ground = np.full((*size, 3), 120, np.float32)
    ground[:, 56:] = white = 220
    crops, blue = np.tile(ground, (24, 1, 1, 1)), (30, 70, 130)
    for t, crop in enumerate(crops):
        left = 4 if 10 <= t < 15 else 28
        crop[:40, left : left + 12], crop[40:48, left : left + 18] = blue, white
    picture = ground.copy()
    picture[40:48, 28:46] = white
    nothing, palette = np.zeros(size, bool), Palette.of(picture)
    evidence = evidence_of(np.abs(crops - picture).max(axis=3) > 20, nothing)
    colours, scenery = (
        palette.density(palette.bins(x).ravel()) for x in (crops[0, :48, 28:40], ground)
    )
    subject = Subject(nothing, ~nothing, evidence, colours, scenery, Tiles.over(~nothing))
    plate = SimpleNamespace(picture=picture, usual_tolerance=lambda _: 20)
    crops += random.normal(0, 1, crops.shape)
    with Workers(1) as workers:
        found = clearances(crops, subject, np.s_[:, :], plate, workers)
    assert not found[0, 41:45, 31:42].any() and found[0, :, :20].all() and found[:, 56:].all()


def patterned(seed, light, palette=((200, 60, 40), (40, 50, 160))):
    """A wide figure in two colours sways before a textured wall, on which light may play."""
    random, x = np.random.default_rng(seed), np.arange(200)
    ground = 150 + cv2.GaussianBlur(random.normal(0, 90, (150, 200, 1)), (0, 0), 2)[..., None]
    ground = (ground * np.ones(3)).astype(np.float32)
    blotches = cv2.GaussianBlur(random.normal(size=(150, 200)), (0, 0), 3)[..., None] > 0
    figure = np.float32(np.where(blotches, *palette) + random.normal(0, 8, (150, 200, 1)))
    outline = cv2.ellipse(np.zeros((150, 200)), (100, 80), (26, 44), 0, 0, 360, 1, -1)
    frames, truth = [], []
    for t in range(60):
        move = np.array([[1, 0, 6 * np.sin(t / 4.3)], [0, 1, 3 * np.sin(t / 2.9)]])
        own, cover = (cv2.warpAffine(layer, move, (200, 150)) for layer in (figure, outline))
        lit = ground + light * np.sin(x / 2 + t / 9)[:, None] * (abs(x - 100) < 60)[:, None]
        frames.append(lit + cover[..., None] * (own - lit) + random.normal(0, 1, lit.shape))
        truth.append(cover > 0.5)
    return np.clip(frames, 0, 255).astype(np.uint8), np.array(truth), ground


@pytest.mark.parametrize(("seed", "light"), [(0, 0), (1, 5), (2, 6)])
def test_a_wide_subject_is_completed_though_light_plays_on_the_wall(cli, seed, light):
    frames, truth, ground = patterned(seed, light)
    report = masks_of(cli, frames)[1]
    assert wrong(plate(), ground).sum() < 0.05 * truth[0].sum()
    assert report["inpainted_share"] >= truth.all(axis=0).mean()


@pytest.mark.parametrize(("seed", "swell"), [(0, 14), (1, 30), (2, 30), (3, 0)])
def test_a_subject_that_floats_on_one_spot_leaves_open_water_or_sky(cli, seed, swell):
    frames, truth, sea = afloat(seed, swell)
    masks, report = masks_of(cli, frames)
    assert np.mean(plate()[..., 0] > plate()[..., 2]) < 0.001, "no red is left"
    assert np.abs(plate()[truth.all(axis=0)].mean(axis=0) - sea[0, 0]).max() < 15
    assert f_measure(masks, 255 * truth) > 0.85 and report["inpainted_share"] > 0.02


def test_what_a_followed_subject_never_uncovers_gets_texture(cli):
    frames = afloat(0, 0, drift=0.8, count=30).frames
    report = masks_of(cli, frames)[1]
    assert report["shots"][0]["camera"] == "moving" and report["inpainted_share"] > 0.01
    detail = np.abs(cv2.Laplacian(np.float32(plate()[..., 1]), -1))
    assert np.quantile(cv2.blur(detail, (9, 9))[65:85, 80:120], 0.1) > detail[:40].mean() / 3


def test_a_subject_in_the_wall_s_colour_is_known_since_it_never_recurs():
    frames, truth, _ = patterned(0, 0, palette=((150, 150, 150),) * 2)
    crops, truth = np.float32(frames[:, 20:140, 60:140]), truth[:, 20:140, 60:140]
    upper_half = truth & (np.arange(120) < 60)[:, None]
    with Workers(1) as workers:
        odds = recurrence_log_odds(crops, upper_half, workers)[:, 15:]
    cover = truth.reshape(60, 30, 4, 20, 4).mean(axis=(2, 4))[:, 15:]
    assert np.mean(odds[cover == 1] > 0) > 0.9 and np.mean(odds[cover == 0] < 0) > 0.9


def test_scenery_in_the_subject_s_colours_is_kept(cli):
    recording = Recording(0.4)
    recording.frames[:, 20:50, 70:80] = recording.ground[20:50, 70:80] = 230, 40, 60
    report = masks_of(cli, recording.visit(0, 48, pace=12).noisy().frames)[1]
    assert report["inpainted_share"] == 0 and not wrong(plate(), recording.ground).any()


def test_a_waving_curtain_is_no_subject(cli):
    x, recording = np.arange(40), Recording(0.4)
    for t, frame in enumerate(recording.frames):
        folds = 150 + 60 * np.sin(x / 2.5 + 1.5 * np.sin(t / 4))
        frame[:70, 20:60] = folds[:, None] * (1, 0.9, 0.7)
    report = masks_of(cli, recording.noisy().frames)[1]
    assert report["inpainted_share"] == 0
    assert np.abs(plate()[:70, 20:60].mean(axis=(0, 1)) - (150, 135, 105)).max() < 10


def test_resting_flies_stay_out_of_the_background(cli):
    frames, _, ground = resting(3, count=60)
    cli.separate(saved("a.npy", frames), "--outputs", "background")
    assert plate_error(ground[..., None]).max() < 60


def test_inpainting_continues_lines_and_keeps_texture():
    picture = texture(90, 120).astype(np.float32) / 4
    picture[40:48] += 150
    hole = np.zeros(picture.shape[:2], bool)
    hole[20:70, 50:70] = True
    found = inpainted(picture * ~hole[..., None], hole, ~hole)
    assert np.array_equal(found[~hole], picture[~hole])
    assert wrong(found, picture)[hole].mean() < 0.01
    assert np.diff(found[22:36, 52:68], axis=1).std() > 0.6 * np.diff(picture[:36], axis=1).std()


@pytest.mark.parametrize(
    "options", [(), ("--fit-frames", 16), ("--crop", "8,4,112,88", "--gray")], ids=str
)
def test_marked_subjects_are_removed_though_they_never_move(cli, options):
    recording = Recording(0.3).visit(-100, 10**4, colour=(250, 230, 60))
    recording.frames[:, 70:85, 20:35], recording.truth[:, 70:85, 20:35] = (10, 10, 60), True
    marks = "--remove", "54,35,20,34@3", "--remove", "15,65,25,25@30"
    masks, report = masks_of(cli, recording.noisy().frames, *marks, *options)
    truth = recording.truth[:, 4:92, 8:120] if "--crop" in options else recording.truth
    assert f_measure(masks, 255 * truth) > 0.85 and report["inpainted_share"] > truth.mean()
    Path("run.json").write_text(json.dumps(report))
    again = cli.separate("clip.npy", "--config", "run.json")
    assert again["parameters"]["remove"] == ["54,35,20,34@3", "15,65,25,25@30"]
    assert np.array_equal(np.load("out/mask.npy"), masks)


def parked(seed, count=24):
    """A red car and its shadow on a road, and the road alone. A wall has the shadow's grey."""
    ground = (100 + texture(120, 160, seed=seed) // 12).repeat(3, axis=2)
    ground[8:20, 20:70], ground[8:20, 90:140], ground[96:100] = 60, 235, 235
    frames = np.repeat(ground[None], count, axis=0)
    frames[:, 70:80, 52:112] //= 2
    frames[:, 52:74, 60:100] = 200, 30, 40
    return frames, ground


def grainy(frames):
    return (frames + np.random.default_rng(0).normal(0, 1.5, frames.shape)).round().astype(np.uint8)


@pytest.mark.parametrize("seed", range(3))
def test_a_marked_subject_goes_with_its_shadow_and_passers_by_are_not_its_ground(cli, seed):
    frames, ground = parked(seed)
    for t, frame in enumerate(frames[4:]):
        frame[62:88, max(10 * t - 40, 0) : 10 * t] = 235
    masks_of(cli, grainy(frames), "--remove", "47,46,70,40@0")
    assert not wrong(plate(), ground).any()


@pytest.mark.parametrize("stay", [3, 21])
@pytest.mark.parametrize("outlined", [True, False])
def test_nothing_is_inpainted_once_a_marked_subject_has_left(cli, monkeypatch, stay, outlined):
    if not outlined:  # GrabCut leaves all of the box, as for a subject in the ground's colours
        monkeypatch.setattr(cv2, "grabCut", lambda *_: None)
    frames, ground = parked(0)
    frames[stay:] = ground
    report = masks_of(cli, grainy(frames), "--remove", "42,36,80,55@0")[1]
    assert not wrong(plate(), ground).any() and report["inpainted_share"] == 0


@pytest.mark.parametrize("box", ["0,0,1,1", "60,52,500,500"])
def test_a_box_at_the_frame_s_edge_leaves_distant_scenery_alone(cli, box):
    frames, _ = parked(0, count=8)
    masks_of(cli, grainy(frames), "--remove", f"{box}@0")
    assert not wrong(plate(), frames[0])[4:40].any()


def test_a_box_without_surroundings_is_warned_of(cli):
    report = masks_of(cli, grainy(parked(0, count=8)[0]), "--remove", "0,0,160,120@0")[1]
    assert any("inpainted" in warning for warning in report["warnings"])


def test_empty_frames_are_believed_even_from_before_the_start(cli):
    recording = Recording(0.4).visit(6, 10**4, pace=4)
    options = "--start", 12, "--empty", "0-3,4"
    masks, report = masks_of(cli, recording.noisy().frames, *options)
    assert events_of(report) == [(12, 48)] and f_measure(masks, 255 * recording.truth[12:]) > 0.85
    assert not wrong(plate(), recording.ground).any() and report["inpainted_share"] == 0


def test_empty_frames_are_said_to_need_a_fixed_camera(cli):
    report = masks_of(cli, hand_held(Recording(0.2).frames), "--empty", "0-3")[1]
    assert any("--empty serves a fixed camera" in warning for warning in report["warnings"])


@pytest.mark.parametrize("filmed", [np.array, hand_held])
def test_a_small_subject_on_one_spot_is_warned_of(cli, filmed):
    frames, _, ground = swaying(11, size=(160, 120), count=50)
    margins = (60, 0), (80, 80), (0, 0)
    wide = np.pad(ground, margins, "symmetric").astype(np.uint8)[None].repeat(50, axis=0)
    wide[:, 60:, 80:-80] = frames
    report = masks_of(cli, filmed(wide))[1]
    assert report["inpainted_share"] < 0.02
    assert any("keeps to one spot" in warning for warning in report["warnings"])


def test_bad_hints_are_refused(cli):
    clip = saved("a.npy", Recording(0.1).frames)
    for status, cause, *options in (
        (2, "each end after its start", "--empty", "9-3"),
        (2, "225,75,230,500@80", "--remove", "1,2,3,4"),
        (2, "--no-refine", "--remove", "1,2,3,4@0", "--no-refine"),
        (1, "from 0 to 11", "--empty", "12-20"),
        (1, "from 0 to 11", "--remove", "1,2,3,4@12"),
        (1, "outside the picture", "--remove", "128,2,3,4@0"),
    ):
        assert cause in cli.refuses("separate", clip, "-o", "out", *options, status=status)
        assert not Path("out").exists()


def test_a_small_hole_in_fine_texture_is_not_left_smooth():
    picture = np.random.default_rng(0).uniform(60, 180, (80, 80, 3)).astype(np.float32)
    hole = np.zeros(picture.shape[:2], bool)
    hole[25:55, 25:55] = True
    assert inpainted(picture * ~hole[..., None], hole, ~hole)[hole].std() > 0.8 * picture.std()
