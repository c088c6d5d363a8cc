"""Run tasks in worker processes on this machine.

A standard process pool breaks as a whole when one worker dies. Here each worker has its own
pipe and one task at a time, so a crash costs that task, and the worker is replaced.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Generator
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from mlrpca_cli.batch.task import Task
from mlrpca_cli.reports.files import Json
from mlrpca_cli.runtime import machine
from mlrpca_cli.runtime.process import Terminated, answer_signals, tune

BYTES_PER_JOB = 2 << 30
"""Without --jobs, no more workers start than can each have this much memory."""


def run_locally(tasks: list[Task], jobs: int | None) -> Generator[Json, None, None]:
    """Run the tasks in up to `jobs` processes, and yield their summary rows as they finish."""
    threads, memory = machine.resources(tasks[0].settings.threads, tasks[0].settings.memory_limit)
    jobs = jobs or max(1, min(threads, memory // BYTES_PER_JOB))
    jobs = min(jobs, max(1, sum(task.action() == "run" for task in tasks)))
    waiting = [task.with_resources(max(1, threads // jobs), memory // jobs) for task in tasks[::-1]]
    idle: list[_Worker] = []
    busy: dict[Any, tuple[_Worker, Task]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                worker, task = idle.pop() if idle else _Worker(), waiting.pop()
                busy[worker.pipe] = worker, task
                with suppress(OSError):  # a dead worker is noticed below
                    worker.pipe.send(task)
            for pipe in wait(list(busy)):
                worker, task = busy[pipe]
                try:
                    row = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    row = task.failed(worker.cause_of_death())
                del busy[pipe]
                yield row
    finally:
        _stop([*idle, *(worker for worker, _ in busy.values())])


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # forking a process with threads is unsafe
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()

    def cause_of_death(self) -> str:
        self.process.join()
        status = self.process.exitcode or 0
        how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        return (
            f"its worker process died ({how}); if memory ran out, lower --jobs or --memory-limit, "
            "then run the batch again"
        )


def _stop(workers: list[_Worker]) -> None:
    for worker in workers:
        worker.process.terminate()
    deadline = time.monotonic() + 1.5
    for worker in workers:
        worker.process.join(max(0, deadline - time.monotonic()))
        worker.process.kill()
        worker.process.join()


def _serve(pipe: Any) -> None:
    answer_signals()
    tune()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and stops us
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        while True:
            pipe.send(pipe.recv().run())
    except (Terminated, EOFError, OSError):
        os._exit(1)


def _follow_parent() -> None:
    """Stop if the batch is killed outright, rather than work on for nobody."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
