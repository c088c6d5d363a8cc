"""A batch's index.html."""

import os
import re
from base64 import b64decode
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote_to_bytes

import cv2
import numpy as np
import pytest

from mlrpca_cli.reports.markup import SCRIPT, period_text
from tests.cards import card
from tests.support import contents, saved, write_video

NAME = "<script>alert(1)<b> \"&amp;' #?%41 é"


class Page(HTMLParser):
    """A page's tags, links and text, but for its own script."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        own = f"<script>{SCRIPT.read_text('utf-8')}</script>"
        self.feed(Path(path).read_text("utf-8").replace(own, "", 1))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_shows_every_clip_and_keeps_names_as_text(cli, frames):
    Path("in").mkdir()
    write_video(f"in/{NAME}.mkv", frames[:, :47])
    Path("in/<i>broken.mp4").write_text("not a video")
    batch = "batch", "in", "-o", "out", "-j", 1
    assert cli(*batch, "-q").status == 1
    page = Page("out/index.html")
    assert {"img", "video", "svg"} <= page.tags and not {"script", "b", "i"} & page.tags
    for text in (NAME, "<i>broken.mp4 is not a video", "needs even sides", "with events (1)"):
        assert text in page.text
    files = [Path("out", os.fsdecode(unquote_to_bytes(link))) for link in page.links]
    assert all(file.exists() for file in files) and Path("out", NAME, "mask.mp4") in files
    assert not any(set("#?:") & set(link) for link in page.links)

    Path("out/index.html").write_text("mine")
    assert "left alone" in cli(*batch).err and Path("out/index.html").read_text() == "mine"


def test_a_clip_s_page_leads_back_only_where_there_is_a_batch_s_page(cli, frames):
    def back():
        return [link for link in Page("out/a/index.html").links if link.startswith("..")]

    options = saved("a.npy", frames), "--outputs", "events,clips"
    cli.ok("separate", *options, "-o", "out/a")
    assert back() == []
    for _ in range(2):
        assert cli.json("batch", *options, "-o", "out")["counts"]["skipped"] == 1
        assert back() == ["../index.html#./a"]
    assert all(Path("out", x.partition("#")[0]).is_file() for x in Page("out/index.html").links)
    Path("out/index.html").write_text("mine")
    cli.ok("batch", *options, "-o", "out")
    assert back() == []


def test_photos_go_by_their_dates(cli):
    card(visits=(1, 4), bursts=7)
    printed = cli.ok("scan", "card", "-o", "out/card").err
    assert "2024-06-02 08:00:00 to 08:00:01  frames 8 to 9" in printed
    cli.ok("batch", "card", "-o", "out", "--outputs", "events,objects,preview,background")
    batch, own = Page("out/index.html").text, Page("out/card/index.html").text
    for text in batch, own:
        assert "2024-06-01 17:00:00–17:00:01" in text and not re.search(r":\d\d\.\d", text)
    assert "2024-06-01 12:00" in own and "2024-06-02 18:00" in own  # the timeline's ends


@pytest.mark.parametrize(
    ("first", "last", "words"),
    [
        ("2024-06-01T12:00:00", "2024-06-01T12:00:00", "2024-06-01 12:00:00"),
        ("2024-06-01T23:59:59", "2024-06-02T00:00:01", "2024-06-01 23:59:59–2024-06-02 00:00:01"),
        ("2024-06-01T12:00:00+00:00", "", "0:01.0–0:03.0 (2024-06-01 12:00:00 UTC)"),
        ("", "2024-06-01T12:00:00", "0:01.0–0:03.0"),
    ],
)
def test_a_period_has_the_dates_that_are_known(first, last, words):
    event = {"start_seconds": 1, "end_seconds": 3, "clock_time": first, "last_clock_time": last}
    assert period_text({key: value for key, value in event.items() if value}) == words


def test_a_twelve_bit_plate_is_not_black(cli, frames):
    cli.ok("batch", saved("a.npy", frames * np.uint16(16)), "-o", "out", "-j", 1)
    (data,) = (link for link in Page("out/index.html").links if link.startswith("data:"))
    shown = cv2.imdecode(np.frombuffer(b64decode(data.split(",")[1]), np.uint8), cv2.IMREAD_COLOR)
    assert abs(shown.mean() - np.median(frames, axis=0).mean()) < 3


def test_a_brief_event_shows_and_its_times_take_it_whole(cli):
    frames = np.random.default_rng(0).integers(100, 104, (700, 24, 32), np.uint8)
    frames[302:305, 8:16, 8:16] = 250
    cli.ok("batch", saved("a.npy", frames), "-o", "out", "-j", 1)
    text = Page("out/index.html").text
    assert "active<1%" in text and re.findall(r"0:[\d.]+", text) == ["0:12.0", "0:12.2"]


def test_a_mistyped_region_leaves_the_earlier_batch_as_it_is(cli, frames):
    batch = "batch", saved("a.npy", frames), "-o", "out", "-j", 1
    cli.ok(*batch)
    before = contents("out")
    assert "typo.png" in cli.refuses(*batch, "--roi", "typo.png")
    assert contents("out") == before
