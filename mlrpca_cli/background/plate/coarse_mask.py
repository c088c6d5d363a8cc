"""Compare a window's frames with the plate, for a coarse foreground mask and the illumination."""

from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.plate.blanks import lost_at_once
from mlrpca_cli.background.plate.drift import Drift, courses
from mlrpca_cli.background.plate.illumination import compensated, factors
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import LIFT, cell_means, halved
from mlrpca_cli.imaging.pictures import SQUARE, each, evenly_spaced, resized
from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.runtime.workers import Workers, spans


class CoarseMask(NamedTuple):
    """The coarse foreground mask of n frames, and temporal bases of illumination and drift."""

    flags: np.ndarray
    """n × height × width, at thumbnail size: the dilated flags of what differs from the plate."""
    unseen: np.ndarray | None
    """In the same shape, the part of a canvas that is out of view; None for a fixed camera."""
    blank: np.ndarray
    """One flag per frame: whether it is blank or part of a fade."""
    invalid: np.ndarray
    """One flag per frame: whether it is blank or corrupt. All its pixels are then in `flags`."""
    illumination: np.ndarray
    """n × k unit vectors that span the changes of illumination, the gain first and bands last."""
    gain_maps: np.ndarray
    """k thumbnails. Weighted by a frame's row of `illumination`, they sum to its gain."""
    unconfirmed: float
    """The share of the plate that no second frame confirms."""
    shading: float
    """The share of the illuminated plate's Frobenius norm that a global gain does not explain."""
    drift: np.ndarray
    """n × (0 to 2) orthonormal vectors that span the view's shifts over time."""
    inpainted: np.ndarray
    """`Plate.inpainted`."""

    def of_frame(self, j: int, size: tuple[int, ...]) -> np.ndarray:
        """A frame's flags, on a grid of this size."""
        return resized(self.flags[j].view(np.uint8), size, cv2.INTER_NEAREST).view(bool)

    @property
    def share(self) -> float:
        """The mean of `shares` over the frames."""
        return float(self.shares.mean())

    @property
    def shares(self) -> np.ndarray:
        """Per frame, the share of the pixels in view that are flagged."""
        return _shares(self.flags, self.unseen)


