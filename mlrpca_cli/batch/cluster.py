"""Run a batch's clips on a Dask cluster."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from mlrpca_cli.batch.task import Task
from mlrpca_cli.reports.files import Json
from mlrpca_cli.runtime.cluster import WORKER_SECONDS, on_cluster, watchdog, worker_share
from mlrpca_cli.storage.folder import Busy, lock
from mlrpca_cli.usage.errors import MlrpcaError


def run_on_cluster(tasks: list[Task], address: str, shared: Path) -> Generator[Json, None, None]:
    """Yield the tasks' summary rows as they finish. `shared` is the folder for their results."""
    anchored, named = list(map(_absolute, tasks)), {task.name: str(task.source) for task in tasks}
    inputs = [path for task in anchored for path in (task.source, *task.settings.files.values())]
    with closing(on_cluster(_work, anchored, address, shared, inputs)) as outcomes:
        for task, outcome in outcomes:
            row = task.failed(str(outcome)) if isinstance(outcome, MlrpcaError) else outcome
            yield row | {"input": named[task.name]}


def _absolute(task: Task) -> Task:
    """Make a task's paths absolute, since workers have their own working directory."""
    settings = task.settings.anchored()
    return replace(
        task, source=task.source.absolute(), folder=task.folder.absolute(), settings=settings
    )


def _work(task: Task) -> Json:
    threads, memory = worker_share(task.settings.threads, task.settings.memory_limit)
    go_on = watchdog()
    _await_folder(task.folder)
    return task.with_resources(threads, memory).run(go_on)


def _await_folder(folder: Path) -> None:
    """Wait for the folder's lock, which a task of a just-stopped batch may still hold."""
    deadline = time.monotonic() + 3 * WORKER_SECONDS
    while folder.is_dir() and time.monotonic() < deadline:
        try:
            with lock(folder):
                return
        except Busy:
            time.sleep(0.2)
        except OSError:  # the clip will meet it again, and say so
            return
