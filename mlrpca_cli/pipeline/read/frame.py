"""One frame of a job: whole, or decoded and waiting to be looked at."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlrpca_cli.imaging.pictures import cell_averages, grey


class Frame(NamedTuple):
    values: np.ndarray
    """Height × width × channels, zero where unobserved."""
    observed: np.ndarray | None
    number: int
    """Its place in the input."""


class Pending:
    """A frame that is converted only as far as it is needed."""

    def __init__(
        self,
        number: int,
        convert: Callable[[], Frame],
        shortcut: Callable[[tuple[int, int]], np.ndarray | None] | None,
        channels: int,
    ) -> None:
        self.number, self._convert, self._shortcut = number, convert, shortcut
        self._channels = channels
        self._whole: Frame | None = None

    def whole(self) -> Frame:
        if self._whole is None:
            self._whole = self._convert()
        return self._whole

    def reduced(self, size: tuple[int, int]) -> np.ndarray:
        """The means over a grid of cells: bytes, or floats that are NaN where all is unobserved."""
        small = self._shortcut(size) if self._shortcut else None
        if small is None:
            values, observed, _ = self.whole()
            if observed is not None:
                total, share = (
                    cell_averages(x.astype(np.float32), size) for x in (values, observed)
                )
                return total / np.where(share > 0, share, np.float32(np.nan))
            small = cell_averages(values, size)
        elif small.shape[2] != self._channels:
            small = grey(small)[..., None]
        return small if small.dtype == np.uint8 else small.astype(np.float32)
