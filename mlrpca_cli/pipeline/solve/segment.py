"""Consecutive frames of one shot, solved and ready to be written.

Later stages see only `Segment`, which says how good L is and never why.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.solve.passes import Solved
from mlrpca_cli.pipeline.solve.render import Pair, Renderable, pair, render
from mlrpca_cli.solvers.parts import Factors, Parts
from mlrpca_cli.solvers.problem import Figures


class Span(NamedTuple):
    """One solve of a segment."""

    frames: range
    """Those of the segment that it is reported for."""
    written: int
    solved: Solved


class Scenery(Protocol):
    """Collects pictures of the empty scene."""

    def add_still(self, parts: Parts, usable: np.ndarray) -> None:
        """Frames that all have the same view."""

    def add_views(self, scene: Callable[[int], np.ndarray], steps: np.ndarray) -> None:
        """Frames whose view moves by `steps`. A step beyond them leads into the next segment."""


class Segment(ABC):
    misalignment: float
    """About how many pixels L may lie off its frame."""
    anchored: bool
    """Whether a pixel keeps to one place in the scene, and so has a usual brightness."""
    cost: int
    """What a frame's L takes to form, against a fixed camera's."""

    def __init__(self, window: Window, stop: int, parts: Renderable, spoiled: np.ndarray) -> None:
        self.window, self.parts = window, parts
        self.stop = stop
        """The frames from here on are written with the next window."""
        self.spoiled = spoiled
        """Flags of the frames that do not show the scene, for all that have an L."""

    def pair(self, j: int) -> Pair:
        """Of one frame."""
        return pair(self.window, render(self.window, self.parts.within(slice(j, j + 1))))

    @abstractmethod
    def batches(self, most: int) -> Iterator[Renderable]:
        """The frames to write, in order."""

    @abstractmethod
    def suspects(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        """Those of a frame, on a grid of this size."""

    @abstractmethod
    def spans(self, written: Figures | None = None) -> Sequence[Span]:
        """Its solves, with the figures of what was `written` where these replace estimates."""

    @abstractmethod
    def show(self, scenery: Scenery) -> None: ...

    def overhang(self) -> Factors | None:
        """L for the frames from `stop` on, if the next segment can fade from it."""
        return None
