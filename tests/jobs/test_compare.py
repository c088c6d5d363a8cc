"""`compare`."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

from mlrpca_cli import decompose
from mlrpca_cli.jobs import compare
from tests.support import error, parts

SMALL = ["--size", "96x72", "--frames", 24]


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


def test_each_problem_has_its_own_column_of_objectives(cli):
    cli.ok("synth", "-o", "d.npy", "--rows", 100)
    outcome = cli.ok("compare", "d.npy", "--methods", "ialm,fwt")
    ialm, fwt = json.loads(Path("d_comparison/comparison.json").read_text())["runs"]
    header, *lines = outcome.out.splitlines()
    assert "PCP objective  FW-T objective" in header
    first, second = (line.split()[3:5] for line in lines)
    assert first[1] == second[0] == "-"
    objectives = pytest.approx([ialm["objective"], fwt["objective"]], rel=1e-3)
    assert [float(first[0]), float(second[1])] == objectives
    assert "cannot be compared" in outcome.err and "without refinement" in outcome.err


def test_compare_scores_a_scene_as_evaluate_does(cli):
    cli.ok("synth", "-o", "a", *SMALL)
    (run,) = cli.json("compare", "a", "-o", "side", "--methods", "ml-ialm")["runs"]
    cli.separate("a", "--no-refine", "--format", "png")
    scores = cli.json("evaluate", "out", "--masks", "a", "--background", "a/background.png")
    assert (run["f_measure"], run["age"]) == (scores["f_measure"], scores["age"])


def test_compare_for_equal_time_and_without_matplotlib(cli, monkeypatch):
    monkeypatch.setattr(compare, "find_spec", lambda _: None)
    cli.ok("synth", "-o", "d.npy", "--rows", 100)
    outcome = cli.ok("compare", "d.npy", "-o", "out", "--time-limit", 1e-9, "--json")
    assert {run["stop_reason"] for run in json.loads(outcome.out)["runs"]} == {"time_limit"}
    assert "'plot' extra" in outcome.err and not Path("out/convergence.png").exists()
    cli.refuses("compare", "d.npy", "-o", "x", "--methods", "fwt", "--levels", 2, status=2)
