"""Masks of small, faint and textureless objects, in any units, and their outlines."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from mlrpca_cli import decompose
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.output.preview import PreviewColumn, preview
from tests.support import f_measure, masks_of, rendered, saved, write_video


def floor_with(coverage, contrast=-120, noise=2.0, texture=0.0):
    """Grey frames of a pale floor, with objects whose coverage of each pixel is from 0 to 1."""
    generator = np.random.default_rng(0)
    grain = cv2.GaussianBlur(generator.normal(0, 1, coverage.shape[1:]), (0, 0), 1)
    floor = 180 + np.linspace(0, 20, coverage.shape[2]) + texture * grain / grain.std()
    frames = floor + contrast * coverage + noise * generator.standard_normal(coverage.shape, "f4")
    return np.clip(frames.round(), 0, 255).astype(np.uint8)


def boxes(shape, *rectangles):
    """Each box is a top, a left, a height and a width, and moves right by 3 pixels a frame."""
    coverage = np.zeros(shape, np.float32)
    for t, alpha in enumerate(coverage):
        for top, left, height, width in rectangles:
            alpha[top : top + height, left + 3 * t : left + 3 * t + width] = 1
    return coverage


@pytest.mark.parametrize(
    "change",
    [
        lambda x: (96 + x / 4).round().astype(np.uint8),
        lambda x: x.astype(np.uint16) * 16,
        lambda x: x.astype(np.uint16) * 3 + 30000,
        lambda x: x.astype(np.float32) / 1e5,
        lambda x: x * 40.0 - 5000,
    ],
    ids=["fog", "12 bits", "offset", "tiny", "signed"],
)
def test_units_do_not_matter(cli, change):
    frames = rendered(parked=True, noise=3)[0]
    usual, before = masks_of(cli, frames)
    masks, after = masks_of(cli, change(frames))
    assert f_measure(masks, usual) > 0.95 and not after["warnings"]
    hidden = [report["passes"][-1]["hidden_share"] for report in (before, after)]
    assert hidden[1] == pytest.approx(hidden[0], rel=0.15)


def test_deep_values_give_the_same_in_a_video_as_in_an_array(cli):
    frames = rendered(frames=30)[0][..., 1].astype(np.uint16) * 12
    masks, report = masks_of(cli, frames)
    video = cli.separate(write_video("a.mkv", frames, "-c:v ffv1"), "--format", "npy")
    assert video["pictures"] == report["pictures"] and report["pictures"]["range"] == [0, 4095]
    assert masks.any() and np.array_equal(np.load("out/mask.npy"), masks)


@given(st.floats(-1e5, 1e5), st.floats(1e-2, 1e5), st.sampled_from([(1, 0), (0, 1), (1, 1)]))
def test_the_shown_scale_holds_the_values_well_and_has_no_cliffs(low, width, which):
    real = np.dtype(np.float32)
    black, white = Tone.for_range(low, low + width, real)
    assert black <= low and low + 0.999 * width <= white and white - black <= 4.001 * width
    nudge = 1e-3 * width * np.array(which)
    moved = Tone.for_range(low + nudge[0], low + width + nudge[1], real)
    assert np.abs(np.subtract(moved, (black, white))).max() < 0.02 * width


def test_the_shown_scale_has_no_cliff_at_a_customary_top():
    highs = np.geomspace(0.1, 1e6, 4000)
    whites = np.array([Tone.for_range(0, high, np.dtype(np.float32)).white for high in highs])
    assert (np.diff(whites) >= 0).all() and (whites[1:] / whites[:-1]).max() < 1.01
    assert {1, 255, 1023, 4095, 65535} <= set(whites)


@pytest.mark.parametrize("size", [(120, 160), (720, 1280)])
def test_things_four_pixels_across_are_found_at_any_frame_size(cli, size):
    coverage = boxes((24, *size), (21, 10, 4, 4), (70, 51, 4, 4), (90, 20, 10, 10))
    frames = floor_with(coverage, texture=2)
    masks, report = masks_of(cli, frames)
    assert f_measure(masks, coverage * 255) > 0.97 and not report["warnings"]
    assert masks[5, 22, 26] and masks[5, 71, 67]
    masks, report = masks_of(cli, frames, "--min-object", 17)
    assert not masks[:, :80].any() and masks[5, 95, 38]
    assert ["--min-object" in warning for warning in report["warnings"]] == [True]


@pytest.mark.parametrize("kind", ["white", "colour", "blotchy", "counts"])
def test_pure_noise_gives_an_empty_mask(cli, kind):
    generator = np.random.default_rng(0)
    values = generator.normal(128, 12, (60, 150, 200, 3 if kind == "colour" else 1))
    if kind == "blotchy":
        values = ndimage.gaussian_filter(values, (0, 1.5, 1.5, 0))
    if kind == "counts":
        values = generator.poisson(4, values.shape)
    masks, report = masks_of(cli, values.astype(np.uint16 if kind == "counts" else np.float32))
    assert not masks.any() and not any("mask" in warning for warning in report["warnings"])


def test_a_faint_thing_is_found_in_noise(cli):
    coverage = boxes((30, 90, 120), (30, 5, 14, 14))
    assert f_measure(masks_of(cli, floor_with(coverage, -8, texture=3))[0], coverage * 255) > 0.85


@pytest.mark.parametrize("contrast", [-45, 25])
def test_a_uniform_animal_on_a_uniform_floor_is_no_shadow(cli, contrast):
    coverage = ndimage.gaussian_filter(boxes((30, 90, 120), (30, 0, 20, 30)), (0, 1, 1))
    frames = floor_with(coverage, contrast)
    frames[:, 80:] = 0  # against true black, the animal takes no more light than a shadow does
    masks, report = masks_of(cli, frames)
    assert f_measure(masks, (coverage > 0.5) * 255) > 0.88 and not report["warnings"]


def test_shadows_can_be_kept_or_dropped_by_hand(cli):
    frames, labels, _ = rendered(size=(320, 240), frames=40)
    assert (masks_of(cli, frames, "--shadows", "keep")[0][labels == 50] > 0).mean() > 0.8
    empty = rendered(objects=0, frames=30)[0]
    shade = ndimage.gaussian_filter(boxes((30, 120, 160), (85, 10, 25, 30)), (0, 2, 2))
    passing = (empty * (1 - 0.35 * shade[..., None])).astype(np.uint8)
    assert (masks_of(cli, passing)[0][shade > 0.9] > 0).mean() > 0.9
    masks, report = masks_of(cli, passing, "--shadows", "drop")
    assert (masks[shade > 0.9] > 0).mean() < 0.15
    assert ["--shadows keep" in warning for warning in report["warnings"]] == [True]


def test_a_threshold_that_drops_clear_objects_is_warned_of(cli):
    frames = floor_with(boxes((20, 60, 80), (20, 0, 15, 15)), -30)
    masks, report = masks_of(cli, frames, "--mask-threshold", 60)
    assert not masks.any() and "--mask-threshold" in report["warnings"][0]


def test_outlines_hold_to_a_pixel_at_full_hd(cli):
    """A body with a tail two pixels wide, and a neighbour four pixels away."""
    rectangles = (400, 300, 200, 12), (500, 220, 2, 80), (400, 316, 200, 12), (100, 900, 90, 11)
    first = boxes((1, 1080, 1920), *rectangles)[0]
    coverage = np.array([np.roll(first, (37 * t, 131 * t), (0, 1)) for t in range(6)])
    blurred = np.array([cv2.GaussianBlur(alpha, (0, 0), 1) for alpha in coverage])
    masks = masks_of(cli, floor_with(blurred, texture=4))[0]
    scores = cli.json("evaluate", "out", "--masks", saved("true.npy", coverage.astype("u1") * 255))
    assert scores["boundary_f_measure"] > 0.97 and scores["recall"] > 0.97
    assert [ndimage.label(mask)[1] for mask in masks] == [3] * 6


def test_a_faint_s_is_brightened_in_the_preview(cli):
    def sparse_row(peak):
        dark, sparse = np.zeros((40, 320, 3), np.uint8), np.zeros((40, 320, 3), np.float32)
        sparse[10:20, 10:20] = peak
        sheet = preview([PreviewColumn(0, dark, dark, sparse, dark)])
        label, picture = np.split(np.split(sheet, 4)[2], [22])
        return label, picture.max()

    (unlabelled, strong), (told, faint) = sparse_row(150), sparse_row(12.4)
    assert (strong, faint) == (150, 248) and (told > 100).sum() > 2 * (unlabelled > 100).sum()


def test_a_mask_that_floods_is_warned_of(cli):
    frames = rendered(flicker=True)[0]
    assert not masks_of(cli, frames)[1]["warnings"]
    masks, report = masks_of(
        cli, frames, "--coarse", "interpolation", "--mask-threshold", 8, "--shadows", "keep"
    )
    assert masks.mean() > 100 and "L does not fit" in report["warnings"][-1]


def test_birds_are_found():
    frames, labels, _ = rendered(size=(320, 240), frames=30, objects=0, birds=6)
    assert f_measure(decompose(frames).mask, labels) > 0.7
