"""Hooks by which low-level code notifies the console. Importing this loads nothing heavy."""

from collections.abc import Callable

on_compiling: list[Callable[[], None]] = []
"""Each is called, from any thread, before a kernel that is not in the cache is compiled."""

on_message: list[Callable[[str], None]] = []
"""Each is given a line that the user should read while the job runs."""


def tell(text: str) -> None:
    """Hand a line to whoever listens."""
    for listener in on_message:
        listener(text)
