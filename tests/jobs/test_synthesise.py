"""`synth`."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.support import contents, parts, read_folder, read_video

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
