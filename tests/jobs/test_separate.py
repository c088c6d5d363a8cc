"""What `separate` writes, and what it refuses."""

import json
import os
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.support import (
    COMMAND,
    METHODS,
    ffmpeg,
    noisy_frames,
    parts,
    planted,
    read_folder,
    read_video,
    saved,
    write_folder,
    write_video,
)


def test_the_default_result(cli, frames):
    outcome = cli.ok("separate", write_video("clip.mkv", frames))
    assert outcome.out == "" and len(outcome.err.splitlines()) == 5
    names = {
        "low_rank.mp4",
        "sparse.mp4",
        "mask.mp4",
        "background.png",
        "preview.png",
        "report.json",
    }
    assert {path.name for path in Path("clip_mlrpca").iterdir()} == names
    data = Path("clip_mlrpca/low_rank.mp4").read_bytes()
    assert b"avc1" in data and data.index(b"moov") < data.index(b"mdat")
    assert cli.ok("separate", "clip.mkv", "--quiet", "--overwrite").err == ""


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["frames", "matrix"])
def test_the_report_describes_the_written_arrays(cli, frames, method, kind):
    d = frames if kind == "frames" else planted(130, 33, 2)[0]
    report = cli.separate(saved("d.npy", d), "--method", method)
    low_rank, sparse = (x.astype(float) for x in parts())
    assert low_rank.shape == sparse.shape == d.shape
    sigma = np.linalg.svd(low_rank.reshape(len(d), -1), compute_uv=False)
    assert report["rank"] == np.count_nonzero(sigma > 1e-6 * sigma[0])
    gap = np.linalg.norm(d - low_rank - sparse) / np.linalg.norm(d.astype(float))
    assert report["feasibility_gap"] == pytest.approx(gap, rel=1e-3)
    assert report["sparsity"] == np.count_nonzero(sparse) / d.size
    assert len(report["history"]) == report["iterations"]
    assert report == json.loads(Path("out/report.json").read_text())
    assert set(os.listdir("out")) == {"report.json", *report["outputs"].values()}


@pytest.mark.parametrize("gray", ["--gray", "--no-gray"])
@pytest.mark.parametrize("format", ["png", "tiff", "mkv", "mp4"])
def test_every_format_shows_the_exact_result_at_an_odd_size(cli, format, gray):
    source = write_folder("a", noisy_frames(9, 49, 65))
    cli.separate(source, "--format", "npy", gray, into="exact")
    low_rank, sparse = parts("exact")
    report = cli.separate(source, "--format", format, gray)
    expected = {"low_rank": low_rank, "sparse": np.abs(sparse), "mask": np.load("exact/mask.npy")}
    for name, values in expected.items():
        path = Path("out", report["outputs"][name])
        shown = read_folder(path) if path.is_dir() else read_video(path)[0]
        shown = shown[..., 0] if shown.ndim > values.ndim else shown
        if format == "mp4":
            assert shown.shape[1:3] == (50, 66)
            assert np.abs(shown[:, :49, :65] - values.astype(float)).mean() < 3
        else:
            assert np.abs(shown - values.astype(float)).max() <= 0.501
    padded = {"height": 50, "width": 66} if format == "mp4" else None
    assert report["pictures"]["padded_size"] == padded
    assert ("66x50" in "".join(report["warnings"])) == (format == "mp4")


@pytest.mark.parametrize("format", ["png", "tiff", "mkv"])
def test_lossless_formats_keep_sixteen_bits(cli, frames, format):
    source = saved("a.npy", frames * np.uint16(13))
    cli.separate(source, into="exact")
    cli.separate(source, "--format", format)
    if format == "mkv":
        raw = ffmpeg("-i", "out/low_rank.mkv", "-f", "rawvideo", "-pix_fmt", "rgb48le", "-")
        shown = np.frombuffer(raw, np.uint16).reshape(frames.shape)
    else:
        shown = read_folder("out/low_rank")
    assert np.abs(shown - parts("exact")[0]).max() <= 0.51


@pytest.mark.parametrize("format", ["mp4", "mkv", "png"])
@pytest.mark.parametrize("size", [(1, 1), (3, 500)])
def test_tiny_frames(cli, format, size):
    report = cli.separate(saved("a.npy", noisy_frames(3, *size)), "--format", format)
    assert format == "png" or len(read_video(f"out/sparse.{format}")[0]) == 3
    assert report["input"]["frames"] == 3


def test_the_preview_shows_input_low_rank_sparse_and_mask(cli, frames):
    cli.separate(saved("a.npy", frames), "--outputs", "preview")
    assert set(os.listdir("out")) == {"preview.png", "report.json"}
    rows = np.split(cv2.imread("out/preview.png")[..., ::-1].astype(int), 4)
    at_square = [row[22 + 70, 4 + 50] for row in rows]  # in frame 1, five times enlarged
    assert at_square[0][2] > 200 and at_square[1][2] < 120
    assert np.abs(at_square[2] - np.abs(at_square[0] - at_square[1])).max() < 5
    assert at_square[3].tolist() == [255] * 3


def test_step_keeps_the_duration_and_fps_overrides_it(cli, frames):
    clip = write_video("a.mkv", frames, fps=30)
    for options, fps in ((["--step", 3], 10), (["--fps", 7], 7)):
        cli.separate(clip, *options)
        assert read_video("out/low_rank.mp4")[1] == pytest.approx(fps)


