"""The quality of a shot follows the F-measure, and a poor one is warned of."""

from types import SimpleNamespace

import numpy as np
import pytest

from mlrpca_cli.foreground.features import Units
from mlrpca_cli.foreground.quality import ErrorEstimate, signs
from tests.support import f_measure, masks_of, rendered


def judged(cli, scene, *options):
    frames, labels, _ = rendered(**scene)
    masks, report = masks_of(cli, frames, *options)
    poor = [warning for warning in report["warnings"] if "look poor" in warning]
    return f_measure(masks, labels), report["shots"][0]["quality"], poor


@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"crowd": True},
        {"noise": 12},
        {"frames": 30, "shake": 4},
        {"frames": 30, "objects": 0, "animal": True},
    ],
)
def test_a_good_result_has_a_high_quality(cli, scene):
    score, quality, poor = judged(cli, scene)
    assert score > 0.8 and quality > 0.8 and not poor


@pytest.mark.parametrize(
    ("scene", "options", "remedy"),
    [
        ({"frames": 3, "crowd": True}, (), "more frames"),
        ({"frames": 12, "objects": 0, "animal": True}, (), "--model"),
        ({"frames": 30, "objects": 0, "animal": True}, ("--no-refine",), "give --refine"),
        ({"frames": 8, "pan": 0.1, "depth": True, "size": (320, 240)}, (), "one spot"),
    ],
)
def test_a_poor_result_is_warned_of_with_a_remedy(cli, scene, options, remedy):
    score, quality, (warning,) = judged(cli, scene, *options)
    assert score < 0.7 and quality < 2 / 3 and remedy in warning


def test_each_shot_has_its_own_and_an_empty_one_has_none(cli):
    busy, empty = rendered(frames=40)[0], rendered(frames=40, objects=0)[0][:, ::-1]
    first, second = masks_of(cli, np.vstack([busy, empty]))[1]["shots"]
    assert first["quality"] > 0.8 and second["quality"] is None


def test_the_preview_s_masks_are_not_judged_where_the_rank_is_meant_to_be_high(cli):
    np.save("in.npy", rendered(frames=30, objects=0, animal=True)[0])

    def warns(outputs):
        report = cli.separate("in.npy", "--no-refine", "--rank-guess", 2, "--outputs", outputs)
        return any("look poor" in warning for warning in report["warnings"])

    assert warns("mask") and not warns("low_rank,preview")


@pytest.mark.parametrize(
    ("other", "pitch", "its_noise", "poor"),
    [(40, 1, 0, True), (10, 1, 0, False), (40, 1, 200, False), (150, 6, 0, False)],
)
def test_a_mask_is_doubted_if_it_leaves_out_an_equal_solid_change_on_calm_ground(
    other, pitch, its_noise, poor
):
    background = np.full((100, 160, 1), 100, np.uint8)
    frame, (mask, shade) = background.copy(), np.zeros((2, 100, 160), np.uint8)
    frame[30:70, 20:60], mask[30:70, 20:60], frame[30:70, 100:140:pitch] = 140, 255, 100 + other
    noise = np.zeros(mask.shape, np.float32)
    noise[:, 80:] = its_noise
    measured = SimpleNamespace(tolerances=SimpleNamespace(units=Units(0, 1)), noise=noise)
    errors = ErrorEstimate.of([signs(frame, background, mask, shade, measured)], moving=False)
    assert errors.poor == poor and (errors.overlap > 0.8 if poor else errors.overlap == 0)
