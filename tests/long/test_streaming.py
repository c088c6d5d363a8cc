"""Clips that are fitted on a sample: what the model follows, and what it must not absorb."""

import gc
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tqdm
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.config.settings import Settings
from mlrpca_cli.frames.window import Window
from mlrpca_cli.jobs.separate import separate
from mlrpca_cli.pipeline.chunks import Schedule
from tests.recordings import CAMERA, Recording, events_of, shots_of
from tests.support import f_measure, frames_of, parts, read_video, rendered, saved, write_video

SAMPLED = ["--fit-frames", 32]
FEW = [*SAMPLED, "--outputs", "objects,background"]


def test_dusk_and_a_clock_make_no_event_and_a_chunk_boundary_cuts_none(cli):
    recording = Recording(8).visit(100, 140).visit(585, 625).visit(800, 803, size=(4, 4), pace=1)
    report = cli.separate(
        recording.dusk().clock().write(), "--fit-frames", 64, "--format", "npy", "--outputs", "mask"
    )
    assert events_of(report) == [(100, 140), (585, 625), (800, 803)]
    assert f_measure(np.load("out/mask.npy"), 255 * recording.truth) > 0.85
    assert shots_of(report) == [(0, 960, "fixed")] and not report["warnings"]
    assert [(w["start"], w["end"], w["extended"]) for w in report["windows"]] == [
        (0, 600, True),
        (600, 960, True),
    ]
    (clock,) = report["clocks"]
    assert clock["x"] <= 3 and 58 <= clock["x"] + clock["width"] < 80 and clock["height"] < 20


def test_a_finished_chunk_is_freed_without_the_collector(cli):
    def windows():
        return sum(type(one) is Window for one in gc.get_objects())

    path = Recording(8).visit(100, 140).write()
    gc.collect()
    before = windows()
    gc.disable()
    try:
        assert len(cli.separate(path, *FEW)["windows"]) == 2
        assert windows() == before
    finally:
        gc.enable()


def test_whoever_waits_where_the_ground_has_an_outline_too_stays_foreground(cli):
    """Seams cannot tell the visitor from the mat, but the mat is seen before and after."""
    recording = Recording(15, seed=34, size=(64, 48))
    recording.frames[:, 12:36, 27:37] //= 2
    recording.visit(420, 1380, 12, colour=recording.ground[12:36, 27:37].mean((0, 1))).noisy()
    options = "--fps", 2, "--fit-frames", 64, "--outputs", "mask"
    cli.separate(saved("clip.npy", recording.frames), *options)
    assert f_measure(np.load("out/mask.npy"), recording.truth * 255) > 0.9


def test_a_busy_spot_is_no_clock(cli):
    recording, random = Recording(4), np.random.default_rng(0)
    busy = random.random(480) < 0.5
    recording.frames[busy, 30:40, 50:62] = (
        random.integers(0, 255, (busy.sum(), 5, 6, 1)).repeat(2, 1).repeat(2, 2)
    )
    report = cli.separate(recording.write(), "--fit-frames", 64, "--outputs", "objects")
    assert not report["clocks"] and report["active_share"] > 0.45


def test_night_mode_and_a_knock_begin_shots_at_the_very_frame(cli):
    recording = Recording(7).visit(100, 140).visit(400, 440).visit(780, 820)
    recording.shifted(lambda _: (5, 3), 351).infrared(733)
    report = cli.separate(recording.write(), "--fit-frames", 64, "--outputs", "objects,background")
    assert shots_of(report) == [(0, 351, "fixed"), (351, 733, "fixed"), (733, 840, "fixed")]
    assert events_of(report) == [(100, 140), (400, 440), (780, 820)]
    assert report["extended_frames"] >= 733


def test_what_the_sample_never_saw_is_fitted_whole(cli):
    y, x = np.indices((96, 128))
    lamp = 1 + 0.8 * np.exp(-((x - 30) ** 2 + (y - 30) ** 2) / 1500)[..., None]
    recording = Recording(5).visit(60, 260).changed(lambda frame, _: 0 * frame, 500, 503)
    recording.changed(lambda frame, _: frame * lamp, 397, 401).changed(
        lambda frame, _: frame * lamp, 151, 155
    )
    report = cli.separate(recording.write(), *FEW)
    assert events_of(report) == [(60, 260)] and shots_of(report) == [(0, 600, "fixed")]
    assert [w["start"] for w in report["windows"] if not w["extended"]] == [151, 397, 500]
    (warning,) = report["warnings"]
    assert "not seen in frames 500 to 502" in warning


