"""The background where it is hard: crowds, leaves, photographs, light, bad frames, long clips."""

import itertools

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli import decompose
from mlrpca_cli.background.plate.montage import minimise_mrf
from mlrpca_cli.background.plate.occluder import find_occluder
from mlrpca_cli.background.plate.outlines import cleared
from mlrpca_cli.background.plate.region_growing import regrown
from mlrpca_cli.imaging.cells import distance, inpaint
from mlrpca_cli.pipeline import budget
from mlrpca_cli.synth.foliage import Foliage
from tests.support import METHODS, f_measure, masks_of, parts, plate_error, rendered, saved


@pytest.mark.parametrize("method", METHODS)
def test_a_road_that_a_crowd_hides_most_of_the_time_comes_out_clean(cli, method):
    frames, labels, background = rendered(crowd=True)
    hidden = (labels == 255).mean(axis=0) > 0.5
    assert hidden.mean() > 0.1
    assert np.abs(np.median(frames, axis=0) - background)[hidden].mean() > 10
    masks, report = masks_of(cli, frames, "--method", method)
    assert plate_error(background)[hidden].mean() < 4
    assert f_measure(masks, labels) > 0.9 and not report["warnings"]


@pytest.mark.parametrize("seed", [5, 41, 126])
def test_a_crowd_leaves_no_ghost_where_its_gaps_are_narrow(cli, seed):
    frames, _, background = rendered(crowd=True, size=(320, 240), frames=100, seed=seed)
    masks_of(cli, frames)
    assert np.count_nonzero(plate_error(background).max(axis=2) > 40) <= 20


@pytest.mark.parametrize("more", [{"seed": 1}, {"seed": 2, "flicker": True}], ids=str)
def test_a_street_that_leaves_hide_nearly_all_of_the_time_comes_out_clean(cli, more):
    frames, labels, background = rendered(foliage=True, frames=96, **more)
    assert np.median((labels == 255).mean(axis=0)) > 0.85
    assert np.abs(np.median(frames, axis=0) - background).mean() > 40
    report = masks_of(cli, frames)[1]
    assert plate_error(background).mean() < 4
    assert [one["name"] for one in report["passes"]] == ["refined"]
    assert all("hardly ever uncovered" in warning for warning in report["warnings"])


def test_the_textureless_margins_of_a_chart_are_found_behind_leaves_in_grey():
    generator, leaves = np.random.default_rng(0), Foliage((64, 48), 0)
    chart = np.full((48, 64, 1), 200, np.float32)
    chart[8:40, 20:44] -= 160 * generator.integers(0, 2, (16, 12, 1)).repeat(2, 0).repeat(2, 1)
    frames = np.array([leaves.over(chart, 3 * t)[0][..., 1:2] for t in range(96)])
    occluder = find_occluder(frames + generator.standard_normal(frames.shape, np.float32))
    assert np.abs(occluder.picture - chart).mean() < 7


@pytest.mark.parametrize("kind", ["flicker", "waves", "surf", "shading"])
def test_a_dynamic_background_is_no_persistent_occluder(kind):
    generator = np.random.default_rng(0)
    t, y, x = np.ogrid[:64, :48, :64]
    texture = generator.uniform(60, 200, (48, 64))
    if kind == "flicker":
        frames = texture * (0.8 + 0.2 * np.sin(1.3 * t))
    elif kind == "waves":
        frames = 120 + 80 * np.sin(x / 2 + y / 3 + 0.77 * t)
    elif kind == "surf":
        frames = generator.uniform(60, 200, (64, 24, 32)).repeat(2, 1).repeat(2, 2)
    else:  # in most frames, grazing light drowns the detail but leaves the shape
        shape = texture * (0.6 + 0.5 * np.sin(x / 2) * np.sin(y / 2))
        frames = shape * np.where(t % 4, generator.uniform(0, 0.7, (64, 48, 64)) ** 2 * 2, 1)
    assert find_occluder(frames[..., None].astype(np.float32)) is None


def test_neither_water_nor_the_road_under_a_parked_car_is_changed_by_region_growing():
    generator = np.random.default_rng(0)
    plate = np.full((40, 60, 3), 100, np.float32)
    frames = plate + generator.standard_normal((96, *plate.shape), np.float32)
    frames[:, 20:] += 30 * generator.standard_normal((96, 20, 60, 1), np.float32)
    frames[:80, 4:12, 10:30] = 200
    grown, replaced = regrown(plate, frames, 10)
    assert np.array_equal(grown, plate) and not replaced.any()


