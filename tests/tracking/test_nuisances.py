"""What is no event, and what is one however slight."""

import cv2
import numpy as np
import pytest

from mlrpca_cli import decompose
from tests.recordings import Recording, events_of
from tests.support import f_measure, saved, write_folder, write_video

H264 = "-c:v libx264 -preset veryfast -crf {} -g 20 -pix_fmt yuv420p"


def visited():
    """120 frames with one visit."""
    return Recording(1, size=(192, 144)).visit(80, 104, 80, (30, 12), pace=11)


def masked(cli, recording, crf=18, fps=10):
    clip = write_video("a.mp4", recording.noisy().frames, H264.format(crf), fps)
    report = cli.separate(clip, "--outputs", "mask", "--format", "npy")
    assert events_of(report) == [(80, 104)]
    masks = np.load("out/mask.npy")
    assert f_measure(masks, 255 * recording.truth) > 0.8
    return masks, report


def hunting(frame, t):
    return cv2.GaussianBlur(frame, (0, 0), 0.3 + 2.5 * np.sin((t - 30) / 12 * np.pi))


def beam(frame, t):
    y, x = np.indices(frame.shape[:2])
    return frame * (1 + np.exp(-(((x + y / 2 - 20 * (t - 30)) / 30) ** 2)))[..., None]


@pytest.mark.parametrize("nuisance", [hunting, beam])
def test_blur_and_light_are_not_masked(cli, nuisance):
    masks, report = masked(cli, visited().changed(nuisance, 30, 42))
    assert (masks[30:42] > 0).mean() < 0.002 and report["set_aside"]["diffuse_frames"] >= 4


def test_a_lamp_and_the_exposure_are_no_event(cli):
    pool = np.exp(-np.square(np.indices((144, 192)) / 90).sum(axis=0))[..., None]
    lit = visited().changed(lambda frame, _: frame * (1 + pool / 2), 20, 50)
    masked(cli, lit.changed(lambda frame, t: frame * (0.6 + (t - 55) / 25), 55, 65))


def test_the_clock_of_a_short_clip_is_left_out(cli):
    def stamped(frame, t):
        frame[2:18, 2:90] = 20
        return cv2.putText(frame, f"09:41:{7 + t // 15:02d}", (4, 15), 0, 0.5, (250,) * 3)

    masks, report = masked(cli, visited().changed(stamped), fps=15)
    assert len(report["clocks"]) == 1 and not masks[:, :20].any()


@pytest.mark.parametrize("fill", ["drawn", 128, (0, 135, 0)])
def test_smeared_rows_are_named_and_a_visitor_above_them_is_kept(cli, fill):
    recording = visited()
    for frame in (30, 31, 32, 33, 90):
        row = 48 if frame < 90 else 112
        recording.frames[frame, row:] = (
            recording.frames[frame, row - 1] if fill == "drawn" else fill
        )
    clip = write_video("a.mp4", recording.frames, H264.format(18))
    report = cli.separate(clip, "--outputs", "mask", "--format", "npy")
    masks, (warning,) = np.load("out/mask.npy"), report["warnings"]
    assert "smeared or blank in frames 30 to 33, 90," in warning
    assert events_of(report) == [(80, 104)] and report["set_aside"]["smeared_frames"] == 5
    assert not masks[30:34].any() and masks[90, :112].any() and not masks[90, 112:].any()


def test_a_meteor_of_four_frames_is_the_only_event_in_a_black_sky(cli):
    random = np.random.default_rng(0)
    sky = np.zeros((144, 192), np.float32)
    sky.flat[random.choice(sky.size, 30)] = random.uniform(100, 600, 30)
    frames = np.repeat(sky[None], 90, axis=0)
    for k in range(4):
        cv2.line(frames[50 + k], (40 + 16 * k, 30 + 9 * k), (56 + 16 * k, 39 + 9 * k), 200, 2)
    frames = np.array([cv2.GaussianBlur(frame, (0, 0), 0.8) for frame in frames])
    frames = (frames + random.normal(3, 2, frames.shape)).clip(0, 255).round().astype(np.uint8)
    report = cli.separate(write_video("a.mp4", frames, H264.format(22), 25), "--outputs", "objects")
    assert events_of(report) == [(50, 54)] and report["track_count"] == 1


@pytest.mark.parametrize("seed", [0, 5])
def test_the_key_frames_of_a_quiet_night_are_no_event(cli, seed):
    night = Recording(1, size=(192, 144)).frames[..., 1] / 3
    night = (night + np.random.default_rng(seed).normal(0, 5, night.shape)).clip(0, 255)
    clip = write_video("a.mp4", night.astype(np.uint8), H264.format(30), 15)
    assert cli.separate(clip, "--outputs", "mask", "--format", "npy")["events"] == []
    assert (np.load("out/mask.npy") > 0).mean() < 0.002


def test_a_bag_that_appears_and_stays_is_an_event(cli):
    recording = Recording(1)
    recording.frames[80:, 60:72, 50:66] = 40, 30, 20
    clip = write_video("a.mp4", recording.noisy().frames, H264.format(20))
    assert events_of(cli.separate(clip, "--outputs", "objects")) == [(80, 120)]


def test_what_one_frame_of_a_time_lapse_shows_is_an_event_or_a_warning(cli):
    recording, visits = Recording(0.5), range(4, 60, 8)
    for t in visits:
        recording.visit(t, t + 1, t, pace=0)
    frames, each = recording.noisy().frames, [(t, t + 1) for t in visits]
    options = "--outputs", "objects", "--event-gap", 0
    assert events_of(cli.separate(write_folder("card", frames), *options)) == each
    assert events_of(cli.separate(saved("a.npy", frames), *options, "--fps", 0.1)) == each
    report = cli.separate("a.npy", *options)
    assert report["events"] == [] and "--min-event 1" in report["warnings"][0]
    assert events_of(cli.separate("a.npy", *options, "--min-event", 1)) == each


@pytest.mark.parametrize(("seed", "width"), [(1, 12), (0, 30)])
def test_a_beam_that_sweeps_over_rough_ground_is_not_masked(seed, width):
    recording = Recording(0.6, seed, size=(192, 144))
    grain = cv2.GaussianBlur(np.random.default_rng(seed).normal(0, 1, (144, 192)), (0, 0), 1.5)
    recording.changed(lambda frame, _: 0.35 * frame[..., 1:2] * np.exp(grain[..., None]))
    down, across = np.indices((144, 192, 1))[:2]

    def swept(frame, t):
        off_axis = (across - 7 * (t - 20) + (down - 72) / 2) / width
        return frame * (1 + 3 * np.exp(-np.square(off_axis)) * down / 144)

    assert np.count_nonzero(decompose(recording.changed(swept, 10, 60).noisy().frames).mask) < 30
