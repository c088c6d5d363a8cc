"""The table, the pictures, the page, the preview and what `scan` prints."""

import csv
from pathlib import Path
from urllib.parse import unquote

import cv2
import numpy as np
import pytest

import mlrpca_cli
from mlrpca_cli.output import shot_pictures
from tests.batch.test_page import NAME, Page
from tests.recordings import Recording, events_of
from tests.support import contents, write_folder, write_video

VISITS = [(10, 30), (70, 90)]


def table(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def frames():
    return Recording(1).visit(10, 30, pace=9).visit(70, 90, 60, pace=9).noisy().frames


@pytest.fixture
def clip(frames):
    made = "-metadata creation_time=2025-03-01T23:59:55Z"
    return write_video("a.mkv", frames, f"-c:v ffv1 -pix_fmt bgr0 {made}")


def test_scan_writes_and_prints_the_events(cli, clip, frames):
    printed = cli.ok("scan", clip, "-o", "out", "--crop", "0,20,128,76", "--scale", 0.75).err
    assert printed.splitlines()[-2:] == [
        "   1  0:01.0 to 0:03.0 (2025-03-01 23:59:56 UTC)  frames 10 to 29",
        "   2  0:07.0 to 0:09.0 (2025-03-02 00:00:02 UTC)  frames 70 to 89",
    ]
    _, second = table("out/events.csv")
    best, box = (
        int(second.pop("best_frame")),
        [int(second.pop(k)) for k in ("x", "y", "width", "height")],
    )
    assert list(second.values()) == [
        *("2", "70", "90", "7.0", "9.0", "2025-03-02T00:00:02+00:00"),
        *("1", "2", "events/000002.jpg", "", "", ""),
    ]
    assert box == pytest.approx([0, 60, 128, 24], abs=3) and 70 < best < 89
    drawn = np.abs(cv2.imread("out/events/000002.jpg")[..., ::-1] - frames[best].astype(int)).max(2)
    assert np.flatnonzero((drawn > 70).any(axis=1))[[0, -1]] == pytest.approx([57, 87], abs=3)
    assert {row["track"] for row in table("out/objects.csv")} == {"1", "2"}
    assert cli.ok("scan", clip, "-o", "none", "--start", 35, "--end", 65).err.endswith(
        "no events\n"
    )
    assert "No events" in Page("none/index.html").text and table("none/events.csv") == []


def test_the_page_keeps_names_as_text_and_its_links_move_with_it(cli, clip):
    cli.separate(clip.rename(f"{NAME}.mkv"), "--outputs", "events,clips")
    page = Page(Path("out").rename("moved") / "index.html")
    assert NAME in page.text and "0:07.0–0:09.0" in page.text and "script" not in page.tags
    files = {unquote(link.partition("#")[0]) for link in page.links} - {""}
    assert {"./events/000001.jpg", "./clips/000002.mkv", "./events.csv"} <= files
    assert all(Path("moved", file).is_file() for file in files) and "#e2" in page.links


def test_a_batch_s_page_shows_each_clip_s_events(cli, clip):
    cli.ok("batch", clip, "-o", "out", "-j", 1, "--outputs", "events")
    assert {"./a/index.html#e2", "./a/events/000002.jpg"} <= set(Page("out/index.html").links)
    assert table("out/summary.csv")[0]["events"] == "2"


@pytest.mark.parametrize("sampled", [(), ("--fit-frames", 16)], ids=["whole", "ranges"])
def test_the_preview_shows_every_event(cli, clip, monkeypatch, short_ranges, sampled):
    shown, real = [], shot_pictures.preview
    monkeypatch.setattr(
        shot_pictures, "preview", lambda own, *rest: shown.extend(own) or real(own, *rest)
    )
    cli.separate(clip, "--outputs", "objects,preview", *sampled)
    assert len(shown) == 5 and {moment.event for moment in shown} == {1, 2}
    assert all(m.mask.any() and int(m.number) in range(*VISITS[m.event - 1]) for m in shown)


@pytest.mark.parametrize(
    ("options", "events"),
    [
        (("--event-gap", 40), [(10, 90)]),
        (("--event-gap", "3.9s"), VISITS),
        (("--event-gap", "0:04"), [(10, 90)]),
        (("--min-event", "2s"), VISITS),
        (("--min-event", 21), []),
    ],
)
def test_lengths_are_frames_or_times(cli, clip, options, events):
    assert events_of(cli.separate(clip, "--outputs", "objects", *options)) == events


@pytest.mark.parametrize(
    "options",
    [
        ("--min-event", "1.5"),
        ("--event-gap", "-1s"),
        ("--clip-margin", 5),
        ("--min-event", 5, "--outputs", "background"),
    ],
)
def test_a_length_that_cannot_act_is_refused(cli, options):
    Path("a.mp4").touch()
    assert options[0] in cli.refuses("scan", "a.mp4", *options, status=2)


def test_overwriting_replaces_the_events_and_keeps_the_user_s_files(cli, clip):
    cli.separate(clip, "--outputs", "events,clips")
    theirs = {"clips/000007.mkv", "clips/000001.avi", "clips/000001.jpg", "events/mine.jpg"}
    theirs |= {"events/000001.mp4"}
    for name in theirs:
        Path("out", name).write_text("mine")
    cli.separate(clip, "--outputs", "events", "--end", 50)
    ours = {"events/000001.jpg", "events.csv", "index.html", "report.json"}
    assert set(contents("out")) == ours | theirs


def test_a_user_s_file_gives_way_to_a_new_one_of_its_name_and_is_kept(cli, clip):
    cli.separate(clip, "--outputs", "events", "--end", 50)
    for name in ("000002.jpg", "000002.jpg.kept"):
        Path("out/events", name).write_text(name)
    cli.separate(clip, "--outputs", "events")
    kept = {data for name, data in contents("out").items() if ".kept" in name}
    assert kept == {b"000002.jpg", b"000002.jpg.kept"}


def test_python_gives_the_tracks_and_a_folder_its_file_names(cli, frames):
    folder = write_folder("in", frames[:60], "=é,{:02d}.png")
    result = mlrpca_cli.separate(folder, "out", outputs="objects", fps=10)
    (track,), rows = result.tracks.values(), table("out/objects.csv")
    assert track["frame"].tolist() == [int(row["frame"]) for row in rows] == list(range(10, 30))
    assert rows[0]["file"] == "'=é,10.png" and track["y"].tolist() == [40] * 20
    with pytest.raises(mlrpca_cli.MlrpcaError, match="add objects"):
        _ = mlrpca_cli.separate(folder, "bare", outputs="background").tracks
