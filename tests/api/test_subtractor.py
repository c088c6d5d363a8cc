"""`BackgroundSubtractor` on frames that it has not seen, and through its file."""

import pickle
from pathlib import Path

import cv2
import numpy as np
import pytest

from mlrpca_cli import BackgroundSubtractor, MlrpcaError, UsageError
from tests.recordings import Recording
from tests.support import ROOT, f_measure, rendered, saved

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def scene():
    recording = Recording(1).visit(5, 50, top=10).visit(62, 118, top=50).noisy()
    return recording.frames, recording.truth * np.uint8(255)


@pytest.fixture(scope="module")
def fitted(scene):
    return BackgroundSubtractor().fit(scene[0][:60])


def masks(subtractor, frames):
    return np.array([subtractor.apply(frame) for frame in frames])


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x,
        lambda x: x[..., 1],
        lambda x: x.astype(np.uint16) * 16,
        lambda x: np.where(np.random.default_rng(0).random(x.shape) < 0.01, np.nan, x / 255),
    ],
    ids=["rgb", "grey", "12 bits", "floats with holes"],
)
def test_later_frames_are_masked_and_a_saved_model_does_the_same(scene, convert):
    frames, subtractor = convert(scene[0]), BackgroundSubtractor()
    assert subtractor.fit(iter(frames[:60])) is subtractor
    found = masks(subtractor, frames[60::3])
    assert found.dtype == np.uint8 and set(np.unique(found)) == {0, 255}
    assert f_measure(found, scene[1][60::3]) > 0.9 and not found[0].any()
    subtractor.save("model.npz")
    for twin in BackgroundSubtractor.load("model.npz"), pickle.loads(pickle.dumps(subtractor)):
        assert np.array_equal(masks(twin, frames[60::3]), found)


def test_whoever_waits_from_the_first_frame_is_not_saved_as_background():
    recording = Recording(0.5).visit(-20, 45, pace=10).noisy()
    subtractor = BackgroundSubtractor().fit(recording.frames)
    subtractor.save("model.npz")
    assert np.abs(np.load("model.npz")["backgrounds"][0] - recording.ground.astype(int)).max() < 12
    assert f_measure(masks(subtractor, recording.frames[::5]), recording.truth[::5] * 255) > 0.9


def test_dimmer_light_is_no_object(scene, fitted):
    found = masks(fitted, (scene[0][60::6] * 0.6).astype(np.uint8))
    assert f_measure(found, scene[1][60::6]) > 0.9


def test_day_and_night_each_get_a_model():
    recording = Recording(1).visit(5, 50).visit(70, 115).infrared(60).noisy()
    BackgroundSubtractor().fit(recording.frames[::2]).save("model.npz")
    assert len(np.load("model.npz")["backgrounds"]) == 2
    found = masks(BackgroundSubtractor.load("model.npz"), recording.frames[1::4])
    assert f_measure(found, recording.truth[1::4] * 255) > 0.9


def test_the_options_are_saved(scene):
    with pytest.warns(UserWarning, match="min-object"):
        BackgroundSubtractor(min_object=1000).fit(scene[0][:60]).save("model.npz")
    loaded = BackgroundSubtractor.load("model.npz")
    assert not masks(loaded, scene[0][80:82]).any()
    assert not masks(loaded.fit(scene[0][52:60]), scene[0][80:82]).any()


def test_a_long_stream_of_rgba_in_one_buffer_is_thinned():
    recording = Recording(4, size=(64, 48)).visit(-20, 200, 10).visit(300, 330, 10).noisy()
    buffer = np.full((48, 64, 4), 255, np.uint8)

    def frames(step=1):
        for frame in recording.frames[::step]:
            buffer[..., :3] = frame
            yield buffer

    with pytest.warns(UserWarning, match="alpha"):
        subtractor = BackgroundSubtractor().fit(frames())
    assert f_measure(masks(subtractor, frames(20)), recording.truth[::20] * 255) > 0.9


