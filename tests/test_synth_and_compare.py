"""`synth`, and `compare` on what it makes."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

from mlrpca_cli import decompose
from mlrpca_cli.pipeline import comparison
from tests.support import contents, error, parts, read_folder, read_video

SMALL = ["--size", "96x72", "--frames", 24]


def test_a_matrix_is_as_in_the_paper(cli):
    cli.ok(
        "synth", "-o", "d.npy", "--rows", 500, "--rank", 4, "--corruption", 0.1, "--missing", 0.25
    )
    d, (low_rank, sparse) = np.load("d.npy"), parts("d_truth")
    seen = ~np.isnan(d)
    assert d.shape == (500, 100) and seen.mean() == pytest.approx(0.75, abs=0.01)
    assert np.allclose(np.linalg.svd(low_rank)[1][:5], [1, 1 / 4, 1 / 9, 1 / 16, 0])
    assert (sparse[seen] != 0).mean() == pytest.approx(0.1, abs=0.01)
    assert np.array_equal(d[seen], (low_rank + sparse)[seen])


def test_a_scene_matches_its_truth_and_repeats(cli):
    for path in ("a", "b", "c.mkv"):
        cli.ok("synth", "-o", path, *SMALL, "--noise", 3)
    assert contents("a") == contents("b")
    frames, labels = read_folder("a/input"), read_folder("a/groundtruth")
    assert np.array_equal(read_video("c.mkv")[0], frames)
    assert np.array_equal(read_video("c_truth/masks.mkv")[0][..., 0], labels)
    change = np.abs(frames - cv2.imread("a/background.png")[..., ::-1].astype(float))
    assert np.median(change[labels == 0]) == 2 and change[labels == 255].mean() > 40


def test_synth_replaces_only_its_own_work(cli):
    Path("mine.mp4").write_text("precious")
    assert "not made by synth" in cli.refuses("synth", "-o", "mine.mp4", "--overwrite")
    cli.ok("synth", "-o", "a", *SMALL)
    assert "--overwrite" in cli.refuses("synth", "-o", "a")
    Path("a/input/notes.txt").write_text("precious")
    cli.ok("synth", "-o", "a", "--frames", 2, "--overwrite")
    assert contents("a/input").keys() == {"000000.png", "000001.png", "notes.txt"}
    cli.ok("synth", "-o", "b.mp4", *SMALL)
    before = contents("b_truth")
    assert "b_truth" in cli.refuses("synth", "-o", "b.npy", "--overwrite")
    Path("b.mp4").write_text("precious")
    assert "not made by synth" in cli.refuses("synth", "-o", "b.mp4", "--overwrite")
    assert contents("b_truth") == before


@pytest.mark.parametrize(
    "options",
    ["a.gif", "a.mp4 --rank 3", "a.npy --flicker", "a.mp4 --size 5x5", "a.npy --rank 500"],
)
def test_wrong_usage_of_synth(cli, options):
    cli.refuses("synth", "-o", *options.split(), status=2)
    assert not contents(".")


def test_compare_on_a_matrix(cli):
    cli.ok("synth", "-o", "d.npy", "--rows", 300, "--frames", 64)
    table = cli.ok("compare", "d.npy", "-o", "out", "--levels", "2,3", "--lambda", 0.06).out
    runs = json.loads(Path("out/comparison.json").read_text())["runs"]
    assert [(run["method"], run["levels"]) for run in runs] == [
        ("ialm", 1),
        ("ml-ialm", 2),
        ("ml-ialm", 3),
        ("fwt", 1),
        ("ml-fwt", 2),
        ("ml-fwt", 3),
    ]
    assert len(table.splitlines()) == 7 and "error(L)" in table
    alone = decompose(np.load("d.npy"), levels=3, lambda_=0.06)
    assert runs[2]["objective"] == pytest.approx(alone.objective)
    assert runs[2]["low_rank_error"] == pytest.approx(error(alone.low_rank, parts("d_truth")[0]))
    assert runs[0]["history"][0]["low_rank_error"] > 0.1 > 1e-5 > runs[0]["low_rank_error"]
    assert all(cv2.imread(f"out/{name}.png").std() > 10 for name in ("comparison", "convergence"))
    assert "--overwrite" in cli.refuses("compare", "d.npy", "-o", "out")


def test_compare_scores_a_scene_as_evaluate_does(cli):
    cli.ok("synth", "-o", "a", *SMALL)
    (run,) = cli.json("compare", "a", "-o", "side", "--methods", "ml-ialm")["runs"]
    cli.separate("a", "--no-refine", "--format", "png")
    scores = cli.json("evaluate", "out", "--masks", "a", "--background", "a/background.png")
    assert (run["f_measure"], run["age"]) == (scores["f_measure"], scores["age"])


def test_compare_for_equal_time_and_without_matplotlib(cli, monkeypatch):
    monkeypatch.setattr(comparison, "find_spec", lambda _: None)
    cli.ok("synth", "-o", "d.npy", "--rows", 100)
    outcome = cli.ok("compare", "d.npy", "-o", "out", "--time-limit", 1e-9, "--json")
    assert {run["stop_reason"] for run in json.loads(outcome.out)["runs"]} == {"time_limit"}
    assert "'plot' extra" in outcome.err and not Path("out/convergence.png").exists()
    cli.refuses("compare", "d.npy", "-o", "x", "--methods", "fwt", "--levels", 2, status=2)
