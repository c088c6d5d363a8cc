"""Backgrounds and masks on rendered scenes, whose truth is known."""

import cv2
import numpy as np
import pytest

from mlrpca_cli import decompose
from tests.support import (
    METHODS,
    error,
    f_measure,
    masks_of,
    noisy_frames,
    plate_error,
    rendered,
)


@pytest.mark.parametrize("method", METHODS)
def test_a_car_parked_for_most_of_the_clip_leaves_no_ghost(cli, method):
    frames, labels, background = rendered(parked=True)
    stood = labels[:50].min(axis=0) == 255
    masks, report = masks_of(cli, frames, "--method", method)
    assert [one["name"] for one in report["passes"]] == ["first", "refined"]
    assert plate_error(background)[stood].mean() < 3
    assert f_measure(masks, labels) > 0.9

    _, report = masks_of(cli, frames, "--method", method, "--no-refine")
    assert [one["name"] for one in report["passes"]] == ["full"]
    assert plate_error(background)[stood].mean() > 20


@pytest.mark.parametrize("method", ["ml-ialm", "ml-fwt"])
@pytest.mark.parametrize("light", ["flicker", "light_switch"])
def test_learned_vectors_follow_the_light(cli, method, light):
    steady, labels, _ = rendered()
    frames = rendered(**{light: True})[0]
    usual = f_measure(masks_of(cli, steady, "--method", method)[0], labels)
    assert f_measure(masks_of(cli, frames, "--method", method)[0], labels) > usual - 0.03
    empty = rendered(objects=0, noise=0, **{light: True})[0]
    learned, plain = (
        np.abs(decompose(frames, method, coarse=coarse).low_rank - empty).mean()
        for coarse in ("adaptive", "interpolation")
    )
    assert learned < 1 and plain > 5


def test_a_lamp_that_lights_one_side_more_is_followed_and_does_not_hide_a_parked_car(cli):
    frames, labels, _ = rendered(parked=True)
    frames[40:] = frames[40:] * np.linspace(1, 0.5, 160)[:, None]
    assert f_measure(masks_of(cli, frames)[0], labels) > 0.88


def test_a_patch_of_sun_is_not_hidden_as_foreground():
    frames = rendered(objects=0)[0]
    y, x = np.mgrid[:120, :160]
    sun = 1 + 0.35 * np.exp(-(((x - 50) / 35) ** 2 + ((y - 35) / 25) ** 2))
    frames[:20] = np.minimum(frames[:20] * sun[..., None], 255)
    result = decompose(frames, "ialm")
    assert result.passes[-1]["hidden_share"] < 0.01
    assert np.abs(result.sparse[:20, 20:50, 30:70]).mean() < 4


def test_a_slow_object_is_not_learned_as_light():
    frames = rendered(parked=True)[0]
    result = decompose(frames, refine=False)
    assert (
        result.coarse_size
        <= decompose(frames, refine=False, coarse="interpolation").coarse_size + 1
    )


@pytest.mark.parametrize("options", [{"noise": 0}, {"noise": 10}, {"flicker": True}])
def test_a_clip_without_foreground_has_an_empty_mask(cli, options):
    masks, report = masks_of(cli, rendered(objects=0, **options)[0])
    assert not masks.any() and not report["warnings"]


def test_shadows_are_left_out(cli):
    frames, labels, _ = rendered(size=(320, 240), frames=40)
    masks = masks_of(cli, frames)[0]
    far_from_objects = np.array([cv2.dilate(m, np.ones((5, 5))) for m in labels]) == 50
    assert far_from_objects.sum() > 5000
    assert (masks[far_from_objects] > 0).mean() < 0.1


def test_colour_alone_reveals_an_object(cli):
    frames = np.full((30, 60, 80, 3), (150, 110, 100), np.uint8)
    for t in range(30):
        frames[t, 20:35, 2 * t : 2 * t + 15] = (90, 140, 103)
    assert masks_of(cli, frames)[0][10, 23:32, 23:32].all()
    assert not masks_of(cli, frames, "--gray")[0].any()