def test_a_picture_is_a_model_and_so_is_a_black_scene(scene):
    cv2.imwrite("empty.png", scene[0][55, ..., ::-1])
    found = masks(BackgroundSubtractor.load("empty.png"), scene[0][80::5])
    assert f_measure(found, scene[1][80::5]) > 0.9
    black = np.zeros((8, 48, 64), np.uint8)
    with pytest.warns(UserWarning, match="L is zero"):
        subtractor = BackgroundSubtractor().fit(black)
    assert not subtractor.apply(black[0]).any()


def test_models_pass_to_and_from_the_command(cli, scene, fitted):
    fitted.save("python.npz")
    staying = saved("staying.npy", scene[0][84:96])
    cli.separate(staying, "--model", "python.npz", "--outputs", "mask")
    assert f_measure(np.load("out/mask.npy"), scene[1][84:96]) > 0.9
    cli.separate(saved("clip.npy", scene[0][:60]), "--outputs", "model")
    loaded = BackgroundSubtractor.load("out/model.npz")
    assert f_measure(masks(loaded, scene[0][80::3]), scene[1][80::3]) > 0.9


def test_the_model_of_an_earlier_release_finds_an_object_in_its_scene():
    release = ROOT / "tests/releases/1.2.0"
    subtractor = BackgroundSubtractor.load(release / "result/model.npz")
    frame = cv2.imread(str(release / "result/background.png"))[..., ::-1].copy()
    assert not subtractor.apply(frame).any()
    frame[10:22, 20:28] = 255, 0, 255
    assert f_measure(subtractor.apply(frame), np.where(frame[..., 1] == 0, 255, 0)) > 0.95


@pytest.mark.parametrize(
    "change",
    [
        lambda x: np.roll(x, 6, axis=1),
        lambda x: x[::-1],
        lambda x: x / 255,
        lambda x: np.zeros_like(x),
    ],
    ids=["knocked", "another scene", "other units", "black"],
)
def test_a_frame_that_the_model_does_not_explain_is_warned_of(scene, fitted, change):
    with pytest.warns(UserWarning, match="does not explain"):
        fitted.apply(change(scene[0][60]))
    assert not fitted.apply(scene[0][60]).any()


def test_a_moving_camera_is_warned_of():
    with pytest.warns(UserWarning) as caught:
        BackgroundSubtractor().fit(rendered(frames=30, pan=1.5)[0])
    assert any("camera moves" in str(one.message) for one in caught)


def test_bad_input_is_named(scene, fitted):
    for call, cause in [
        (lambda: BackgroundSubtractor().apply(scene[0][0]), "no model"),
        (lambda: BackgroundSubtractor(shadows="none"), "shadows"),
        (lambda: BackgroundSubtractor().fit(scene[0][0]), "shape"),
        (lambda: BackgroundSubtractor().fit([]), "shape"),
        (lambda: fitted.apply(scene[0][0, 1:]), "shape"),
        (lambda: fitted.apply(None), "shape"),
        (lambda: fitted.save("model"), ".npz"),
    ]:
        with pytest.raises(UsageError, match=cause):
            call()
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "name, harm",
    [
        ("thresholds", lambda x: x[:2]),
        ("coefficients", lambda x: np.hstack([x, x])),
        ("basis", lambda x: x * np.nan),
        ("levels", lambda x: 0 * x),
        ("options", lambda x: x + 7.5),
    ],
)
def test_a_damaged_model_is_refused_before_compiled_code_reads_it(fitted, name, harm):
    fitted.save("model.npz")
    arrays = dict(np.load("model.npz"))
    np.savez("model.npz", **arrays | {f"view_0_{name}": harm(arrays[f"view_0_{name}"])})
    with pytest.raises(MlrpcaError, match="damaged"):
        BackgroundSubtractor.load("model.npz")
