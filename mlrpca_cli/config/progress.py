"""How a job tells of its progress without printing."""

from typing import Protocol


class Progress(Protocol):
    """A callback that a job calls as each of its stages advances."""

    def __call__(self, stage: str, done: int, total: int | None, seconds: float = 0.0, /) -> None:
        """How much of a stage is done, of any known total, and the `seconds` of footage in that."""


def silent(stage: str, done: int, total: int | None, seconds: float = 0.0) -> None:
    """A `Progress` that ignores every report."""
