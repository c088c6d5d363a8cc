"""The one thread pool that all heavy work runs on."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from importlib import import_module
from typing import Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

A = TypeVar("A")
B = TypeVar("B")


@cache
def _blas(with_scipy: bool) -> ThreadpoolController:
    """A controller finds only the libraries that are loaded, and SciPy has a BLAS of its own."""
    return ThreadpoolController()


class Workers:
    """Threads for code that releases the GIL, with BLAS held to one thread in each.

    Results come back in order, so sums over them do not depend on the number of threads.
    """

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def __enter__(self) -> Self:
        self._limits = ExitStack()
        self._hold_blas()
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="mlrpca")
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._pool.shutdown(wait=failure is None, cancel_futures=True)
        self._limits.close()

    def scipy(self, name: str) -> Any:
        """Import a SciPy submodule on demand, as it loads slowly, and limit its BLAS threads."""
        module = import_module(f"scipy.{name}")
        if not self._with_scipy:
            self._hold_blas()
        return module

    def _hold_blas(self) -> None:
        self._with_scipy = "scipy.linalg" in sys.modules
        self._limits.enter_context(_blas(self._with_scipy).limit(limits=1, user_api="blas"))

    def map(self, task: Callable[[A], B], items: Iterable[A]) -> list[B]:
        """The task's result for every item."""
        return list(self._pool.map(task, items))

    def stream(self, task: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
        """Like `map`, but never more than a result per thread ahead of the consumer."""
        pending: deque[Future[B]] = deque()
        for item in items:
            pending.append(self._pool.submit(task, item))
            if len(pending) > self.threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def call(self, task: Callable[[], B]) -> B:
        """Run a long native call off the main thread, which stays free to answer Ctrl-C."""
        return self.start(task).result()

    def start(self, task: Callable[[], B]) -> Future[B]:
        """Submit a task to the pool, and return its future without waiting."""
        return self._pool.submit(task)


def spans(length: int, step: int) -> list[slice]:
    """Split range(length) into consecutive slices of at most `step` items."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
