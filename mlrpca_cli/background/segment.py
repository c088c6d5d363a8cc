"""What later stages see of a solve. It says how good L is, and never why."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.render import Pair, Renderable, pair, render
from mlrpca_cli.frames.scales import Extent
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import EVERYWHERE, Box
from mlrpca_cli.rpca.parts import Parts
from mlrpca_cli.rpca.problem import Figures
from mlrpca_cli.rpca.solve import Solution
from mlrpca_cli.scene.geometry import Lens


class Span(NamedTuple):
    """One solve of a segment."""

    frames: range
    """Those of the segment that it is reported for."""
    written: int
    solved: Solved
    solution: Solution
    """L on those frames: the last pass's own, or its extension."""


class Batch(NamedTuple):
    """A few consecutive frames."""

    numbers: Sequence[int]
    invalid: np.ndarray
    """Flags of those that do not show the scene."""
    load: Callable[[Sequence[int]], tuple[Window, Renderable]]
    """L and S for some of them, and the window in which those lie."""
    box: Box | None = EVERYWHERE
    """Outside it they are known to show no object, and without one they show none at all."""
    close: Callable[[Box], Pair] | None = None
    """A box of them all and of their L, if that is cheaper than loading them."""
    probes: Sequence[int] | None = None
    """Those that stand for all in the figures, if the others are not needed. None means all."""
    changed: np.ndarray | None = None
    """For each frame, a coarse grid of flags: an object lies on or beside one that is set."""


class Scenery(Protocol):
    """Collects pictures of the empty scene."""

    def add_still(self, parts: Parts, usable: np.ndarray, weight: int = 1) -> None:
        """Frames that all have the same view. Each stands for `weight` frames."""

    def add_views(self, scene: Callable[[int], np.ndarray], steps: np.ndarray, lens: Lens) -> None:
        """Frames whose view moves by `steps`. A step beyond them leads into the next segment."""


class Fitted(ABC):
    """Frames with their L, any of which can be had. Masks are measured on them."""

    misalignment = 0.0
    """About how many pixels L may lie off its frame."""
    anchored = True
    """Whether a pixel keeps to one place in the scene, and so has a usual brightness."""
    cost = 1
    """What a frame's L takes to form, against a fixed camera's."""

    window: Window
    invalid: np.ndarray
    """Flags of the frames that do not show the scene, for all that have an L."""

    @abstractmethod
    def parts(self, frames: slice) -> Renderable: ...

    @abstractmethod
    def coarse_mask(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        """Those of a frame, on a grid of this size."""

    def pair(self, j: int) -> Pair:
        """Of one frame."""
        return pair(self.window, render(self.window, self.parts(slice(j, j + 1))))

    def batch(self, parts: Renderable) -> Batch:
        window, frames = self.window, parts.frames
        return Batch(window.numbers[frames], self.invalid[frames], lambda _: (window, parts))


class Segment(ABC):
    """Consecutive frames of one shot, to be written. `batches` comes before the other methods."""

    window: Window
    """What L was fitted on."""
    goes_on = False
    """Whether its shot is known to last into the next segment."""
    new_solve = True
    """Whether no earlier segment had the same solve."""
    appearance: int | None = None
    """In a series of photos, the number of the first that shares its background."""

    @property
    def extent(self) -> Extent:
        """Of the values that were seen so far."""
        return self.window.extent

    @abstractmethod
    def batches(self, most: int) -> Iterator[Batch]:
        """The frames to write, in order."""

    @abstractmethod
    def spans(self, written: Figures | None = None) -> Sequence[Span]:
        """Its solves, with the figures of what was `written` where these replace estimates."""

    @abstractmethod
    def show(self, scenery: Scenery) -> None: ...
