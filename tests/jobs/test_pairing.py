"""True masks for only some frames."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.jobs.pairing import numbering
from tests.support import noisy_frames, saved, write_folder

FRAMES = noisy_frames(12)
TRUE = (FRAMES[..., 2] > 200).astype(np.uint8) * 255


def write(folder, pictures):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, picture in pictures.items():
        cv2.imwrite(f"{folder}/{name}.png", picture)
    return folder


def scene(names, masks):
    write("set/a/input", dict(zip(names, FRAMES[..., ::-1], strict=True)))
    return write("set/a/groundtruth", {name: TRUE[j] for name, j in masks.items()})


def check(scores, frames):
    assert scores["frames"] == frames and scores["f_measure"] > 0.9  # a frame off gives 0.67


@pytest.mark.parametrize(
    ("names", "masks"),
    [
        ([f"{j + 1:04}" for j in range(12)], {"0001": 0, "0010": 9}),
        ([f"cam2_in{950 + 3 * j}" for j in range(12)], {"gt000956": 2, "gt000983": 11}),
        ([f"{j * j}" for j in range(12)], {"b_4": 2, "a_49": 7}),
    ],
)
def test_masks_go_with_the_frame_of_the_same_number(cli, names, masks):
    truth = scene(names, masks)
    assert cli.json("batch", "set", "-o", "all")["clips"][0]["f_measure"] > 0.9
    side = cli.json("compare", "set/a", "-o", "side", "--methods", "ml-ialm")
    assert side["runs"][0]["f_measure"] > 0.9
    cli.separate("set/a")
    shutil.rmtree("set/a/input")
    check(cli.json("evaluate", "out", "--masks", truth), 2)


def test_only_the_frames_that_were_taken_are_scored(cli):
    truth = scene(range(1, 13), {2: 1, 5: 4, 6: 5})
    cli.separate("set/a", "--start", 3, "--step", 2)
    check(cli.json("evaluate", "out", "--masks", truth), 1)
    cli.separate("set/a", "--start", 6)
    assert "none of the 6 frames" in cli.refuses("evaluate", "out", "--masks", truth)


def test_a_report_without_the_numbers_is_paired_through_its_input(cli):
    truth = scene(range(1, 13), {2: 1, 5: 4})
    report = cli.separate("set/a")
    del report["input"]["name_numbers"]
    Path("out/report.json").write_text(json.dumps(report))
    check(cli.json("evaluate", "out", "--masks", truth), 2)
    shutil.rmtree("set/a/input")
    assert "from 0 or from 1" in cli.refuses("evaluate", "out", "--masks", truth)


def test_frames_without_names_count_from_the_only_start_that_fits(cli):
    cli.separate(saved("a.npy", FRAMES))
    for folder, masks in {"zero": {0: 0, 7: 7}, "one": {8: 7, 12: 11}}.items():
        write(folder, {name: TRUE[j] for name, j in masks.items()})
        check(cli.json("evaluate", "out", "--masks", folder), 2)
    write("either", {4: TRUE[3], 8: TRUE[7]})
    assert "--first-frame" in cli.refuses("evaluate", "out", "--masks", "either")
    check(cli.json("evaluate", "out", "--masks", "either", "--first-frame", 1), 2)


@pytest.mark.parametrize(
    ("names", "masks", "cause"),
    [
        (range(12), {"a3": 3, "b003": 3}, "both end in the number 3"),
        (range(12), {"3": 3, "roi": 3}, "roi.png has no frame number"),
        (range(12), {"3": 3, "12": 11}, "12.png belongs to no frame"),
        ([f"{j}_cam1" for j in range(12)], {"1": 1}, "no distinct numbers"),
    ],
)
def test_ambiguous_numbering_is_refused(cli, names, masks, cause):
    truth = scene(names, masks)
    (row,) = cli.json("batch", "set", "-o", "all")["clips"]
    assert row["f_measure"] is None and cause in row["warnings"][-1]
    assert cause in cli.refuses("evaluate", "all/" + row["clip"], "--masks", truth)


def test_a_mask_for_every_frame_is_paired_in_order_whatever_its_number(cli):
    cli.separate(write("a", dict(enumerate(FRAMES[..., ::-1], start=1))))
    check(cli.json("evaluate", "out", "--masks", write_folder("gt", TRUE)), 12)


@given(st.lists(st.integers(0, 30), min_size=1, unique=True))
def test_the_stored_ranges_give_the_numbers_back(numbers):
    runs = numbering(SimpleNamespace(files=[Path(f"f{n}.png") for n in numbers]))
    assert [number for run in runs for number in range(*run)] == numbers
