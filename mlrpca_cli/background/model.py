"""The background model: fitted on a sample of one view, it predicts L for any frame of the view.

    frames → registration, if the camera moves → plate → coarse foreground mask → Robust PCA

A frame of the sample keeps the solver's coefficients. Any other gets its own by robust regression.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mlrpca_cli.background.extension import ExtendedLowRank
from mlrpca_cli.background.fixed import FixedLowRank
from mlrpca_cli.background.passes import Solved, solve_window
from mlrpca_cli.background.photos.relighting import RelitLowRank
from mlrpca_cli.background.photos.timeline import Timeline
from mlrpca_cli.background.plate.completion import without
from mlrpca_cli.background.plate.estimate import estimate_plate
from mlrpca_cli.background.plate.known import corrected, reference_for
from mlrpca_cli.background.plate.lingering import without_lingering
from mlrpca_cli.background.plate.marked import marked_subject
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.background.plate.segmented import Subjects, without_subjects
from mlrpca_cli.background.screen import Screen
from mlrpca_cli.background.segment import FittedSegment, Segment, SolvedLowRank
from mlrpca_cli.background.streamed import Stream, StreamedSegment
from mlrpca_cli.background.warped import WarpedLowRank
from mlrpca_cli.frames.sample import Sample
from mlrpca_cli.frames.scenes import Hints, Mark
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.rpca.matrix import Allocate
from mlrpca_cli.rpca.parts import Factors
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.rpca.solve import Observer
from mlrpca_cli.runtime.process import release_memory
from mlrpca_cli.runtime.workers import Workers

Prior = Callable[[Window], Plate | Window | None]
"""For a sample, a plate that is already known, or other frames to estimate it from, or neither."""


@dataclass(frozen=True)
class ViewSample:
    """Frames that show one view, and what else is known before a model is fitted on them."""

    window: Window
    solver: SolverSettings
    camera: str = "fixed"
    """The camera's motion: "fixed", "drifting" or "moving"."""
    overlap: int = 0
    """Its last frames that are left to the next model of the same shot."""
    earlier: Factors | None = None
    """The previous model's L on its first frames, to cross-fade from."""
    prior: Prior | None = None
    overlays: Sequence[Box] | None = None
    """Clocks and info bars, which are never foreground. None leaves them to be searched for."""
    timeline: Timeline | None = None
    """For a series of photos, which are compared with which."""
    cells: np.ndarray | None = None
    """`Sample.cells`, if the model is to predict frames beyond the sample."""
    stationary_after: int = 0
    """The input frames after which a stationary object becomes background; 0 for never."""
    subjects: Subjects = field(default_factory=dict)
    """Segments that are known in some of its frames. They are missing entries."""
    marked: bool = False
    """Whether those include the subjects that the user has marked."""


