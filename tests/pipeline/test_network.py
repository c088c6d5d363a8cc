"""The shipped network on scenes that it never saw, and the masks that it helps to make."""

import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from mlrpca_cli import decompose
from mlrpca_cli.foreground import learned, network
from mlrpca_cli.foreground.features import sizes
from mlrpca_cli.imaging.convolution import convolved, packed
from tests.recordings import events_of
from tests.support import f_measure, masks_of, rendered, saved
from training.scenes import UNSURE, paint

ROOT = Path(__file__).parents[2]


def night(frames=48):
    """A dim, grey street."""
    street = rendered(size=(240, 180), frames=2, objects=0, noise=0)[2].mean(axis=2) / 3
    return np.repeat(street[None], frames, axis=0).astype(np.float32)


def visited(frames, contrast, start=16, end=32):
    """Someone with two legs crosses the lower half. Returns the true masks."""
    truth = np.zeros(frames.shape, np.uint8)
    for t in range(start, end):
        x, stride = 30 + 11 * (t - start), round(7 * np.sin(t))
        cv2.ellipse(truth[t], (x, 122), (8, 18), 0, 0, 360, 255, -1)
        for foot in (x - stride, x + stride):
            cv2.line(truth[t], (x, 135), (foot, 163), 255, 5)
    np.copyto(frames, cv2.blur(frames[0], (31, 5)) + contrast, where=truth > 0)
    return truth


def filmed(frames):
    noise = np.random.default_rng(1).normal(0, 1.5, frames.shape)
    return (frames + noise).clip(0, 255).round().astype(np.uint8)


def bordered(picture, border=1):
    return np.pad(picture, [(border, border)] * 2 + [(0, 0)])


def test_the_weights_are_small_and_fit_freshly_rendered_scenes():
    assert len(network.WEIGHTS.read_bytes()) < 1_000_000
    thresholds, masks, truths = np.array([6, 12, 24, 48]), [], []
    for number in range(60):
        frames, backgrounds, labels, statistics, units, misaligned = paint(
            1, number
        )  # it saw seed 0
        for frame, background, truth in zip(frames[:2], backgrounds, labels, strict=False):
            found = network.log_odds(frame, background, statistics, units, misaligned, False) > 0
            thresholded = sizes(frame, background, units) > thresholds[:, None, None]
            masks.append(np.array([found, *thresholded])[:, truth != UNSURE])
            truths.append(truth[truth != UNSURE])
    learned_f, *others = (f_measure(mask, np.hstack(truths)) for mask in np.hstack(masks))
    assert learned_f > 0.85 and learned_f > max(others) + 0.2


def test_a_few_steps_of_training_give_a_network_that_runs(tmp_path):
    pytest.importorskip("torch", reason="it is in the `train` extra")
    command = ["-m", "training", "--scenes", "2", "--steps", "2", "--output"]
    subprocess.run([sys.executable, *command, tmp_path / "a.npz"], cwd=ROOT, check=True)
    logits = network.forward(np.ones((17, 64, 96), np.float32), network.load(tmp_path / "a.npz"))
    assert logits.shape == (2, 64, 96) and np.isfinite(logits).all()


def test_the_exported_network_gives_the_logits_of_the_trained_one(tmp_path):
    torch = pytest.importorskip("torch", reason="it is in the `train` extra")
    from training.network import UNet, export

    torch.manual_seed(0)
    trained, planes = UNet(17), torch.randn(2, 17, 64, 96)
    trained(3 * planes + 1)  # so that batch normalisation has statistics
    export(trained, tmp_path / "a.npz")
    logits = network.forward(planes[0].numpy(), network.load(tmp_path / "a.npz"))
    assert np.allclose(logits, trained(planes)[0].detach(), atol=1e-4)


