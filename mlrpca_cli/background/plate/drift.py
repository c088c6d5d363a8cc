"""A view that creeps by a pixel or two.

To first order, a shift adds the plate's gradients to it. So the shift's two courses in time are
all that L's space lacks, and the solver finds the pictures that go with them.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import brightness, local_range


class Drift:
    def __init__(self, plate: np.ndarray) -> None:
        slopes = [cv2.Sobel(plate, cv2.CV_32F, *o, scale=1 / 8) for o in ((1, 0), (0, 1))]
        self.gradients = np.reshape(slopes, (2, -1))
        """What a shift by a thumbnail's pixel, across and down, does to the flat plate."""
        self._contrast = local_range(plate)
        self._grey = brightness(np.reshape(slopes, (2, *plate.shape))).reshape(2, -1)

    def shifts(self, residuals: np.ndarray, clear: np.ndarray) -> np.ndarray:
        """Frames × 2, by least squares on what is `clear` of some frames less the plate."""
        weighted = clear.reshape(len(clear), 1, -1) * self._grey
        gram = weighted @ self._grey.T + np.eye(2)
        return np.linalg.solve(gram, weighted @ brightness(residuals).reshape(len(clear), -1, 1))[
            ..., 0
        ]

    def blur(self, shifts: np.ndarray) -> np.ndarray:
        """How far each pixel of the plate may be off, if it was pieced together from frames with
        such shifts."""
        reach = np.ptp(np.quantile(shifts, [0.15, 0.85], axis=0), axis=0) / 2
        return self._contrast * min(float(np.hypot(*reach)), 1.0)


def courses(shifts: np.ndarray) -> np.ndarray:
    """Up to two orthonormal vectors, from each frame's shift in its own pixels."""
    vectors, sizes, _ = np.linalg.svd(shifts - shifts.mean(axis=0), full_matrices=False)
    return vectors[:, sizes > PLATE.min_drift * len(shifts) ** 0.5]