def test_an_object_is_background_only_if_it_stays_over_ten_minutes_and_leaves_no_ghost(cli):
    """One parks for twelve minutes, and the other waits for nine."""
    recording = Recording(16).visit(200, 1680, 60, (20, 36), (30, 60, 220), 8).visit(400, 1480, 10)
    report = cli.separate(recording.dusk().write(), *FEW)
    assert events_of(report) == [(200, 208), (400, 1480), (1672, 1680)]
    tops = np.loadtxt("out/objects.csv", delimiter=",", skiprows=1, usecols=(0, 3))
    assert tops[(tops[:, 0] >= 208) & (tops[:, 0] < 1672), 1].max() < 40


@pytest.mark.parametrize("fit_frames", [0, 32])
def test_a_camera_that_drifts_is_fixed(cli, fit_frames):
    recording = Recording(2).visit(100, 140).shifted(lambda t: (1.4 * np.sin(t / 60) ** 2, t / 300))
    clip = saved("a.npy", recording.noisy().frames)
    report = cli.separate(clip, "--fit-frames", fit_frames, "--outputs", "low_rank,mask")
    assert shots_of(report) == [(0, 240, "fixed")] and events_of(report) == [(100, 140)]
    still = np.abs(recording.frames[:100] - recording.frames[:100].mean(axis=0)).mean()
    assert np.abs(np.load("out/low_rank.npy") - recording.frames)[:100].mean() < 0.7 * still


def test_a_camera_that_moves_all_along_is_followed_as_in_a_short_clip(cli):
    clip = saved("a.npy", rendered(shake=8, frames=40)[0])
    sampled, whole = (cli.separate(clip, "--fit-frames", n, into=str(n)) for n in (16, 0))
    assert shots_of(sampled) == shots_of(whole) == [(0, 40, "moving")]
    assert not sampled["extended_frames"] and all(map(np.array_equal, parts("16"), parts("0")))


@pytest.mark.parametrize(
    "options",
    [[], ["--method", "ml-fwt"], ["--method", "ialm", "--no-refine"], ["--sample-ratio", 0.8]],
    ids=str,
)
def test_the_report_s_figures_are_those_of_what_was_written(cli, options):
    frames = Recording(1, size=(64, 48)).visit(20, 60, 10).dusk().noisy().frames
    report = cli.separate(saved("a.npy", frames), *SAMPLED, *options)
    low_rank, sparse = (x.reshape(120, -1).astype(float) for x in parts())
    sigma = np.linalg.svd(low_rank, compute_uv=False)
    assert report["rank"] == np.count_nonzero(sigma > 1e-6 * sigma[0])
    assert report["extended_frames"] == report["measured_frames"] == 120
    assert report["windows"][0]["fitted_frames"] == 32 and events_of(report) == [(20, 60)]
    if "--sample-ratio" not in options:
        gap = np.linalg.norm(frames.reshape(120, -1) - low_rank - sparse) / np.linalg.norm(
            frames.astype(float)
        )
        assert report["feasibility_gap"] == pytest.approx(gap, rel=1e-2)
    if report["method"] != "ml-fwt":
        objective = sigma.sum() + report["parameters"]["lambda"] * np.abs(sparse).sum()
        assert report["objective"] == pytest.approx(objective, rel=1e-4)
        assert report["feasibility_gap"] < 1e-3


def test_fewer_outputs_give_the_same_objects_and_estimate_the_same_figures(cli):
    clip = Recording(3).visit(20, 60, 70).visit(200, 240, 4).write()
    few = cli.separate(clip, *FEW, into="few")
    every = cli.separate(clip, *SAMPLED, "--outputs", "objects,sparse")
    assert few["measured_frames"] < 60 and every["measured_frames"] == 360
    assert Path("few/objects.csv").read_text() == Path("out/objects.csv").read_text()
    for key in ("rank", "feasibility_gap", "objective", "sparsity"):
        assert few[key] == pytest.approx(every[key], rel=0.03)


