"""`clean`, `matte` and the soft foreground, on a subject that was laid over a known recording."""

from functools import cache

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.output.matting import matte
from mlrpca_cli.output.removal import removed
from tests.support import read_folder, rendered, saved, write_folder

COLOUR = np.array([200, 40, 60])


@cache
def composite(pan=0):
    """A blurred subject with a shadow crosses a noisy street, in which a twig sways.

    Returns the frames, the same without the subject, its cover, and what it or its shadow touches.
    """
    street = rendered(size=(240 + 40 * pan, 180), frames=2, objects=0, noise=0)[2]
    random, frames, empty, covers, touched = np.random.default_rng(0), [], [], [], []
    for t in range(40):
        scene, tip = street.copy(), (60 + round(2 * np.sin(t)), 25)
        cv2.line(scene, (60, 0), tip, (40, 70, 40), 1, cv2.LINE_AA)
        ground = scene[:, pan * t : pan * t + 240]
        cover, shadow, x = *np.zeros((2, 180, 240), np.float32), 8 * t - 50
        cv2.ellipse(cover, (x, 115), (14, 32), 0, 0, 360, 1, -1)
        cv2.ellipse(shadow, (x + 22, 148), (28, 7), 0, 0, 360, 0.35, -1)
        cover, shadow = (cv2.GaussianBlur(x, (0, 0), 1.2)[..., None] for x in (cover, shadow))
        noise = random.normal(0, 2, ground.shape)
        frames.append(ground * (1 - shadow) * (1 - cover) + cover * COLOUR + noise)
        empty.append(ground + noise)
        covers.append(cover[..., 0])
        touched.append((cover + shadow)[..., 0] > 0.004)
    frames, empty = (np.clip(x, 0, 255).round().astype(np.uint8) for x in (frames, empty))
    return frames, empty, np.array(covers), np.array(touched)


def far_from(touched, pixels=20):
    square = np.ones((2 * pixels + 1,) * 2, np.uint8)
    return np.array([cv2.dilate(one.view(np.uint8), square) == 0 for one in touched])


def clean_of(cli, frames, *options):
    cli.separate(saved("clip.npy", frames), "--outputs", "clean", *options)
    return np.load("out/clean.npy")


@pytest.mark.parametrize("pan", [0, 1])
def test_clean_is_the_recording_without_the_subject_and_its_shadow(cli, pan):
    frames, empty, cover, touched = composite(pan)
    clean = clean_of(cli, frames)
    assert clean.dtype == np.uint8
    error = clean.astype(int) - empty
    assert np.mean(np.abs(error).max(axis=3)[touched] > 30) < 0.01
    assert abs(error[touched & (cover == 0)].mean()) < 1.5  # the shadow took 15 levels on average
    assert np.mean((clean == frames).all(axis=3)[far_from(touched)]) > 0.99
    if not pan:
        covered = (cover[1:] > 0.99) & (cover[:-1] > 0.99)
        grain = np.diff(clean.astype(int), axis=0)[covered].std() / 2**0.5
        assert 1.5 < grain < 2.5


def test_clean_keeps_deep_values_and_removes_only_within_the_region(cli):
    frames, empty, _, touched = composite()
    region = np.zeros((180, 240), np.uint8)
    region[:, :120] = 1
    deep = frames * np.uint16(200)
    clean = clean_of(cli, deep, "--roi", saved("roi.npy", region))
    assert clean.dtype == np.uint16 and np.array_equal(clean[:, :, 120:], deep[:, :, 120:])
    wrong = np.abs(clean / 200 - empty).max(axis=3) > 30
    assert wrong[:, :, :120][touched[:, :, :120]].mean() < 0.01


def test_the_matte_is_nearer_to_the_cover_and_the_soft_edge_has_no_background(cli):
    frames, _, cover, _ = composite()
    outputs = "--outputs", "mask,matte,foreground", "--format", "png", "--alpha", "soft"
    cli.separate(write_folder("in", frames), *outputs)
    soft, hard = (
        np.array(read_folder(f"out/{name}")).reshape(cover.shape) for name in ("matte", "mask")
    )
    assert np.abs(soft / 255 - cover).sum() < 0.7 * np.abs(hard / 255 - cover).sum()
    cut = np.array([cv2.imread(f"out/foreground/{t:06d}.png", -1) for t in range(len(frames))])
    assert np.array_equal(cut[..., 3], soft)
    edge = (cover > 0.3) & (cover < 0.7) & (soft > 0)
    found, given = (np.abs(x[edge] - COLOUR).mean() for x in (cut[..., 2::-1], frames))
    assert found < given / 3


def test_a_soft_alpha_needs_a_foreground(cli, frames):
    assert "add foreground" in cli.refuses(
        "separate", saved("clip.npy", frames), "--alpha", "soft", status=2
    )


def test_a_patch_takes_the_light_of_its_frame():
    low_rank, mask = np.full((120, 160, 1), 100, np.uint8), np.zeros((120, 160), np.uint8)
    frame = low_rank + 9
    frame[40:80, 60:90], mask[40:80, 60:90] = 250, 255
    clean = removed(frame, low_rank, mask, np.zeros((120, 160), "f4"), 1.0, ~np.zeros_like(mask))
    assert np.abs(clean.astype(int) - 109).max() <= 1


@given(
    st.integers(0, 2**32),
    st.tuples(st.integers(1, 70), st.integers(1, 70), st.sampled_from([1, 3])),
    st.sampled_from(["u1", "u2", "f4", "f8"]),
    st.sampled_from([0.01, 0.5, 1]),
)
def test_any_frame_and_mask_give_finite_pictures_of_its_kind(seed, shape, dtype, share):
    random = np.random.default_rng(seed)
    frame, low_rank = random.uniform(0, 255, (2, *shape)).astype(dtype)
    mask, allowed = (random.random((2, *shape[:2])) < share) * np.uint8(255)
    clean = removed(frame, low_rank, mask, np.ones(shape[:2], "f4"), 1.0, allowed)
    assert np.array_equal(clean[allowed == 0], frame[allowed == 0])
    alpha, colours = matte(frame, low_rank, mask, 1.0)
    assert alpha.shape == mask.shape and alpha.dtype == np.uint8
    for picture in clean, colours:
        assert picture.shape == shape and picture.dtype == dtype and np.isfinite(picture).all()
