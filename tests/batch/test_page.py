"""A batch's index.html."""

import os
import re
from base64 import b64decode
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote_to_bytes

import cv2
import numpy as np

from tests.support import contents, saved, write_video

NAME = "<script>alert(1)<b> \"&amp;' #?%41 é"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text("utf-8"))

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
