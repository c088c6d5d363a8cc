"""Build a `Matrix` from ordinary columns and flags, without knowing its layout."""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from mlrpca_cli.rpca.matrix import Allocate, Matrix, Table, pack, padded
from mlrpca_cli.runtime.lanes import WIDTH


class Columns:
    """Room for `capacity` columns of D. Different columns may be stored from different threads."""

    def __init__(
        self, rows: int, capacity: int, dtype: DTypeLike, allocate: Allocate = np.empty
    ) -> None:
        self._rows, self._allocate = rows, allocate
        self._values = allocate((capacity, padded(rows)), dtype)
        self._observed: Table | None = None

    @cached_property
    def _everything(self) -> np.ndarray:
        return pack(np.ones(self._rows, bool))

    def allow_holes(self, stored: int = 0) -> None:
        """Allocate the observation flags. The first `stored` columns are marked fully observed."""
        if self._observed is None:
            capacity, width = self._values.shape
            self._observed = self._allocate((capacity, width // WIDTH), np.uint64)
            for j in range(stored):
                self._observed[j : j + 1, :] = self._everything

    def put(self, j: int, values: np.ndarray, observed: np.ndarray | None = None) -> None:
        """Store column j from arrays of any shape. Its unobserved values must be zero."""
        self._values[j : j + 1, : self._rows] = values.reshape(-1)
        self._values[j : j + 1, self._rows :] = 0
        if self._observed is not None:
            words = self._everything if observed is None else pack(observed.ravel())
            self._observed[j : j + 1, :] = words

    def move_to_front(self, columns: range) -> None:
        """Copy these columns, with their flags, to the indices from 0 on."""
        for table in [self._values] + ([] if self._observed is None else [self._observed]):
            for to, j in enumerate(columns):
                table[to : to + 1, :] = table[j : j + 1, :]

    def matrix(self, length: int, peak: float = 1.0, pictures: bool = True) -> Matrix:
        """The first `length` columns, not copied."""
        whole = Matrix(self._values, self._rows, self._observed, peak=peak, pictures=pictures)
        return whole.part(range(length))
