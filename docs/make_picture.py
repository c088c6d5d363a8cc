"""Make the guide's pictures, by running its jobs on the sample clips."""

import contextlib
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base

from mlrpca_cli.cli.main import run
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.reports.files import REPORT, load
from mlrpca_cli.reports.markup import period_text
from mlrpca_cli.writers.sheet import cell, contact_sheet

DOCS = Path(__file__).absolute().parent
YARD = "sample_data/yard.mp4"
Row = list[tuple[str, np.ndarray]]


def mlrpca(line: str) -> None:
    if status := run([*shlex.split(line), "--quiet"]):
        raise SystemExit(status)


def frame_of(path: str | Path, number: int = 30) -> np.ndarray:
    source = open_source(Path(path))
    frame = next(source.frames(min(number, source.count - 1)))[1]
    return frame if frame.dtype == np.uint8 else (frame >> 8).astype(np.uint8)


def row(*paths: str) -> Row:
    return [(path.removeprefix("sample_data/"), cell(frame_of(path))) for path in paths]


def events(folder: str) -> Row:
    pictures = sorted(Path(folder, "events").iterdir())
    periods = (period_text(event, " to ") for event in load(Path(folder), REPORT)["events"])
    return list(zip(periods, map(frame_of, pictures), strict=True))


def make_card() -> None:
    """Every 110th frame of the yard, as photos that were taken ten minutes apart."""
    Path("card").mkdir()
    for k, (_, frame) in enumerate(islice(open_source(Path(YARD)).frames(), 0, None, 110)):
        exif = Image.Exif()
        exif.get_ifd(IFD.Exif)[Base.DateTimeOriginal] = f"2024:06:01 {8 + k // 6:02}:{k % 6}0:00"
        Image.fromarray(frame).save(f"card/IMG_{k:04}.JPG", exif=exif, quality=92)


def card_row(folder: str) -> Row:
    """The first two events' pictures, each after the photo before it."""
    photos, shown = sorted(Path("card").iterdir()), []
    found = load(Path(folder), REPORT)["events"]
    for k, (event, (_, picture)) in enumerate(zip(found, events(folder), strict=True), 1):
        before = photos[event["start"] - 1]
        shown += [(f"{before.name}: empty", frame_of(before)), (f"event {k}", picture)]
    return shown[:4]


def pictures() -> Iterator[tuple[str, Row]]:
    mlrpca("separate sample_data/crowd.mp4 -o crowd")
    yield "background", row("sample_data/crowd.mp4", "crowd/background.png", "crowd/mask.mp4")

    parked = "separate sample_data/parked.mp4 --end 60"
    mlrpca(f"{parked} -o default")
    mlrpca(f"{parked} -o known --model sample_data/parked_truth/background.png")
    mlrpca(f"{parked} -o marked --remove 65,135,105,60@0")
    yield "remove", row(*(f"{name}/background.png" for name in ("default", "known", "marked")))

    outputs = "clean,matte,foreground --alpha soft --format mov"
    mlrpca(f"separate sample_data/street.mp4 -o edit --outputs {outputs}")
    yield "editing", row("sample_data/street.mp4", "edit/clean.mov", "edit/matte.mov")

    mlrpca("separate sample_data/handheld.mp4 -o pan")
    first, panorama = row("sample_data/handheld.mp4"), frame_of("pan/panorama.png")
    zoom = len(first[0][1]) / len(panorama)
    panorama = cv2.resize(panorama, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    yield "panorama", [*first, ("pan/panorama.png", panorama)]

    mlrpca(f"scan {YARD} -o review")
    yield "events", events("review")

    make_card()
    mlrpca("scan card/ -o sorted")
    yield "card", card_row("sorted")

    mlrpca("separate sample_data/birds.mp4 -o birds --outputs tracks,overlay")
    yield "animals", row("birds/overlay.mp4", "birds/tracks.png")

    mlrpca("separate sample_data/flicker.mp4 -o holes --sample-ratio 0.75")
    yield "parts", row("sample_data/flicker.mp4", "holes/low_rank.mp4", "holes/sparse.mp4")


if __name__ == "__main__":
    (DOCS / "pictures").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as place, contextlib.chdir(place):
        shutil.copytree(DOCS.parent / "sample_data", "sample_data")
        for name, shown in pictures():
            sheet = np.hstack([contact_sheet([[one]]) for one in shown])
            Image.fromarray(sheet).save(
                DOCS / "pictures" / f"{name}.jpg", quality=75, optimize=True
            )
