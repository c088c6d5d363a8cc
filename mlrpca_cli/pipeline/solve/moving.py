"""A moving camera's segment: a solve for each canvas, whose L is brought back into the frames."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.shots.canvas import canvases, laid_out
from mlrpca_cli.pipeline.shots.registration import register
from mlrpca_cli.pipeline.solve.passes import Solved
from mlrpca_cli.pipeline.solve.render import Renderable
from mlrpca_cli.pipeline.solve.reprojection import Painted, Reprojected
from mlrpca_cli.pipeline.solve.segment import Scenery, Segment, Span
from mlrpca_cli.runtime.workers import Workers, spans
from mlrpca_cli.solvers.matrix import Allocate
from mlrpca_cli.solvers.problem import Figures

Solve = Callable[[Window, int], Solved]
"""Solves a window, so many of whose frames are to be written."""


class MovingSegment(Segment):
    misalignment, anchored, cost = 1.0, False, 2
    parts: Reprojected

    def __init__(
        self, window: Window, stop: int, solve: Solve, allocate: Allocate, workers: Workers
    ) -> None:
        self.trajectory = trajectory = register(window, workers)
        self._spans: list[Span] = []
        painted = []
        for canvas in canvases(trajectory, stop, window.shape[:2]):
            own = canvas.frames[canvas.own]
            solved = solve(laid_out(window, canvas, trajectory.box, allocate, workers), len(own))
            solved = replace(solved, matrix=window.matrix)  # so that the canvas's frames can go
            painted.append(Painted(canvas, solved))
            self._spans.append(Span(range(own[0], own[-1] + 1), len(own), solved))
        parts = Reprojected(window, painted, trajectory.box, slice(0, stop))
        spoiled = np.concatenate([one.solved.spoiled[one.canvas.own] for one in painted])
        super().__init__(window, stop, parts, spoiled)
        self.misfits = np.concatenate([one.solved.misfits[one.canvas.own] for one in painted])
        """The share of each frame that its canvas's plate does not fit."""

    def batches(self, most: int) -> Iterator[Renderable]:
        return map(self.parts.within, spans(self.stop, min(most, 2)))

    def suspects(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        return self.parts.suspects(j, size)

    def spans(self, written: Figures | None = None) -> Sequence[Span]:
        return self._spans  # a canvas's figures are exact, and are not those of the frames

    def show(self, scenery: Scenery) -> None:
        scenery.add_views(self.parts.scene, self.trajectory.steps[: self.stop + 1])
