"""The connected regions of a mask that hold seeds, as lists of pixels."""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.jit import kernel
from mlrpca_cli.pictures import Box


class Regions(NamedTuple):
    shape: tuple[int, ...]
    pixels: np.ndarray
    """Flat indices, one region after another."""
    areas: np.ndarray
    bounds: np.ndarray
    """The top, bottom, left and right pixel of each."""

    def boxes(self) -> list[Box]:
        return [
            np.s_[top : low + 1, left : right + 1] for top, low, left, right in self.bounds.tolist()
        ]

    def counts(self, mask: np.ndarray) -> np.ndarray:
        """How many pixels of each region are set in a mask."""
        starts = np.cumsum(self.areas) - self.areas
        return np.add.reduceat(mask.ravel()[self.pixels] > 0, starts, dtype=np.intp)

    def mask(self, chosen: np.ndarray | None = None) -> np.ndarray:
        """Bytes, 255 on all regions or on the `chosen` ones."""
        mask = np.zeros(self.shape, np.uint8)
        mask.ravel()[self.pixels if chosen is None else self.pixels[chosen.repeat(self.areas)]] = (
            255
        )
        return mask


def seeded(mask: np.ndarray, seeds: np.ndarray, least: int) -> Regions:
    """The regions, joined by sides or corners, with at least so many seeds."""
    starts = np.flatnonzero((mask & seeds) > 0)
    pixels, facts = np.empty(mask.size, np.intp), np.empty((len(starts), 5), np.intp)
    count = _flood(mask.copy(), seeds, starts, least, pixels, facts)
    areas = facts[:count, 0]
    return Regions(mask.shape, pixels[: areas.sum()], areas, facts[:count, 1:])


@kernel
def _flood(
    left: np.ndarray,
    seeds: np.ndarray,
    starts: np.ndarray,
    least: int,
    pixels: np.ndarray,
    facts: np.ndarray,
) -> int:
    """Breadth first, with `pixels` as the queue, erasing what is `left`. Returns the count."""
    height, width = left.shape
    count = first = 0
    for start in starts:
        y, x = divmod(start, width)
        if not left[y, x]:
            continue
        left[y, x], pixels[first] = 0, start
        at, end, found, top, low, west, east = first, first + 1, 0, y, y, x, x
        while at < end:
            y, x = divmod(pixels[at], width)
            at, found = at + 1, found + (seeds[y, x] > 0)
            top, low, west, east = min(top, y), max(low, y), min(west, x), max(east, x)
            for v in range(max(y - 1, 0), min(y + 2, height)):
                for u in range(max(x - 1, 0), min(x + 2, width)):
                    if left[v, u]:
                        left[v, u], pixels[end] = 0, v * width + u
                        end += 1
        if found >= least:
            for k, fact in enumerate((end - first, top, low, west, east)):
                facts[count, k] = fact
            count, first = count + 1, end
    return count
