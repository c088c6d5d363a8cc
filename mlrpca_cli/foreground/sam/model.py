"""What the segmenter asks of SAM 2. Log odds are on a grid of any size that spans the picture."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np


class Sighting(NamedTuple):
    """One object in one frame."""

    logits: np.ndarray
    """The log odds that each pixel is the object's."""
    memory: Any
    """What the model recognises it by in other frames."""


class Model(Protocol):
    """A promptable video segmenter that keeps no state between calls."""

    on_gpu: bool

    def encode(self, picture: np.ndarray) -> Any:
        """The features of height × width × (red, green, blue) bytes. This is the costly step."""

    def outline(self, features: Any, box: np.ndarray) -> list[tuple[np.ndarray, float]]:
        """The things that a box may mean: their log odds, and a confidence from 0 to 1. The box is
        left, top, right and bottom, as shares of the width and the height."""

    def remember(self, features: Any, logits: np.ndarray) -> Sighting:
        """Take one of those for an object to follow."""

    def follow(self, features: Any, earlier: Sequence[Sighting]) -> Sighting:
        """Find an object, given its prompted sighting and then a few others, the nearest last."""
