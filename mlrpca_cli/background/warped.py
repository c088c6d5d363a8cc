"""L for a moving camera: a solve on each canvas, warped back into the frames."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.plate.segmented import Subjects, touched
from mlrpca_cli.background.render import Renderable
from mlrpca_cli.background.reprojection import Reprojected, SolvedCanvas
from mlrpca_cli.background.segment import SolvedLowRank, Span, StillCollector
from mlrpca_cli.frames.scenes import Mark
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import box_of, evenly_spaced
from mlrpca_cli.rpca.matrix import Allocate
from mlrpca_cli.rpca.problem import NormSums
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.canvas import Canvas, canvases, laid_out
from mlrpca_cli.scene.graphics import find_graphics
from mlrpca_cli.scene.motion.keys import Layering
from mlrpca_cli.scene.motion.occlusion import Occlusion
from mlrpca_cli.scene.registration import Trajectory, register

Solve = Callable[[Window, int, list[Mark]], Solved]
"""Solves a canvas, given how many of its frames are to be written, and the marks on it."""


class _Layering(Layering):
    """The motion layers, with any known segments among the subjects."""

    def __init__(
        self, window: Window, trajectory: Trajectory, known: Subjects, workers: Workers
    ) -> None:
        super().__init__(window, trajectory, workers)
        for j, number in enumerate(window.numbers):
            if number in known:
                flags = touched(known[number], window.shape, self.size)
                self._bits[j, 0] |= np.packbits(flags, axis=1)


class WarpedLowRank(SolvedLowRank):
    """Registers a window, and solves the canvases of its frames up to `stop`."""

    misalignment, anchored, cost = 1.0, False, 2

    def __init__(
        self,
        window: Window,
        stop: int,
        subjects: Subjects,
        marks: Sequence[Mark],
        solve: Solve,
        allocate: Allocate,
        workers: Workers,
    ) -> None:
        self.trajectory = trajectory = register(window, workers)
        self.layering = layering = _Layering(window, trajectory, subjects, workers)
        self._spans: list[Span] = []
        painted, graphics = [], find_graphics(window, trajectory)
        for canvas in canvases(trajectory, stop, window.shape[:2]):
            own = canvas.frames[canvas.own]
            occlusion = Occlusion(layering, canvas, window.shape)
            hidden = partial(_hidden, canvas, occlusion, graphics)
            solved = solve(
                laid_out(window, canvas, trajectory.box, hidden, allocate, workers),
                len(own),
                list(filter(None, (_placed(mark, window, trajectory, canvas) for mark in marks))),
            )
            solved = solved.with_factors(occlusion.inpainted(solved.solution.factors, allocate))
            solved = replace(solved, matrix=window.matrix)  # so that the canvas's frames can go
            painted.append(SolvedCanvas(canvas, solved, occlusion))
            self._spans.append(Span(range(own[0], own[-1] + 1), len(own), solved, solved.solution))
        parts = Reprojected(window, slice(0, stop), painted, layering, trajectory.box, graphics)
        probes = evenly_spaced(stop, max(8, stop // 12))
        bends = workers.map(lambda j: parts.flow(j, parts.scene(j)) is not None, probes)
        self._parts = replace(parts, bends=any(bends))
        self.invalid = np.concatenate([one.solved.invalid[one.canvas.own] for one in painted])
        self.window, self.stop = window, stop
        self.residuals = np.concatenate([one.solved.residuals[one.canvas.own] for one in painted])
        """The share of each frame that its canvas's plate does not fit."""
        self.painted = np.array([self.inpainted(j).mean() for j in range(stop)])
        """The share of each frame in which the scene is never seen, and L is inpainted."""

    def parts(self, frames: slice) -> Renderable:
        """L and S for some frames, in their own geometry."""
        return self._parts.within(frames)

    def inpainted(self, j: int) -> np.ndarray:
        """What no frame shows, warped back from frame j's canvas."""
        return self._parts.inpainted(j)

    def coarse_mask(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        """Frame j's coarse foreground mask, warped back from its canvas and resized."""
        return self._parts.coarse_mask(j, size)

    def spans(self, written: NormSums | None = None) -> Sequence[Span]:
        """A solve for each canvas. Its figures are exact, and are not those of the frames."""
        return [
            span._replace(warped_inpainted=float(self.painted[span.frames].max()))
            for span in self._spans
        ]

    def show(self, scenery: StillCollector) -> None:
        """Hand over each frame's view of the scene, and the camera's motion."""
        scenery.add_views(
            partial(self._parts.scene, usual=True),
            self.trajectory.steps[: self.stop + 1],
            self.trajectory.lens,
        )


def _placed(mark: Mark, window: Window, trajectory: Trajectory, canvas: Canvas) -> Mark | None:
    """A user's mark, warped onto a canvas; None if it is of another shot, or lies off it."""
    j = int(np.abs(np.subtract(window.numbers, mark.number)).argmin())
    k = int(np.abs(np.subtract(canvas.frames, j)).argmin())
    in_shot = window.numbers[0] <= mark.number <= window.numbers[-1]
    if not (in_shot and trajectory.linked(j, canvas.frames[k])):
        return None
    motion = canvas.poses[k].motion @ trajectory.between(j, canvas.frames[k]).motion
    inward, inside = canvas.poses[k]._replace(motion=motion).inverse, np.zeros(window.shape[:2])
    inside[mark.box] = 1
    flags = inward.back(inside.astype(np.uint8), canvas.size, cv2.INTER_NEAREST, beyond=0)
    if not flags.any():
        return None
    return Mark(mark.number, inward.back(mark.picture, canvas.size), box_of(flags, 0))


def _hidden(
    canvas: Canvas, occlusion: Occlusion, graphics: np.ndarray | None, k: int
) -> np.ndarray | None:
    """The pixels of a canvas that a subject or burnt-in graphics hide in its kth frame."""
    behind = occlusion.hidden(k)
    if graphics is None:
        return behind
    under = canvas.poses[k].inverse.back(graphics.view(np.uint8), canvas.size, cv2.INTER_NEAREST, 0)
    return under.view(bool) if behind is None else behind | under.view(bool)
