"""photos.csv: each photo, with how likely it is to hold a visitor."""

from bisect import bisect_right
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.reports.spreadsheet import as_csv
from mlrpca_cli.tracking.events import Tracking

COLUMNS = ("file", "time", "score", "event", "frame", "seconds")


def write_photos(
    path: Path, tracking: Tracking, footage: Footage, scores: Mapping[int, float | None]
) -> None:
    """Write a CSV row for each selected photo, in their order.

    `scores` has those of a timeline by frame number, and None for photos that could not be read.
    Any other photo scores 0 without a mask, and else from a half to 1, by the share that is masked.
    """
    source, areas = footage.source, np.zeros(footage.source.count)
    for regions, _ in tracking.rows():
        np.add.at(areas, regions["frame"], regions["area"])
    shares = np.minimum(areas / np.prod(footage.view.zoom * footage.shape[1::-1]), 1)
    masked = np.where(areas, (1 + np.sqrt(shares)) / 2, 0).tolist()
    starts, rows = [event.frames.start for event in tracking.events], []
    for number in footage.numbers:
        k, taken = bisect_right(starts, number), source.clock_time(number)
        score = scores.get(number, masked[number])
        values = (
            source.name(number),
            taken and taken.isoformat(timespec="seconds"),
            score and round(score, 4),
            k if k and number in tracking.events[k - 1].frames else None,
            number,
            round(float(footage.time(number)), 6),
        )
        rows.append(dict(zip(COLUMNS, values, strict=True)))
    path.write_bytes(as_csv(COLUMNS, rows, "\n").encode())
