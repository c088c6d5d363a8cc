"""What a video's numbers mean as colours. The codes are those of ITU-T H.273, as in FFmpeg."""

from typing import NamedTuple

import numpy as np

BT709, UNSPECIFIED, BT470, BT601, BT2020 = 1, 2, 5, 6, 9
"""Codes of matrices and of primaries. The first two are codes of transfer curves too."""

PQ, HLG = 16, 18
"""The transfer curves of high dynamic range."""

_WEIGHTS = {
    BT709: (0.2126, 0.0722),
    BT470: (0.299, 0.114),
    BT601: (0.299, 0.114),
    BT2020: (0.2627, 0.0593),
}
"""The shares of red and of blue in luma."""


class Colour(NamedTuple):
    """A video's colour description: the codes of its matrix, primaries and transfer curve."""

    matrix: int = BT601
    primaries: int = UNSPECIFIED
    transfer: int = UNSPECIFIED

    @classmethod
    def assumed(cls, height: int, width: int) -> "Colour":
        """What players assume for an untagged video: BT.709 for high definition, else BT.601."""
        return cls(BT709 if width >= 1280 or height > 576 else BT601)

    def tagged(self, matrix: int, primaries: int, transfer: int) -> "Colour":
        """Apply a stream's tags. An unknown matrix is ignored, and the codes 0 and 3 are
        reserved."""
        primaries, transfer = (UNSPECIFIED if x in (0, 3) else x for x in (primaries, transfer))
        return Colour(matrix if matrix in _WEIGHTS else self.matrix, primaries, transfer)

    def to_video(self) -> np.ndarray:
        """The matrix from RGB to Y − 16, Cb − 128 and Cr − 128, in 8 bits and the limited range."""
        red, blue = _WEIGHTS[self.matrix]
        luma, axes = np.array([red, 1 - red - blue, blue]), np.eye(3)
        chroma = (axes[2] - luma) / (1 - blue), (axes[0] - luma) / (1 - red)
        return np.array([219 * luma, 112 * chroma[0], 112 * chroma[1]]) / 255
