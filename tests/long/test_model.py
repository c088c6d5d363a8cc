"""`--outputs model` and `--model`."""

import zipfile
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.recordings import Recording, events_of
from tests.support import f_measure, masks_of, plate_error, saved


def standing(minutes=0.4):
    """Someone who never moves, on a dimmer day, seen from a pixel aside."""
    recording = Recording(minutes).visit(-100, 10**4)
    return recording.changed(lambda frame, _: 0.7 * frame).shifted(lambda _: (0.8, 0))


@pytest.fixture
def model(cli):
    clip = saved("known.npy", Recording(0.4).visit(0, 48).noisy().frames)
    assert cli.separate(clip, "--outputs", "model", into="known")["outputs"] == {
        "model": "model.npz"
    }
    return Path("known/model.npz")


@pytest.mark.parametrize("fit_frames", [0, 16])
def test_someone_who_never_moves_is_shown(cli, model, fit_frames):
    recording = standing()
    clip, options = saved("a.npy", recording.noisy().frames), ["--outputs", "mask,background"]
    assert not cli.separate(clip, *options)["events"]
    cv2.imwrite("empty.jpg", recording.ground[..., ::-1])
    for known in (model, "empty.jpg"):
        report = cli.separate(clip, *options, "--model", known, "--fit-frames", fit_frames)
        assert events_of(report) == [(0, 48)] and not report["warnings"]
        assert f_measure(np.load("out/mask.npy"), 255 * recording.truth) > 0.85
        plate = cv2.imread("out/background.png")[..., ::-1]
        assert np.abs(plate - 0.7 * recording.ground)[recording.truth[0]].mean() < 8


def test_a_model_is_ordinary_arrays_with_a_version(model):
    with np.load(model, allow_pickle=False) as arrays:
        assert arrays["model_version"] == 1 and arrays["range"].tolist() == [0, 255]
        assert np.abs(arrays["backgrounds"] - Recording(0.1).ground.astype(float)).mean() < 1


def test_a_model_follows_the_input_s_options_and_depth(cli, model):
    frames = standing().noisy().frames.astype(np.uint16) * 16
    options = ["--gray", "--crop", "16,8,96,80", "--outputs", "objects"]
    assert events_of(cli.separate(saved("a.npy", frames), "--model", model, *options)) == [(0, 48)]


def test_a_photo_of_another_tone_size_and_aim_is_matched(cli):
    recording = Recording(0.3).visit(-100, 10**4)
    photo = np.minimum(300 * (recording.ground / 255) ** 0.7 * (1.1, 1, 0.85), 255)
    photo = cv2.resize(np.roll(photo, (2, -3), (0, 1)), None, fx=2.5, fy=2.5)
    cv2.imwrite("photo.png", photo[..., ::-1].astype(np.uint8))
    masks, report = masks_of(cli, recording.noisy().frames, "--model", "photo.png")
    assert f_measure(masks, 255 * recording.truth) > 0.85 and report["track_count"] == 1
    assert plate_error(recording.ground)[recording.truth[0]].mean() < 8


def test_a_model_keeps_night_mode_too_and_says_when_it_lacks_it(cli, model):
    both = saved("both.npy", Recording(0.4).infrared(24).noisy().frames)
    cli.separate(both, "--outputs", "model", into="both")
    clip = saved("a.npy", standing().infrared(24).noisy().frames)
    report = cli.separate(clip, "--model", "both/model.npz", "--outputs", "objects")
    assert events_of(report) == [(0, 48)] and not report["warnings"]
    report = cli.separate(clip, "--model", model, "--outputs", "objects")
    assert events_of(report) == [(0, 24)] and "frames 24 to 47" in report["warnings"][0]


def test_a_model_of_another_scene_or_shape_is_refused(cli, model):
    for recording, cause in (
        (Recording(0.2, seed=2), "another scene"),
        (Recording(0.2).shifted(lambda _: (9, 4)), "camera has moved"),
        (Recording(0.2, size=(64, 64)), "128x96 and the frames are 64x64"),
    ):
        clip = saved("a.npy", recording.noisy().frames)
        assert cause in cli.refuses("scan", clip, "--model", model, "-o", "out")
        assert not Path("out").exists()
    assert "48 frames" in cli.refuses("scan", clip, "--model", "known.npy")
    assert "--no-refine" in cli.refuses("scan", clip, "--model", model, "--no-refine", status=2)


def test_a_damaged_model_is_refused(cli, model):
    def refusal(**changes):
        np.savez("changed.npz", **{k: v for k, v in (arrays | changes).items() if v is not None})
        return cli.refuses("scan", "known.npy", "--model", "changed.npz")

    data, arrays = model.read_bytes(), dict(np.load(model))
    assert "newer format 2" in refusal(model_version=2)
    assert "not a model" in refusal(model_version=None)
    pickled = np.empty(arrays["backgrounds"].shape, object)
    for changes in ({"backgrounds": pickled}, {"range": [0, np.nan]}, {"backgrounds": [1]}):
        assert "damaged" in refusal(**changes)
    middle = zipfile.ZipFile(model).getinfo("backgrounds.npy").header_offset + 5000
    for broken in (data[:-100], data[:middle] + b"\0\0" + data[middle + 2 :], b"text"):
        Path("broken.npz").write_bytes(broken)
        assert "damaged" in cli.refuses("scan", "known.npy", "--model", "broken.npz")


@pytest.mark.parametrize(
    ("ends", "usable"),
    [
        ((0, 1e300), False),
        ((-1e39, 0), False),
        ((0, 1e-300), False),
        ((0, 9e29), True),
        ((0, 2e-30), True),
    ],
)
def test_a_model_s_range_is_computed_with_or_refused(cli, ends, usable):
    recording = standing()
    np.savez("m.npz", model_version=1, backgrounds=recording.ground[None], range=ends)
    arguments = saved("a.npy", recording.noisy().frames), "--model", "m.npz", "--outputs", "objects"
    if usable:
        assert events_of(cli.separate(*arguments)) == [(0, 48)]
    else:
        assert "is damaged" in cli.refuses("separate", *arguments)


def test_a_picture_of_the_scene_may_have_any_units(cli):
    recording = standing()
    scene = saved("m.npy", recording.ground[None] * 1e200)
    clip = saved("a.npy", recording.noisy().frames)
    assert events_of(cli.separate(clip, "--model", scene, "--outputs", "objects")) == [(0, 48)]