@pytest.mark.parametrize("format", ["mp4", "mkv", "png", "npy"])
def test_the_chunks_of_a_stream_are_joined_frame_for_frame(cli, format, short_ranges):
    recording = Recording(1, size=(64, 48)).visit(30, 90, 10)
    clip = write_video("a.mkv", recording.noisy().frames, fps=2)
    report = cli.separate(
        clip, *SAMPLED, "--format", format, "--outputs", "foreground,preview", "--start", 5
    )
    assert len(report["windows"]) == 3
    joined = frames_of("out/" + report["outputs"]["foreground"]).astype(int)
    wanted = (recording.frames * recording.truth[..., None])[5:]
    assert joined.shape == wanted.shape
    assert np.abs(joined - wanted).mean(axis=(1, 2, 3)).max() < 3.5
    if format in ("mp4", "mkv"):
        assert read_video(f"out/foreground.{format}")[1] == pytest.approx(2)


def test_deep_frames_share_one_scale_and_the_input_s_options_hold(cli, short_ranges):
    recording = Recording(2).visit(30, 90).visit(150, 200, 4, (10, 10))
    frames = recording.noisy().frames[..., 1].astype(np.uint16) * 12 + 3000
    region = np.zeros((96, 128), np.uint8)
    region[30:] = 1
    options = ["--roi", saved("roi.npy", region), "--step", 2, "--crop", "0,2,128,90"]
    report = cli.separate(
        saved("a.npy", frames), *SAMPLED, "--outputs", "objects,low_rank", *options
    )
    assert events_of(report) == [(30, 89)] and len(report["windows"]) == 3
    ground = recording.ground[2:92, :, 1] * 12.0 + 3000
    assert np.abs(np.load("out/low_rank.npy") - ground).mean(axis=(1, 2)).max() < 12


def test_a_recorder_s_parts_are_sampled_as_one(cli):
    frames = Recording(2).visit(100, 140).noisy().frames
    files = [write_video(f"{k}.mp4", part, CAMERA, 2) for k, part in enumerate(np.split(frames, 2))]
    report = cli.separate(*files, "--join", *FEW)
    assert events_of(report) == [(100, 140)] and report["extended_frames"] == 240


def test_scan_is_separate_with_other_outputs(cli):
    clip = Recording(0.5).visit(10, 50).write()
    report = cli.json("scan", clip)
    assert set(report["outputs"]) == {
        "events",
        "event_pictures",
        "page",
        "objects",
        "background",
        "preview",
    }
    same = cli.separate(clip, "--outputs", "events,objects,preview,background")
    assert report["fingerprint"] == same["fingerprint"] and events_of(report) == [(10, 50)]
    assert set(cli.json("scan", clip, "--outputs", "mask", "-o", "mask")["outputs"]) == {"mask"}


@pytest.mark.parametrize("other", [["--window", 100], ["--camera", "moving"]])
def test_options_that_fit_on_all_frames_do_not_go_with_a_sample(cli, frames, other):
    assert other[0] in cli.refuses("scan", saved("a.npy", frames), *SAMPLED, *other, status=2)


@given(st.integers(2, 10**6), st.integers(600, 20_000), st.integers(16, 200))
def test_chunks_span_a_clip_and_their_samples_reach_the_horizon(count, length, size):
    schedule = Schedule(length, 2 * length)
    chunks = schedule.chunks(count)
    assert [0, *(chunk.stop for chunk in chunks)] == [*(chunk.start for chunk in chunks), count]
    assert all(min(count, length / 2) <= len(chunk) <= 1.5 * length for chunk in chunks)
    for chunk in (chunks[0], chunks[len(chunks) // 2], chunks[-1]):
        sample = schedule.sample(chunk, count, size, 0)
        assert sample[0] == max(chunk.start - schedule.horizon, 0)
        assert sample[-1] == min(chunk.stop - 1 + schedule.horizon, count - 1)
        assert sum(index in chunk for index in sample) >= 0.45 * min(size, len(chunk))


def test_progress_counts_the_whole_clip_s_frames_and_seconds(cli, short_ranges, monkeypatch):
    clip, told = Recording(1, size=(64, 48)).write(), []
    separate([clip], Path("out"), Settings(fit_frames=16), progress=lambda *a: told.append(a))
    steps = [(done, total, seconds) for stage, done, total, *rest in told for seconds in rest]
    assert steps == sorted(steps) and steps[-1] == (120, 120, 60) and len(set(steps)) > 3
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, mininterval=0, ncols=200))
    shown = cli.ok("scan", clip, "--fit-frames", 16).err
    assert re.search(r"\d+/120 \[\d+:\d+<\d+:\d+.* frames/s, [\d.]+x real time\]", shown)
