"""Let a terminal hear of what happens far below it. Importing this loads nothing heavy."""

from collections.abc import Callable

on_compiling: list[Callable[[], None]] = []
"""Each is called, from any thread, before a kernel that is not in the cache is compiled."""