def photographs(boxes):
    """Pictures of an empty street at different exposures, each with blocks at these columns."""
    generator = np.random.default_rng(0)
    frames, _, background = rendered(objects=0, frames=len(boxes))
    for frame, lefts in zip(frames, boxes, strict=True):
        for left in lefts:
            pattern = generator.uniform(0, 255, (4, 2, 3))
            frame[50:110, left : left + 30] = pattern.repeat(15, axis=0).repeat(15, axis=1)
    exposures = np.resize([1, 0.85, 1, 1.06, 0.92, 1], len(boxes))[:, None, None, None]
    return np.minimum(frames * exposures, 255).round().astype(np.uint8), background


def test_a_region_that_two_of_six_photographs_show_is_taken_from_those(cli):
    frames, background = photographs([[60], [65], [10], [55, 120], [62], [115]])
    assert not masks_of(cli, frames)[1]["warnings"]
    assert plate_error(background)[50:110, 65:85].mean() < 3
    assert np.quantile(plate_error(background), 0.999) < 15  # no part of a block is left


def test_a_region_that_no_frame_shows_is_warned_of(cli):
    frames, _ = photographs([[k, 30 + k, 60 + k] for k in range(8)])
    inpainted, guessed, *_ = masks_of(cli, frames)[1]["warnings"]
    assert "is never uncovered" in inpainted and "hardly ever uncovered" in guessed


@pytest.mark.parametrize("light", ["lamp", "cloud"])
def test_local_illumination_is_followed_and_hides_nothing(cli, light):
    steady, labels, _ = rendered(parked=True)
    frames, empty = (
        rendered(parked=True, **{light: True})[0],
        rendered(objects=0, noise=0, **{light: True})[0],
    )
    usual = f_measure(masks_of(cli, steady)[0], labels)
    assert f_measure(masks_of(cli, frames)[0], labels) > usual - 0.03
    errors = np.abs(np.minimum(decompose(frames).low_rank, 255) - empty)
    assert errors.mean() < 1.5 and errors[labels == 255].mean() < 6


def test_a_lamp_in_view_comes_and_goes_with_its_light(cli):
    frames = rendered(objects=0, light_switch=True)[0]
    frames[:40, 10:20, 70:90], frames[40:, 10:20, 70:90] = 255, 30
    assert not masks_of(cli, frames)[0].any()


def test_the_background_picture_shows_one_real_illumination(cli):
    frames, _, day = rendered()
    frames[50:] = frames[50:] * np.linspace(0.2, 0.6, 160)[:, None]
    for options in ([], ["--no-refine"], ["--window", 30]):
        masks_of(cli, frames, *options)
        assert plate_error(day).mean() < 1.5


@pytest.mark.parametrize("kind", ["black", "white", "captioned", "corrupt"])
def test_invalid_frames_are_named_and_affect_no_others(cli, kind):
    frames, labels, background = rendered(objects=8)
    bad = np.r_[0:15, 47]
    usual = f_measure(*(np.delete(x, bad, 0) for x in (masks_of(cli, frames)[0], labels)))
    noise = np.random.default_rng(0).integers(0, 256, (16, 15, 20, 3)).repeat(8, 1).repeat(8, 2)
    frames[bad] = {"white": 255, "corrupt": noise}.get(kind, 0)
    if kind == "captioned":
        frames[:, 2:8, 4:40:2] = 255
        background[2:8, 4:40:2] = 255
    report = cli.separate(saved("a.npy", np.vstack([frames[:3], frames])), "--start", 3)
    assert ["frames 3 to 17, 50 " in warning for warning in report["warnings"]] == [True]
    masks = np.load("out/mask.npy")
    assert not masks[bad].any() and plate_error(background).mean() < 1
    assert f_measure(np.delete(masks, bad, 0), np.delete(labels, bad, 0)) > usual - 0.01
    assert np.abs(np.delete(parts()[0], bad, 0) - background).mean() < 1


def test_an_empty_uniform_floor_is_not_an_invalid_frame(cli):
    frames = np.full((40, 48, 64), 5, np.uint8)
    for t in range(10):
        frames[t, 10:30, 4 * t : 4 * t + 20] = 200
    masks, report = masks_of(cli, frames)
    assert f_measure(masks, (frames > 5) * 255) > 0.97 and not report["warnings"]


