"""Run tasks on a Dask cluster whose workers share this machine's storage."""

import asyncio
import importlib
import logging
import os
import time
import uuid
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mlrpca_cli.batch.task import Task
from mlrpca_cli.reports.files import Json
from mlrpca_cli.runtime import machine
from mlrpca_cli.storage.folder import Busy, lock
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.version import __version__

CONNECT_SECONDS = 5
WORKER_SECONDS = 20
"""How long a cluster may be without workers, at the start or after losing them."""

_LOST = "the scheduler was lost; restart it and run the batch again"


def run_on_cluster(tasks: list[Task], address: str, shared: Path) -> Generator[Json, None, None]:
    """The tasks' rows, as they finish. `shared` is the folder that holds their results."""
    try:
        import distributed
    except ImportError:
        raise MlrpcaError(
            "--scheduler needs Dask; install mlrpca with its 'cluster' extra: "
            "pip install '.[cluster]'"
        ) from None
    for logger in ("distributed", "distributed.client"):
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # a bad address, a closed port and a stranger all raise differently
        raise MlrpcaError(
            f"no Dask scheduler answers at {address}; check the address, and that it is running"
        ) from error
    # Clips go on only while this file exists. It also proves that the workers see this very
    # folder, and not one of the same name.
    lease = shared.absolute() / f".mlrpca-{uuid.uuid4().hex}"
    placed = {task.name: _absolute(task) for task in tasks}
    inputs = {task.name: str(task.source) for task in tasks}
    try:
        lease.touch()
        _check_workers(client, list(placed.values()), lease)
        for row in _dispatch(client, list(placed.values()), lease):
            yield row | {"input": inputs[row["clip"]]}
    finally:
        lease.unlink(missing_ok=True)
        with suppress(Exception):  # the scheduler may be gone
            client.close(timeout=CONNECT_SECONDS)


def _dispatch(client: Any, tasks: list[Task], lease: Path) -> Generator[Json, None, None]:
    """Submit no more tasks than can run. When a worker dies, Dask blames every task assigned to
    it, and gives up on a task after a few such deaths; queued ones should not share the blame."""
    from distributed import KilledWorker, wait

    waiting = tasks[::-1]
    running: dict[Any, Task] = {}
    while waiting or running:
        try:
            slots = _slots(client)
            while waiting and len(running) < slots:
                with _scheduler():
                    future = client.submit(
                        _work, waiting[-1], lease, key=f"mlrpca-{uuid.uuid4().hex}"
                    )
                running[future] = waiting.pop()
        except MlrpcaError as error:
            yield from (task.failed(str(error)) for task in [*running.values(), *waiting])
            return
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
            except (Exception, asyncio.CancelledError) as error:  # the task itself never raises
                cause = f"the cluster lost it ({type(error).__name__}); run the batch again"
                row = task.failed(cause if client.status == "running" else _LOST)
            yield row


@contextmanager
def _scheduler() -> Iterator[None]:
    """Around a call to the scheduler. A lost one shows as many types of error."""
    try:
        yield
    except MlrpcaError:
        raise
    except (Exception, asyncio.CancelledError) as error:
        raise MlrpcaError(_LOST) from error


def _slots(client: Any) -> int:
    deadline = time.monotonic() + WORKER_SECONDS
    with _scheduler():
        while not (
            slots := sum(client.sync(_threads, client, callback_timeout=WORKER_SECONDS).values())
        ):
            if time.monotonic() > deadline:
                raise MlrpcaError(
                    f"the cluster has had no workers for {WORKER_SECONDS} s; "
                    "start some with `dask worker`"
                )
            time.sleep(0.1)
    return slots


async def _threads(client: Any) -> dict[str, int]:
    return await client.nthreads()


def _absolute(task: Task) -> Task:
    """Workers have their own current folder."""
    settings = task.settings.anchored()
    return replace(
        task, source=task.source.absolute(), folder=task.folder.absolute(), settings=settings
    )


def _check_workers(client: Any, tasks: list[Task], lease: Path) -> None:
    # Defined here so that it travels by value, and runs even where mlrpca is missing.
    def inspect(paths: list[str]) -> tuple[str | None, list[str]]:
        try:
            version = importlib.import_module("mlrpca_cli").__version__  # in any release
        except ImportError:
            return None, []
        return version, [path for path in paths if not os.path.exists(path)]  # noqa: PTH110

    _slots(client)
    paths = {str(path) for task in tasks for path in (task.source, *task.settings.files.values())}
    with _scheduler():
        answers = client.run(inspect, [str(lease), *filter(os.path.exists, sorted(paths))])
    for worker, (version, unseen) in answers.items():
        if version != __version__:
            raise MlrpcaError(
                f"worker {worker} has {f'mlrpca {version}' if version else 'no mlrpca'}; "
                f"install version {__version__} on every worker"
            )
        if unseen:
            raise MlrpcaError(
                f"worker {worker} cannot see "
                f"{lease.parent if unseen[0] == str(lease) else unseen[0]}; "
                "put inputs and results on storage that all workers mount at the same path"
            )


def _work(task: Task, lease: Path) -> Json:
    """Run on a worker, with this task's share of the worker's cores and memory."""
    from distributed import get_worker
    from distributed.worker import thread_state

    worker = get_worker()
    slots, limit = worker.state.nthreads, worker.memory_manager.memory_limit
    # Dask pauses a worker at 80% of its limit.
    memory = task.settings.memory_limit or (int(0.7 * limit) // slots if limit else None)
    threads, memory = machine.resources(
        task.settings.threads or max(1, machine.cores() // slots), memory
    )
    key = thread_state.key

    def go_on(*_: object) -> None:
        # Dask cannot stop a running task. It marks those of a batch that was killed outright.
        state = getattr(worker.state.tasks.get(key), "state", "forgotten")
        if state in ("cancelled", "released", "forgotten") or not lease.exists():
            raise MlrpcaError("the batch was stopped; run it again")

    _await_folder(task.folder)
    return task.with_resources(threads, memory).run(go_on)


def _await_folder(folder: Path) -> None:
    """A clip of a batch that was just stopped may still be clearing up."""
    deadline = time.monotonic() + 3 * WORKER_SECONDS
    while folder.is_dir() and time.monotonic() < deadline:
        try:
            with lock(folder):
                return
        except Busy:
            time.sleep(0.2)
        except OSError:  # the clip will meet it again, and say so
            return
