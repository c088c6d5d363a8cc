"""objects.csv: each region of each mask, with its track."""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np

from mlrpca_cli.readers.source import Source
from mlrpca_cli.reports.spreadsheet import cell, encoding_for
from mlrpca_cli.tracking.events import Tracking
from mlrpca_cli.tracking.regions import BOX, REGION
from mlrpca_cli.usage.errors import MlrpcaError

FIGURES = ("frame", "time", *BOX, "area", "centre_x", "centre_y")
_LINE = "{},{:.6f},{},{},{},{},{},{:.2f},{:.2f},{},{}\n"


def write_objects(path: Path, tracking: Tracking, source: Source) -> None:
    """Write a CSV row for each region. Its track is blank if it belongs to no event."""
    files = {number: cell(source.name(number)) for number in range(len(source.files))}
    with path.open("w", encoding=encoding_for(files.values()), newline="") as table:
        table.write(",".join((*FIGURES, "file", "track")) + "\n")
        for rows, tracks in tracking.rows():
            table.writelines(
                _LINE.format(*row, files.get(row[0], ""), track or "")
                for row, track in zip(rows[list(FIGURES)].tolist(), tracks.tolist(), strict=True)
            )


def stored_tracks(path: Path) -> dict[int, np.ndarray]:
    """Read objects.csv into a record array of `FIGURES` for each track number."""
    tracks = defaultdict(list)
    with path.open(encoding="utf-8-sig", newline="") as table:
        rows = csv.DictReader(table)
        if "track" not in (rows.fieldnames or ()):
            raise MlrpcaError(f"{path} is from a version without tracks; separate the clip again")
        for row in (row for row in rows if row["track"]):
            tracks[int(row["track"])].append(tuple(float(row[name]) for name in FIGURES))
    record = np.dtype([(name, REGION[name]) for name in FIGURES])
    return {number: np.array(own, record) for number, own in tracks.items()}
