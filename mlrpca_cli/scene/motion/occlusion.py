"""Keep a subject that the camera follows out of the plate, even where it never moves away."""

import cv2
import numpy as np

from mlrpca_cli.imaging.cells import inpaint
from mlrpca_cli.imaging.inpainting import inpainted
from mlrpca_cli.imaging.pictures import SQUARE, resized
from mlrpca_cli.rpca.matrix import Allocate
from mlrpca_cli.rpca.parts import Factors
from mlrpca_cli.scene.canvas import Canvas
from mlrpca_cli.scene.geometry import scaling
from mlrpca_cli.scene.motion.keys import Layering
from mlrpca_cli.scene.motion.parameters import MOTION


class Occlusion:
    """The pixels of one canvas that subjects hide in each of its frames, and in nearly all."""

    def __init__(self, layering: Layering, canvas: Canvas, shape: tuple[int, ...]) -> None:
        """`shape` is that of a frame."""
        zoom = layering.size[0] / shape[0]
        self._size = size = (
            max(1, round(canvas.size[0] * zoom)),
            max(1, round(canvas.size[1] * zoom)),
        )
        scales = scaling(shape, layering.size), scaling(canvas.size, size)
        self._layering, self._canvas = layering, canvas
        self._inward = [pose.transformed(*scales).inverse for pose in canvas.poses]
        seen, hidden, beside = np.zeros((3, *size), np.float32)
        if any(layering.subject(j).any() for j in canvas.frames):
            for k in range(len(canvas.frames)):
                seen += self._laid(k, np.ones(layering.size, np.uint8))
                hidden += (subject := self._subject(k))
                beside += cv2.dilate(subject, SQUARE)
        self._never = (hidden > MOTION.always_hidden * seen).view(np.uint8)
        self._never_clear = beside > MOTION.always_hidden * seen
        self._known = (seen > 0) & (self._never == 0)

    def hidden(self, k: int) -> np.ndarray | None:
        """Flags of the canvas pixels to treat as missing in its kth frame; None if there are
        none. A subject gets a margin, wherever other frames show the ground without one."""
        if not (self._never.any() or self._layering.subject(self._canvas.frames[k]).any()):
            return None
        subject = self._subject(k)
        flags = np.where(self._never_clear, subject, cv2.dilate(subject, SQUARE)) | self._never
        return resized(flags, self._canvas.size, cv2.INTER_NEAREST).view(bool)

    def guessed(self, k: int) -> np.ndarray:
        """The mask, at the flow field's size, of where the kth frame's background is never seen."""
        return self._inward[k].inverse.back(self._never, self._layering.size, cv2.INTER_NEAREST, 0)

    def inpainted(self, factors: Factors, allocate: Allocate) -> Factors:
        """L, inpainted where the scene is never seen. Its mean gets texture from nearby, and each
        basis image gets its share of that, plus the rest of its own surroundings interpolated."""
        if not self._never.any():
            return factors
        size, inner = self._canvas.size, cv2.erode(self._known.view(np.uint8), SQUARE)
        wanted, known = (
            resized(x, size, cv2.INTER_NEAREST).view(bool) for x in (self._never, inner)
        )
        mean = factors.mean().astype(np.float32).reshape(*size, -1)
        textured, usual = inpainted(mean, wanted, known), resized(mean, self._size)
        seen = usual * inner[..., None]

        def paint(line: np.ndarray) -> None:
            picture = line.reshape(*size, -1)
            small = resized(picture, self._size)
            share = np.vdot(small, seen) / (np.vdot(seen, seen) or 1)
            planes = inpaint(np.moveaxis(small - share * usual, 2, 0), inner)
            smooth = resized(np.dstack(list(planes)), size, cv2.INTER_LINEAR)
            np.copyto(picture, share * textured + smooth, where=wanted[..., None])

        return factors.repainted(paint, allocate)

    def _subject(self, k: int) -> np.ndarray:
        return self._laid(k, self._layering.subject(self._canvas.frames[k]))

    def _laid(self, k: int, flags: np.ndarray) -> np.ndarray:
        return self._inward[k].back(flags, self._size, cv2.INTER_NEAREST, beyond=0)
