"""Leaves that wave close to the lens, out of focus, and hide most of the view most of the time."""

import cv2
import numpy as np

_SPACING, _OVERHANG, _BLUR = 0.14, 0.5, 0.006
"""In image heights: the leaf spacing, how far leaves extend beyond the image, and the blur sigma.
"""

_ALONG = np.linspace(0, 1, 12)
_HALF_BLADE = _ALONG + 0.33j * np.sin(np.pi * _ALONG**0.7)
"""Half a leaf's outline, from the stalk at 0 to the tip at 1, in the complex plane."""


class Foliage:
    """A layer of leaves. Each sways and turns about its own anchor, and gusts move them all."""

    def __init__(self, size: tuple[int, int], seed: int) -> None:
        generator, (width, height) = np.random.default_rng([seed, 3]), size
        x, y = (np.arange(-_OVERHANG, side + _OVERHANG, _SPACING) for side in (width / height, 1))
        anchors = generator.permutation((x + 1j * y[:, None]).ravel())
        count = len(anchors)
        self._size, self._anchors = size, anchors + generator.normal(0, 0.02, (count, 2)) @ (1, 1j)
        self._blades = generator.uniform(0.2, 0.32, count) * np.exp(
            1j * generator.normal(np.pi / 2, 0.7, count)
        )
        self._paints = generator.normal((58, 80, 36), 3, (count, 3))
        self._paints *= generator.uniform(0.7, 1.2, (count, 1))
        self._rates = generator.uniform(0.1, 0.4, (4, count))
        self._phases = generator.uniform(0, 2 * np.pi, (4, count))

    def over(self, picture: np.ndarray, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """Composite the leaves over an RGB image. Return it with their alpha, from 0 to 1."""
        (width, height), swings = self._size, np.sin(self._rates * frame + self._phases)
        gust = 0.25 * np.sin(frame / 5) + 0.2j * np.sin(frame / 8.1)
        stalks = self._anchors + gust + 0.05 * (swings[0] + 1j * swings[1])
        blades = self._blades * np.exp(0.4j * swings[2])
        layer = np.zeros((height, width, 4), np.uint8)
        for half, lit in ((_HALF_BLADE, 1), (_HALF_BLADE.conj(), -1)):
            outlines = (stalks[:, None] + blades[:, None] * half) * height
            points = np.dstack([outlines.real, outlines.imag]).round().astype(np.int32)
            paints = self._paints * (1 + 0.1 * lit * swings[3, :, None])
            for outline, paint in zip(points, paints.tolist(), strict=True):
                cv2.fillConvexPoly(layer, outline, (*paint, 255))
        soft = cv2.GaussianBlur(layer.astype(np.float32), (0, 0), _BLUR * height)
        hidden = soft[..., 3] / 255
        return picture * (1 - hidden[..., None]) + soft[..., :3], hidden
