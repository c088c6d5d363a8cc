"""A batch's page and its clips' pages, opened from their files in Chromium."""

import shutil

import cv2
import numpy as np
import pytest

from mlrpca_cli.cli.main import run
from tests.batch.test_page import NAME
from tests.recordings import Recording
from tests.support import write_video

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on the PATH")

BUSY = f"north/{NAME}"
PHONE = {"width": 390, "height": 700}
UNCOVERED = """(element) => {
    const {left, right, top, bottom} = element.getBoundingClientRect();
    return [[left + 1, top + 1], [right - 1, bottom - 1]].every(
        ([x, y]) => element.contains(document.elementFromPoint(x, y)));
}"""


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    """The page of a batch that has been moved. `BUSY` has five visits, the second from 4 to 5
    seconds, and one key frame. No browser decodes the video of `lossless`."""
    folder, busy = tmp_path_factory.mktemp("batch"), Recording(1.3)
    for start in range(10, 150, 30):
        busy.visit(start, start + 10, top=10 + start // 3, pace=4)
    frames, h264 = busy.noisy().frames, "-c:v libx264 -g 500 -sc_threshold 0 -pix_fmt yuv420p"
    (folder / "in/north").mkdir(parents=True)
    write_video(folder / f"in/{BUSY}.mp4", frames, h264)
    write_video(folder / "in/empty.mp4", frames[22:38], h264)
    write_video(folder / "in/lossless.mkv", frames[:35])
    options = "-q -j 1 --outputs events,clips,background,low_rank --clip-margin 5 --event-gap 5"
    assert run(["batch", str(folder / "in"), "-o", str(folder / "out"), *options.split()]) == 0
    return (folder / "out").rename(folder / "moved") / "index.html"


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])


@pytest.fixture
def page(browser, index, request):
    """The batch's page on a phone, offline, with scripts unless the parameter says otherwise."""
    scripts, errors = getattr(request, "param", True), []
    with browser.new_context(viewport=PHONE, offline=True, java_script_enabled=scripts) as context:
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(index.as_uri())
        yield page
    assert errors == []


def follow(page, name):
    page.get_by_role("link", name=name).focus()
    with page.expect_navigation():
        page.keyboard.press("Enter")


def press(page, key):
    """Returns the element that then has the focus."""
    page.keyboard.press(key)
    return page.locator(":focus")


def names(page):
    return page.locator("h2:visible").all_text_contents()


@pytest.mark.parametrize("page", [False], indirect=True)
def test_without_scripts_the_batch_is_filtered_and_leads_to_a_clip_and_back(page, index):
    assert names(page) == ["empty No events", "lossless 1 event", f"{BUSY} 5 events"]
    page.get_by_label("no events (1)").check()
    assert names(page) == ["empty No events"]
    page.get_by_label("with events (2)").check()
    assert names(page) == ["lossless 1 event", f"{BUSY} 5 events"]
    follow(page, BUSY)
    assert page.locator("h1").text_content() == f"{NAME}.mp4"
    assert page.get_by_label("Play event 2").get_attribute("href").endswith("2.mp4#t=3.500")
    follow(page, "All clips")
    assert page.url.startswith(index.as_uri())
    assert page.locator(":target h2 a").text_content() == BUSY


def test_on_a_phone_the_keyboard_reaches_everything_and_nothing_covers_it(page):
    page.get_by_role("link", name="event 1").last.focus()
    for _ in range(4):
        assert press(page, "Tab").evaluate(UNCOVERED)
    follow(page, BUSY)
    page.get_by_role("link", name="report.json").focus()
    titles = [press(page, "Tab").get_attribute("title") for _ in range(5)]
    assert titles[1] == "Event 2: 0:04.0–0:05.0" and titles[4].startswith("Event 5")
    page.keyboard.press("Enter")
    assert press(page, "Tab").get_attribute("aria-label") == "Play event 5"
    for _ in range(12):
        assert press(page, "Shift+Tab").evaluate(UNCOVERED)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def test_after_back_the_keyboard_goes_on_where_it_was(page):
    page.get_by_label("with events").check()
    follow(page, BUSY)
    page.get_by_title("Event 1").click()
    page.locator("#e3").get_by_text("clip").click()
    page.wait_for_url("**/000003.mp4*")
    page.go_back()
    assert press(page, "Tab").get_attribute("href") == "./events/000003.jpg"
    page.go_back()
    assert press(page, "Tab").get_attribute("href") == "#e2"
    page.go_back()
    assert press(page, "Tab").get_attribute("href").endswith("index.html#e1")


def test_a_picture_plays_its_clip_from_the_margin_or_says_why_not(page):
    follow(page, BUSY)
    for number, margin in (1, 0.5), (2, 3.5):
        page.get_by_label(f"Play event {number}").click()
        page.wait_for_function("() => document.querySelector('video').played.length")
        start = page.locator(f"#e{number} video").evaluate("video => video.played.start(0)")
        assert start == pytest.approx(margin, abs=0.05)
    assert page.locator("video").count() == 1 and page.get_by_alt_text("event 1").is_visible()
    page.go_back()
    follow(page, "lossless")
    page.get_by_label("Play event 1").click()
    page.get_by_text("cannot play the clip").wait_for()
    assert page.get_by_alt_text("event 1").is_visible()


@pytest.mark.parametrize("page", [False], indirect=True)
def test_the_background_video_has_the_background_for_a_poster(page, index):
    card = page.locator("article").first
    card.get_by_text("videos").click()
    video = card.locator("figure", has_text="background video").locator("video")
    shown = cv2.imdecode(np.frombuffer(video.screenshot(), np.uint8), cv2.IMREAD_COLOR)
    background = cv2.imread(str(index.parent / "empty/background.png"))
    above_controls = cv2.resize(shown, (128, 96))[:48]
    assert np.abs(above_controls - background[:48].astype(float)).mean() < 6