def test_only_windows_that_are_asked_for_decide_what_is_background(cli, monkeypatch):
    frames, labels, background = rendered(parked=True, frames=160)
    whole = f_measure(masks_of(cli, frames)[0], labels)
    stood = labels[:100].min(axis=0) == 255
    asked, report = masks_of(cli, frames, "--window", 50)
    assert not report["shared_plate"] and not asked[10][stood].any()

    monkeypatch.setattr(budget, "LONGEST_WINDOW", 50)
    monkeypatch.setattr(budget, "SHORTEST_WINDOW", 50)
    masks, report = masks_of(cli, frames)
    assert report["shared_plate"] and len(report["windows"]) == 4
    assert f_measure(masks, labels) > whole - 0.01 and plate_error(background)[stood].mean() < 3
    cli.separate("clip.npy", "--config", "out/report.json", into="again")
    assert np.array_equal(np.load("again/mask.npy"), masks)


@given(st.integers(0, 10**6), st.sampled_from([(1, 5), (5, 1)]))
def test_the_labels_along_a_line_of_cells_are_optimal(seed, grid):
    generator = np.random.default_rng(seed)
    costs, looks = generator.random((2, *grid, 3), np.float32)
    seams = np.abs(looks[..., None] - looks[..., None, :])

    def energy(labels):
        own, pairs = costs.reshape(5, 3), seams.reshape(5, 3, 3)
        joins = [(pairs[p] + pairs[p + 1])[labels[p], labels[p + 1]] for p in range(4)]
        return own[range(5), labels].sum() + sum(joins)

    best = min(map(energy, itertools.product(range(3), repeat=5)))
    assert energy(minimise_mrf(costs, seams, rounds=30).ravel()) == pytest.approx(best)


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 9))
def test_filling_keeps_what_is_known_and_stays_within_its_range(seed, height, width):
    generator = np.random.default_rng(seed)
    plane = generator.uniform(5, 9, (height, width)).astype(np.float32)
    known = generator.random((height, width)) < 0.3
    known[0, 0] = True
    result = inpaint(plane, known)
    assert np.allclose(result[known], plane[known])
    assert plane[known].min() - 1e-3 < result.min() <= result.max() < plane[known].max() + 1e-3


def test_a_surface_lit_from_all_sides_is_not_refined():
    generator = np.random.default_rng(0)
    y, x = np.mgrid[-0.7:0.7:64j, -0.7:0.7:64j]
    normals = np.dstack([x, y, np.sqrt(1 - x * x - y * y)])
    lights = np.column_stack([generator.uniform(-1.5, 1.5, (50, 2)), np.full(50, 0.5)])
    lit = np.maximum(np.einsum("yxk,nk->nyx", normals, lights), 0) * generator.uniform(
        70, 110, x.shape
    )
    result = decompose(lit, rank_guess=9)
    assert result.passes[-1]["name"] == "full" and "backed off" in result.warnings[0]


def test_lamps_in_view_that_go_off_just_before_the_rest_are_background(cli):
    frames = rendered(objects=0, frames=96)[0].astype(float)
    frames[:64, 10:20, 30:60] = 250
    frames[70:] *= 0.5
    assert masks_of(cli, frames.astype(np.uint8))[0][:64].mean() < 0.1


def test_a_stationary_object_is_cleared_with_its_thin_parts():
    scene = np.full((60, 80, 1), 120, np.float32)
    parked = scene.copy()
    parked[30:42, 20:40], parked[15:30, 25], parked[40:42, 40:55] = 220, 220, 60
    frames = np.array([parked] * 72 + [scene] * 24)
    assert np.array_equal(cleared(parked, frames, np.full((60, 80), 12, np.float32)), scene)


def test_a_defocused_interval_is_not_mistaken_for_what_an_object_uncovers():
    """Blurred, a window's bars look like the wall, and its outline is gone."""
    scene = np.full((60, 80, 1), 120, np.float32)
    scene[20:32, 30:42:2], scene[20:32, 31:42:2] = 200, 40
    scene[45:, ::8] = 220
    frames = np.tile(scene, (96, 1, 1, 1))
    frames[40:52] = cv2.GaussianBlur(scene, (0, 0), 1.5)[..., None]
    limit = np.full((60, 80), 12, np.float32)
    assert np.array_equal(cleared(scene, frames, limit), scene)
    frames[40:52] = scene
    frames[40:52, 20:32, 30:42] = 120  # as if the bars were a thing that is taken away
    assert (cleared(scene, frames, limit)[20:32, 30:42] == 120).all()


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(
    ("one", "other"), [((5, 4, 7), (4, 7)), ((6, 1, 9), (6, 9)), ((9,), (2, 9)), ((3, 0), (0,))]
)
def test_the_distance_broadcasts_as_numpy_does(channels, one, other):
    random = np.random.default_rng(0)
    a, b = (random.random((*shape, channels), np.float32) for shape in (one, other))
    assert np.array_equal(distance(a, b), np.abs(a - b).max(axis=-1))
