"""Shots that do not end at an obvious cut: fades, similar scenes, and a part that is moved."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.scene.fades import fades
from mlrpca_cli.scene.matching import Sketch
from mlrpca_cli.scene.moves import moved_once
from tests.support import f_measure, masks_of, rendered, shots_of, texture


def walked(frames, *walks):
    """A white block crosses during each range of frames. Returns the labels too."""
    frames = np.clip(frames + np.random.default_rng(0).normal(0, 1.5, frames.shape), 0, 255)
    labels = np.zeros(frames.shape[:3], np.uint8)
    for walk in walks:
        for t, left in zip(walk, np.linspace(5, 135, len(walk)).astype(int), strict=True):
            frames[t, 50:90, left : left + 20] = labels[t, 50:90, left : left + 20] = 255
    return frames.astype(np.uint8), labels


@given(st.integers(0, 10**6), st.integers(3, 50), st.integers(8, 40))
def test_a_fade_of_any_length_is_found_and_a_pan_is_none(seed, length, start):
    generator = np.random.default_rng(seed)
    a, b = generator.normal(0, 1, (2, 500))
    shares = np.clip((np.arange(100) - start + 1) / (length + 1), 0, 1)[:, None]
    vectors, least = (
        a + shares * (b - a) + generator.normal(0, 0.01, (100, 500)),
        np.full(100, 0.5),
    )
    assert list(fades(vectors, least)) == [range(start, start + length)]
    street = np.convolve(generator.normal(0, 1, 700), np.full(length, length**-0.5), "same")
    assert not list(fades(np.array([street[t : t + 500] for t in range(100)]), least))


@pytest.mark.parametrize("options", [(), ("--fit-frames", 48)])
def test_shots_and_events_part_within_a_fade(cli, options):
    shares = np.clip((np.arange(100) - 43) / 11, 0, 1)[:, None, None, None]
    scenes = (1 - shares) * texture(120, 160, 1) / 2 + shares * texture(120, 160, 2) / 2
    frames, labels = walked(scenes, range(5, 38), range(60, 95)[::-1])
    masks, report = masks_of(cli, frames, *options)
    first, second = shots_of(report)
    assert 44 <= first[1] == second[0] <= 54 and f_measure(masks, labels) > 0.85
    assert [(one["start"], one["end"]) for one in report["events"]] == [(5, 38), (60, 95)]
    assert any("fade" in warning for warning in report["warnings"])


def test_a_light_that_comes_up_slowly_is_no_fade(cli):
    light = np.clip((np.arange(60) - 10) / 30, 0.3, 1)[:, None, None, None]
    frames = (rendered(frames=60)[0] * light).astype(np.uint8)
    assert shots_of(masks_of(cli, frames)[1]) == [(0, 60, "fixed")]


def test_a_cut_between_two_yards_with_the_same_paving_is_found(cli):
    scenes = np.repeat(texture(120, 160)[None], 60, 0)
    scenes[30:, :55] = texture(55, 160, 1)
    frames, labels = walked(scenes // 2, range(2, 28), range(32, 58))
    masks, report = masks_of(cli, frames)
    assert shots_of(report) == [(0, 30, "fixed"), (30, 60, "fixed")]
    assert f_measure(masks, labels) > 0.9


@pytest.mark.parametrize(("takes", "options"), [(1, ()), (8, ()), (1, ("--fit-frames", 48))])
def test_a_dish_that_is_moved_once_is_background_before_and_after(cli, takes, options):
    scenes, dish = np.repeat(texture(120, 160)[None], 100, 0), texture(70, 80, 1)
    for t, scene in enumerate(scenes):
        shift = 5 * np.clip((t - 49) / takes, 0, 1)
        shifted = np.array([[1, 0, 35 + shift], [0, 1, 20 + shift / 2]])
        cv2.warpAffine(dish, shifted, (160, 120), scene, cv2.INTER_LINEAR, cv2.BORDER_TRANSPARENT)
    frames, labels = walked(scenes // 2, range(5, 45), range(60, 95))
    masks, still = masks_of(cli, frames, *options)[0], np.r_[:50, 50 + takes : 100]
    assert f_measure(masks[still], labels[still]) > 0.9


@pytest.mark.parametrize(("drift", "moved"), [(0, True), (0.032, False)])
def test_only_what_rests_before_and_after_its_move_is_a_moved_part(drift, moved):
    scenes, part = np.repeat(texture(120, 160)[None], 60, 0), texture(70, 80, 1)
    for t, scene in enumerate(scenes):
        shifted = np.array([[1, 0, 35 + 3.5 * (t >= 30) + drift * t], [0, 1, 20]])
        cv2.warpAffine(part, shifted, (160, 120), scene, cv2.INTER_LINEAR, cv2.BORDER_TRANSPARENT)
    found = moved_once(lambda t: Sketch(np.atleast_3d(scenes[t])), len(scenes))
    assert (found and found[1]) == (30 if moved else None)


def test_what_arrives_and_stays_is_no_moved_part(cli):
    scenes = np.repeat(texture(120, 160)[None], 60, 0) // 2
    scenes[30:, 30:80, 40:100] = 127 + texture(50, 60, 1) // 2
    assert shots_of(masks_of(cli, walked(scenes)[0])[1]) == [(0, 60, "fixed")]
