"""The few pictures of which a solved sample's L is made, at full size and as cells."""

from typing import NamedTuple, Self

import numpy as np

from mlrpca_cli.background.parameters import BACKGROUND
from mlrpca_cli.frames.sample import Sample
from mlrpca_cli.imaging.cells import median
from mlrpca_cli.imaging.pictures import cell_averages, evenly_spaced
from mlrpca_cli.rpca.matrix import Allocate
from mlrpca_cli.rpca.parts import Factors
from mlrpca_cli.runtime.workers import Workers, spans


class Basis(NamedTuple):
    factors: Factors
    """L on the sample. The first picture is about its mean."""
    cells: np.ndarray
    """Each picture as a `Feed` would reduce it, flat."""
    gram: np.ndarray
    """The pictures' inner products."""

    @classmethod
    def of(
        cls,
        factors: Factors,
        sample: Sample,
        level: float,
        most: int,
        allocate: Allocate,
        workers: Workers,
    ) -> Self:
        """From the leading right singular vectors V of L's cells: L ≈ (L V) Vᵀ."""
        shape, grid, n = sample.window.shape, sample.cells.shape[1:3], len(factors.right)

        def reduce(k: int) -> np.ndarray:
            picture = factors.left[k : k + 1, : factors.rows].reshape(shape)
            return cell_averages(picture, grid).ravel()

        cells = np.reshape(workers.map(reduce, range(factors.rank)), (-1, sample.cells[0].size))
        exact = cells / np.float64(level)
        right = factors.right.astype(np.float64)
        squares, v = (x[..., ::-1] for x in np.linalg.eigh(right @ (exact @ exact.T) @ right.T))
        visible = np.count_nonzero(squares > BACKGROUND.min_basis_change**2 * n * cells.shape[1])
        v = v[:, : np.clip(visible, 1, max(most, BACKGROUND.basis_size))]
        v = v * np.where(v.sum(axis=0) < 0, -1, 1) * n**0.5
        mix = (v.T @ right / n).astype(factors.right.dtype)
        left = allocate((len(mix), factors.left.shape[1]), mix.dtype)

        def turn(rows: slice) -> np.ndarray:
            left[:, rows] = block = mix @ factors.left[:, rows]
            block = block.astype(np.float64)
            return block @ block.T

        gram = np.sum(workers.map(turn, spans(left.shape[1], 1 << 16)), axis=0)
        cells = (mix @ cells).astype(np.float32)
        cells[0] += _bias(sample, workers)
        return cls(Factors(left, v.astype(mix.dtype), factors.rows), cells, gram)


def _bias(sample: Sample, workers: Workers) -> np.ndarray | float:
    """A decoder's own way to cells rounds and clips a little differently."""
    window, grid = sample.window, sample.cells.shape[1:3]
    if window.matrix.observed is not None:
        return 0.0

    def difference(j: int) -> np.ndarray:
        exact = cell_averages(window.stack(slice(j, j + 1))[0][0], grid)
        return np.subtract(sample.cells[j], exact, dtype=np.float32).ravel()

    return median(np.array(workers.map(difference, evenly_spaced(window.length, 5))))
