"""`compare` on a data set's tree, and with refinement."""

import csv
import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
from sklearn.metrics import confusion_matrix, precision_recall_fscore_support

from mlrpca_cli.batch import run as batch_run
from mlrpca_cli.batch.discovery import find_scenes
from mlrpca_cli.reports import comparison
from tests.support import contents, noisy_frames, read_video, saved, write_folder

SEVEN = ["recall", "specificity", "fpr", "fnr", "pwc", "precision", "f_measure"]
ONE = ["--methods", "ml-ialm"]
FIRST = 950
"""The number of a scene's first frame."""


@pytest.fixture
def here(monkeypatch):
    """Tasks run in this process, which saves starting a worker."""
    monkeypatch.setattr(batch_run, "run_locally", lambda tasks, _: (task.run() for task in tasks))


def scene(folder, seed=0):
    """Write a scene, and return its labels. A tenth are random, so that no score is perfect."""
    frames, random = noisy_frames(12, seed=seed), np.random.default_rng(seed)
    labels = (frames[..., 2] > 200).astype(np.uint8) * 255
    changed = random.random(labels.shape) < 0.1 * (1 + seed)
    labels[changed] = random.choice([0, 50, 85, 170, 255], changed.sum())
    for name, pictures in (("input/in", frames[..., ::-1]), ("groundtruth/gt", labels)):
        Path(folder, name).parent.mkdir(parents=True)
        for number, picture in enumerate(pictures, FIRST):
            cv2.imwrite(f"{folder}/{name}{number:06}.png", picture)
    return labels


def table(folder="out"):
    with Path(folder, "comparison.csv").open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def measures(found, labels):
    scored = np.isin(labels, [0, 50, 255])
    true, found = labels[scored] == 255, found[scored]
    (specificity, fpr), (fnr, _) = confusion_matrix(true, found, normalize="true")
    precision, recall, f, _ = precision_recall_fscore_support(true, found, average="binary")
    return [recall, specificity, fpr, fnr, 100 * np.mean(true != found), precision, f]


def test_the_measures_and_their_means(cli):
    names = ["day/a", "day/b", "night/a"]
    labels = {name: scene(f"set/{name}", seed) for seed, name in enumerate(names)}
    region = np.full_like(labels["day/b"][0], 255)
    region[:, :20] = 0
    cv2.imwrite("set/day/b/ROI.bmp", region)
    Path("set/day/b/temporalROI.txt").write_text(f"{FIRST + 2} {FIRST + 9}\r\n", "utf-8-sig")
    labels["day/b"][:, :, :20] = labels["day/b"][:2] = labels["day/b"][10:] = 85
    cv2.imwrite("set/night/a/ROI.bmp", region[:, 8:])
    Path("set/night/a/temporalROI.txt").write_text("900 1570")

    outcome = cli.ok("compare", "set", "--jobs", 1)
    assert "without refinement" in outcome.err and "night/a/ROI.bmp is" in outcome.err
    out = Path("set_comparison")
    rows, methods = table(out), ["ialm", "ml-ialm", "fwt", "ml-fwt"]
    keys = [(f"{row['category']}/{row['scene']}", row["method"]) for row in rows]
    assert keys == [(name, method) for name in names for method in methods]
    true = {}
    for row, (name, method) in zip(rows, keys, strict=True):
        found = read_video(out / name / method / "mask.mkv")[0][..., 0] > 127
        report = json.loads((out / name / method / "report.json").read_text())
        others = ["rank", "feasibility_gap", "time_seconds"]
        true[name, method] = [*measures(found, labels[name]), *(report[key] for key in others)]
        assert [float(row[key]) for key in SEVEN + others] == pytest.approx(true[name, method])
        assert report["method"] == method and not report["parameters"]["refine"]

    weights = {"day": [0.5, 0.5, 0], "night": [0, 0, 1], "Overall": [0.25, 0.25, 0.5]}
    expected = [(c, method) for c in weights for method in methods]
    for text, between in (
        ((out / "comparison.md").read_text().replace("*", ""), "|"),
        ((out / "comparison.tex").read_text().replace(r"\textbf{Overall}", "Overall"), "&"),
        (outcome.out, None),
    ):
        lines = [[x.strip() for x in s.strip("|\\").split(between)] for s in text.splitlines()]
        lines = [line for line in lines if line[0] in weights]
        assert [tuple(line[:2]) for line in lines] == expected
        for category, method, _, *shown in lines:
            mean = np.dot(weights[category], [true[name, method] for name in names])
            assert list(map(float, shown[:7])) == pytest.approx(mean[:7], abs=5.1e-5)
            assert list(map(float, shown[7:])) == pytest.approx(mean[7:], rel=0.051, abs=0.0051)