@pytest.mark.parametrize(("side", "stride"), [(1, 1), (1, 0.5), (2, 2), (3, 1), (3, 2)])
@pytest.mark.parametrize(("height", "width", "outputs"), [(2, 2, 8), (4, 14, 32), (10, 6, 17)])
@pytest.mark.parametrize("plain", [False, True])
def test_a_layer_agrees_with_a_dense_correlation(side, stride, height, width, outputs, plain):
    random = np.random.default_rng(0)
    picture = random.normal(size=(5, height, width)).astype(np.float32).transpose(1, 2, 0)
    weights, bias = random.normal(size=(side, side, 5, outputs)), random.normal(size=outputs)
    windows = sliding_window_view(bordered(picture, side // 3), (side, side), (0, 1))
    expected = np.einsum("yxcij,ijco->yxo", windows, weights) + bias
    expected = expected[::stride, ::stride] if stride >= 1 else expected.repeat(2, 0).repeat(2, 1)
    filters = packed(np.asfortranarray(np.vstack([weights.reshape(-1, outputs), bias])))
    added = random.normal(size=(*expected.shape[:2], filters.shape[1])).astype(np.float32)
    options = (None, False) if plain else (bordered(added), True)
    expected = expected if plain else expected.clip(0) + added[..., :outputs]
    found = convolved(bordered(picture) if side % 2 else picture, filters, stride, *options)
    assert np.allclose(found[..., :outputs], bordered(expected), atol=1e-4)


def test_rain_is_neither_masked_nor_an_event_at_any_thread_count(cli):
    frames, generator = night(), np.random.default_rng(0)
    truth = visited(frames, 50)
    for frame in frames:
        drops = np.zeros(frame.shape, np.uint8)
        for x, y, length in generator.integers((0, -10, 12), (240, 180, 36), (20, 3)).tolist():
            cv2.line(drops, (x, y), (x + length // 5, y + length), 3 * length, 1, cv2.LINE_AA)
        frame += cv2.blur(drops, (2, 2))
    masks, report = masks_of(cli, filmed(frames), "--threads", 3)
    assert f_measure(masks, truth) > 0.85
    assert events_of(report) == [(16, 32)] and not report["warnings"]
    assert np.array_equal(decompose(filmed(frames), threads=1).mask, masks > 0)


def test_strong_things_elsewhere_and_a_bar_of_text_do_not_affect_a_faint_one():
    frames = night()
    truth = visited(frames, -18)
    alone = f_measure(decompose(filmed(frames)).mask, truth)
    for t, frame in enumerate(frames):
        cv2.circle(frame, (37 * t % 240, 50), 16, 255, -1)
        frame[:16], frame[4:12, 10:200:4] = 0, 255
    beside = f_measure(decompose(filmed(frames)).mask[:, 80:], truth[:, 80:])
    assert alone > 0.85 and beside > alone - 0.03


def test_what_lies_outside_the_region_has_no_effect(cli):
    frames, region = night(), np.zeros((180, 240), np.uint8)
    truth, region[90:] = visited(frames, -18), 255
    options = "--roi", saved("roi.npy", region)
    quiet = masks_of(cli, filmed(frames), *options)[0]
    for t, frame in enumerate(frames):
        cv2.rectangle(frame, (17 * t % 200, 30), (17 * t % 200 + 60, 70), 250, -1)
    busy, report = masks_of(cli, filmed(frames), *options)
    assert f_measure(quiet, truth) > 0.85 and f_measure(busy, quiet) > 0.98
    assert events_of(report) == [(16, 32)] and not report["warnings"]


def test_the_network_runs_only_where_it_is_needed(monkeypatch):
    seen = []

    def spy(frame, *others):
        seen.append(frame.shape[0] * frame.shape[1])
        return network.log_odds(frame, *others)

    monkeypatch.setattr(learned, "log_odds", spy)
    frames = night(96)
    truth = visited(frames, 120)
    assert f_measure(decompose(filmed(frames), mask_threshold=30).mask, truth) > 0.9 and not seen
    assert f_measure(decompose(filmed(frames)).mask, truth) > 0.9
    assert 0 < sum(seen) < 0.1 * frames.size


def test_a_faint_visit_between_the_compared_frames_is_followed_up():
    frames = night(96)
    truth = visited(frames, -9, 9, 16)
    assert f_measure(decompose(filmed(frames)).mask, truth) > 0.75


def test_the_network_cannot_overrule_the_threshold_detector_in_a_static_scene(monkeypatch):
    monkeypatch.setattr(learned, "log_odds", lambda frame, *_: np.full(frame.shape[:2], -9, "f4"))
    frames = night() * 3
    truth = visited(frames, -70)
    assert f_measure(decompose(filmed(frames)).mask, truth) > 0.9


def test_a_threshold_is_a_threshold():
    """Of the change in levels, whatever else the clip shows."""
    frames = np.full((30, 60, 120), 100, np.uint8)
    for t, frame in enumerate(frames):
        for top, value in ((4, 119), (24, 122), (44, 250)):
            frame[top : top + 12, 3 * t : 3 * t + 12] = value
    mask = decompose(frames, mask_threshold=20, shadows="keep").mask
    assert not mask[frames <= 120].any() and mask[10, 27:33, 33:39].all() and mask[10, 50, 35]
