"""From per-pixel scores to regions: voting, hysteresis, halo removal and hole filling."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlrpca_cli.foreground.evidence import ONE
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.filters import RADIUS, gaussian, peaks, smoothed, square
from mlrpca_cli.imaging.runs import Runs

VOTE = gaussian(1.5)
"""The Gaussian weights of the neighbourhood that votes on a pixel."""


class Frames(NamedTuple):
    """All pixels of a stack of frames, and those on the frames' borders."""

    whole: Runs
    edge: Runs


@lru_cache(8)
def frames_of(count: int, height: int, width: int) -> Frames:
    """The `Frames` of a stack of this shape, cached."""
    whole = Runs.whole(count, height, width)
    return Frames(whole, whole - whole.grown(-1))


def elected(score: np.ndarray, among: Runs) -> Runs:
    """The pixels of `among` at which the score, clipped to [½, 1½] and smoothed, exceeds 1."""
    votes = smoothed(score, among, VOTE, limits=(ONE // 2, ONE + ONE // 2))
    return among.where(votes > ONE)


def seeded(pixels: Runs, seeds: Runs, least: int) -> Runs:
    """Hysteresis: the connected components of `pixels` that hold at least `least` of `seeds`."""
    found = pixels.regions()
    return found.only(found.counts(seeds) >= least)


def without_halo(pixels: Runs, size: np.ndarray, scale: float) -> Runs:
    """Remove the pixels whose change is small beside the 7 × 7 maximum, and so is only blur."""
    around = pixels.grown(RADIUS) & frames_of(*size.shape).whole
    blurred = (smoothed(size, around, square(1)) + np.float32(0.5)).astype(size.dtype)
    peak = peaks(around.put(blurred, np.empty_like(size)), pixels)
    share = np.float32(min(FOREGROUND.halo_share * max(scale, 1), 0.45))
    return pixels.where(pixels.take(size) > share * peak - np.float32(0.5))


def without_holes(pixels: Runs, change: np.ndarray) -> Runs:
    """Fill the small holes, and whatever has changed in the large ones.

    An object that the frame cuts off is closed along the cut.
    """
    frame = frames_of(*change.shape)
    walls = pixels | frame.edge.above(change, ONE)
    gaps = (frame.whole - walls).regions(corners=False)
    holes = gaps.only(gaps.counts(frame.edge) == 0)
    if not holes:
        return pixels
    filled, each = (walls | holes).regions(), holes.regions(corners=False)
    around = np.empty(len(each.areas))
    around[each.labels] = filled.areas[filled.owners(holes)]
    small = each.areas < FOREGROUND.max_hole * around
    return pixels | each.only(small) | each.only(~small).above(change, ONE)
