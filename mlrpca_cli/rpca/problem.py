"""What a solver is given, and what it gives back."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mlrpca_cli.rpca.matrix import Matrix, Tiles
from mlrpca_cli.rpca.space import Space
from mlrpca_cli.runtime.lanes import WIDTH
from mlrpca_cli.runtime.workers import Workers, spans


class Start(NamedTuple):
    """How each row's L₀ is found. See `kernels.products.fit_profile`."""

    profile: np.ndarray
    """A unit vector in the space. Rows start as its best multiple; zeros mean L₀ = 0."""
    rounds: int
    """The rounds of IRLS that take gross errors out of that multiple."""
    sound: float
    """The magnitude up to which no entry is taken for a gross error."""


@dataclass(frozen=True)
class Problem:
    """Rows of D to iterate on: all of them, or a sample that stands for all."""

    matrix: Matrix
    space: Space
    start: Start
    weight: float
    """How many of D's rows each row here stands for."""
    dtype: np.dtype
    tol: float
    general: bool
    """Whether D is a matrix that is not like footage."""
    doubt: float
    """The `Noise.doubt` of the solve that the space was learned from, which L inherits."""
    workers: Workers
    subsampling: float = 1.0
    """See `Guide.subsampling`."""

    def blocks(self) -> list[Tiles]:
        """The rows, cut into tasks: few, and small enough for their X B to stay in cache."""
        tiles = self.matrix.values.shape[1] // WIDTH
        largest = min(4096 // self.space.size + 15, (1 << 14) // self.matrix.columns + 31)
        tasks = 2 * -(-tiles // (2 * largest))
        # An odd number of tiles keeps the rows of X B from sharing cache sets.
        step = -(-tiles // tasks) | 1
        return self.workers.map(self.matrix.tiles, spans(tiles * WIDTH, step * WIDTH))


class Step(NamedTuple):
    """The state after one iteration."""

    gap: float
    objective: float
    rank: int
    converged: bool


class Threshold(NamedTuple):
    """How S follows from D − L, so that it is never stored: zero up to `level`, then D − L.

    A soft threshold also takes `level` off what is left.
    """

    level: float
    soft: bool


class NormSums(NamedTuple):
    """Sums over the observed entries, with D in units of `Matrix.unit`."""

    data_squares: float
    residual_squares: float
    sparse_sum: float
    nonzeros: float
    entries: float

    @classmethod
    def total(cls, some: Iterable["NormSums"], weight: float = 1.0) -> "NormSums":
        """Add up the figures of disjoint parts of D, and scale them by `weight`."""
        return cls(*(weight * np.sum(list(some), axis=0)).tolist())

    @property
    def gap(self) -> float:
        """The feasibility gap ‖P(D − L − S)‖_F / ‖P(D)‖_F; 0 if D is zero."""
        return (self.residual_squares / self.data_squares) ** 0.5 if self.data_squares else 0.0

    @property
    def sparsity(self) -> float:
        """The share of the observed entries in which S is not zero."""
        return self.nonzeros / self.entries if self.entries else 0.0


class Solver(Protocol):
    """An algorithm at work on a problem. Its current L is left · rightᵀ, with right orthonormal."""

    pass_seconds: float
    """Time spent so far on work that a replay repeats for every row."""

    def steps(self) -> Iterator[Step]:
        """Iterate for as long as the caller asks."""

    def right(self) -> np.ndarray:
        """L's orthonormal right factor, n × r."""

    def reader(self) -> np.ndarray:
        """The matrix that takes a state to the transposed left factor, r × rows."""

    def state(self) -> np.ndarray:
        """The solver's representation of L on the problem's rows, with a column for each row."""

    def replay(self, tiles: Tiles) -> np.ndarray:
        """The state of other rows, by repeating the iterations so far on them."""

    def threshold(self) -> Threshold:
        """The rule that gives the current S."""
