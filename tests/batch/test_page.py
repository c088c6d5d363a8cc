"""A batch's index.html."""

import os
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote_to_bytes

from tests.support import write_video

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
