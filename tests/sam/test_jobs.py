"""--segmenter sam2 through the commands, with an oracle for a model."""

import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from mlrpca_cli import separate
from mlrpca_cli.foreground.sam import loading
from tests.cards import card
from tests.sam.stage import BLUE, RED, Oracle, Stage, f_of, swaying, wrong_pixels
from tests.support import masks_of, saved

SAM2 = "--segmenter", "sam2"


@pytest.fixture
def plant(monkeypatch):
    def planted(stage, **options):
        model = Oracle(stage.noisy(), **options)
        monkeypatch.setattr(loading, "load_model", lambda *_: model)
        return model

    return planted


def test_a_subject_that_the_builtin_fit_absorbs_leaves_the_background(cli, plant):
    """It has the ground's own colours, so that those cannot complete it."""
    stage = swaying()
    skin = 255 - stage.grounds[0][stage.labels[0] > 0]
    for frame, own in zip(stage.frames, stage.labels > 0, strict=True):
        frame[own] = skin
    plant(stage)
    clip = saved("clip.npy", stage.frames)
    builtin, ours = (separate(clip, name, segmenter=name) for name in ("builtin", "sam2"))
    assert wrong_pixels(builtin.background, stage.grounds[0]) > 50
    assert wrong_pixels(ours.background, stage.grounds[0]) < 10
    assert f_of(ours.mask, stage.labels) > 0.95 and ours["parameters"]["segmenter"] == "sam2"


def test_a_background_alone_takes_few_frames(cli, plant):
    stage = Stage(200).add(RED, lambda t: (20, 10 + t / 3), (50, 30))
    model = plant(stage)
    result = separate(saved("a.npy", stage.frames), outputs="background", segmenter="sam2")
    assert len(model.encoded) == 16 and wrong_pixels(result.background, stage.grounds[0]) == 0


@pytest.mark.parametrize("pan", [0, 2])
def test_remove_is_one_more_prompt_even_for_what_never_moves(cli, plant, pan):
    stage = Stage(17, pan).add(RED, lambda t: (10, 70 - pan * t))
    stage.add(BLUE, lambda t: (60, 10 + 3 * t))
    plant(stage)
    outputs, box = "mask,low_rank", f"{66 - 5 * pan},6,28,38@5"
    options = "--remove", box, "--camera", "moving" if pan else "fixed"
    report = cli.separate(saved("a.npy", stage.frames), *SAM2, "--outputs", outputs, *options)
    assert f_of(np.load("out/mask.npy"), stage.labels) > 0.93
    assert wrong_pixels(np.load("out/low_rank.npy")[8], stage.grounds[8]) < 20
    assert not any("--remove" in warning for warning in report["warnings"])


def test_masks_that_disagree_throughout_fall_back_with_a_warning(cli, plant):
    stage = Stage(73).add(RED, lambda t: (8, 10 + t))
    plant(stage, forgets=True)
    masks, report = masks_of(cli, stage.frames, *SAM2)
    assert "disagree throughout frames 0 to 72" in " ".join(report["warnings"])
    assert np.array_equal(masks, masks_of(cli, stage.frames)[0])


def test_specks_stay_in_the_mask_and_its_options_apply(cli, plant):
    stage = Stage(17).add(RED, lambda t: (10, 10 + 5 * t))
    stage.add(BLUE, lambda t: (70, 4 * t), (5, 5))
    plant(stage)
    assert masks_of(cli, stage.frames, *SAM2)[0][:, 65:].any(axis=(1, 2)).all()
    cv2.imwrite("roi.png", np.tile(np.arange(128) < 64, (96, 1)) * np.uint8(255))
    masks = masks_of(cli, stage.frames, *SAM2, "--roi", "roi.png", "--min-object", 60)[0]
    assert masks[:8, :50].any(axis=(1, 2)).all()
    assert not (masks[:, 65:].any() or masks[:, :, 64:].any())


def test_objects_go_on_through_blocks_of_key_frames(cli, plant):
    """At three frames a second every frame is a key frame."""
    stage = Stage(60).add(RED, lambda t: (10, 10 + t))
    stage.add(BLUE, lambda t: (55, 140 - 2 * t), frames=range(35, 60))
    model = plant(stage)
    masks = masks_of(cli, stage.frames, *SAM2, "--fps", 3)[0]
    assert f_of(masks, stage.labels) > 0.99 and sorted(model.encoded[1:]) == list(range(60))


def test_a_long_clip_is_segmented_chunk_by_chunk(cli, plant, short_ranges):
    stage = Stage(80).add(RED, lambda t: (10, 10 + t))
    model = plant(stage)
    masks, report = masks_of(cli, stage.frames, *SAM2, "--fit-frames", 16)
    assert f_of(masks, stage.labels) > 0.95 and {39, 40, 79} <= set(model.encoded)
    assert len(report["shots"]) == 1 and len(report["windows"]) == 2


def test_the_time_is_estimated_unless_quiet(cli, plant):
    stage = Stage(9)
    plant(stage)
    command = "separate", saved("a.npy", stage.frames), *SAM2, "--overwrite"
    assert "for 9 frames" in cli.ok(*command).err.splitlines()[0]
    assert cli.ok(*command, "-q").err == ""


@pytest.mark.parametrize("options", [["--no-refine"], ["--shadows", "keep"]])
def test_what_it_cannot_go_with_is_refused(cli, frames, options):
    assert options[0] in cli.refuses("separate", saved("a.npy", frames), *SAM2, *options, status=2)


def test_a_matrix_and_a_series_of_photos_are_refused(cli):
    assert "needs frames" in cli.refuses("separate", saved("m.npy", np.eye(9)), *SAM2, status=2)
    card(bursts=5)
    assert "too far apart" in cli.refuses("separate", "card", *SAM2)


def test_one_line_says_what_is_missing(cli, frames, monkeypatch):
    command = "separate", saved("a.npy", frames), "-o", "out"
    weights = "--segmenter-weights", "weights"
    assert "add --segmenter sam2" in cli.refuses(*command, *weights, status=2)
    assert "weights" in cli.refuses(*command, *SAM2, *weights)
    Path("weights").mkdir()
    assert "config.json" in cli.refuses(*command, *SAM2, *weights)
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "pip install '.[sam]'" in cli.refuses(*command, *SAM2)
    assert not Path("out").exists()


def test_the_default_command_imports_none_of_it():
    script = "import sys, mlrpca_cli.jobs.separate; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "mlrpca_cli.pipeline.run" in loaded
    assert not [name for name in loaded if {"sam", "torch"} & set(name.split("."))]
