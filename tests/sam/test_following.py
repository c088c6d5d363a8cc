"""Prompts, key frames and optical flow, with planted builtin masks and an oracle for a model."""

from itertools import pairwise

import numpy as np

from mlrpca_cli.foreground.sam.frames import Frames
from mlrpca_cli.foreground.sam.objects import find_objects, union
from mlrpca_cli.foreground.sam.parameters import SAM
from mlrpca_cli.foreground.sam.propagation import between
from tests.sam.stage import BLUE, GREEN, RED, Oracle, Stage, f_of


def followed(stage, builtin, moving=False, poor=False, **options):
    """The masks of all frames, what was found on the key frames, and the model."""
    model, keys = Oracle(stage.noisy(), **options), list(range(0, len(builtin), 8))
    masks = (builtin > 0) * np.uint8(255)
    frames = Frames(model, stage.frames.__getitem__, masks.__getitem__, masks.shape[1:], moving)
    found = find_objects(frames, keys, [], lambda: None, poor)
    logits = {j: union(frames, found.tracks, j) for j in keys}
    for first, last in pairwise(keys):
        logits |= dict(between(frames, found.tracks, range(first, last + 1)))
    return np.array([logits[j] > 0 for j in range(len(masks))]), found, model


def test_parts_are_completed_and_a_later_object_is_found():
    stage = Stage().add(RED, lambda t: (8, 10 + 2 * t))
    stage.add(BLUE, lambda t: (55, 120 - t), frames=range(19, 41))
    builtin = stage.labels.copy()
    builtin[:, 26:40] = builtin[8:17] = 0
    masks, found, model = followed(stage, builtin)
    assert len(found.tracks) == 2 and not found.disputed
    assert f_of(builtin, stage.labels) < 0.8 and f_of(masks, stage.labels) > 0.96
    assert masks[20, 55:].any() and not masks[:18, 55:].any()
    assert model.longest_memory == 1 + SAM.recent


def test_what_poor_masks_hold_only_now_and_then_is_no_object():
    stage = Stage().add(RED, lambda t: (8, 10 + 2 * t)).add(BLUE, lambda t: (55, 90 - t))
    builtin = stage.labels.copy()
    builtin[8:17, 50:] = 0
    masks, found, _ = followed(stage, builtin, poor=True)
    assert len(found.tracks) == 1 and f_of(masks, stage.labels == 1) > 0.96


def test_flow_carries_a_steady_object_and_key_frames_are_added_where_it_jumps():
    stage = Stage().add(RED, lambda t: (8 + 50 * (t > 27), 10 + t))
    masks, _, model = followed(stage, stage.labels)
    assert sorted(model.encoded) == [0, 8, 16, 24, 26, 28, 32, 40]
    assert min(f_of(masks[t], stage.labels[t]) for t in range(41) if t != 27) > 0.9


def test_a_gpu_segments_every_frame_once():
    stage = Stage().add(RED, lambda t: (8, 10 + t))
    masks, _, model = followed(stage, stage.labels, on_gpu=True)
    assert sorted(model.encoded) == list(range(41)) and np.array_equal(masks, stage.labels > 0)


def test_an_object_is_followed_through_an_occlusion():
    stage = Stage().add(RED, lambda t: (8, 10 + t), frames=[*range(12), *range(28, 41)])
    masks, found, _ = followed(stage, stage.labels * (np.arange(41) < 33)[:, None, None])
    assert len(found.tracks) == 1 and masks[40].any() and not masks[14:26].any()


def test_a_pole_that_a_moving_camera_passes_is_no_object():
    stage = Stage().add(RED, lambda t: (30, 10 + t // 4))
    stage.add(GREEN, lambda t: (0, 110 - 3 * t), (96, 12), range(17))
    assert f_of(followed(stage, stage.labels, moving=True)[0], stage.labels == 1) > 0.95
    assert f_of(followed(stage, stage.labels, moving=False)[0], stage.labels) > 0.9


def test_a_close_subject_that_the_frame_cuts_off_is_one():
    stage = Stage().add(RED, lambda t: (0, 10 + t // 4), (96, 30))
    stage.add(BLUE, lambda t: (36, 80 + t // 4), (60, 30))
    assert len(followed(stage, stage.labels, moving=True)[1].tracks) == 2


def test_what_the_builtin_masks_never_support_again_is_rejected():
    stage = Stage(81).add(RED, lambda t: (8, 10 + t))
    _, found, _ = followed(stage, stage.labels, forgets=True)
    assert found.disputed and not found.tracks


def test_an_empty_scene_costs_nothing():
    stage = Stage()
    masks, found, model = followed(stage, stage.labels)
    assert not (masks.any() or found.disputed or model.encoded)
