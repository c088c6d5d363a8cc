"""Spilling, windows, and the limits on memory and disk."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli import decompose
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.pipeline import budget, run
from mlrpca_cli.readers.source import Source
from mlrpca_cli.runtime import machine
from mlrpca_cli.storage.scratch import FileTable, Scratch
from tests.support import (
    METHODS,
    f_measure,
    noisy_frames,
    parts,
    read_video,
    rendered,
    saved,
    write_video,
)

bounds = st.tuples(st.integers(0, 9), st.integers(0, 9)).map(lambda pair: slice(*sorted(pair)))


@given(st.lists(st.tuples(bounds, bounds), min_size=1))
def test_a_file_table_acts_as_an_array(rectangles):
    array, table = np.zeros((7, 9), np.uint16), FileTable((7, 9), np.uint16, None)
    table[:, :] = 0
    for value, rectangle in enumerate(rectangles):
        block = value + np.arange(array[rectangle].size).reshape(array[rectangle].shape)
        array[rectangle] = table[rectangle] = block
        assert np.array_equal(table[rectangle[::-1]], array[rectangle[::-1]])


def test_memory_returns_to_the_allowance():
    scratch = Scratch(100, None)
    first = scratch.allocate((8, 10), np.uint8)
    assert isinstance(scratch.allocate((8, 10), np.uint8), FileTable)
    del first
    assert isinstance(scratch.allocate((8, 10), np.uint8), np.ndarray)


@pytest.mark.parametrize("method", METHODS)
def test_spilling_changes_nothing_and_leaves_nothing(cli, monkeypatch, method):
    options = ["--method", method, "--sample-ratio", 0.9, "--window", 20, "--fit-rows", 2000]
    source = saved("a.npy", noisy_frames(45))
    assert not cli.separate(source, *options, into="memory")["spilled_to_disk"]
    monkeypatch.setattr(run, "Scratch", lambda _, folder: Scratch(0, folder))
    assert cli.separate(source, *options)["spilled_to_disk"]
    assert all(map(np.array_equal, parts(), parts("memory")))
    assert sorted(os.listdir("out")) == sorted(os.listdir("memory"))


@pytest.mark.parametrize("n", [20, 21, 36, 37, 100])
def test_windows_give_every_frame_once_and_in_order(cli, n):
    frames = noisy_frames(n)
    report = cli.separate(saved("a.npy", frames), "--window", 20)
    low_rank, sparse = parts()
    assert np.abs(low_rank + sparse - frames).max() < 1
    gap = np.linalg.norm(frames - low_rank - sparse) / np.linalg.norm(frames.astype(float))
    assert report["feasibility_gap"] == pytest.approx(gap, rel=1e-2)
    spans = [(window["start"], window["end"]) for window in report["windows"]]
    assert spans[0][0] == 0 and spans[-1][1] == n and all(b - a <= 20 for a, b in spans)
    assert all(spans[k][0] == spans[k - 1][1] - 4 for k in range(1, len(spans)))


def test_joins_do_not_show(cli):
    frames, labels, _ = rendered(frames=240, size=(120, 90))
    frames = (frames * np.linspace(1, 0.6, 240)[:, None, None, None]).round().astype(np.uint8)
    report = cli.separate(saved("a.npy", frames), "--window", 80)
    assert len(report["windows"]) == 4
    steps = np.abs(np.diff(parts()[0], axis=0)).mean(axis=(1, 2, 3))
    assert steps.max() < 0.8 and steps.max() < 3 * np.median(steps)
    assert f_measure(np.load("out/mask.npy"), labels) > 0.85


def test_a_long_video_is_sampled_unasked_or_else_windowed(cli):
    clip = write_video("a.mkv", noisy_frames(4100, 16, 16))
    report = cli.separate(clip, "--outputs", "sparse", "--fit-frames", 0)
    assert len(report["windows"]) == 2 and len(read_video("out/sparse.mp4")[0]) == 4100
    report = cli.separate(clip, "--outputs", "sparse")
    assert report["extended_frames"] == len(read_video("out/sparse.mp4")[0]) == 4100


def test_what_is_sampled_does_not_depend_on_the_machine():
    assert [_plan(n).fit_frames for n in (300, 1000, 10**7)] == [0, 64, 64]
    assert _plan(1000, threads=64).fit_frames == 64
    for whole in ({"window": 500}, {"refine": False}, {"camera": "moving"}, {"fit_rows": 0}):
        source = _Imagined(Path("imagined"), 5000, (48, 64, 3), np.uint8)
        assert budget.fit(Settings(**whole), Footage(source, Settings())).fit_frames == 0


class _Imagined(Source):
    kind = "video"

    def frames(self, start=0, end=None, step=1):
        raise AssertionError("planning must not read")


def _plan(frames, threads=2, **options):
    source = _Imagined(Path("imagined"), frames, (1080, 1920, 3), np.uint8)
    settings = Settings(memory_limit="2G", threads=threads, **options)
    return budget.fit(settings, Footage(source, settings))


@pytest.mark.parametrize("method", METHODS)
def test_full_hd_is_planned_into_two_gigabytes_by_spilling(method):
    plan = _plan(1000, method=method, fit_frames=0)
    assert plan.capacity >= 1000 and plan.scratch_bytes > 6e9 and plan.solver.fit_rows


def test_many_threads_give_way_and_change_nothing_else():
    many, two = (_plan(1000, threads) for threads in (64, 2))
    assert 2 <= many.threads < 64 and (many.window, many.solver) == (two.window, two.solver)


def test_windows_without_observations(cli):
    frames = noisy_frames(30).astype(np.float32)
    frames[:12] = np.nan
    report = cli.separate(saved("a.npy", frames), "--window", 10, "--method", "ml-fwt")
    assert report["parameters"]["lambda_l"] > 1e-4
    assert "nothing" in cli.refuses("separate", saved("b.npy", frames * np.nan), "--window", 10)


def test_scratch_space_does_not_grow_with_the_recording():
    for fit_frames, most in ((0, 11e9), (None, 2e9)):
        longer, shorter = (_plan(n, fit_frames=fit_frames).scratch_bytes for n in (10**7, 10**5))
        assert longer <= 1.02 * shorter < most


def test_a_job_that_cannot_fit_is_refused_with_an_estimate(cli, frames, monkeypatch):
    source = saved("a.npy", frames)
    line = cli.refuses("separate", source, "--memory-limit", "50M")
    assert "needs about" in line and "--scale" in line
    needed = line.split("needs about ")[1].split()[0]
    cli.separate(source, "--memory-limit", needed)

    usage = shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
    assert "of disk space" in cli.refuses("separate", source)
    assert not Path("a_mlrpca").exists()


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/pod/job",
            {
                "pod/memory.max": "900000",
                "pod/memory.stat": "anon 100000\nfile 5",
                "pod/job/memory.max": "max",
                "cpu.max": "100000 100000",
            },
        ),
        ("0::/", {"memory.max": "max", "memory.high": "800000", "cpu.max": "90000 100000"}),
        (
            "4:memory:/x\n3:cpu,cpuacct:/x",
            {
                "memory/memory.limit_in_bytes": "800000",
                "cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_a_container_s_limits_count(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    assert (machine.available_memory(), machine.cores()) == (800_000, 1)


def test_the_plan_has_room_for_the_lossless_encoders(cli):
    np.lib.format.open_memmap("a.npy", "w+", np.uint16, (2, 2160, 3840, 3))
    line = cli.refuses("separate", "a.npy", "--format", "mkv", "--memory-limit", "2500M")
    assert "--format png" in line


def test_a_sample_of_the_frames_gives_the_background_of_all_and_keeps_a_flash():
    frames, _, empty = rendered(frames=300)
    frames[157] //= 2
    sampled, full = (decompose(frames, fit_rows=rows) for rows in (None, 0))
    assert 0.01 < np.abs(sampled.low_rank - full.low_rank).mean() < 0.25
    assert np.abs(sampled.low_rank[157] - empty / 2).mean() < 1
    assert np.allclose(sampled.right.T @ sampled.right, np.eye(sampled.rank), atol=1e-5)
    assert sampled.objective == pytest.approx(full.objective, rel=5e-3)


@pytest.mark.parametrize("levels", [2, 6])
def test_streamed_factors_and_figures_are_those_of_the_dense_ones(cli, levels):
    frames = rendered(size=(64, 48), noise=6)[0]
    report = cli.separate(saved("a.npy", frames), "--levels", levels, "--no-refine")
    dense = decompose(frames, levels=levels, refine=False)
    assert np.abs(np.load("out/low_rank.npy") - dense.low_rank).max() < 0.01
    alone = cli.separate("a.npy", "--levels", levels, "--no-refine", "--outputs", "background")
    for key in ("objective", "feasibility_gap", "sparsity", "rank"):
        assert [report[key], alone[key]] == pytest.approx([getattr(dense, key)] * 2, rel=1e-3)


@pytest.mark.parametrize("tol", [1e-3, 1e-4])
def test_a_shortened_replay_stays_within_two_tolerances_and_reports_its_own_gap(cli, tol):
    frames = rendered(size=(200, 150), noise=3)[0]
    report = cli.separate(saved("a.npy", frames), "--tol", tol, "--no-refine")
    exact = decompose(frames, tol=tol, refine=False).low_rank
    low_rank, sparse = (np.load(f"out/{name}.npy") for name in ("low_rank", "sparse"))
    size = np.linalg.norm(frames.astype(float))
    assert tol / 10 < np.linalg.norm(low_rank - exact) / size < 2 * tol
    gap = np.linalg.norm(frames - low_rank.astype(float) - sparse) / size
    assert report["feasibility_gap"] == pytest.approx(gap, rel=1e-2)
    assert gap <= tol


def test_pixels_that_are_seen_only_briefly_keep_their_background():
    frames, _, empty = rendered(frames=400, objects=0)
    frames = frames.astype(np.float32)
    for x in range(8):
        frames[: 45 * x, :, x] = frames[45 * x + 4 :, :, x] = np.nan
    seen = np.isfinite(frames[:, :, :8])
    assert np.abs(decompose(frames).low_rank - empty)[:, :, :8][seen].mean() < 2  # the noise
