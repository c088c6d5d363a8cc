"""Run tasks on a Dask cluster whose workers share this machine's storage."""

import logging
import os
import time
import uuid
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlrpca_cli import __version__, machine
from mlrpca_cli.batch.task import Task
from mlrpca_cli.errors import MlrpcaError, explain
from mlrpca_cli.reports.files import Json

CONNECT_SECONDS = 5
WORKER_SECONDS = 20
"""How long a cluster may be without workers, at the start or after losing them."""


def run_on_cluster(tasks: list[Task], address: str, shared: Path) -> Generator[Json, None, None]:
    """The tasks' rows, as they finish. `shared` is the folder that holds their results."""
    try:
        import distributed
    except ImportError:
        raise MlrpcaError(
            "--scheduler needs Dask; install mlrpca with its 'cluster' extra: "
            "pip install '.[cluster]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # a bad address, a closed port and a stranger all raise differently
        raise MlrpcaError(
            f"no Dask scheduler answers at {address}; check the address, and that it is running"
        ) from error
    with client:
        placed = {task.name: _absolute(task) for task in tasks}
        inputs = {task.name: str(task.source) for task in tasks}
        _check_workers(client, list(placed.values()), shared.absolute())
        for row in _dispatch(client, list(placed.values())):
            yield row | {"input": inputs[row["clip"]]}


def _dispatch(client: Any, tasks: list[Task]) -> Generator[Json, None, None]:
    """Submit no more tasks than can run. When a worker dies, Dask blames every task assigned to
    it, and gives up on a task after a few such deaths; queued ones should not share the blame."""
    from distributed import KilledWorker, wait

    waiting = tasks[::-1]
    running: dict[Any, Task] = {}
    while waiting or running:
        try:
            slots = _slots(client)
        except MlrpcaError as error:
            yield from (task.failed(str(error)) for task in [*running.values(), *waiting])
            return
        while waiting and len(running) < slots:
            task = waiting.pop()
            running[client.submit(_work, task, key=f"mlrpca-{uuid.uuid4().hex}")] = task
        try:
            wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
        except TimeoutError:
            continue
        except Exception:  # a cancelled future; its own result says why
            time.sleep(0.1)
        for future in [future for future in running if future.done()]:
            task = running.pop(future)
            try:
                row = future.result(timeout=WORKER_SECONDS)
            except KilledWorker:
                row = task.failed("every worker that took it died; try it alone with `separate`")
            except Exception as error:
                row = task.failed(f"the cluster lost it ({explain(error)})")
            yield row


def _slots(client: Any) -> int:
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
        return max(1, sum(client.nthreads().values()))
    except TimeoutError:
        raise MlrpcaError(
            f"the cluster has had no workers for {WORKER_SECONDS} s; start some with `dask worker`"
        ) from None
    except Exception as error:
        raise MlrpcaError("the scheduler was lost; restart it and run the batch again") from error


def _absolute(task: Task) -> Task:
    """Workers have their own current folder."""
    observed = task.settings.observed and str(Path(task.settings.observed).absolute())
    settings = replace(task.settings, observed=observed)
    return replace(
        task, source=task.source.absolute(), folder=task.folder.absolute(), settings=settings
    )


def _check_workers(client: Any, tasks: list[Task], shared: Path) -> None:
    # Defined here so that it travels by value, and runs even where mlrpca is missing.
    def inspect(paths: list[str]) -> tuple[str | None, list[str]]:
        try:
            from mlrpca_cli import __version__ as version
        except ImportError:
            return None, []
        return version, [path for path in paths if not os.path.exists(path)]  # noqa: PTH110

    _slots(client)
    # A new file proves that the workers see this very folder, not one of the same name.
    token = shared / f".mlrpca-{uuid.uuid4().hex}"
    paths = {str(task.source) for task in tasks} | {task.settings.observed or "" for task in tasks}
    token.touch()
    try:
        answers = client.run(inspect, [str(token), *filter(os.path.exists, sorted(paths))])
    finally:
        token.unlink()
    for worker, (version, unseen) in answers.items():
        if version != __version__:
            raise MlrpcaError(
                f"worker {worker} has {f'mlrpca {version}' if version else 'no mlrpca'}; "
                f"install version {__version__} on every worker"
            )
        if unseen:
            raise MlrpcaError(
                f"worker {worker} cannot see {shared if unseen[0] == str(token) else unseen[0]}; "
                "put inputs and results on storage that all workers mount at the same path"
            )


def _work(task: Task) -> Json:
    """Run on a worker, with this task's share of the worker's cores and memory."""
    from distributed import get_worker

    worker = get_worker()
    slots, limit = worker.state.nthreads, worker.memory_manager.memory_limit
    # Dask pauses a worker at 80% of its limit.
    memory = task.settings.memory_limit or (int(0.7 * limit) // slots if limit else None)
    threads, memory = machine.resources(
        task.settings.threads or max(1, machine.cores() // slots), memory
    )
    return task.with_resources(threads, memory).run()
