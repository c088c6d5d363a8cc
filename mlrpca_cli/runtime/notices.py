"""Hooks by which low-level code notifies the console. Importing this loads nothing heavy."""

from collections.abc import Callable

on_compiling: list[Callable[[], None]] = []
"""Each is called, from any thread, before a kernel that is not in the cache is compiled."""