def test_a_broken_scene_is_a_failed_row_and_a_rerun_does_only_what_is_needed(cli, here):
    for name in ("good", "empty", "unlabelled", "period", "early", "picture"):
        scene(f"set/c/{name}")
    for file in Path("set/c/empty/input").iterdir():
        file.unlink()
    shutil.rmtree("set/c/unlabelled/groundtruth")
    Path("set/c/period/temporalROI.txt").write_text("960")
    Path("set/c/early/temporalROI.txt").write_text("1 12")
    Path(f"set/c/picture/input/in000{FIRST + 3}.png").write_text("no picture")
    Path("set/c/gone.1").symlink_to("nowhere")
    command = ["compare", "set", "-o", "out", *ONE]
    assert cli(*command).status == 1
    rows = {row["scene"]: row for row in table()}
    good = rows.pop("good")
    causes = {"empty": "input", "gone.1": "no groundtruth", "unlabelled": "no groundtruth"}
    causes |= {"period": "holds '960'", "early": "masks 1 to 12", "picture": "in000953.png"}
    assert rows.keys() == causes.keys() and good["status"] == "done"
    for name, row in rows.items():
        assert (row["status"], row["f_measure"]) == ("failed", "") and causes[name] in row["error"]
    text = Path("out/comparison.md").read_text()
    assert text.count("| 1 of 7 |") == text.count(f"{float(good['f_measure']):.4f}") == 2

    before = contents("out/c/good")
    for name in ("empty", "unlabelled", "picture"):
        shutil.rmtree(f"set/c/{name}")
    for name in ("gone.1", "period/temporalROI.txt", "early/temporalROI.txt"):
        Path("set/c", name).unlink()
    assert cli.json(*command)["counts"] == {"done": 1, "skipped": 2, "failed": 0}
    assert contents("out/c/good") == before and table()[1] == good | {"status": "skipped"}
    assert cli.json(*command, "--overwrite")["counts"]["done"] == 3
    assert cli.json(*command, "--levels", "2,3")["counts"]["done"] == 6
    assert [row["levels"] for row in table()] == ["2", "3"] * 3


@pytest.mark.parametrize("source", ["set", "set/a"])
def test_refine_compares_what_separate_delivers(cli, here, source):
    scene("set/a")
    outcome = cli.ok("compare", source, "-o", "side", *ONE, "--refine")
    assert "with refinement" in outcome.err
    assert all("with refinement" in Path(f"side/comparison.{x}").read_text() for x in ("md", "tex"))
    (row,) = table("side")
    report = cli.separate("set/a", "--format", "png")
    scores = cli.json("evaluate", "out", "--masks", "set/a")
    assert [float(row[key]) for key in SEVEN] == [scores[key] for key in SEVEN]
    assert (row["refine"], float(row["feasibility_gap"])) == ("True", report["feasibility_gap"])


def test_plain_runs_are_those_of_a_single_clip(cli, here):
    scene("set/a")
    (alone,), (row,) = (cli.json("compare", path, *ONE)["runs"] for path in ("set/a", "set"))
    keys = [*SEVEN, "rank", "objective"]
    assert [row[key] for key in keys] == pytest.approx([alone[key] for key in keys])