def find_coarse_mask(
    window: Window, plate: Plate, times: np.ndarray, workers: Workers
) -> CoarseMask:
    """Flag what differs from the plate after compensating illumination, banding and drift.

    Parameters
    ----------
    window : Window
        The n frames to compare.
    plate : Plate
        The empty scene and its per-pixel tolerance, at thumbnail size.
    times : ndarray of shape (n,)
        The frames' times in the interval that the plate serves, from 0 to 1.
    workers : Workers
        Threads that share the frames.

    Returns
    -------
    CoarseMask
        Flags of shape (n, height, width) at thumbnail size, the invalid frames, and the temporal
        bases of illumination and drift, with n rows each.
    """
    n, cells = window.length, cell_means(plate.picture[None])
    coarse = halved(cells).shape[1:]
    size = plate.tolerance.shape
    pictures = plate.response.pictures.reshape(len(plate.response.pictures), -1)
    flags = np.empty((n, *size), bool)

    fields = np.empty((n, *coarse), np.float32)
    unseen = np.zeros_like(flags) if window.registered else None
    blank, known = np.empty((2, n), bool)

    drift, shifts = Drift(plate.picture), np.zeros((n, 2))
    bands = plate.bands
    amounts = np.zeros((n, len(bands.profiles) if bands else 0))

    def judge(some: slice) -> None:
        thumbnails, observed = plate.thumbnails(window, range(n)[some])
        if unseen is not None and observed is not None:
            unseen[some] = ~observed[..., 0]
        blank[some] = plate.blanks.include(thumbnails)
        if bands:
            amounts[some] = bands.amounts(thumbnails)
            thumbnails = bands.removed(thumbnails, amounts[some])
        light, known[some] = plate.meter.light(thumbnails)
        expected = plate.response.terms(light, times[some]) @ pictures
        apart = np.empty(thumbnails.shape[:3], np.float32)
        _compare(thumbnails.ravel(), factors(-light).ravel(), expected.ravel(), apart.ravel())
        if window.drifts:
            residuals = compensated(thumbnails, light) - expected.reshape(thumbnails.shape)
            shifts[some] = drift.shifts(residuals, apart < 2 * plate.tolerance)
            expected += shifts[some] @ drift.gradients
            _compare(thumbnails.ravel(), factors(-light).ravel(), expected.ravel(), apart.ravel())
        flags[some], fields[some] = standing_out(apart, tolerance), halved(light)
        if plate.traces:
            flags[some] |= plate.traces.at(times[some])

    tolerance = plate.tolerance
    if window.drifts:  # estimate its extent from a few frames
        workers.map(judge, [slice(j, j + 1) for j in evenly_spaced(n, 16)])
        tolerance = tolerance + drift.blur(shifts[evenly_spaced(n, 16)])
    workers.map(judge, spans(n, 16))
    blank |= window.fading
    flags[blank] = True
    invalid = blank if plate.occluded else blank | lost_at_once(_shares(flags, unseen))
    flags[invalid] = True
    fields = _bridged(fields.reshape(n, -1), known & ~invalid)
    means = halved(cells).ravel()
    lit = np.maximum(np.exp(fields) * (means + LIFT) - LIFT, 0)
    illumination = _illumination_basis(
        lit, PLATE.canvas_rank if window.registered else PLATE.illumination_rank
    )
    rest = lit - np.outer(illumination[:, 0], illumination[:, 0] @ lit)
    shading = float(np.linalg.norm(rest) / (np.linalg.norm(lit) or 1))
    gain_maps = (illumination.T @ ((lit + 1) / (means + 1))).astype(np.float32).reshape(-1, *coarse)
    gain_maps = np.array([resized(one, size, cv2.INTER_LINEAR) for one in gain_maps])
    if bands:
        amounts *= (bands.strength(lit.mean(axis=1)) * ~invalid)[:, None]
        vectors, sizes, mixes = np.linalg.svd(amounts, full_matrices=False)
        most = min(int(np.count_nonzero(sizes)), 2 * n // PLATE.frames_per_vector)
        illumination = np.hstack([illumination, vectors[:, :most]])
        gain_maps = np.vstack(
            [gain_maps, bands.shares(plate.picture, (sizes[:, None] * mixes)[:most])]
        )
    drifted = courses(_bridged(shifts, ~invalid) * window.shape[1] / size[1])
    return CoarseMask(
        flags,
        unseen,
        blank,
        invalid,
        illumination,
        gain_maps,
        plate.unconfirmed,
        shading,
        drifted,
        plate.inpainted,
    )


@kernel
def _compare(
    thumbnail: np.ndarray,
    evening: np.ndarray,
    scene: np.ndarray,
    apart: np.ndarray,
) -> None:
    """Write to `apart` each pixel's `distance` between the flattened thumbnails and the scene,
    after compensating the illumination by the factors `evening`."""
    lift, last = np.float32(LIFT), len(thumbnail) // len(apart) - 1
    for i in range(len(apart)):
        most = np.float32(0)
        for k in (3 * i, 3 * i + 1, 3 * i + 2) if last else (i, i, i):
            most = max(most, abs((thumbnail[k] + lift) * evening[k] - lift - scene[k]))
        apart[i] = most


def standing_out(apart: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """Threshold the distances: flag pixels with 4 of their 3 × 3 neighbourhood over the tolerance,
    and single pixels over 3 times it. The result is dilated."""
    beyond = (apart > tolerance).view(np.uint8)
    beyond = each(lambda one: cv2.boxFilter(one, -1, (3, 3), normalize=False), beyond, "reflect")
    marked = ((beyond >= 4) | (apart > 3 * tolerance)).view(np.uint8)
    return each(lambda one: cv2.dilate(one, SQUARE), marked).view(bool)


def _shares(flags: np.ndarray, unseen: np.ndarray | None) -> np.ndarray:
    if unseen is None:
        return (
            cv2.reduce(
                flags.view(np.uint8).reshape(len(flags), -1), 1, cv2.REDUCE_SUM, dtype=cv2.CV_32S
            )[:, 0]
            / flags[0].size
        )
    return (flags & ~unseen).sum(axis=(1, 2)) / np.maximum((~unseen).sum(axis=(1, 2)), 1)


def _bridged(fields: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Replace each row that is not `known` by the nearest one in time that is."""
    there = np.flatnonzero(known)
    if not there.size:
        return np.zeros_like(fields)
    positions = np.interp(np.arange(len(fields)), there, np.arange(there.size))
    return fields[there[positions.round().astype(int)]]


def _illumination_basis(lit: np.ndarray, most: int) -> np.ndarray:
    """The leading left singular vectors of the illuminated plate, given as frames × cells."""
    n, lit = len(lit), lit.astype(np.float64)
    if not lit.any():
        return np.full((n, 1), n**-0.5)
    squares, vectors = np.linalg.eigh(lit @ lit.T if n < lit.shape[1] else lit.T @ lit)
    beyond = 2 * PLATE.illumination_rank
    clutter = squares[-beyond] if len(squares) > beyond else 0
    least = max(PLATE.min_illumination**2 * lit.size, PLATE.spectral_gap**2 * clutter)
    visible = int(np.count_nonzero(squares > least))
    leading = vectors[:, : -1 - max(1, min(visible, most, n // PLATE.frames_per_vector)) : -1]
    illumination = leading if n < lit.shape[1] else lit @ leading
    return illumination / np.linalg.norm(illumination, axis=0)
