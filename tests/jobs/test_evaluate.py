"""`evaluate`, against counts made by hand."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.support import noisy_frames, saved, write_folder


def test_the_scores(cli):
    cli.separate(saved("a.npy", np.full((2, 2, 5), 100, np.uint8)))
    found = np.zeros((2, 2, 5), np.uint8)
    found[0, 0] = found[1, 0, :2] = 255
    np.save("out/mask.npy", found)
    labels = np.tile(np.uint8([255, 0, 50, 85, 170]), (2, 2, 1))
    truth = np.full((2, 5), 100, np.uint8)
    truth[0, :2] = 130, 80
    cv2.imwrite("b.png", truth)
    arguments = ["evaluate", "out", "--masks", write_folder("gt", labels), "--background", "b.png"]
    scores = cli.json(*arguments)
    counts = [scores[f"{a}_{b}"] for b in ("positives", "negatives") for a in ("true", "false")]
    assert counts == [2, 3, 5, 2]
    assert (scores["precision"], scores["recall"], scores["f_measure"]) == (2 / 5, 2 / 4, 4 / 9)
    assert (scores["age"], scores["peps"]) == (5, 0.1)
    assert scores["psnr"] == pytest.approx(10 * np.log10(255**2 / 130))
    for other in (labels.astype(np.int64), labels * np.uint16(257)):
        assert cli.json("evaluate", "out", "--masks", saved("gt.npy", other))["f_measure"] == 4 / 9
    assert "0.4444" in cli.ok(*arguments).out


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--start 3 --end 23 --step 2",
        "--resize 201x151",
        "--format png --scale 0.5",
        "--format mkv",
    ],
)
def test_frames_stay_paired_with_their_truth(cli, options):
    frames = noisy_frames(26).repeat(3, axis=1).repeat(3, axis=2)
    write_folder("gt", (frames[..., 2] > 200).astype(np.uint8) * 255, "gt{}.png")
    folder = write_folder("a", frames)
    (folder / "5.png").write_bytes(b"bad")
    report = cli.separate(folder, "--skip-bad-frames", *options.split())
    scores = cli.json("evaluate", "out", "--masks", "gt")
    assert scores["frames"] == report["input"]["frames"]
    assert scores["f_measure"] > 0.88  # one frame off, it would be under 0.7


def test_what_cannot_be_scored(cli, frames):
    cli.separate(saved("a.npy", frames), "--outputs", "mask")
    assert "--masks" in cli.refuses("evaluate", "out", status=2)
    few = saved("few.npy", 0 * frames[:5])
    assert "5 mask(s)" in cli.refuses("evaluate", "out", "--masks", few)
    odd = write_folder("odd", 0 * frames + 7)
    assert "the label 7" in cli.refuses("evaluate", "out", "--masks", odd)
    tall = write_folder("tall", 0 * frames.swapaxes(1, 2))
    assert "48x64" in cli.refuses("evaluate", "out", "--masks", tall)
    footage = write_folder("footage", frames, "{}.jpg")
    assert "black and white" in cli.refuses("evaluate", "out", "--masks", footage)
    assert "--outputs" in cli.refuses("evaluate", "out", "--background", odd / "0.png")
    assert "report.json" in cli.refuses("evaluate", Path(), "--masks", odd)


@pytest.mark.parametrize(
    ("margin", "band", "score"), [(1, 0, 1), (2, 0, 0), (2, 2, 1), (4, 2, 0.5)]
)
def test_the_boundary_score_allows_one_pixel(cli, margin, band, score):
    cli.separate(saved("a.npy", np.full((2, 60, 60), 100, np.uint8)))
    found, labels = np.zeros((2, 2, 60, 60), np.uint8)
    found[:, :, : 40 + margin], labels[:, :, : 40 + band], labels[:, :, :40] = 255, 170, 255
    np.save("out/mask.npy", found)
    scores = cli.json("evaluate", "out", "--masks", saved("gt.npy", labels))
    assert scores["f_measure"] > 0.97
    assert scores["boundary_f_measure"] == pytest.approx(score)


@pytest.mark.parametrize("scale", [1, 0.5])
def test_what_is_transparent_in_a_true_background_is_not_scored(cli, scale):
    cli.separate(saved("a.npy", np.full((2, 8, 12), 100, np.uint8)), "--scale", scale)
    truth = np.full((8, 12, 4), (103, 103, 103, 255), np.uint8)
    truth[:, 5:] = 0
    cv2.imwrite("b.png", truth)
    scores = cli.json("evaluate", "out", "--background", "b.png")
    assert (scores["age"], scores["peps"]) == (pytest.approx(3), 0)
    cv2.imwrite("b.png", 0 * truth)
    assert "transparent" in cli.refuses("evaluate", "out", "--background", "b.png")
