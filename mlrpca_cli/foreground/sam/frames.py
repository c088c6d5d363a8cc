"""A view's frames as SAM 2 sees them, with the builtin masks that prompt it."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from mlrpca_cli.foreground.sam.model import Model
from mlrpca_cli.foreground.sam.parameters import SAM
from mlrpca_cli.imaging.pictures import grey, resized, size_within


class Frames:
    """Computes what is asked of a frame once, and keeps it until told to `forget`.

    Parameters
    ----------
    model : Model
    picture : callable
        Gives the frame with an index, as height × width × channels bytes.
    mask : callable
        Gives its builtin mask, as height × width bytes that are 0 or 255.
    shape : tuple of int
        That of a frame.
    moving : bool
        Whether the camera moves.
    """

    def __init__(
        self,
        model: Model,
        picture: Callable[[int], np.ndarray],
        mask: Callable[[int], np.ndarray],
        shape: tuple[int, ...],
        moving: bool,
    ) -> None:
        self.model, self._picture, self._mask, self.moving = model, picture, mask, moving
        height, width = size_within(shape, SAM.grid_pixels)
        self.size = max(height, 16), max(width, 16)  # optical flow needs two patches
        """The height and width of the grid on which masks are compared."""
        self._features: dict[int, Any] = {}
        self._masks: dict[int, np.ndarray] = {}

    def features(self, j: int) -> Any:
        """The model's encoding of frame j."""
        if j not in self._features:
            self._features[j] = self.encoded(self._picture(j))
        return self._features[j]

    def encoded(self, picture: np.ndarray) -> Any:
        """That of any picture, grey or in colour."""
        return self.model.encode(picture.repeat(3 // picture.shape[2], axis=2))

    def builtin(self, j: int) -> np.ndarray:
        """The flags of its builtin mask, on the grid."""
        if j not in self._masks:
            self._masks[j] = resized(self._mask(j), self.size) > 127
        return self._masks[j]

    def grey(self, j: int) -> np.ndarray:
        """Its luma, on the grid."""
        return np.ascontiguousarray(resized(grey(self._picture(j)), self.size))

    def on_grid(self, logits: np.ndarray) -> np.ndarray:
        """The model's log odds, resized."""
        return resized(logits, self.size, cv2.INTER_LINEAR)

    def forget(self, frames: range) -> None:
        """Free the memory of these."""
        for j in frames:
            self._features.pop(j, None)
            self._masks.pop(j, None)


def overlap(one: np.ndarray, other: np.ndarray) -> float:
    """The intersection over the union (IoU) of two sets of flags; 1 if both are empty."""
    union = np.count_nonzero(one | other)
    return np.count_nonzero(one & other) / union if union else 1.0
