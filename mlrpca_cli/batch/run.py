"""A whole batch: run its tasks, and write the summary."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from mlrpca_cli.batch.cluster import run_on_cluster
from mlrpca_cli.batch.local import run_locally
from mlrpca_cli.batch.task import Task
from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media.folder import lock, write_atomically
from mlrpca_cli.reports import files, summary
from mlrpca_cli.reports.files import Json


def run_batch(
    tasks: list[Task],
    passed_over: list[Path],
    destination: Path,
    jobs: int | None,
    scheduler: str | None,
    tell: Callable[[Json, int], None],
) -> Json:
    """`tell` gets each clip's row as it finishes, and how many have. Returns the summary."""
    started = time.perf_counter()
    with lock(destination):
        _check_summaries(destination)
        if scheduler:
            results = run_on_cluster(tasks, scheduler, destination)
        else:
            results = run_locally(tasks, jobs)
        rows: dict[str, Json] = {}
        with closing(results):
            for row in results:
                if row["status"] != "skipped":  # an earlier summary no longer describes the folder
                    (destination / files.SUMMARY).unlink(missing_ok=True)
                    (destination / files.SUMMARY_CSV).unlink(missing_ok=True)
                rows[row["clip"]] = row
                tell(row, len(rows))
        ordered = [rows[task.name] for task in tasks]
        document = summary.summary(ordered, len(passed_over), time.perf_counter() - started)
        write_atomically(destination / files.SUMMARY_CSV, summary.as_csv(ordered))
        write_atomically(destination / files.SUMMARY, files.dumps(document))
    return document


def _check_summaries(destination: Path) -> None:
    """Refuse to replace a file of the same name that some other program wrote."""
    marks = {files.SUMMARY: b'"schema_version"', files.SUMMARY_CSV: b"clip,status,"}
    for name, mark in marks.items():
        path = destination / name
        if path.exists() and (path.is_dir() or mark not in path.read_bytes()):
            raise MlrpcaError(f"{path} is not a batch's summary; move it, or choose another -o")
