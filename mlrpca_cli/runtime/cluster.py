"""Run tasks on a Dask cluster whose workers share this machine's storage."""

import asyncio
import importlib
import logging
import os
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from mlrpca_cli.runtime import machine
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.version import __version__

CONNECT_SECONDS = 5
WORKER_SECONDS = 20
"""How long a cluster may be without workers, at the start or after losing them."""

_PROBES = ".mlrpca-" + "[0-9a-f]" * 32
_LOST = "the scheduler was lost; restart it and run the command again"


A = TypeVar("A")
B = TypeVar("B")


def on_cluster(
    work: Callable[[A], B], tasks: Sequence[A], address: str, shared: Path, inputs: Iterable[Path]
) -> Generator[tuple[A, B | MlrpcaError], None, None]:
    """Yield each task with its result or error, in order of completion.

    The workers must see the `inputs`, and the folder `shared`, whose lock the caller holds.
    """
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
    except (
        Exception
    ) as error:  # a bad address, a closed port and another service all raise differently
        raise MlrpcaError(
            f"no Dask scheduler answers at {address}; check the address, and that it is running"
        ) from error
    try:
        _check_workers(client, shared.absolute(), inputs)
        yield from _dispatch(client, work, tasks)
    finally:  # which cancels the tasks, as the end of this process would
        with suppress(Exception):  # the scheduler may be gone
            client.close(timeout=CONNECT_SECONDS)


def _dispatch(
    client: Any, work: Callable[[A], B], tasks: Sequence[A]
) -> Generator[tuple[A, B | MlrpcaError], None, None]:
    """Submit no more tasks than can run. When a worker dies, Dask blames every task assigned to
    it, and gives up on a task after a few such deaths; queued ones should not share the blame."""
    from distributed import KilledWorker, wait

    waiting = list(tasks)[::-1]
    running: dict[Any, A] = {}
    while waiting or running:
        try:
            slots = _slots(client)
            while waiting and len(running) < slots:
                with _scheduler():
                    future = client.submit(work, waiting[-1], key=f"mlrpca-{uuid.uuid4().hex}")
                running[future] = waiting.pop()
        except MlrpcaError as error:
            yield from ((task, error) for task in [*running.values(), *waiting])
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
                outcome = future.result(timeout=WORKER_SECONDS)
            except KilledWorker:
                outcome = MlrpcaError("every worker that took it died; try it without --scheduler")
            except (Exception, asyncio.CancelledError) as error:  # the task itself never raises
                cause = f"the cluster lost it ({type(error).__name__}); run the command again"
                outcome = MlrpcaError(cause if client.status == "running" else _LOST)
            yield task, outcome


@contextmanager
def _scheduler() -> Iterator[None]:
    """Turn the many exception types that a lost scheduler causes into one `MlrpcaError`."""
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


def _check_workers(client: Any, shared: Path, inputs: Iterable[Path]) -> None:
    # Defined here so that it travels by value, and runs even where mlrpca is missing.
    def inspect(paths: list[str]) -> tuple[str | None, list[str]]:
        try:
            version = importlib.import_module("mlrpca_cli").__version__  # in any release
        except ImportError:
            return None, []
        return version, [path for path in paths if not os.path.exists(path)]  # noqa: PTH110

    _slots(client)
    for stale in shared.glob(_PROBES):  # of a run that was killed just here
        stale.unlink()
    # It proves that the workers see this very folder, and not one of the same name.
    probe = shared / f".mlrpca-{uuid.uuid4().hex}"
    try:
        probe.touch()
        with _scheduler():
            paths = sorted({str(path) for path in (probe, *inputs) if path.exists()})
            answers = client.run(inspect, paths)
    finally:
        probe.unlink(missing_ok=True)
    for worker, (version, unseen) in answers.items():
        if version != __version__:
            raise MlrpcaError(
                f"worker {worker} has {f'mlrpca {version}' if version else 'no mlrpca'}; "
                f"install version {__version__} on every worker"
            )
        if unseen:
            raise MlrpcaError(
                f"worker {worker} cannot see "
                f"{shared if str(probe) in unseen else unseen[0]}; "
                "put inputs and results on storage that all workers mount at the same path"
            )


def worker_share(threads: int | None, memory: int | None) -> tuple[int, int]:
    """On a worker, return the given threads and bytes, or else this task's share of each."""
    from distributed import get_worker

    worker = get_worker()
    slots, limit = worker.state.nthreads, worker.memory_manager.memory_limit
    # Dask pauses a worker at 80% of its limit.
    memory = memory or (int(0.7 * limit) // slots if limit else None)
    return machine.resources(threads or max(1, machine.cores() // slots), memory)


def watchdog() -> Callable[..., None]:
    """On a worker, return a callback that raises once no client waits for this task.

    Dask cannot stop a running task; it only marks it as cancelled.
    """
    from distributed import get_worker
    from distributed.worker import thread_state

    worker, key = get_worker(), thread_state.key

    def go_on(*_: object) -> None:
        state = getattr(worker.state.tasks.get(key), "state", "forgotten")
        if state in ("cancelled", "released", "forgotten") or worker.status.name.startswith("clos"):
            raise MlrpcaError("the run was stopped; run the command again")

    return go_on
