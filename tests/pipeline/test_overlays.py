"""Pixels that belong to the frame and not to the scene: a stabiliser's borders, and graphics."""

import cv2
import numpy as np
import pytest

from tests.recordings import Recording, events_of
from tests.support import f_measure, masks_of, plate_error, rendered


@pytest.mark.parametrize("options", [(), ("--fit-frames", 24), ("--window", 30)], ids=str)
def test_a_stabiliser_s_borders_are_missing_entries(cli, options):
    def bordered(frame, t):
        motion = cv2.getRotationMatrix2D((64, 48), 2 * np.sin(t / 3), 1)
        motion[:, 2] += 4 * np.sin(t / 4), 3 * np.cos(t / 5)
        return frame * cv2.warpAffine(np.ones(frame.shape), motion, frame.shape[1::-1])

    recording = Recording(0.4).visit(14, 34, pace=10).noisy().changed(bordered)
    masks, report = masks_of(cli, recording.frames, *options)
    assert events_of(report) == [(14, 34)] and f_measure(masks, 255 * recording.truth) > 0.85
    assert plate_error(recording.ground).mean() < 2 and not report["warnings"]


def test_the_black_bars_of_another_shot_stay_observed(cli):
    frames = np.vstack([Recording(0.2, seed).noisy().frames for seed in (1, 2)])
    frames[24:, :14] = frames[24:, -14:] = 0
    assert not masks_of(cli, frames)[1]["warnings"]


def test_a_score_on_a_pan_stays_out_of_the_masks_and_the_background(cli):
    frames, labels, _ = rendered(frames=30, pan=0.3, size=(240, 180), objects=1)
    for frame in frames:
        frame[8:26, 10:80] = 250, 0, 250
        cv2.putText(frame, "A 2-1 B", (13, 22), cv2.FONT_HERSHEY_SIMPLEX, 0.45, (255, 255, 255))
    masks, _ = masks_of(cli, frames)
    assert not masks[:, :40].any() and f_measure(masks, labels) > 0.8
    assert cv2.imread("out/background.png")[:40, :, 1].min() > 25
