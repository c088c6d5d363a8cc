"""One frame of a job: fully converted, or decoded with its conversion deferred."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlrpca_cli.imaging.pictures import Box, cell_averages, grey
from mlrpca_cli.readers.source import Decoded


class Frame(NamedTuple):
    """A converted frame, with the flags of its observed entries (None if all are)."""

    values: np.ndarray
    """Height × width × channels, zero where unobserved."""
    observed: np.ndarray | None
    number: int
    """Its frame number in the input."""


class Pending:
    """A frame that is converted only as far as it is needed."""

    def __init__(
        self,
        number: int,
        convert: Callable[[], Frame],
        decoded: Decoded | None,
        channels: int,
        unaltered: bool,
    ) -> None:
        """`decoded` is given if it differs from the converted frame only in size and number of
        `channels`. `unaltered` says that it does not differ at all."""
        self.number, self._convert, self._decoded = number, convert, decoded
        self._channels, self._unaltered = channels, unaltered
        self._whole: Frame | None = None

    def whole(self) -> Frame:
        """The fully converted frame, computed once."""
        if self._whole is None:
            self._whole = self._convert()
        return self._whole

    def within(self, box: Box) -> Frame:
        """A box of the frame. Where possible, only that box is converted."""
        if self._decoded and self._unaltered and self._whole is None:
            return Frame(self._decoded.within(box), None, self.number)
        values, observed, number = self.whole()
        return Frame(values[box], None if observed is None else observed[box], number)

    def reduced(self, size: tuple[int, int]) -> np.ndarray:
        """The means over a grid of `size` cells: bytes, or floats with NaN in unobserved cells."""
        small = self._decoded.reduced(size) if self._decoded else None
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
