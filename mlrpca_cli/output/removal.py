"""Remove subjects and their shadows from a frame, and leave every other pixel as it is.

    result = D + weight · (L + offset + grain − D)

The offset is interpolated from the residual around the hole, as in Poisson editing, so that the
patch has the frame's own light. The grain is the residual of another part of the same frame.
"""

import cv2
import numpy as np

from mlrpca_cli.foreground.regions import frames_of, seeded
from mlrpca_cli.imaging.cells import inpaint, median
from mlrpca_cli.imaging.pictures import dilated, grey, reduced, resized, rows_of, size_within
from mlrpca_cli.output.parameters import COMPOSITING
from mlrpca_cli.runtime.jit import kernel

_f = np.float32


def grid_for(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows and columns of the grid on which the holes in frames of this shape are found."""
    return size_within(shape, COMPOSITING.grid_pixels)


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
        The usual change of each place, in standard levels. The hole is found on this grid, for
        which `grid_for` gives the size.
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
    small = np.subtract(*(reduced(x, noise.shape) for x in (frame, low_rank)), dtype=_f)
    exposure = median(small[::4, ::4].reshape(-1, small.shape[2]))
    small -= exposure
    tolerance = _f(level) * (COMPOSITING.faintest_shadow + noise / 2)
    hole = _hole(small, reduced(dilated(mask, 1), noise.shape) > 0, tolerance)
    if not hole.any():
        return frame
    weight = cv2.blur(dilated(hole, 1), (3, 3))
    offset = _interpolated(small, (weight == 0) & (grey(np.abs(small)) < 2 * tolerance), exposure)
    weight, result = resized(weight, mask.shape, cv2.INTER_LINEAR), frame.copy()
    top = float(np.iinfo(frame.dtype).max) if frame.dtype.kind == "u" else 0.0
    pictures = (rows_of(x[None])[0] for x in (frame, low_rank, weight, weight & allowed))
    _patch(*pictures, offset, _f(level * COMPOSITING.grain_limit) * noise, top, result.ravel())
    return result


def _hole(residual: np.ndarray, subjects: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """255 on the subjects, the changes near them, and the darkening that is connected to them.

    It is hysteresis on the smoothed residual, in which swaying leaves cancel and a shadow does not.
    """
    smooth = cv2.GaussianBlur(residual, (5, 5), 0).reshape(residual.shape)
    size, dark = grey(np.abs(smooth)), grey(smooth) < -tolerance
    far = cv2.distanceTransform((~subjects).view(np.uint8), cv2.DIST_L1, 3, dstType=cv2.CV_8U)
    # The mask may lack a limb. A shadow may lie apart from what casts it, or enter the view first.
    reached, border = far < np.count_nonzero(subjects) ** 0.5, dark.copy()
    border[1:-1, 1:-1] = False
    strong = (reached | border) & (size > COMPOSITING.strong * tolerance)
    near = far <= COMPOSITING.fringe
    changed = subjects | strong | dark | (near & (size > tolerance))
    whole = frames_of(1, *size.shape).whole
    attached = seeded(whole.where(changed.ravel()), whole.where((near | strong).ravel()), 1)
    return attached.picture((1, *size.shape))[0]


def _interpolated(values: np.ndarray, known: np.ndarray, base: np.ndarray) -> np.ndarray:
    """`base` plus the means of the `known` values over coarse cells, inpainted in the others."""
    cells = -(-known.shape[0] // COMPOSITING.fringe), -(-known.shape[1] // COMPOSITING.fringe)
    share = reduced(known.astype(_f), cells)
    total = reduced(cv2.copyTo(values, known.view(np.uint8)).reshape(values.shape), cells)
    means = inpaint(np.moveaxis(total, 2, 0) / (share + _f(1e-6)), share)
    return resized(
        np.ascontiguousarray(np.moveaxis(means, 0, 2) + base), known.shape, cv2.INTER_LINEAR
    )


@kernel
def _patch(
    frame: np.ndarray,
    low_rank: np.ndarray,
    hole: np.ndarray,
    weight: np.ndarray,
    offset: np.ndarray,
    limit: np.ndarray,
    top: float,
    result: np.ndarray,
) -> None:
    """Blend the patch into the flat `result` by `weight`, out of 255. `offset` and the `limit` of
    the grain are on the grid, and `top` is the greatest value of an integer type, or 0.

    The grain is the residual half a frame to the side. Real noise has the camera's spectrum, and
    stands as still from frame to frame as its codec makes it. Drawn noise would have neither.
    """
    (height, width), (rows, columns, channels) = weight.shape, offset.shape
    for y in range(height):
        row = y * rows // height
        for x in range(width):
            if not weight[y, x]:
                continue
            column, share = int((x + 0.5) * (columns / width)), weight[y, x] / _f(255)
            other = x + width // 2 - width * (x + width // 2 >= width)
            most = _f(0) if hole[y, other] else limit[row, column]
            for c in range(channels):
                at, beside = x * channels + c, other * channels + c
                grain = _f(frame[y, beside]) - _f(low_rank[y, beside])
                patch = low_rank[y, at] + offset[row, column, c] + grain * (abs(grain) <= most)
                value = frame[y, at] + share * (patch - frame[y, at])
                result[y * width * channels + at] = min(max(value + 0.5, 0), top) if top else value
