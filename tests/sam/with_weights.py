"""The real SAM 2. `make test-sam` runs these, with the extra and the hub's weights."""

import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from huggingface_hub import hf_hub_download
from safetensors.numpy import save_file

from mlrpca_cli import separate
from mlrpca_cli.foreground.sam import network
from mlrpca_cli.foreground.sam.loading import FILES, REPOSITORY, REVISION
from tests.sam.stage import BLUE, HEIGHT, RED, WIDTH, Stage, f_of, wrong_pixels
from tests.support import COMMAND, saved

SAM2 = "--segmenter", "sam2"


@pytest.fixture
def weights():
    Path("weights").mkdir()
    for name in FILES:
        shutil.copy(hf_hub_download(REPOSITORY, name, revision=REVISION), "weights")
    return Path("weights")


def test_objects_are_followed_and_a_marked_one_is_removed(capfd):
    stage = Stage(17).add(RED, lambda t: (10, 70)).add(BLUE, lambda t: (60, 10 + 3 * t)).noisy()
    result = separate(saved("a.npy", stage.frames), segmenter="sam2", remove="66,6,28,38@5")
    assert f_of(result.mask, stage.labels) > 0.92
    assert wrong_pixels(result.background, stage.grounds[0]) < 20
    assert capfd.readouterr() == ("", "")


def test_the_network_also_runs_at_a_gpu_s_size(weights, monkeypatch):
    monkeypatch.setattr(network, "SAM", replace(network.SAM, cpu_side=network.SAM.gpu_side))
    stage, model = Stage(2).add(RED, lambda t: (10, 20 + 12 * t)), network.Sam2(weights)
    first, second = map(model.encode, stage.frames)
    box = np.divide([20, 10, 40, 40], (WIDTH, HEIGHT) * 2)
    logits, _ = max(model.outline(first, box), key=lambda one: one[1])
    found = model.follow(second, [model.remember(first, logits)])
    assert f_of(cv2.resize(found.logits, (WIDTH, HEIGHT)), stage.labels[1]) > 0.9


def test_a_folder_s_weights_are_used_and_faulty_ones_are_refused(cli, frames, weights):
    command = "separate", saved("a.npy", frames), *SAM2, "--segmenter-weights", weights
    assert "SAM 2 takes" in cli.ok(*command, "-o", "good").err
    Path("other").mkdir()
    command = *command[:-1], "other"
    shutil.copy(weights / FILES[0], "other")
    save_file({"other": np.zeros(3, np.float32)}, f"other/{FILES[1]}")
    assert "they lack" in cli.refuses(*command)
    for name in FILES[::-1]:
        Path("other", name).write_text("cut off")
        assert "does not hold SAM 2's weights" in cli.refuses(*command)


def test_without_the_hub_one_line_says_what_to_do(frames):
    offline = os.environ | {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(Path("empty").absolute())}
    command = [*COMMAND, "separate", saved("a.npy", frames), *SAM2, "-q"]
    done = subprocess.run(command, env=offline, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "cannot fetch" in line and "--segmenter-weights" in line
