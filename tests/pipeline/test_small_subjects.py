"""Subjects that linger and are too small for a thumbnail, and what must not be taken for one."""

import cv2
import numpy as np
import pytest

from benchmarks.backgrounds import distant, wrong
from tests.support import f_measure, masks_of, texture

SMALL = {"size": (320, 240), "count": 32}


def plate():
    return cv2.imread("out/background.png")[..., ::-1]


def noisy(frames):
    noise = np.random.default_rng(0).normal(0.5, 1.5, np.shape(frames))
    return (frames + noise).clip(0, 255).astype(np.uint8)


def lawn():
    return (100, 130, 90) + 0.15 * texture(240, 320)


@pytest.mark.parametrize(("seed", "fit_frames"), [(2, 0), (3, 20)])
def test_an_animal_a_twelfth_as_tall_as_the_picture_leaves_no_remnant(cli, seed, fit_frames):
    frames, truth, ground = distant(seed, 1 / 12, **SMALL)
    masks, report = masks_of(cli, frames, "--fit-frames", fit_frames)
    assert wrong(plate(), ground).sum() < 0.15 * wrong(np.median(frames, axis=0), ground).sum()
    assert f_measure(masks, 255 * truth) > 0.85
    assert truth.all(axis=0).mean() < report["inpainted_share"] < truth.any(axis=0).mean()
    assert any("inpainted" in warning for warning in report["warnings"])


def test_in_grey_footage_it_is_known_by_an_appearance_that_does_not_repeat(cli):
    frames, truth, ground = distant(0, **SMALL)
    masks, _ = masks_of(cli, frames.mean(axis=3).astype(np.uint8))
    assert wrong(plate()[..., 0], ground.mean(axis=2)).sum() < 0.1 * truth[0].sum()
    assert f_measure(masks, 255 * truth) > 0.8


def test_its_patch_follows_the_illumination(cli):
    frames, truth, ground = distant(2, 1 / 12, **SMALL)
    gains = np.linspace(1, 0.7, len(frames))[:, None, None, None]
    masks_of(cli, (frames * gains).astype(np.uint8), "--outputs", "low_rank,mask")
    ratios = (np.load("out/low_rank.npy") / (ground * gains))[:, truth.any(axis=0)]
    assert np.median(ratios, axis=(1, 2)) == pytest.approx(1, abs=0.03)


def test_a_small_bush_that_wavers_on_a_lawn_stays(cli):
    frames, generator = np.array([lawn()] * 32), np.random.default_rng(0)
    for x, y, phase in generator.uniform((140, 100, 0), (180, 150, 7), (12, 3)):
        for t, frame in enumerate(frames):
            centre = round(x + np.sin(t / 2 + phase)), round(y)
            cv2.ellipse(frame, centre, (4, 8), 0, 0, 360, (40, 70, 30), -1)
    _, report = masks_of(cli, noisy(frames))
    always = (frames[..., 0] == 40).all(axis=0)
    assert (plate()[always][:, 0] < 70).mean() > 0.9
    assert report["inpainted_share"] == 0


def test_a_small_bag_that_is_left_for_most_of_the_clip_stays_out(cli):
    frames = np.array([ground := lawn()] * 48)
    frames[9:, 150:164, 100:118] = 30, 30, 60
    masks_of(cli, noisy(frames))
    assert not wrong(plate(), ground).any()


@pytest.mark.parametrize(("seconds", "found"), [(8, 1), (3, 0)])
def test_a_clock_is_no_subject_even_if_it_is_too_brief_to_be_found(cli, seconds, found):
    frames = np.array([lawn()] * 10 * seconds, np.uint8)
    for t, frame in enumerate(frames):
        cv2.putText(frame, f"12:30:{t // 10:02}", (40, 50), 0, 0.7, (255, 255, 255), 2)
    _, report = masks_of(cli, noisy(frames), "--fps", 10)
    assert len(report["clocks"]) == found
    assert report["inpainted_share"] == 0
