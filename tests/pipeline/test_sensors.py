"""Footage from instruments: a depth camera's dropouts, and swarms of plain particles."""

import cv2
import numpy as np
import pytest

from mlrpca_cli import decompose
from mlrpca_cli.foreground.particles import are_particles
from mlrpca_cli.imaging.runs import Runs
from tests.recordings import events_of
from tests.support import f_measure, masks_of


def depths(seed):
    """A box passes before a sloping floor, in millimetres. Readings fail at random on a screen."""
    random = np.random.default_rng(seed)
    room, truth = np.linspace(4000, 1800, 96)[:, None], np.zeros((36, 96, 128), bool)
    for t in range(10, 26):
        truth[t, 20:60, 8 * (t - 10) :][:, :14] = True
    frames = (np.where(truth, 2000, room) + random.normal(0, 8, truth.shape)).astype(np.uint16)
    frames[:, 66:90, 30:70] *= random.random((36, 3, 5)).repeat(8, 1).repeat(8, 2) > 0.4
    return frames, truth, room


@pytest.mark.parametrize("options", [(), ("--fit-frames", 16)], ids=str)
def test_a_depth_camera_s_zeros_are_missing_entries(cli, options):
    frames, truth, _ = depths(len(options))
    masks, report = masks_of(cli, frames, *options)
    assert events_of(report) == [(10, 26)] and not report["warnings"]
    assert f_measure(masks, 255 * truth) > 0.97


def test_decompose_takes_every_number_for_data():
    frames, _, room = depths(0)
    result = decompose(frames)
    assert np.abs(result.low_rank + result.sparse - frames).max() < 0.02 * room.max()


@pytest.mark.parametrize("kind", ["a black object", "photon counts"])
def test_other_zeros_are_data(cli, kind):
    _, truth, room = depths(0)
    random = np.random.default_rng(0)
    if kind == "a black object":
        frames = np.where(truth, 0, room + random.normal(0, 8, truth.shape))
    else:
        frames = random.poisson(np.where(truth, 40, 1))
    np.save("in.npy", frames.astype(np.uint16))
    cli.separate("in.npy", "--outputs", "low_rank,sparse")
    restored = np.load("out/low_rank.npy") + np.load("out/sparse.npy")
    assert np.abs(restored[frames == 0]).mean() < 0.1


def dots(motion):
    """Masks of a swarm. Each dot travels, sways about one spot, or falls anywhere like rain."""
    random = np.random.default_rng(1)
    starts, angles = random.uniform(0, 360, (400, 2)), random.uniform(0, 7, 400)
    truth = np.zeros((24, 360, 360), np.uint8)
    for t, flags in enumerate(truth):
        gone = {"travel": 3 * t, "sway": np.sin(t), "rain": random.uniform(0, 360, (400, 1))}[
            motion
        ]
        for place in (starts + gone * np.c_[np.cos(angles), np.sin(angles)]) % 360:
            cv2.circle(flags, place.astype(int).tolist(), 2, 255, -1)
    return truth


def test_a_swarm_of_plain_dots_is_found(cli):
    truth = dots("travel")
    frames = np.where(truth, 235, np.random.default_rng(0).normal(45, 2, truth.shape))
    masks, report = masks_of(cli, frames.astype(np.uint8))
    assert (masks[truth > 0] > 0).mean() > 0.97 and not report["warnings"]


@pytest.mark.parametrize("motion", ["travel", "sway", "rain"])
def test_only_dots_that_travel_are_particles(motion):
    masks = [Runs.whole(1, *x.shape).above(x[None], 0) for x in dots(motion)]
    found = are_particles([3, 17], [Runs.none()] * 2, masks.__getitem__, len(masks))
    assert found == (motion == "travel")


def test_specks_that_drift_with_the_camera_are_no_particles():
    places = np.random.default_rng(0).integers(5, 80, (30, 2))

    def detected(t):
        picture = np.zeros((1, 100, 100), np.uint8)
        for y, x in places:
            picture[0, y : y + 2, x + t // 25 : x + t // 25 + 2] = 1
        return Runs.whole(*picture.shape).above(picture, 0)

    assert not are_particles([40, 210, 390], [Runs.none()] * 3, detected, 400)
