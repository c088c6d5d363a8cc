"""A shot, or as much of it as one window holds, solved and ready to be written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.pictures import resized
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.shots.canvas import canvases, laid_out
from mlrpca_cli.pipeline.shots.tracking import Track, track
from mlrpca_cli.pipeline.solve.passes import Solved
from mlrpca_cli.pipeline.solve.render import (
    Pair,
    Renderable,
    pair,
    render,
    stretches,
)
from mlrpca_cli.pipeline.solve.reprojection import Painted, Reprojected
from mlrpca_cli.solvers.matrix import Allocate
from mlrpca_cli.solvers.parts import Factors
from mlrpca_cli.workers import Workers

Solve = Callable[[Window, int], Solved]
"""Solves a window, so many of whose frames are to be written."""


class Span(NamedTuple):
    """One solve of a take."""

    frames: range
    """Those of the take that it is reported for."""
    written: int
    solved: Solved


@dataclass(frozen=True)
class Take:
    window: Window
    stop: int
    """The frames from here on are written with the next window."""
    spans: Sequence[Span]
    parts: Renderable
    stretches: Sequence[Renderable]
    """The frames to write, in order."""
    spoiled: np.ndarray
    """Flags of the frames that do not show the scene."""
    track: Track | None = None
    """If the camera moves."""
    misfits: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """And then, the share of each frame that its canvas's plate does not fit."""

    def pair(self, j: int) -> Pair:
        """Of one frame."""
        return pair(self.window, render(self.window, self.parts.within(slice(j, j + 1))))

    def suspects(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        """Those of a frame, on a grid of this size."""
        if isinstance(self.parts, Reprojected):
            return self.parts.suspects(j, size)
        found = self.spans[0].solved.suspects
        if found is None:
            return None
        return resized(found.flags[j].view(np.uint8), size, cv2.INTER_NEAREST).view(bool)


def fixed_take(window: Window, stop: int, solved: Solved, earlier: Factors | None) -> Take:
    """`earlier` is the L of the window before, for the first frames."""
    span, written = Span(range(window.length), stop, solved), stretches(solved.parts, stop, earlier)
    return Take(window, stop, [span], solved.parts, list(written), solved.spoiled)


def moving_take(
    window: Window, stop: int, solve: Solve, allocate: Allocate, workers: Workers
) -> Take:
    path, painted, spans = track(window, workers), [], []
    for canvas in canvases(path, stop, window.shape[:2]):
        own = canvas.frames[canvas.own]
        solved = solve(laid_out(window, canvas, path.box, allocate, workers), len(own))
        solved = replace(solved, matrix=window.matrix)  # so that the canvas's frames can go
        painted.append(Painted(canvas, solved))
        spans.append(Span(range(own[0], own[-1] + 1), len(own), solved))
    parts = Reprojected(window, painted, path.box, slice(0, stop))
    spoiled = np.concatenate([one.solved.spoiled[one.canvas.own] for one in painted])
    misfits = np.concatenate([one.solved.misfits[one.canvas.own] for one in painted])
    return Take(window, stop, spans, parts, [parts], spoiled, path, misfits)
