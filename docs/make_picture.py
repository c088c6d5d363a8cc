"""Make the guide's pictures, with the guide's options, from the sample clips and `mlrpca synth`."""

import contextlib
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from mlrpca_cli.cli.main import run
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.reports.files import REPORT, load
from mlrpca_cli.reports.markup import period_text
from mlrpca_cli.writers.sheet import cell, contact_sheet

DOCS = Path(__file__).absolute().parent
Row = list[tuple[str, np.ndarray]]


def mlrpca(line: str) -> None:
    if status := run([*shlex.split(line), "--quiet"]):
        raise SystemExit(status)


def frame_of(path: str | Path, number: int = 30) -> np.ndarray:
    source = open_source(Path(path))
    return next(source.frames(min(number, source.count - 1)))[1]


def row(*paths: str) -> Row:
    return [(path.removeprefix("sample_data/"), cell(frame_of(path))) for path in paths]


def events(folder: str) -> Row:
    pictures = sorted(Path(folder, "events").iterdir())
    periods = (period_text(event, " to ") for event in load(Path(folder), REPORT)["events"])
    return list(zip(periods, map(frame_of, pictures), strict=True))


def pictures() -> Iterator[tuple[str, Row]]:
    mlrpca("separate sample_data/crowd.mp4 -o crowd")
    yield "background", row("sample_data/crowd.mp4", "crowd/background.png", "crowd/mask.mp4")

    mlrpca("synth -o animal.mp4 --animal --objects 0 --frames 20")
    mlrpca("separate animal.mp4 -o unmarked")
    mlrpca("separate animal.mp4 -o marked --remove 60,100,170,125@0")
    yield "remove", row("animal.mp4", "unmarked/background.png", "marked/background.png")

    outputs = "clean,matte,foreground --alpha soft --format mov"
    mlrpca(f"separate sample_data/street.mp4 -o edit --outputs {outputs}")
    yield "editing", row("sample_data/street.mp4", "edit/clean.mov", "edit/matte.mov")

    mlrpca("separate sample_data/handheld.mp4 -o pan")
    first, panorama = row("sample_data/handheld.mp4"), frame_of("pan/panorama.png")
    zoom = len(first[0][1]) / len(panorama)
    panorama = cv2.resize(panorama, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    yield "panorama", [*first, ("pan/panorama.png", panorama)]

    mlrpca("scan sample_data/yard.mp4 -o review")
    yield "events", events("review")

    mlrpca("synth -o card --visits --frames 240 --seed 2")
    mlrpca("scan card -o sorted --step 12")
    yield "card", [(f"event {k}", cell(x)) for k, (_, x) in enumerate(events("sorted"), 1)]

    mlrpca("separate sample_data/birds.mp4 -o birds --outputs overlay,objects")
    yield "animals", row("sample_data/birds.mp4", "birds/overlay.mp4")

    mlrpca("separate sample_data/flicker.mp4 -o holes --sample-ratio 0.75")
    yield "parts", row("sample_data/flicker.mp4", "holes/low_rank.mp4", "holes/sparse.mp4")


if __name__ == "__main__":
    (DOCS / "pictures").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as place, contextlib.chdir(place):
        shutil.copytree(DOCS.parent / "sample_data", "sample_data")
        for name, shown in pictures():
            sheet = np.hstack([contact_sheet([[one]]) for one in shown])
            Image.fromarray(sheet).save(DOCS / "pictures" / f"{name}.jpg", quality=75, optimize=True)
