"""A whole batch: run its tasks, and write the summary."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from mlrpca_cli.batch.cluster import run_on_cluster
from mlrpca_cli.batch.local import run_locally
from mlrpca_cli.batch.task import Task
from mlrpca_cli.reports import files, page, summary
from mlrpca_cli.reports.events_page import with_back_link
from mlrpca_cli.reports.files import Json
from mlrpca_cli.reports.spreadsheet import as_csv
from mlrpca_cli.storage.folder import lock, write_atomically
from mlrpca_cli.storage.layout import absolute
from mlrpca_cli.usage.errors import MlrpcaError


def run_batch(
    tasks: list[Task],
    passed_over: list[Path],
    destination: Path,
    jobs: int | None,
    scheduler: str | None,
    tell: Callable[[Json, int], None],
) -> Json:
    """Run the tasks, write the summary as JSON, CSV and HTML, and return it.

    An earlier summary stays until the end; `summary.outdated` tells whether it still holds.
    """
    started = time.perf_counter()
    with lock(destination):
        _check_summaries(destination)
        own_page = _is_ours(destination / files.PAGE, page.MARK.encode())
        rows = run_tasks(tasks, destination, jobs, scheduler, tell)
        document = summary.summary(rows, len(passed_over), time.perf_counter() - started)
        if own_page:
            text = page.page(absolute(destination).name, document, partial(_result, destination))
            write_atomically(destination / files.PAGE, text)
        else:
            document["warnings"] = [
                f"{destination / files.PAGE} was not written by mlrpca and is left alone; "
                "move it to get the batch's page"
            ]
        for task in tasks:
            _link_back(task.folder / files.PAGE, task.name if own_page else None)
        write_atomically(destination / files.SUMMARY_CSV, as_csv(summary.COLUMNS, rows))
        write_atomically(destination / files.SUMMARY, files.dumps(document))
    return document


def run_tasks(
    tasks: list[Task],
    destination: Path,
    jobs: int | None,
    scheduler: str | None,
    tell: Callable[[Json, int], None],
) -> list[Json]:
    """Run the tasks here or on a cluster, and return their rows in the tasks' order.

    The caller holds the lock of `destination`. `tell` gets each row as it finishes, and the number
    finished so far.
    """
    results = (
        run_on_cluster(tasks, scheduler, destination) if scheduler else run_locally(tasks, jobs)
    )
    rows: dict[str, Json] = {}
    with closing(results):
        for row in results:
            rows[row["clip"]] = row
            tell(row, len(rows))
    return [rows[task.name] for task in tasks]


def _check_summaries(destination: Path) -> None:
    """Refuse to replace a file of the same name that some other program wrote."""
    marks = {files.SUMMARY: b'"schema_version"', files.SUMMARY_CSV: b"clip,status,"}
    for name, mark in marks.items():
        if not _is_ours(path := destination / name, mark):
            raise MlrpcaError(f"{path} is not a batch's summary; move it, or choose another -o")


def _is_ours(path: Path, mark: bytes) -> bool:
    return not path.exists() or (path.is_file() and mark in path.read_bytes())


def _link_back(path: Path, clip: str | None) -> None:
    """Have a clip's page, if it has one, lead to its card on the batch's page, or nowhere."""
    with suppress(OSError, UnicodeError):
        old = path.read_text("utf-8")
        if (new := with_back_link(old, clip)) != old:
            write_atomically(path, new)


def _result(destination: Path, row: Json) -> page.Result | None:
    """Load a clip's result for the page. None if it failed: any files are from an earlier run."""
    folder = destination / row["clip"]
    with suppress(MlrpcaError, OSError):
        if row["status"] != "failed":
            report = files.load(folder, files.REPORT)
            return page.Result(report, _thumbnail(folder, report))
    return None


def _thumbnail(folder: Path, report: Json) -> bytes | None:
    """Make a JPEG of the background if needed: 12-bit values in a 16-bit file would look black."""
    scales = report["pictures"]
    if not scales or scales["range"] == scales["lossless_range"]:
        return None
    from mlrpca_cli.imaging.tone import Tone
    from mlrpca_cli.jobs.evaluate import stored_background
    from mlrpca_cli.writers.files import encoded
    from mlrpca_cli.writers.sheet import cell

    with suppress(MlrpcaError):  # there may be no plate
        plate = Tone(*scales["range"]).picture(stored_background(folder, report))
        return encoded(cell(plate, report["input"]["pixel_aspect"]), ".jpg")
    return None
