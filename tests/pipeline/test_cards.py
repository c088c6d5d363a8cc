"""A card's photos sorted into occupied and empty ones, and listed in photos.csv."""

import csv
from datetime import timedelta
from pathlib import Path

import cv2
import numpy as np
import pytest

from benchmarks.cards import CARDS, scored, write_card
from mlrpca_cli.background.photos.timeline import Timeline
from tests.cards import NOON, card, photo
from tests.support import noisy_frames, texture, write_video


def rows():
    return list(csv.DictReader(Path("out/photos.csv").read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize("kind", ["snow", "flash", "all"])
def test_visitors_are_told_from_a_ground_that_changes(cli, kind):
    truth = write_card(Path("card"), CARDS[kind], seed=5)
    cli.ok("scan", "card", "-o", "out")
    figures = scored(Path("out/photos.csv"), [name for name in truth if truth[name].any()])
    assert figures["missed"] <= 0.1 * figures["occupied"]
    assert figures["false"] <= 0.25 * figures["empty"] and figures["AUC"] > 0.95


def test_visitors_outrank_litter_that_is_seen_only_once(cli):
    truth = write_card(Path("card"), CARDS["litter"], seed=5)
    cli.ok("scan", "card", "-o", "out")
    figures = scored(Path("out/photos.csv"), [name for name in truth if truth[name].any()])
    assert not figures["missed"] and figures["AUC"] > 0.95


def test_each_photo_is_listed_with_its_time_score_and_event(cli):
    card()
    Path("card/IMG_0010.JPG").write_text("cut off")
    Path("card/IMG_0027.JPG").rename("card/IMG_0027,=1+1.JPG")
    report = cli.separate("card", "--outputs", "events", "--skip-bad-frames")
    listed, events = rows(), {4: "1", 5: "1", 6: "2", 7: "2", 16: "3", 17: "3"}
    assert report["outputs"]["photos"] == "photos.csv"
    assert [row["event"] for row in listed] == [events.get(k, "") for k in range(28)]
    assert (listed[5]["file"], listed[5]["time"]) == ("IMG_0005.JPG", "2024-06-01T22:00:01")
    assert listed[27]["file"] == "IMG_0027,'=1+1.JPG" and listed.pop(10)["score"] == ""
    assert all((float(row["score"]) > 0.5) == bool(row["event"]) for row in listed)


def occupied():
    return [k for k, row in enumerate(rows()) if row["event"]]


@pytest.mark.parametrize("options", [("--roi", "wire.png"), ("--sample-ratio", 0.9)])
def test_a_tripwire_or_missing_entries_leave_the_visits_as_they_are(cli, options):
    card()
    wire = np.zeros((160, 240), np.uint8)
    wire[88:91] = 255
    cv2.imwrite("wire.png", wire)
    cli.ok("scan", "card", "-o", "out", *options)
    assert occupied() == [4, 5, 6, 7, 16, 17]


def test_photos_without_times_are_a_card_if_their_rate_says_so(cli):
    truth = write_card(Path("card"), CARDS["snow"], seed=5)
    for file in Path("card").iterdir():
        photo(file, cv2.imread(file, cv2.IMREAD_GRAYSCALE))
    cli.ok("scan", "card", "-o", "out", "--fps", 0.001)
    figures = scored(Path("out/photos.csv"), [name for name in truth if truth[name].any()])
    assert not figures["missed"] and figures["AUC"] > 0.95


@pytest.mark.parametrize("option", ["--no-cuts", "--no-refine", "--mask-threshold=20"])
def test_an_option_that_turns_the_timeline_off_is_named(cli, option):
    card(visits=(1,), bursts=4)
    warnings = cli.separate("card", "--outputs", "events", option)["warnings"]
    assert any(f"with {option.split('=')[0]}, photos are not compared" in x for x in warnings)


def test_a_time_lapse_finds_a_distant_animal(cli):
    generator = np.random.default_rng(0)
    for k in range(20):
        picture = 150 + texture(480, 640)[..., 0] / 16 + generator.normal(0, 1, (480, 640))
        picture[300:305, 200:208] -= 25 * (k == 12)
        photo(f"lapse/{k:02}.jpg", picture.astype(np.uint8), NOON + timedelta(minutes=10 * k))
    cli.ok("scan", "lapse", "-o", "out")
    assert [row["file"] for row in rows() if row["event"]] == ["12.jpg"]


def test_a_video_has_no_list_of_photos(cli):
    write_video("a.avi", noisy_frames(8))
    assert "photos" not in cli.separate("a.avi", "--outputs", "events")["outputs"]


def test_references_lie_beyond_an_animal_s_stay_and_mates_within_the_burst():
    times = np.array([0, 1, 600, 7200, 7201, 7202, 20_000])
    timeline = Timeline.of(times, np.eye(7), None)
    assert [list(mates) for mates in timeline.mates] == [[1], [0], [], [4], [3, 5], [4], []]
    assert all(
        np.abs(times[k] - t).min() > 1800 for t, k in zip(times, timeline.references, strict=True)
    )
    assert {2, 6} <= set(timeline.references[4]) and not timeline.time_lapse
    assert Timeline.of(np.arange(7) * 300.0, np.eye(7), None).time_lapse
