"""Warp L back from the canvases into the frames, where S is then D − L.

A homography is exact only for a plane, or for a camera that rotates about its optical centre. A
smooth flow from the frame to its L compensates slight parallax and a rolling shutter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.parameters import BACKGROUND
from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.render import FrameByFrame
from mlrpca_cli.imaging.cells import inpaint
from mlrpca_cli.imaging.inpainting import inpainted
from mlrpca_cli.imaging.morphology import grown
from mlrpca_cli.imaging.pictures import SQUARE, Box, reduced, resized
from mlrpca_cli.rpca.parts import PROBES, Factors, Parts
from mlrpca_cli.scene.canvas import Canvas
from mlrpca_cli.scene.geometry import moved, scaling
from mlrpca_cli.scene.matching import Sketch, follow
from mlrpca_cli.scene.motion.keys import Layering
from mlrpca_cli.scene.motion.occlusion import Occlusion


class SolvedCanvas(NamedTuple):
    """A solved canvas, with the regions of it that subjects occlude."""

    canvas: Canvas
    solved: Solved
    occlusion: Occlusion


@dataclass(frozen=True)
class Reprojected(FrameByFrame):
    """L and S of a moving camera's frames, each warped back from its canvas."""

    painted: Sequence[SolvedCanvas]
    layering: Layering
    box: Box
    """Outside it lie black bars, which are background as they are."""
    graphics: np.ndarray | None
    """Flags of burnt-in logos and scores, which are background likewise."""
    bends: bool = True
    """Whether to correct the poses by a smooth residual flow."""

    def coarse_mask(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        """Frame j's coarse foreground mask on a grid of this size, with subjects added and scenery
        with parallax removed. None if its canvas was solved without refinement."""
        (canvas, solved, _), k = self._canvas_of(j)
        if solved.coarse_mask is None:
            return None
        flags = solved.coarse_mask.flags[k].view(np.uint8)
        small = scaling(self.window.shape, size), scaling(canvas.size, flags.shape)
        flags = canvas.poses[k].transformed(*small).back(flags, size, cv2.INTER_NEAREST, 0)
        subject, scenery = (
            resized(layer(j).view(np.uint8), size, cv2.INTER_NEAREST)
            for layer in (self.layering.subject, self.layering.scenery)
        )
        return (flags > scenery) | (subject > 0)

    def scene(self, j: int, usual: bool = False) -> np.ndarray:
        """L warped into frame j by its pose alone; if `usual`, under the illumination of the
        canvas's frame of median brightness, and without graphics."""
        (canvas, solved, _), k = self._canvas_of(j)
        factors = solved.solution.factors
        lit = k
        if usual:
            lit = int(np.argsort(factors.probes(PROBES).sum(axis=1))[len(canvas.frames) // 2])
        whole = factors.columns(slice(lit, lit + 1)).reshape(*canvas.size, -1)
        scene = self._with_overlays(canvas.poses[k].back(whole, self.window.shape), j)
        if usual and self.graphics is not None:  # or a panorama would be strewn with them
            return inpainted(scene.astype(np.float32), self.graphics, ~self.graphics)
        return scene

    def guessed(self, j: int) -> np.ndarray:
        """The mask of where frame j's background is only inpainted; see `Occlusion.guessed`."""
        painted, k = self._canvas_of(j)
        return painted.occlusion.guessed(k)

    def inpainted(self, j: int) -> np.ndarray:
        """The share of each reduced pixel of frame j that is `guessed`, or is inpainted behind a
        lingering subject."""
        (canvas, solved, _), k = self._canvas_of(j)
        guessed, behind = self.guessed(j), solved.inpainted
        if not behind.any():
            return guessed
        small = scaling(self.window.shape, guessed.shape), scaling(canvas.size, behind.shape)
        behind = canvas.poses[k].transformed(*small).back(behind, guessed.shape, beyond=0)
        return np.maximum(guessed, behind)

    def _canvas_of(self, j: int) -> tuple[SolvedCanvas, int]:
        """The canvas that serves a frame, and the frame's column in its L."""
        one = next(p for p in self.painted if j <= p.canvas.frames[p.canvas.own.stop - 1])
        return one, one.canvas.own.start + j - one.canvas.frames[one.canvas.own.start]

    def _with_overlays(self, low_rank: np.ndarray, j: int) -> np.ndarray:
        """L, with the frame's own values in the letterbox bars and the graphics."""
        inside = low_rank[self.box]
        if inside.shape == low_rank.shape and self.graphics is None:
            return low_rank
        frame = self.window.stack(slice(j, j + 1))[0][0]
        whole = frame.astype(low_rank.dtype)
        whole[self.box] = inside
        if self.graphics is not None:  # a canvas may have nothing at their rim
            np.copyto(whole, frame, where=grown(self.graphics, 3)[..., None])
        return whole

    def _with_scenery(self, low_rank: np.ndarray, j: int) -> np.ndarray:
        """Copy into L from the frame the scenery with parallax, which no canvas can hold, and the
        ground that is visible where L is only inpainted."""
        guessed = cv2.dilate(self.guessed(j), SQUARE)
        flags = self.layering.scenery(j) | (guessed > cv2.dilate(self.layering.subject(j), SQUARE))
        if not flags.any():
            return low_rank
        values, observed = self.window.stack(slice(j, j + 1))
        share = resized(flags.astype(np.float32), low_rank.shape[:2], cv2.INTER_LINEAR)[..., None]
        return low_rank + (values[0] - low_rank) * (
            share if observed is None else share * observed[0]
        )

    def flow(self, j: int, scene: np.ndarray) -> list[np.ndarray] | None:
        """Maps of x and y from frame j to its `scene`, ignoring subjects; None if aligned."""
        frame, shown = Sketch(*self.window.levels(j)), self.window.scales.shown
        target = Sketch(shown.levels(reduced(scene, frame.size)))
        return _flow(frame, target, self.layering.subject(j), scene.shape)

    def _parts(self, j: int) -> Parts:
        low_rank = self.scene(j)
        flow = self.flow(j, low_rank) if self.bends else None
        if flow is not None:
            bent = cv2.remap(
                low_rank, flow[0], flow[1], cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE
            )
            low_rank = self._with_overlays(bent.reshape(low_rank.shape), j)
        low_rank = self._with_scenery(low_rank, j)
        threshold = self._canvas_of(j)[0].solved.solution.threshold
        return Parts(self.window.matrix, slice(j, j + 1), [Factors.of_column(low_rank)], threshold)


def _flow(
    frame: Sketch, scene: Sketch, subject: np.ndarray, shape: tuple[int, ...]
) -> list[np.ndarray] | None:
    """For each pixel of the frame, its x and y in the scene; None if they fit already."""
    rows, columns = (max(2, side // BACKGROUND.flow_spacing) for side in frame.size)
    nodes = rows, columns
    grid = np.dstack(np.meshgrid(np.arange(nodes[1]), np.arange(nodes[0]))).reshape(-1, 2)
    starts = (
        moved(scaling(nodes, frame.size), grid)
        .clip(0, np.array(frame.size[::-1]) - 1)
        .astype(np.float32)
    )
    ends, found = follow(frame.picture, scene.picture, starts, levels=2)
    shifts = ends - starts
    found &= np.abs(shifts).max(axis=1) < BACKGROUND.max_flow
    found &= resized(subject, nodes, cv2.INTER_NEAREST).ravel() == 0
    if not found.any() or np.quantile(np.abs(shifts[found]).max(axis=1), 0.9) < 0.3:
        return None
    planes = inpaint(
        np.where(found, shifts.T, 0).reshape(2, *nodes).astype(np.float32), found.reshape(nodes)
    )
    steps = (
        cv2.medianBlur(plane, 3) * (shape[1 - k] / frame.size[1 - k])
        for k, plane in enumerate(planes)
    )
    x, y = (resized(step, shape[:2], cv2.INTER_LINEAR) for step in steps)
    return [
        x + np.arange(shape[1], dtype=np.float32),
        y + np.arange(shape[0], dtype=np.float32)[:, None],
    ]
