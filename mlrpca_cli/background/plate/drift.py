"""A view that drifts by a pixel or two.

To first order, a shift adds a multiple of the plate's gradients. So L's temporal basis lacks only
the time courses of the shift in x and y, and the solver finds the images that go with them.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import brightness, local_range


class Drift:
    """Estimates subpixel translations from the plate by one Lucas-Kanade step."""

    def __init__(self, plate: np.ndarray) -> None:
        slopes = [cv2.Sobel(plate, cv2.CV_32F, *o, scale=1 / 8) for o in ((1, 0), (0, 1))]
        self.gradients = np.reshape(slopes, (2, -1))
        """2 × entries: the flattened plate's gradients in x and y, per thumbnail pixel."""
        self._contrast = local_range(plate)
        self._grey = brightness(np.reshape(slopes, (2, *plate.shape))).reshape(2, -1)

    def shifts(self, residuals: np.ndarray, clear: np.ndarray) -> np.ndarray:
        """Frames × (x, y), in thumbnail pixels: the least-squares fit of the gradients to the
        `residuals` (frames minus plate) at the `clear` pixels."""
        weighted = clear.reshape(len(clear), 1, -1) * self._grey
        gram = weighted @ self._grey.T + np.eye(2)
        return np.linalg.solve(gram, weighted @ brightness(residuals).reshape(len(clear), -1, 1))[
            ..., 0
        ]

    def blur(self, shifts: np.ndarray) -> np.ndarray:
        """Each pixel's possible error, in levels, in a plate that was composited from frames with
        these shifts."""
        reach = np.ptp(np.quantile(shifts, [0.15, 0.85], axis=0), axis=0) / 2
        return self._contrast * min(float(np.hypot(*reach)), 1.0)


def courses(shifts: np.ndarray) -> np.ndarray:
    """Up to two orthonormal vectors that span n × 2 shifts, given in frame pixels. Directions that
    vary by less than `min_drift` are dropped."""
    vectors, sizes, _ = np.linalg.svd(shifts - shifts.mean(axis=0), full_matrices=False)
    return vectors[:, sizes > PLATE.min_drift * len(shifts) ** 0.5]
