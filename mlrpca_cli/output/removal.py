"""Remove subjects and their shadows from a frame, and leave every other pixel as it is.

    result = D + weight · (L + offset + grain − D)

The offset is interpolated from the residual around the hole, as in Poisson editing, so that the
patch has the frame's own light. The grain is the residual of another part of the same frame.
"""

import cv2
import numpy as np

from mlrpca_cli.imaging.cells import inpaint
from mlrpca_cli.imaging.pictures import Box, box_of, dilated, grey, like, reduced, resized
from mlrpca_cli.output.parameters import COMPOSITING


def removed(
    frame: np.ndarray,
    low_rank: np.ndarray,
    mask: np.ndarray,
    noise: np.ndarray,
    level: float,
    allowed: np.ndarray,
) -> np.ndarray:
    """A frame with its masked subjects, their fringes and their shadows replaced from L.

    Parameters
    ----------
    frame, low_rank : ndarray, height × width × channels
        In the input's units.
    mask : ndarray, height × width
        Non-zero on the subjects.
    noise : ndarray, rows × columns
        The usual change of each place, in standard levels. The hole is found on this grid.
    level : float
        A standard level, in the input's units.
    allowed : ndarray, height × width
        Zero where no pixel may change.

    Returns
    -------
    ndarray
        Of the frame's shape and type.

    References
    ----------
    Pérez, Gangnet and Blake, Poisson Image Editing.
    """
    small = np.subtract(*(reduced(x, noise.shape) for x in (frame, low_rank)), dtype=np.float32)
    exposure = np.median(small[::4, ::4], axis=(0, 1))
    small -= exposure
    tolerance = level * (COMPOSITING.faintest_shadow + noise / 2)
    hole = _hole(small, resized(dilated(mask, 1), noise.shape) > 0, tolerance)
    if not hole.any():
        return frame
    side = 2 * COMPOSITING.feather + 1
    weight = cv2.blur(dilated(hole, COMPOSITING.feather + 1) * np.uint8(255), (side, side))
    offset = _interpolated(small.clip(-tolerance[..., None], tolerance[..., None]), weight == 0)

    weight = resized(weight, mask.shape, cv2.INTER_LINEAR)
    box = box_of(weight, side)
    patch = low_rank[box] + resized(offset + exposure, mask.shape, cv2.INTER_LINEAR)[box]
    patch += _grain(
        frame, low_rank, weight, box, resized(level * noise, mask.shape, cv2.INTER_NEAREST)[box]
    )
    share = (weight[box] * (allowed[box] > 0) / np.float32(255))[..., None]
    result = frame.copy()
    result[box] = like(frame[box] + share * (patch - frame[box]), frame)
    return result


def _hole(residual: np.ndarray, subjects: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """The subjects, with the changes near them and the darkening that is connected to them.

    It is hysteresis on the smoothed residual, in which swaying leaves cancel and a shadow does not.
    """
    smooth = cv2.GaussianBlur(residual, (0, 0), COMPOSITING.feather).reshape(residual.shape)
    size, far = (
        grey(np.abs(smooth)),
        cv2.distanceTransform((~subjects).view(np.uint8), cv2.DIST_C, 3),
    )
    near = far <= COMPOSITING.fringe
    # The mask may lack a limb. A shadow may lie apart from what casts it, or enter the view first.
    reached, border = far <= np.count_nonzero(subjects) ** 0.5, np.ones_like(subjects)
    border[1:-1, 1:-1] = False
    dark = grey(smooth) < -tolerance
    strong = (reached | (border & dark)) & (size > COMPOSITING.strong * tolerance)
    changed = subjects | strong | dark | (near & (size > tolerance))
    count, labels = cv2.connectedComponents(changed.view(np.uint8))
    attached = np.bincount(labels[changed & (near | strong)], minlength=count) > 0
    return attached[labels].view(np.uint8)


def _interpolated(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The means of the `known` values over coarse cells, inpainted in the others."""
    cells = -(-known.shape[0] // COMPOSITING.fringe), -(-known.shape[1] // COMPOSITING.fringe)
    share = resized(known.astype(np.float32), cells)
    means = resized(values * known[..., None], cells) / (share[..., None] + np.float32(1e-6))
    return np.ascontiguousarray(np.moveaxis(inpaint(np.moveaxis(means, 2, 0), share), 0, 2))


def _grain(
    frame: np.ndarray, low_rank: np.ndarray, weight: np.ndarray, box: Box, noise: np.ndarray
) -> np.ndarray:
    """For a box, the residual half a frame to the side, where that is within the box's `noise`.

    Real noise has the camera's spectrum, and stands as still from frame to frame as its codec makes
    it. Drawn noise would have neither.
    """
    rows, columns = box[0], np.arange(box[1].start, box[1].stop) + frame.shape[1] // 2
    frame, low_rank, weight = (
        x[rows].take(columns, axis=1, mode="wrap") for x in (frame, low_rank, weight)
    )
    grain = np.subtract(frame, low_rank, dtype=np.float32)
    grain *= (np.abs(grain) <= COMPOSITING.grain_limit * noise[..., None]) & (weight == 0)[
        ..., None
    ]
    return grain
