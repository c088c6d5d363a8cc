"""What the network is shown, and how much of it."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli import decompose
from mlrpca_cli.foreground import learned, network
from mlrpca_cli.foreground.crops import crops_around
from mlrpca_cli.foreground.features import Units, features
from mlrpca_cli.imaging.runs import Runs
from tests.support import f_measure, rendered


def crops_of(flags):
    runs = Runs.whole(*flags.shape).where(flags.ravel())
    return crops_around(runs, flags.shape, (flags[0].size / (320 * 240)) ** 0.5, 8000)


def covered(crops, shape):
    flags = np.zeros(shape, bool)
    for crop in crops:
        flags[crop.frame, *crop.box] = True
    return flags


@given(st.integers(0, 2**32), st.integers(8, 700), st.integers(8, 900))
def test_large_proposals_are_always_seen_whatever_else_there_is(seed, height, width):
    random, large = np.random.default_rng(seed), np.zeros((2, height, width), bool)
    for _ in range(3):
        j, top, left = random.integers((2, height * 3 // 4, width * 3 // 4))
        large[j, top : top + height // 4, left : left + width // 4] = True
    flags = large | (random.random(large.shape) < 1e-4)
    crops = crops_of(flags)
    assert covered(crops, flags.shape)[large].all()
    assert all(x.start >= 0 for crop in crops for x in crop.box)
    assert all(crop.box[0].stop <= height and crop.box[1].stop <= width for crop in crops)


def test_specks_are_taken_by_size_until_the_budget_is_spent():
    flags = np.zeros((1, 720, 1280), bool)
    for k in range(1, 12):
        flags[0, 300 : 300 + k, 100 * k : 100 * k + 4] = True
    seen = covered(crops_of(flags), flags.shape)
    assert seen[0, 300, 100:1200:100].tolist() == [False] * 9 + [True] * 2


@pytest.mark.parametrize("side", [50, 150, 350])
def test_an_object_costs_about_the_same_at_any_size(side):
    flags = np.zeros((1, 1080, 1920), bool)
    flags[0, 100 : 100 + side, 200 : 200 + side] = True
    (crop,) = crops_of(flags)
    assert crop.step == side // 50 and crop.pixels == 96 * 96


def test_features_are_the_logarithms_that_the_network_was_trained_on():
    random = np.random.default_rng(0)
    frame, background = random.integers(256, size=(2, 20, 30, 3), dtype=np.uint8)
    statistics = np.float32(10.0 ** random.uniform(-4, 4, (20, 30, 5)))
    planes = features(frame, background, statistics, Units(8, 0.5), False)
    y, y0 = ((x + 8.0) @ [0.299, 0.587, 0.114] / 0.5 for x in (frame, background))
    red = 0.713 * ((frame[..., 0] + 8.0) / 0.5 - y)
    for k, x in ((0, y / 96), (2, red / 16), (4, (y - y0) / 6), (9, statistics[..., 1] / 4)):
        assert np.allclose(planes[k], np.sign(x) * np.log1p(np.abs(x)), atol=2e-5)


def test_a_close_subject_among_swaying_twigs_is_masked_from_a_few_pixels(monkeypatch):
    seen = []

    def spy(frame, *others):
        seen.append(frame.shape[0] * frame.shape[1])
        return network.log_odds(frame, *others)

    monkeypatch.setattr(learned, "log_odds", spy)
    ground = rendered(size=(640, 360), frames=2, objects=0, noise=0)[2]
    frames, random = np.repeat(ground[None], 64, axis=0), np.random.default_rng(0)
    truth = np.zeros(frames.shape[:3], np.uint8)
    for t, frame in enumerate(frames):
        for x in range(20, 620, 60):
            tip = x + int(random.normal(0, 4)), 40 + int(random.normal(0, 4))
            cv2.line(frame, (x, 0), tip, (20, 50, 20), 3, cv2.LINE_AA)
        cv2.ellipse(truth[t], (9 * t + 30, 240), (45, 90), 0, 0, 360, 255, -1)
        frame[truth[t] > 0] = 170, 40, 60
    mask = decompose(frames).mask
    assert f_measure(mask, truth) > 0.95
    dense = len(frames) * 320 * 180
    assert sum(seen) < dense / 2


def test_an_object_that_is_proposed_only_in_part_is_not_cut_off_at_the_crop(monkeypatch):
    detector = learned.NetworkDetector

    def from_its_top(self):
        top = self.thresholded.mask & Runs.whole(len(self.frames), 70, 320)
        self.thresholded = self.thresholded._replace(mask=top, candidates=top, diffuse=top)
        return at_proposals(self)

    at_proposals = detector.at_proposals
    for name in ("at_candidates", "at_proposals", "everywhere"):
        monkeypatch.setattr(detector, name, from_its_top)
    frames = rendered(size=(320, 240), frames=16, objects=0)[0].copy()
    truth = np.zeros(frames.shape[:3], np.uint8)
    for t, frame in enumerate(frames):
        cv2.ellipse(truth[t], (18 * t + 25, 130), (16, 80), 0, 0, 360, 255, -1)
        frame[truth[t] > 0] = 170, 40, 60
    assert f_measure(decompose(frames).mask, truth) > 0.95


def test_clear_objects_beyond_the_budget_are_kept(monkeypatch):
    detector = learned.NetworkDetector
    for name in ("at_candidates", "everywhere"):
        monkeypatch.setattr(detector, name, detector.at_proposals)
    frames = rendered(size=(320, 240), frames=24, objects=0)[0].copy()
    truth = np.zeros(frames.shape[:3], np.uint8)
    for t, k in np.ndindex(24, 12):
        left, top = (k % 4 * 75 + 7 * t) % 300, 25 + k // 4 * 80
        box = np.s_[t, top : top + 22, left : left + 20]
        frames[box], truth[box] = (250, 20, 200), 255
    assert f_measure(decompose(frames).mask, truth) > 0.95
