"""The standard streams of the process, which may be closed, broken or full."""

import os
import sys
from contextlib import suppress
from typing import TextIO


def occupy() -> None:
    """Put the null device in the place of each closed stream.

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
    nowhere = os.open(os.devnull, os.O_RDWR)
    if nowhere == number:
        os.set_inheritable(number, True)
    else:
        os.dup2(nowhere, number)
        os.close(nowhere)


def abandon(stream: TextIO) -> None:
    """After a write has failed. Python would try again as it exits, and change the exit status."""
    with suppress(OSError, ValueError):
        silence(stream.fileno())
        stream.flush()


def settle() -> None:
    """Flush what others have printed, such as the help, before the exit."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            abandon(stream)
