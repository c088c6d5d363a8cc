"""The standard streams of the process, which may be closed, broken or full."""

import os
import sys
from contextlib import suppress
from typing import TextIO


def occupy() -> None:
    """Open the null device on each standard stream that is closed.

    Otherwise the next file to be opened gets its number, and with it a library's messages.
    """
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:
            silence(number)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            mode = "w" if number else "r"
            stream = open(os.devnull, mode, encoding="utf-8")  # noqa: PTH123, SIM115
            setattr(sys, name, stream)


def silence(number: int) -> None:
    """Redirect the file descriptor `number` to the null device."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    if nowhere == number:
        os.set_inheritable(number, True)
    else:
        os.dup2(nowhere, number)
        os.close(nowhere)


def abandon(stream: TextIO) -> None:
    """Silence a stream after a failed write; Python's retry at exit would change the status."""
    with suppress(OSError, ValueError):
        silence(stream.fileno())
        stream.flush()


def settle() -> None:
    """Flush stdout and stderr before exit, including what libraries printed, such as the help."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            abandon(stream)