def test_finding_nothing_counts_against_a_method(cli, here):
    scene("set/a")
    overall = cli.json("compare", "set", *ONE, "--mask-threshold", 255)["means"][-1]
    assert (overall["recall"], overall["precision"], overall["f_measure"]) == (0, 0, 0)


def test_names_stay_text_in_all_three_tables(cli, here):
    scene("set/=a|b_*&<i>/007")
    Path("set/=a|b_*&<i>/50%_[x]/input").mkdir(parents=True)
    assert cli("compare", "set", "-o", "out", *ONE).status == 1
    assert (table()[0]["category"], table()[0]["scene"]) == ("'=a|b_*&<i>", "'007")
    markdown, latex = (Path(f"out/comparison.{x}").read_text() for x in ("md", "tex"))
    assert r"| =a\|b\_\*&amp;&lt;i&gt; | ml-ialm |" in markdown and r"50%\_\[x\]" in markdown
    assert r"=a\textbar{}b\_{*}\&\textless{}i\textgreater{} & ml-ialm &" in latex
    assert r"50\%\_{[}x{]}" in latex


def test_a_category_named_overall_is_only_a_category():
    blank = dict.fromkeys(comparison.COLUMNS) | {"status": "done"}
    rows = [blank | {"category": name, "fpr": x} for name, x in (("Overall", 0.25), ("b", 0.75))]
    assert [mean["fpr"] for mean in comparison.means(rows)] == [0.25, 0.75, 0.5]


def test_what_is_a_tree(frames):
    for folder in (
        "set/c/a/groundtruth",
        "set/__MACOSX/c/a/input",
        "set/results/c",
        "clip/a/input",
    ):
        Path(folder).mkdir(parents=True)
    Path("set/c/loop").symlink_to(Path("set").absolute())
    write_folder("clip", frames)
    write_folder("set", frames[:2])
    assert find_scenes(Path("set")) == [Path("set/c/a")]
    assert not any(find_scenes(Path(x)) for x in ("set/c/a", "clip", "clip/0.png", "absent"))


def test_what_is_refused_and_what_is_kept(cli, here):
    scene("set/a")
    assert "own ground truth" in cli.refuses("compare", "set", "--masks", "set/a", status=2)
    assert "in turn" in cli.refuses("compare", "set/a", "--jobs", 2, status=2)
    assert "matrix" in cli.refuses("compare", saved("d.npy", np.eye(9)), "--refine", status=2)
    assert "absent" in cli.refuses("compare", "set/a", "--refine", "--masks", "absent")
    assert "is the input" in cli.refuses("compare", "set", "-o", "set")
    cli.ok("compare", "set/a", "-o", "out", *ONE)
    assert "--overwrite" in cli.refuses("compare", "set", "-o", "out")
    Path("out/comparison.tex").write_text("mine")
    assert "in the way" in cli.refuses("compare", "set", "-o", "out", "--overwrite")
    Path("out/comparison.tex").rename("out/mine.tex")
    cli.ok("compare", "set", "-o", "out", *ONE, "--overwrite")
    assert Path("out/mine.tex").exists() and not Path("out/comparison.png").exists()


def test_the_caption_says_where_levels_were_reduced(cli, here):
    scene("set/day/a")
    for levels, reduced in (2, False), (9, True):
        cli.ok("compare", "set", *ONE, "--levels", levels, "-o", "out", "--overwrite")
        assert ("too few frames: a." in Path("out/comparison.md").read_text()) == reduced


def test_a_single_scene_says_that_it_is_scored_whole(cli):
    scene("a")
    assert "scored whole" not in cli.ok("compare", "a", *ONE, "--jobs", 1).err
    Path("a/temporalROI.txt").write_text(f"{FIRST} {FIRST + 3}")
    assert "scored whole" in cli.ok("compare", "a", *ONE, "--overwrite").err
