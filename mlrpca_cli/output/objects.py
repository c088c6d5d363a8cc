"""objects.csv: each region of each mask, with its track."""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np

from mlrpca_cli.readers.source import Source
from mlrpca_cli.reports.spreadsheet import cell, encoding_for
from mlrpca_cli.tracking.events import Tracking
from mlrpca_cli.tracking.positions import members
from mlrpca_cli.tracking.regions import BOX, REGION
from mlrpca_cli.usage.errors import MlrpcaError

FIGURES = ("frame", "time", *BOX, "area", "centre_x", "centre_y")
_LATER = {"mean_intensity": np.float64, "orientation": np.float64, "shared": np.bool_}
"""The columns after `file` and `track`. Older results lack them."""
_LINE = "{},{:.6f},{},{},{},{},{},{:.2f},{:.2f},{},{},{:.6g},{:z.1f},{:d}\n"


def write_objects(path: Path, tracking: Tracking, source: Source) -> None:
    """Write a CSV row for each region, or for each of its tracks if it is shared. The track is
    blank if the region belongs to no event."""
    files = {number: cell(source.name(number)) for number in range(len(source.files))}
    with path.open("w", encoding=encoding_for(files.values()), newline="") as table:
        table.write(",".join((*FIGURES, "file", "track", *_LATER)) + "\n")
        for rows, own in members(tracking):
            columns = (
                rows[list(FIGURES)],
                rows[["intensity", "orientation"]],
                own[["track", "shared"]],
            )
            table.writelines(
                _LINE.format(*row, files.get(row[0], ""), track or "", *look, shared)
                for row, look, (track, shared) in zip(*(x.tolist() for x in columns), strict=True)
            )


def stored_tracks(path: Path) -> dict[int, np.ndarray]:
    """Read objects.csv into a record array of its numeric columns for each track number."""
    tracks = defaultdict(list)
    with path.open(encoding="utf-8-sig", newline="") as table:
        rows = csv.DictReader(table)
        header = rows.fieldnames or ()
        if "track" not in header:
            raise MlrpcaError(f"{path} is from a version without tracks; separate the clip again")
        types = {name: REGION[name] for name in FIGURES} | _LATER
        fields = [(name, kind) for name, kind in types.items() if name in header]
        for row in (row for row in rows if row["track"]):
            tracks[int(row["track"])].append(tuple(float(row[name]) for name, _ in fields))
    return {number: np.array(own, fields) for number, own in tracks.items()}
