"""Make the README's pictures from the sample clips."""

import tempfile
from pathlib import Path

import cv2
import numpy as np

from mlrpca_cli import separate
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.reports.markup import period_text
from mlrpca_cli.writers.files import encoded
from mlrpca_cli.writers.sheet import contact_sheet

DOCS = Path(__file__).parent
SHOWN = {"crowd": "background", "handheld": "panorama", "birds": "overlay"}
FRAME = 30


def frame_of(path: Path) -> np.ndarray:
    source = open_source(path)
    return next(source.frames(min(FRAME, source.count - 1)))[1]


def column(name: str, output: str, folder: Path) -> np.ndarray:
    clip = DOCS.parent / "sample_data" / f"{name}.mp4"
    result = separate(clip, folder / name, outputs=[output], format="mkv")
    before, after = frame_of(clip), frame_of(result.folder / result["outputs"][output])
    zoom = len(before) / len(after)
    after = cv2.resize(after, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    spare = after.shape[1] - before.shape[1]
    before = np.pad(before, ((0, 0), (spare // 2, spare - spare // 2), (0, 0)), constant_values=32)
    return contact_sheet([[(clip.name, before)], [(output, after)]])


def visits(folder: Path) -> np.ndarray:
    result = separate(DOCS.parent / "sample_data/yard.mp4", folder / "yard", outputs=["events"])
    pictures = map(frame_of, sorted((result.folder / "events").iterdir()))
    periods = (period_text(event, " to ") for event in result["events"])
    return contact_sheet([list(zip(periods, pictures, strict=True))])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        columns = [column(*pair, Path(name)) for pair in SHOWN.items()]
        (DOCS / "events.jpg").write_bytes(encoded(visits(Path(name)), ".jpg"))
    (DOCS / "samples.jpg").write_bytes(encoded(np.hstack(columns), ".jpg"))
