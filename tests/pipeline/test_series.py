"""A trail camera's card, from its photos to its events."""

import csv
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import cv2
import numpy as np
import pytest

from mlrpca_cli.background.photos.relighting import light_on, states_of
from mlrpca_cli.frames import view
from tests.cards import NOON, card, photo
from tests.support import contents, f_measure, masks_of, rendered, texture

OUTPUTS = "--outputs", "mask,background,events,objects", "--format", "npy"


def table(name):
    return list(csv.DictReader(Path("out", name).read_text("utf-8-sig").splitlines()))


def events_of(report):
    return [(event["start"], event["end"]) for event in report["events"]]


@pytest.mark.parametrize("drift", [0, 1, 4])
def test_each_visit_is_an_event_and_the_other_photos_are_empty(cli, drift):
    truth, before = card(drift=drift), contents("card")
    report = cli.separate("card", *OUTPUTS)
    assert events_of(report) == [(4, 6), (6, 8), (16, 18)] and contents("card") == before
    assert f_measure(np.load("out/mask.npy"), truth) > 0.85 and not report["warnings"]
    assert {row["file"] for row in table("objects.csv")} == {
        f"IMG_{k:04}.JPG" for k in (4, 5, 6, 7, 16, 17)
    }


def test_events_have_the_camera_s_times_and_files_and_appearances_share_a_background(cli):
    card()
    report, first = cli.separate("card", *OUTPUTS), table("events.csv")[0]
    assert (float(first["start_seconds"]), float(first["end_seconds"])) == (36000, 36002)
    assert first["clock_time"] == "2024-06-01T22:00:00"
    assert (first["first_file"], first["last_file"]) == ("IMG_0004.JPG", "IMG_0005.JPG")
    assert "IMG_0004.JPG to IMG_0005.JPG" in Path("out/index.html").read_text("utf-8")
    day, night = (cv2.imread(f"out/{shot['background']}") for shot in report["shots"][:2])
    assert np.ptp(day, axis=2).mean() > 10 and np.ptp(night, axis=2).mean() < 2
    assert len(report["shots"]) > 4 and len({shot["background"] for shot in report["shots"]}) == 2
    (bar,) = report["clocks"]
    assert bar["width"] == 240 and 140 <= bar["y"] <= 144


def test_a_gap_that_is_asked_for_joins_visits_hours_apart(cli):
    card()
    report = cli.separate("card", *OUTPUTS, "--event-gap", "6:00:00")
    assert events_of(report) == [(4, 8), (16, 18)]


def test_a_card_in_several_windows_or_folders_gives_the_same_events(cli):
    card(bursts=28, visits=(3, 20))
    assert events_of(cli.separate("card", *OUTPUTS, "--window", 28)) == [(6, 8), (40, 42)]
    Path("more").mkdir()
    for file in sorted(Path("card").iterdir())[30:]:
        file.rename(Path("more", file.name))
    assert events_of(cli.separate("card", "more", "--join", *OUTPUTS)) == [(6, 8), (40, 42)]
    assert [row["first_file"] for row in table("events.csv")] == [
        "card/IMG_0006.JPG",
        "more/IMG_0040.JPG",
    ]


def test_large_photos_are_scanned_reduced_but_reported_in_their_own_pixels(cli, monkeypatch):
    card()
    monkeypatch.setattr(view, "FRAMES", replace(view.FRAMES, scan_pixels=10_000))
    report = cli.separate("card", "--outputs", "events,objects")
    assert (report["input"]["width"], report["parameters"]["scale"]) == (120, 0.5)
    first = table("objects.csv")[0]
    assert float(first["centre_x"]) == pytest.approx(74, abs=2) and "scale" in report["automatic"]
    assert cv2.imread("out/events/000001.jpg").shape == (160, 240, 3)
    again = cli.separate("card", "--config", "out/report.json", *OUTPUTS, into="whole")
    assert again["input"]["width"] == 240


def test_a_time_lapse_keeps_a_visit_of_several_photos_as_one_event(cli):
    for k in range(24):
        picture = texture(120, 160)[..., 0] // 2
        picture[50:80, 6 * k : 6 * k + 25] = (
            230 if 8 <= k < 12 else picture[50:80, 6 * k : 6 * k + 25]
        )
        photo(f"lapse/{k}.jpg", picture, NOON + timedelta(minutes=5 * k))
    (event,) = cli.separate("lapse", *OUTPUTS)["events"]
    assert list(event.values()) == [8, 12, 2400, 3600, "2024-06-01T12:40:00", "2024-06-01T12:55:00"]


def test_light_is_followed_up_to_an_object_and_not_into_it():
    scene = texture(120, 160).astype(np.float32)
    light = cv2.resize(np.float32([[0.6, 1], [1.1, 0.8]]), (160, 120))[..., None]
    frame = (scene + 16) * light - 16
    frame[30:90, 50:110] = 20
    assert np.abs(light_on(frame, scene) - light).mean() < 0.03


def test_another_photo_confirms_the_same_snow_and_not_another_animal():
    scene = texture(120, 160).astype(np.float32) / 2
    frame, other = scene.copy(), scene.copy()
    frame[10:40, 10:50] = other[10:40, 10:50] = 200
    frame[70:100, 80:120] = other[74:104, 92:132] = 200
    states, gains = states_of(frame, scene, [0.8 * (other + 16) - 16], [])
    assert states[10:40, 10:50].all() and not states[60:].any()
    assert gains[10:40, 10:50] == pytest.approx(1.25, abs=0.01)
    assert not states_of(frame, scene, [frame], [other])[0][60:].any()


@pytest.mark.parametrize("middle", [0.6, 1.3])
def test_a_hand_held_plate_has_the_usual_brightness(cli, middle):
    frames, _, background = rendered(frames=7, shake=6, size=(240, 160))
    gains = np.array([1, 0.85, 1.1, middle, 1, 0.95, 1.05])[:, None, None, None] * 0.75
    masks_of(cli, (frames * gains).astype(np.uint8))
    brightness = cv2.imread("out/background.png").mean() / (0.75 * background.mean())
    assert brightness == pytest.approx(1, abs=0.06)


def test_a_folder_with_one_photo_or_none_is_joined_on_the_same_clock(cli):
    card()
    for name in ("more", "next"):
        Path(name).mkdir()
    Path("card/IMG_0027.JPG").rename("more/IMG_0027.JPG")
    Path("card/IMG_0099.AVI").write_bytes(b"a clip")
    report = cli.separate("card", "more", "next", "--join", *OUTPUTS)
    assert events_of(report) == [(4, 6), (6, 8), (16, 18)]
    assert table("objects.csv")[0]["file"] == "card/IMG_0004.JPG"
    (warning,) = report["warnings"]
    assert "IMG_0099.AVI" in warning


def test_a_black_photo_does_not_hide_the_bar(cli):
    card()
    photo("card/IMG_0000.JPG", np.zeros((160, 240, 3), np.uint8), NOON)
    assert events_of(cli.separate("card", *OUTPUTS)) == [(4, 6), (6, 8), (16, 18)]


def test_the_only_burst_at_night_is_named_and_its_animal_is_found(cli):
    card()
    for file in sorted(Path("card").iterdir()):
        if file.stem[-4:] not in ("0004", "0005") and np.ptp(cv2.imread(file), axis=2).max() < 9:
            file.unlink()
    report = cli.separate("card", *OUTPUTS)
    assert table("events.csv")[0]["first_file"] == "IMG_0004.JPG"
    assert any("IMG_0004.JPG, IMG_0005.JPG" in warning for warning in report["warnings"])
