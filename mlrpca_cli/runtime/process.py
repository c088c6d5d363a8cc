"""Settings of the whole process, for the command and its workers. The library leaves them alone."""

import ctypes
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from mlrpca_cli.runtime.streams import silence

DEBUG = "MLRPCA_DEBUG"


class Terminated(BaseException):
    """A signal asked the process to stop. It unwinds like Ctrl-C, so that all is cleaned up."""

    def __init__(self, number: int) -> None:
        self.signal = number


def answer_signals() -> None:
    """Install handlers that raise `Terminated` on SIGINT, SIGTERM and SIGHUP."""

    def stop(number: int, _: Any) -> None:
        raise Terminated(number)

    def unraisable(event: Any) -> None:
        # Python drops an exception raised in a finaliser or a callback, and the compiler has many.
        if isinstance(event.exc_value, Terminated):
            threading.Timer(0.05, os.kill, (os.getpid(), event.exc_value.signal)).start()
        else:
            sys.__unraisablehook__(event)

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        # A signal that is being ignored, as under nohup, stays so.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), stop)
    sys.unraisablehook = unraisable


@contextmanager
def first_signal() -> Iterator[threading.Event]:
    """Yield an event that the first SIGINT or SIGTERM sets. The next signal is handled as usual."""
    event, numbers = threading.Event(), (signal.SIGINT, signal.SIGTERM)
    usual: dict[int, Any] = {
        n: signal.getsignal(n) for n in numbers if signal.getsignal(n) != signal.SIG_IGN
    }

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def note(*_: object) -> None:
        event.set()
        restore()

    for number in usual:
        signal.signal(number, note)
    try:
        yield event
    finally:
        restore()


def tune() -> None:
    """Suit the process to threads that allocate and free megabytes between short native calls."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or its idle threads spin while we start
    gc.set_threshold(500_000)  # loading Numba makes many objects, and frames make no cycles
    sys.setswitchinterval(0.0005)  # by default a thread may wait 5 ms for the GIL, each time
    if sys.platform == "linux":
        # glibc would hand each freed frame back to the kernel, and fault it in again.
        with suppress(AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            trim_threshold, mmap_threshold, arena_max = -1, -3, -8
            mallopt(trim_threshold, 96 << 20)
            mallopt(mmap_threshold, 32 << 20)
            mallopt(arena_max, 1)  # so that one thread reuses what another has freed


def release_memory() -> None:
    """Return freed heap memory to the OS. The heap would otherwise stay near its peak."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def mute_libraries() -> None:
    """Keep image and video decoders' chatter off the terminal.

    They write straight to file descriptor 2, so Python's own messages move to a copy of it.
    """
    if os.environ.get(DEBUG):
        return
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    sys.stderr.flush()
    sys.stderr = os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")
    silence(2)