@pytest.mark.parametrize("form", ["npy", "folder", "lossless video", "lossy video"])
def test_observed_masks_in_every_form(cli, frames, form):
    seen = np.ones(frames.shape[:3], np.uint8)
    seen[3:6, 32:, :16] = 0
    clean = frames.copy()
    frames[seen == 0] = 255
    mask = {
        "npy": lambda: saved("m.npy", seen.astype(bool)),
        "folder": lambda: write_folder("m", seen),
        "lossless video": lambda: write_video("m.mkv", seen, "-c:v ffv1"),
        "lossy video": lambda: write_video("m.mp4", seen * 255, "-pix_fmt yuv420p"),
    }[form]()
    cli.separate(saved("a.npy", frames), "--observed", mask, "--start", 1)
    low_rank, sparse = parts()
    holes = seen[1:] == 0
    assert not sparse[holes].any() and sparse[~holes].any()
    assert np.abs(low_rank - clean[1:])[holes].mean() < 2


def test_one_observed_picture_serves_all_frames_and_warns_of_what_is_never_seen(cli, frames):
    seen = np.ones((48, 64), np.uint8)
    seen[:4] = 0
    cv2.imwrite("m.png", seen)
    for mask in ("m.png", saved("m.npy", seen)):
        report = cli.separate(saved("a.npy", frames), "--observed", mask, "--scale", 0.5)
        assert f"{2 * 32 * 3} rows of D (pixels times channels) are never" in report["warnings"][0]


def test_sample_ratio_hides_that_share(cli):
    cli.separate(saved("a.npy", np.random.default_rng(0).random((300, 40))), "--sample-ratio", 0.6)
    assert (parts()[1] != 0).mean() == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize(
    "options",
    [
        "--method fwt --lambda 0.1",
        "--lambda-l 0.1",
        "--method ialm --levels 3",
        "--method fwt --coarse adaptive",
        "--levels 0",
        "--levels two",
        "--tol 0",
        "--tol nan",
        "--lambda -1",
        "--lambda inf",
        "--sample-ratio 0",
        "--sample-ratio 1.5",
        "--step 0",
        "--start -1",
        "--start 5 --end 5",
        "--resize 10",
        "--resize 0x5",
        "--resize 8x8 --scale 2",
        "--memory-limit lots",
        "--outputs masks",
        "--format gif",
        "--window 1",
        "--threads 0",
        "--mask-threshold 300",
        "--mask-threshold 5 --outputs sparse",
        "--pattern *.png",
        "--variable x",
        "--no-such-flag",
        "--fps 0",
        "--seed -1",
        "--time-limit 0",
    ],
)
def test_wrong_usage(cli, frames, options):
    line = cli.refuses("separate", saved("a.npy", frames), *options.split(), status=2)
    assert any(word in line for word in options.split() if word.startswith("--"))
    assert os.listdir() == ["a.npy"]


@pytest.mark.parametrize("options", ["--refine", "--format mp4", "--outputs mask", "--gray"])
def test_a_matrix_has_no_pictures(cli, options):
    assert "2-D matrix" in cli.refuses(
        "separate", saved("a.npy", np.eye(5)), *options.split(), status=2
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.mp4", "does not exist"),
        ("file:a.npy", "does not exist"),
        ("empty.mp4", "is empty"),
        ("text.mp4", "not a video"),
        ("text.txt", "not a video"),
        ("text.npy", "damaged"),
        ("text.mat", "damaged"),
        ("text.png", "not a picture"),
        ("cut.npy", "damaged"),
        ("nothing", "holds no"),
        ("one", "single frame"),
        ("one/0.png", "single frame"),
        ("one.mkv", "single frame"),
        ("a.npy --start 11", "leave 1 of the 12"),
        ("a.npy --start 50", "leave 0 of the 12"),
        ("infinite.npy", "infinite"),
        ("channels_first.npy", "channels"),
        ("a.npy --observed channels_first.npy", "channels"),
        ("a.npy --observed short.npy", "5 frame(s)"),
        ("a.npy --observed zeros.npy", "nothing"),
        ("a.npy --resize 20000x20000", "over the limit"),
        ("a.npy --resize 17000x2 --format mp4", "H.264"),
        ("a.npy -o text.txt", "is a file"),
        ("a.npy -o text.txt/inside", "text.txt"),
    ],
)
def test_bad_input(cli, frames, arguments, words):
    Path("cut.npy").write_bytes(saved("a.npy", frames).read_bytes()[:5000])
    Path("empty.mp4").touch()
    for suffix in ("mp4", "txt", "npy", "mat", "png"):
        Path(f"text.{suffix}").write_text("not footage\n" * 300)
    Path("nothing").mkdir()
    write_folder("one", frames[:1])
    write_video("one.mkv", frames[:1])
    saved("infinite.npy", np.where(frames == frames.max(), np.inf, 1))
    saved("channels_first.npy", frames.transpose(0, 3, 1, 2))
    saved("short.npy", frames[:5])
    saved("zeros.npy", 0 * frames)
    before = set(os.listdir())
    assert words in cli.refuses("separate", *arguments.split())
    assert set(os.listdir()) == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_bars_show_on_a_terminal(cli, frames):
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run([*COMMAND, "separate", saved("a.npy", frames)], stderr=theirs, check=True)
    shown = os.read(ours, 1 << 16).decode()
    assert all(stage in shown for stage in ("reading", "solving", "writing"))


def test_a_run_says_which_rate_it_assumed(cli, frames):
    outcome = cli.ok("separate", saved("a.npy", frames), "--json")
    assert "25 frames a second are assumed" in outcome.err
    assert json.loads(outcome.out)["input"]["assumed_fps"] == 25
    assert "assumed" not in cli.ok("separate", "a.npy", "--fps", 3, "--overwrite").err