def test_a_shaking_camera_is_tolerated(cli):
    frames, labels, _ = rendered(size=(320, 240), frames=50)
    offsets = np.random.default_rng(0).integers(0, 7, (50, 2))
    frames, labels = (
        np.array([p[y : y + 232, x : x + 312] for p, (y, x) in zip(pictures, offsets, strict=True)])
        for pictures in (frames, labels)
    )
    masks, report = masks_of(cli, frames)
    assert f_measure(masks, labels) > 0.85
    assert not report["warnings"]


def test_rippling_water_is_tolerated(cli):
    frames, labels, _ = rendered()
    y, x = np.mgrid[:40, :160]
    for t, frame in enumerate(frames):
        frame[:40] = (110 + 45 * np.sin(x / 3 + y / 2 + 0.9 * t))[..., None]
    masks = masks_of(cli, frames)[0]
    assert not masks[:, :40].any() and f_measure(masks, labels) > 0.88


@pytest.mark.parametrize(("ground", "square"), [(200, 130), (10, 60), (0, 255), (128, 80)])
def test_a_flat_square_on_a_flat_ground(cli, ground, square):
    frames = np.full((40, 64, 96), ground, np.uint8)
    for t in range(40):
        frames[t, 20:32, 2 * t : 2 * t + 12] = square
    assert f_measure(masks_of(cli, frames)[0], (frames == square) * 255) > 0.97


def test_the_threshold_can_be_set(cli):
    frames = np.full((30, 60, 80), 100, np.uint8)
    for t in range(30):
        frames[t, 20:35, 2 * t : 2 * t + 15] = 130
    assert masks_of(cli, frames, "--mask-threshold", 20)[0][10, 23:32, 23:32].all()
    assert not masks_of(cli, frames, "--mask-threshold", 40)[0].any()


def test_masks_survive_missing_data(cli):
    frames, labels, background = rendered()
    assert f_measure(masks_of(cli, frames, "--sample-ratio", 0.6)[0], labels) > 0.85
    assert plate_error(background).mean() < 1.5


def test_refinement_backs_off_where_it_would_hide_most_of_the_clip(cli):
    shots = np.random.default_rng(0).integers(0, 256, (3, 6, 8, 3), np.uint8)
    grain = np.random.default_rng(1).integers(-25, 25, (3, 60, 80, 1))
    frames = (shots.repeat(10, axis=1).repeat(10, axis=2) * 0.8 + 25 + grain).astype(np.uint8)
    _, report = masks_of(cli, frames.repeat(12, axis=0), "--coarse", "interpolation", "--no-cuts")
    assert [one["name"] for one in report["passes"]] == ["first", "full"]
    assert "backed off" in report["warnings"][0]


def test_cast_shadows_leave_unordered_pictures_of_a_lit_surface():
    generator = np.random.default_rng(0)
    normals = np.dstack(
        [cv2.resize(generator.normal(0, 0.5, (6, 6, 2)), (48, 48)), np.ones((48, 48))]
    )
    lights = np.column_stack([generator.uniform(-0.5, 0.5, (60, 2)), np.ones(60)])
    lit = 90 * np.einsum("yxk,nk->nyx", normals, lights)
    shadowed = lit.copy()
    for picture, (y, x) in zip(shadowed, generator.integers(0, 38, (60, 2)), strict=True):
        picture[y : y + 10, x : x + 10] *= 0.2
    assert error(decompose(shadowed, rank_guess=9, refine=False).low_rank, lit) < 0.01


def test_large_frames_get_a_mask_of_their_own_size(cli):
    frames = np.array([cv2.resize(f, (901, 601)) for f in noisy_frames(12)])
    mask = masks_of(cli, frames)[0][5]
    assert mask.shape == (601, 901) and set(np.unique(mask)) == {0, 255}
    assert mask[120:230, 300:430].all() and not mask[300:].any()


@pytest.mark.parametrize(("dtype", "stray"), [("f4", 60000), ("f4", -9999), ("u2", 65535)])
def test_a_stray_value_does_not_flatten_the_clip(cli, dtype, stray):
    frames, labels, background = rendered(parked=True)
    frames = frames.astype(dtype)
    frames[3, 5, 7, 1] = stray
    assert f_measure(masks_of(cli, frames)[0], labels) > 0.88
    cv2.imwrite("true.png", background[..., ::-1])
    assert cli.json("evaluate", "out", "--background", "true.png")["age"] < 1
