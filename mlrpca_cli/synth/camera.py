"""The virtual camera of a rendered scene: pan, shake, zoom and parallax."""

import math
from typing import Any

import cv2
import numpy as np

from mlrpca_cli.synth.settings import SynthSettings


class Camera:
    """Views a street image of `size` (width, height), which has room for the pan and the shake."""

    def __init__(self, settings: SynthSettings) -> None:
        self._settings, self.margin = settings, math.ceil(settings.shake)
        width, height = settings.size
        self.size = (
            math.ceil(width * (1 + settings.pan)) + 2 * self.margin,
            height + 2 * self.margin,
        )
        self.moves = bool(settings.shake or settings.pan or settings.zoom > 1 or settings.depth)

    def shot(self, frame: int) -> tuple[int, range]:
        """The number of a frame's shot, and that shot's frames."""
        frames, shots = self._settings.frames, min(self._settings.shots, self._settings.frames)
        number = frame * shots // frames
        return number, range(-(-number * frames // shots), -(-(number + 1) * frames // shots))

    def travel(self, frame: int) -> float:
        """Return the distance panned since the start of the shot, in pixels."""
        return self._settings.pan * self._settings.size[0] * self._progress(frame)

    def view(self, frame: int) -> np.ndarray:
        """The affine map, 2 × 3, from the street's pixels to the frame's."""
        settings, zoom = self._settings, self._settings.zoom ** self._progress(frame)
        sway = [
            math.sin(frame / quick) + math.sin(frame / slow + 1)
            for quick, slow in ((2, 11), (3, 7))
        ]
        middle = (np.array(settings.size) - 1) / 2
        aim = middle + self.margin + settings.shake * np.array(sway) / 2 + (self.travel(frame), 0)
        return np.column_stack([zoom * np.eye(2), middle - zoom * aim])

    def nearness(self, down: Any) -> Any:
        """Return the ground's parallax relative to the houses, at `down` image heights."""
        return 3 * np.maximum(down - 0.48, 0) * self._settings.depth

    def film(self, street: np.ndarray, frame: int) -> np.ndarray:
        """Warp the street image into the camera's view at this frame index."""
        if self._settings.depth:
            x, y = np.meshgrid(*(np.arange(n, dtype=np.float32) for n in street.shape[1::-1]))
            x += self.travel(frame) * self.nearness(y / len(street))
            street = cv2.remap(street, x, y, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)
        how = cv2.INTER_CUBIC, cv2.BORDER_REPLICATE
        return cv2.warpAffine(street, self.view(frame), self._settings.size, None, *how)

    def _progress(self, frame: int) -> float:
        frames = self.shot(frame)[1]
        return (frame - frames.start) / max(len(frames) - 1, 1)
