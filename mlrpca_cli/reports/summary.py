"""A batch's summary: a row for each clip, as JSON and as CSV."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from mlrpca_cli.reports.files import REPORT, SCHEMA_VERSION, SUMMARY, Json, load
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.version import __version__

FIGURES = ("method", "rank", "feasibility_gap", "objective", "sparsity", "iterations", "converged")
SCORES = ("precision", "recall", "f_measure", "boundary_f_measure", "age", "psnr", "peps")
_COPIED = ("effective_rank", "active_share", "mask_share", "track_count")
"""Figures that not every report has."""

_ADDED = (
    "boundary_f_measure",
    "effective_rank",
    "events",
    "active_share",
    "mask_share",
    "track_count",
)
"""Columns added after 1.0.0. They go last, so that the older ones keep their positions."""

COLUMNS = (
    "clip",
    "status",
    "frames",
    *FIGURES,
    "time_seconds",
    *(name for name in SCORES if name not in _ADDED),
    "input",
    "error",
    "warnings",
    *_ADDED,
)
STATUSES = ("done", "skipped", "failed")

NOT_SCORED = "not scored: "
"""The prefix of the warning for a clip whose ground truth could not be used."""

_OF_THE_MACHINE = ("threads", "memory_limit")


def row(clip: str, input: str, status: str, report: Json | None = None, **more: Any) -> Json:
    """Build a clip's summary row: every column (None if absent), and the result's parameters.

    Parameters that only describe the machine are left out.
    """
    values: Json = dict.fromkeys(COLUMNS) | {"warnings": [], "parameters": None}
    if report is not None:
        values |= {key: report[key] for key in (*FIGURES, "time_seconds", "warnings")}
        values |= {key: report.get(key) for key in _COPIED}
        values["parameters"] = {
            name: value
            for name, value in report["parameters"].items()
            if name not in _OF_THE_MACHINE
        }
        values["events"] = len(report["events"]) if "events" in report else None
        values["frames"] = report["input"]["frames"]
    values |= {key: value for key, value in more.items() if key in COLUMNS}
    return values | {"clip": clip, "input": input, "status": status}


def header(rows: list[Json], seconds: float) -> Json:
    """The keys that open the document of any batch of tasks, from its rows and its run time."""
    counts = Counter(one["status"] for one in rows)
    return {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "counts": {status: counts[status] for status in STATUSES},
        "total_seconds": seconds,
        "warnings": [],
    }


def summary(rows: list[Json], passed_over: int, seconds: float) -> Json:
    """Build the summary document from the rows, the number of non-clip files and the run time."""
    return header(rows, seconds) | {"passed_over": passed_over, "clips": rows}


def outdated(path: Path, document: Json) -> list[str]:
    """The clips of a summary whose results beside it have been replaced since it was written.

    `path` is the summary or its folder. A copy under another name, or without the results, is only
    a record, and has none.
    """
    if not path.is_dir() and path.name != SUMMARY:
        return []
    folder, clips = path if path.is_dir() else path.parent, []
    for one in document.get("clips", ()):
        with suppress(MlrpcaError, OSError, KeyError, TypeError, ValueError):
            report = load(folder / one["clip"], REPORT)
            # No two solves take the same time.
            if one["status"] != "failed" and report["time_seconds"] != one["time_seconds"]:
                clips.append(one["clip"])
    return clips
