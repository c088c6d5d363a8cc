"""The basis images of a solved sample's L, at full size and reduced to cells."""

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
    """A truncated basis for L, on which further frames are regressed."""

    factors: Factors
    """L on the sample, of rank r. The first basis image is about its mean."""
    cells: np.ndarray
    """r × cell entries: each basis image as a `Feed` would reduce it, flattened."""
    gram: np.ndarray
    """r × r: the Gram matrix of the full-size basis images."""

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
        """Truncate L ≈ (L V) Vᵀ, where V holds the leading right singular vectors of L's cells.

        Only visible components are kept, up to the greater of `most` and `basis_size`. `level` is
        one standard grey level in the units of D.
        """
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
    """The median offset of the decoder's cells from exact means; it rounds and clips otherwise."""
    window, grid = sample.window, sample.cells.shape[1:3]
    if window.matrix.observed is not None:
        return 0.0

    def difference(j: int) -> np.ndarray:
        exact = cell_averages(window.stack(slice(j, j + 1))[0][0], grid)
        return np.subtract(sample.cells[j], exact, dtype=np.float32).ravel()

    return median(np.array(workers.map(difference, evenly_spaced(window.length, 5))))
