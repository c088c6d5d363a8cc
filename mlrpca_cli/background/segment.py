"""What later stages see of a background model: how exact its L is, and not how it was found."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.photos.visitors import Sighting
from mlrpca_cli.background.render import Pair, Renderable, pair, render
from mlrpca_cli.frames.scales import Extent
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import EVERYWHERE, Box
from mlrpca_cli.rpca.parts import Parts
from mlrpca_cli.rpca.problem import NormSums
from mlrpca_cli.rpca.solve import Solution
from mlrpca_cli.scene.geometry import Lens


class Span(NamedTuple):
    """One solve, as the report lists it."""

    frames: range
    """The indices of the segment's frames that it is reported for."""
    written: int
    """How many of them are written from it."""
    solved: Solved
    solution: Solution
    """L on those frames: the last pass's own, or its extension."""
    warped_inpainted: float | None = None
    """If the camera moves, the greatest share of a frame in which L is inpainted."""


class Batch(NamedTuple):
    """A few consecutive frames, whose L and S are formed on demand."""

    numbers: Sequence[int]
    invalid: np.ndarray
    """Flags of the frames that do not show the scene."""
    load: Callable[[Sequence[int]], tuple[Window, Renderable]]
    """Gives a window that holds the frames with these indices, and their L and S."""
    inpainted: Callable[[int], np.ndarray]
    """For the frame with an index, the share of each pixel of a thumbnail that L only guesses."""
    box: Box | None = EVERYWHERE
    """The box that holds all foreground; None if the frames are known to have none."""
    close: Callable[[Box], Pair] | None = None
    """Crops the frames and their L, if that is cheaper than loading them."""
    probes: Sequence[int] | None = None
    """The indices of the frames that suffice for the report's figures; None means all."""
    changed: np.ndarray | None = None
    """Frames × cells down × cells across: flags on or beside which any object lies."""
    sightings: Sequence[Sighting] = ()
    """For each of a series of photos, its visitors."""


class StillCollector(Protocol):
    """Collects pictures of the empty scene."""

    def add_still(self, parts: Parts, usable: np.ndarray, weight: int = 1) -> None:
        """Take in a fixed camera's L on the `usable` frames, each counting `weight` times."""

    def add_views(self, scene: Callable[[int], np.ndarray], steps: np.ndarray, lens: Lens) -> None:
        """Take in a moving camera's L. Any step beyond the frames joins the next segment."""


class Fitted(ABC):
    """A sample's frames with their L, in random access. A segmenter is calibrated on them."""

    misalignment = 0.0
    """About how many pixels L may lie off its frame."""
    anchored = True
    """Whether a pixel always shows the same point of the scene."""
    continuous = True
    """Whether the frames are a video's, so that a few of them are like the rest."""
    cost = 1
    """The cost of forming a frame's L, relative to a fixed camera's."""
    window: Window
    invalid: np.ndarray
    """Flags of the frames that do not show the scene, for all that have an L."""

    @abstractmethod
    def coarse_mask(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        """Frame j's coarse foreground mask, resized; None without refinement."""

    @abstractmethod
    def pair(self, j: int) -> Pair:
        """Frame j and its background, as stacks of one."""


class LowRank(Fitted):
    """A sample whose L is given by factors."""

    @abstractmethod
    def parts(self, frames: slice) -> Renderable:
        """L and S for some of the window's frames."""

    def pair(self, j: int) -> Pair:
        """Frame j and its rendered L."""
        return pair(self.window, render(self.window, self.parts(slice(j, j + 1))))


class SolvedLowRank(LowRank):
    """L on frames that the solver saw, and that are to be written."""

    stop: int
    """The frames from this index on are left to the next window."""
    sightings: Sequence[Sighting] = ()

    @abstractmethod
    def spans(self, written: NormSums | None = None) -> Sequence[Span]:
        """Its solves, with the figures of what was `written` where these replace estimates."""

    @abstractmethod
    def show(self, scenery: StillCollector) -> None:
        """Hand over the empty scene."""

    def inpainted(self, j: int) -> np.ndarray:
        """Frame j's `Batch.inpainted`."""
        return self.solves[0].inpainted

    @property
    def solves(self) -> list[Solved]:
        """One for a fixed camera, and one for each canvas of a moving one."""
        return [span.solved for span in self.spans()]


class Segment(ABC):
    """The prediction for consecutive frames of one shot. Call `batches` before the rest."""

    window: Window
    """The sample that L was fitted on."""
    new_solve: bool
    """Whether this is its model's first segment."""
    goes_on = False
    """Whether its shot is known to last into the next segment."""
    appearance: int | None = None
    """In a series of photos, the number of the first that shares its background."""

    @property
    def extent(self) -> Extent:
        """The range of the values that were seen so far."""
        return self.window.extent

    @abstractmethod
    def batches(self, most: int) -> Iterator[Batch]:
        """The frames in order, at `most` so many at a time."""

    @abstractmethod
    def spans(self, written: NormSums) -> Sequence[Span]:
        """The solves behind it, given the figures of what was `written`."""

    @abstractmethod
    def show(self, scenery: StillCollector) -> None:
        """Hand over the empty scene."""


class FittedSegment(Segment):
    """Frames of the sample, which keep the solver's L. A `series` of photos has many such."""

    def __init__(
        self, low_rank: SolvedLowRank, frames: range, new_solve: bool, series: bool
    ) -> None:
        self._low_rank, self._frames, self.new_solve = low_rank, frames, new_solve
        self.window, self.goes_on = low_rank.window, low_rank.stop < low_rank.window.length
        self.appearance = self.window.numbers[0] if series else None

    def batches(self, most: int) -> Iterator[Batch]:
        """The frames in order. Warped ones are large in memory, and come in pairs."""
        most = most if self._low_rank.anchored else min(most, 2)
        for j in self._frames[::most]:
            yield self._batch(slice(j, min(j + most, self._frames.stop)))

    def spans(self, written: NormSums) -> Sequence[Span]:
        """The model's solves, cut to these frames in a series."""
        if self.appearance is None:
            return self._low_rank.spans(written)
        start, count, found = self._frames.start, len(self._frames), []
        for span in self._low_rank.spans():
            own = range(max(span.frames.start - start, 0), min(span.frames.stop - start, count))
            found += [span._replace(frames=own, written=len(own))] * bool(own)
        return found

    def show(self, scenery: StillCollector) -> None:
        """Hand over the model's empty scene."""
        self._low_rank.show(scenery)

    def _batch(self, frames: slice) -> Batch:
        window, parts = self.window, self._low_rank.parts(frames)
        invalid, seen = self._low_rank.invalid[frames], self._low_rank.sightings[frames]
        box = None if seen and not any(one.pixels for one in seen) else EVERYWHERE

        def inpainted(k: int) -> np.ndarray:
            return self._low_rank.inpainted(frames.start + k)

        numbers = window.numbers[frames]
        return Batch(numbers, invalid, lambda _: (window, parts), inpainted, box, sightings=seen)
