"""Extend a sample's L to any frame, by robust regression on a few basis images."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mlrpca_cli.background import stationary
from mlrpca_cli.background.basis import Basis
from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.render import Renderable
from mlrpca_cli.background.segment import LowRank
from mlrpca_cli.frames.sample import Sample
from mlrpca_cli.imaging.pictures import evenly_spaced
from mlrpca_cli.imaging.tone import Contrast
from mlrpca_cli.rpca.matrix import Allocate, Matrix
from mlrpca_cli.rpca.parts import Factors, Parts
from mlrpca_cli.rpca.problem import NormSums, Threshold
from mlrpca_cli.rpca.regression import Regression, gains
from mlrpca_cli.rpca.solve import RANK_CUTOFF, Solution
from mlrpca_cli.runtime.workers import Workers


class Fit(NamedTuple):
    """The parameters of some frames' L."""

    coefficients: np.ndarray
    """Frames × basis images."""
    present: np.ndarray
    """Frames × stationary objects: whether each is there."""

    def some(self, frames: slice | Sequence[int]) -> "Fit":
        """The rows of some frames."""
        return Fit(self.coefficients[frames], self.present[frames])

    @property
    def amounts(self) -> np.ndarray:
        """Frames × (basis images, then stationary objects): the weight of each in L."""
        return np.hstack([self.coefficients, self.present * gains(self.coefficients)])


class ExtendedLowRank(LowRank):
    """As `Fitted`, it has the sample's frames with the L that any other frame would get."""

    cost = 2

    def __init__(
        self, sample: Sample, solved: Solved, allocate: Allocate, workers: Workers
    ) -> None:
        self.window, self.invalid, self._sample = sample.window, solved.invalid, sample
        self.cells = sample.cells
        solution, some = solved.solution, evenly_spaced(sample.window.length, 8)
        contrast = Contrast.of(np.array([sample.window.thumbnail(j)[0] for j in some]))
        self._level = contrast.level * sample.window.scales.shown.step
        asked = solution.resolved.asked
        self.basis = basis = Basis.of(
            solution.factors, sample, self._level, 2 * asked.rank_guess, allocate, workers
        )
        self.solved = solved.with_factors(basis.factors)
        self._regression = Regression(basis.cells, basis.factors.right, asked.seed)
        self.stationary_objects: list[stationary.StationaryObject] = []
        # A cached method would be a cycle, which keeps a model until the next collection.
        summed = partial(
            _summed, self.stationary_objects, self.window.shape, basis.factors.right.dtype
        )
        self._overlay = lru_cache(2)(summed)
        self.known = self.fit(sample.cells)
        """The `Fit` of the sample's frames."""

    @property
    def solves(self) -> list[Solved]:
        """The one solve, on the sample."""
        return [self.solved]

    @property
    def deviation(self) -> float:
        """The standard levels by which its L departs from the solver's, in the mean square, on the
        sample's worse frames."""
        misses = (self.known.coefficients - self.basis.factors.right)[
            ~self.invalid | self.invalid.all()
        ]
        squares = (
            np.einsum("jk,kl,jl->j", misses, self.basis.gram, misses) / self.basis.factors.rows
        )
        return float(np.quantile(squares, 0.75) ** 0.5 / self._level)

    def add_stationary(self, frames: int, among: range, watched: np.ndarray) -> None:
        """Take in what stays for so many input frames. See `StationarySearch.objects`."""
        bare = self.known

        def parts(j: int) -> Parts:
            whole = self.parts_of(self.window.matrix, slice(j, j + 1), bare.some([j]))
            return replace(whole, threshold=Threshold(0.0, soft=False))

        search = stationary.StationarySearch(
            self._sample, bare.coefficients, self.basis.cells, parts, self._level
        )
        self.stationary_objects += search.objects(frames, among, watched)
        self.known = self.fit(self.cells)

    def fit(self, cells: np.ndarray) -> Fit:
        """Regress some frames' cells on the basis, and test for each stationary object."""
        cells = cells.reshape(len(cells), -1)
        c = self._regression(cells).astype(self.basis.factors.right.dtype)
        return Fit(c, stationary.present(self.stationary_objects, cells, c, self.basis.cells))

    def parts_of(self, matrix: Matrix, frames: slice, fit: Fit) -> Parts:
        """L and S for some columns, which have the same stationary objects."""
        terms = [self.basis.factors.of(fit.coefficients)]
        if fit.present[0].any():
            terms.append(self._overlay(tuple(fit.present[0])).of(gains(fit.coefficients)))
        return Parts(matrix, frames, terms, self.solved.solution.threshold)

    def parts(self, frames: slice) -> Renderable:
        """L and S for some of the sample's frames."""
        return self.parts_of(self.window.matrix, frames, self.known.some(frames))

    def coarse_mask(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        """Frame j's coarse foreground mask, resized; None without refinement."""
        return self.solved.coarse_mask and self.solved.coarse_mask.of_frame(j, size)

    def extended(self, fit: Fit, figures: NormSums) -> Solution:
        """The solution, with the rank and the figures of the frames that it was extended to.

        L = P Aᵀ for pictures P and amounts A, so σ² are the eigenvalues of R PᵀP Rᵀ, with A = Q R.
        """
        solution, basis = self.solved.solution, self.basis
        gram = stationary.gram(
            self.stationary_objects, basis.factors, basis.gram, self.window.shape
        )
        triangle: Any = np.linalg.qr(fit.amounts.astype(np.float64), "r")
        sigma = np.sqrt(np.maximum(np.linalg.eigvalsh(triangle @ gram @ triangle.T)[::-1], 0))
        rank = int(np.count_nonzero(sigma > RANK_CUTOFF * sigma[0]))
        return replace(
            solution,
            factors=basis.factors.of(fit.coefficients),
            singular_values=sigma,
            rank=rank,
            noise=solution.noise._replace(effective_rank=min(solution.noise.effective_rank, rank)),
            figures=figures,
        )


def _summed(
    known: list[stationary.StationaryObject], shape: Any, dtype: np.dtype, present: tuple[bool, ...]
) -> Factors:
    return Factors.of_column(stationary.summed(list(compress(known, present)), shape, dtype))
