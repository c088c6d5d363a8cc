"""What `separate` and `decompose` have in common."""

import inspect
from dataclasses import fields
from pathlib import Path

import cv2
import numpy as np
import pytest

from mlrpca_cli import UsageError, decompose, separate
from mlrpca_cli.config.settings import Settings
from tests.recordings import Recording
from tests.support import saved


def test_the_parameters_are_named_and_have_the_command_s_defaults():
    options = {item.name: item.default for item in fields(Settings)}
    for function, least in (separate, options), (decompose, ["levels", "shadows"]):
        own = inspect.signature(function).parameters
        assert set(least) <= set(own) and all(x.kind != x.VAR_KEYWORD for x in own.values())
        assert all(own[name].default == options[name] for name in own if name in options)


def test_progress_is_told_of_each_stage(frames):
    told = []
    result = decompose(frames, progress=lambda *step: told.append(step))
    assert told[0] == ("reading", 12, 12) and told[-1] == ("solving", result.iterations, None)
    separate(saved("a.npy", frames), "out", progress=lambda *step: told.append(step))
    assert told[-1] == ("writing", 12, 12)
    with pytest.raises(UsageError, match="progress"):
        decompose(frames, progress=True)


def test_an_exception_from_progress_stops_the_job_and_leaves_no_result(frames):
    def stop(stage, done, total):
        if stage == "writing":
            raise LookupError

    with pytest.raises(LookupError):
        separate(saved("a.npy", frames), "out", progress=stop)
    assert not Path("out/report.json").exists()


def test_decompose_leaves_a_clock_out_of_its_mask_as_separate_does():
    def stamped(frame, t):
        frame[2:18, 2:90] = 20
        return cv2.putText(frame, f"09:41:{7 + t // 25:02d}", (4, 15), 0, 0.5, (250,) * 3)

    frames = Recording(2, size=(192, 144)).visit(20, 200).changed(stamped).noisy().frames
    mask = decompose(frames).mask
    assert mask[100].any() and not mask[:, :20].any()
    assert np.mean(mask != separate(saved("a.npy", frames), outputs="mask").mask) < 1e-4
