"""Wide lenses, against spherical geometry."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.scene.calibration import lens_of
from mlrpca_cli.scene.geometry import Lens, Warp, shifting
from tests.support import f_measure, parts, saved, texture


def through_fisheye(points, per_radian, turn):
    """Where the points of a 240 × 160 picture go when its camera turns, by spherical geometry."""
    offsets = points - (119.5, 79.5)
    radii = np.hypot(*offsets.T)[:, None]
    rays = np.hstack([np.sin(radii / per_radian) * offsets / radii, np.cos(radii / per_radian)])
    x, y, z = cv2.Rodrigues(np.array(turn, float))[0] @ rays.T
    return (per_radian * np.arccos(z) * np.array([x, y]) / np.hypot(x, y)).T + np.array(
        [119.5, 79.5]
    )


@given(st.integers(0, 10**6), st.floats(70, 140))
def test_a_planted_lens_is_found_among_stray_points(seed, degrees):
    generator, per_radian, views = np.random.default_rng(seed), 240 / np.radians(degrees), []
    for _ in range(4):
        starts = generator.uniform(0, (240, 160), (150, 2))
        turn = generator.normal((0, 20 / per_radian, 0), 0.02)
        ends = through_fisheye(starts, per_radian, turn) + generator.normal(0, 0.05, (150, 2))
        ends[:20] += generator.normal(0, 4, (20, 2))
        views.append((starts, ends))
    assert lens_of(views, (160, 240), 0.7).bend == pytest.approx(1 / per_radian, rel=0.05)
    flat = [(a, a + generator.normal((20, 0), 0.05, a.shape)) for a, _ in views]
    assert not lens_of(flat, (160, 240), 0.7).bend


def test_a_picture_is_warped_as_its_points_are():
    lens = Lens(119.5, 79.5, 1 / 110)
    warp, points = Warp(shifting(30, -9), lens, lens), np.array([(0, 0), (239, 159), (77, 30)])
    assert np.allclose(
        warp.positions((160, 240))[points[:, 1], points[:, 0]], warp(points), atol=0.1
    )
    assert np.allclose(warp.inverse(warp(points)), points)


def test_a_fisheye_pan_gets_a_sharp_background(cli):
    world, points = texture(400, 700), np.indices((160, 240))[::-1].reshape(2, -1).T
    frames = []
    for yaw in np.linspace(-0.4, 0.4, 40):
        seen = through_fisheye(points, 110, (0, yaw, 0)) + np.array([230, 120])
        frames.append(cv2.remap(world, np.float32(seen).reshape(160, 240, 2), None, 1))
    empty, frames = np.array(frames), np.array(frames)
    for t, frame in enumerate(frames):
        frame[60:110, 20 + 4 * t : 45 + 4 * t] = 255
    report, masks = cli.separate(saved("a.npy", frames)), np.load("out/mask.npy")
    assert f_measure(masks, (frames != empty) * 255) > 0.9 and not report["warnings"]
    assert np.abs(parts()[0] - empty).mean() < 5
