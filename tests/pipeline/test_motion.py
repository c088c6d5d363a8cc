"""What moves against the ground before a moving camera: subjects, and scenery in depth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.scene.motion.flow import Flow
from mlrpca_cli.scene.motion.ground import ground_of, nearer, travel_of
from tests.support import f_measure, masks_of, parts, rendered, saved, texture

SIZE = 100, 160
Y, X = (np.indices(SIZE) - np.array([49.5, 79.5])[:, None, None]) / 100


def flow_of(plane, rest):
    """Between blank pictures, so that any field is borne out."""
    twice = (np.array([x + 0 * X] * 2, np.complex64) for x in (plane, rest))
    blank = np.zeros((2, *SIZE), np.uint8)
    return Flow(*twice, blank == 0, blank[0], blank, np.float32([-1, 1])[:, None, None])


@given(st.integers(0, 10**6))
def test_a_large_subject_does_not_pull_the_ground_along(seed):
    generator = np.random.default_rng(seed)
    ground = generator.uniform(-8, 8) * np.maximum(Y, 0) ** 2 + generator.normal(0, 0.3) * X
    x, y = generator.uniform(-0.15, 0.15, 2)
    subject = np.hypot((X - x) / 0.4, (Y - y) / 0.3) < 1
    own = generator.uniform(2, 6) * np.exp(2j * np.pi * generator.random())
    rest = ground + own * subject + generator.normal(0, 0.1, SIZE)
    assert np.abs(ground_of(flow_of(0, rest)) - ground).max() < 0.3


@given(st.floats(-9, 9), st.floats(-3, 3), st.floats(-3, 3), st.sampled_from([-1, 1]))
def test_only_a_camera_that_travels_has_near_things(shift, zoom, roll, way):
    turning = shift + (zoom + 1j * roll) * (X + 1j * Y)
    level = np.zeros(SIZE, np.complex64)
    assert nearer([travel_of(flow_of(turning, 0), level)], SIZE) is None
    found = nearer([travel_of(flow_of(turning + 5 * way * Y, 0), level)], SIZE)
    assert np.allclose(found, way, atol=0.01)


@pytest.mark.parametrize("scene", [{"shake": 1, "objects": 0}, {"size": (240, 160), "seed": 0}])
def test_an_animal_that_the_camera_follows_is_masked_whole(cli, scene):
    frames, labels, _ = rendered(frames=40, animal=True, pan=0.15, **scene)
    masks, _ = masks_of(cli, frames)
    never_uncovered = (labels == 255).all(axis=0)
    assert never_uncovered.mean() > 0.1 and masks[:, never_uncovered].mean() > 0.85 * 255
    assert f_measure(masks, labels) > 0.85


def test_poles_that_the_camera_drives_past_are_background(cli):
    frames = rendered(frames=30, objects=0, depth=True, pan=0.2, size=(240, 160))[0]
    cli.separate(saved("a.npy", frames))
    poles = frames.max(axis=3) < 66
    assert poles.mean() > 0.04 and np.load("out/mask.npy")[poles].mean() < 0.1 * 255
    assert np.abs(parts()[0] - frames)[poles].mean() < 10


@pytest.mark.parametrize("way", [1, -1])
def test_what_goes_against_a_pan_is_no_pole(cli, way):
    frames = rendered(frames=30, objects=0, pan=0.3)[0][::way]
    labels = np.zeros(frames.shape[:3], np.uint8)
    for t in range(30):
        left = 70 - way * 4 * (t - 15)
        frames[t, 50:, left : left + 14], labels[t, 50:, left : left + 14] = (220, 30, 30), 255
    assert f_measure(masks_of(cli, frames)[0], labels) > 0.9


def test_a_fast_pan_does_not_slip_on_a_row_of_windows(cli):
    frames, labels, _ = rendered(size=(320, 240), frames=75, shake=6, pan=1.2, seed=4)
    some = np.s_[:40:2, 10:230, 10:310]
    assert f_measure(masks_of(cli, frames[some])[0], labels[some]) > 0.9


def walked_through(paces):
    """A camera pans over a textured ground, on which a body of its colours takes these paces, in
    pixels. Returns the frames, the body's masks, and the ground that the frames show."""
    wide, skin = texture(120, 330) // 2 + 64, texture(44, 60, 1) // 2 + 64
    grounds = np.array([wide[:, t : t + 200] for t in range(len(paces))])
    frames, truth = grounds.copy(), np.zeros(grounds.shape[:3], bool)
    for t, x in enumerate((110 + np.cumsum(paces)).astype(int) - np.arange(len(paces))):
        frames[t, 40:84, x : x + 60], truth[t, 40:84, x : x + 60] = skin, True
    return frames, truth, grounds


@pytest.mark.parametrize("way", [1, -1])
def test_a_subject_that_lingers_for_half_of_a_pan_leaves_nothing_in_l(cli, way):
    frames, truth, grounds = (x[::way] for x in walked_through([0.3] * 50 + [1] * 50))
    cli.separate(saved("a.npy", frames))
    off = np.abs(parts()[0].reshape(grounds.shape) - grounds)[truth] > 20
    assert off.mean() < 0.05


def test_what_a_followed_subject_nearly_always_hides_is_not_left_black(cli):
    frames = walked_through([0.35] * 60)[0]
    cli.separate(saved("a.npy", frames))
    assert parts()[0].min() > frames.min() / 2