class BackgroundModel:
    """L for the frames of one view.

    Parameters
    ----------
    refine : bool
        Whether to treat a coarse foreground mask as missing entries. Otherwise the fit is PCP.
    hints : Hints
        What the user knows of the scene, as priors of the plate.
    workers : Workers
    allocate : Allocate
        Makes the tables that may not fit into memory.
    observer : Observer
        Is told of each iteration of the solver.
    streamed : bool
        Whether L is only rendered frame by frame. See `rpca.solve.solve`.

    Attributes
    ----------
    low_rank : SolvedLowRank or ExtendedLowRank
        L on the sample, once fitted.
    plate : Plate or None
        The clean plate, if it also serves frames beyond the sample.
    scene_checks : list of tuple
        For each plate held against the empty scene: its frames' numbers, and the share in which
        it differs, or None if no scene shows its view.
    """

    def __init__(
        self,
        refine: bool,
        hints: Hints,
        workers: Workers,
        allocate: Allocate,
        observer: Observer,
        streamed: bool = True,
    ) -> None:
        self._refine, self._hints, self._workers = refine, hints, workers
        self._allocate, self._observer, self._streamed = allocate, observer, streamed
        self.plate: Plate | None = None
        self.scene_checks: list[tuple[list[int], float | None]] = []
        self._predicted = False

    def fit(self, sample: ViewSample) -> Self:
        """Solve for L on a sample.

        Parameters
        ----------
        sample : ViewSample
            Its solver's time limit, in seconds, is shared among the solves.

        Returns
        -------
        BackgroundModel
            This one.
        """
        self.sample, window = sample, sample.window
        self.low_rank: SolvedLowRank | ExtendedLowRank
        stop = window.length - sample.overlap
        marks = [] if sample.marked else self._hints.marks
        if sample.camera == "moving":

            def on_canvas(canvas: Window, written: int, placed: list[Mark]) -> Solved:
                return self._solve(canvas, sample.solver.with_share(written / stop), placed, False)

            self.low_rank = WarpedLowRank(
                window, stop, sample.subjects, marks, on_canvas, self._allocate, self._workers
            )
            return self
        window = replace(window, drifts=sample.camera == "drifting")
        solved = self._solve(window, sample.solver, marks, self._streamed)
        if sample.cells is not None:
            frames = Sample(window, sample.cells)
            self.low_rank = ExtendedLowRank(frames, solved, self._allocate, self._workers)
        elif sample.timeline is not None:
            self.low_rank = RelitLowRank(window, solved, sample.timeline, self._workers)
        else:
            self.low_rank = FixedLowRank(window, stop, solved, sample.earlier)
        return self

    def predict(self, frames: range | Stream) -> Segment | None:
        """L for consecutive frames.

        Parameters
        ----------
        frames : range or Stream
            Indices into the sample; or a stream, from which frames are taken for as long as the
            model explains them. That needs a sample with `cells`, and `set_gates`.

        Returns
        -------
        Segment or None
            Its frames are formed as they are asked for. None if the first is not explained.
        """
        low_rank, first = self.low_rank, not self._predicted
        if isinstance(frames, range):
            assert isinstance(low_rank, SolvedLowRank)
            self._predicted = True
            return FittedSegment(low_rank, frames, first, self.sample.timeline is not None)
        assert isinstance(low_rank, ExtendedLowRank)
        if not self.screen.explains(frames.feed.peek(1)[0].cells):
            return None
        self._predicted = True
        return StreamedSegment(low_rank, self.screen, frames, first)

    def set_gates(self, gates: np.ndarray) -> None:
        """Say by how much each cell must differ from L to be unexplained, in levels out of 255."""
        assert isinstance(self.low_rank, ExtendedLowRank)
        self.screen = Screen(self.low_rank, gates)

    def _solve(
        self, window: Window, settings: SolverSettings, marks: list[Mark], streamed: bool
    ) -> Solved:
        subjects = {} if window.registered else self.sample.subjects

        def find_plate() -> tuple[Plate, np.ndarray]:
            plate = self._plate_of(window, settings, marks)
            believed = plate.occluded or (self._hints.scenes and not self.sample.marked)
            if subjects and not believed:
                plate = without_subjects(plate, window, subjects, self._workers)
            numbers = plate.sample.numbers
            return plate, np.interp(window.numbers, numbers, np.arange(len(numbers))) / len(numbers)

        refine, workers = find_plate if self._refine else None, self._workers
        return solve_window(
            window, settings, refine, subjects, workers, self._observer, self._allocate, streamed
        )

    def _plate_of(self, window: Window, settings: SolverSettings, marks: list[Mark]) -> Plate:
        """The prior's plate, or else one that is estimated and then cleared of remnants."""
        sample = self.sample
        prior = sample.prior(window) if sample.prior and not window.registered else None
        if isinstance(prior, Plate):
            return prior
        window, stay = prior or window, sample.stationary_after
        stay *= window.numbers[-1] - window.numbers[0] > stay
        plate = estimate_plate(window, settings, self._workers, stay)
        plate = self._completed(plate, marks)
        if prior or sample.cells is not None:  # other frames will want it too
            self.plate = plate
            release_memory()
        return plate

    def _completed(self, plate: Plate, marks: list[Mark]) -> Plate:
        """The plate without remnants: by the empty scene if that is known, or else by completing
        the subjects that linger. Those that the user has marked are removed in either case."""
        window, scenes = plate.sample, self._hints.scenes
        share, fixed = None, not window.registered
        # For how many frames a canvas's typical pixel is in view.
        stay = window.length * self.sample.window.matrix.rows / window.matrix.rows
        if scenes and fixed and (reference := reference_for(window, scenes)):
            plate, share = corrected(plate, reference)
        elif not plate.occluded and (fixed or stay >= PLATE.min_canvas_stay):
            overlays = (self.sample.overlays or ()) if fixed else ()
            video = fixed and self.sample.timeline is None
            plate = without_lingering(plate, overlays, video, self._allocate, self._workers)
        self.scene_checks += [(window.numbers, share)] * bool(scenes)
        for mark in marks:
            same_view = not fixed or reference_for(window, [mark.picture])
            if same_view and (marked := marked_subject(plate, mark)):
                plate = without(plate, marked, self._workers)
        return plate
