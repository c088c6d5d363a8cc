"""From a solver's state on its sample to L on all of D."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlrpca_cli.rpca.matrix import Allocate, Matrix, Tiles
from mlrpca_cli.rpca.parts import LOW_RANK, Factors
from mlrpca_cli.rpca.problem import Problem, Solver
from mlrpca_cli.rpca.space import Space
from mlrpca_cli.runtime.lanes import WIDTH
from mlrpca_cli.runtime.workers import spans

CACHED_ENTRIES = 1 << 19
"""So many entries at a time go through all iterations and into L, while they are in cache."""


class Extension(NamedTuple):
    """Extends a solution from the problem's sampled rows and columns to all of D."""

    problem: Problem
    matrix: Matrix
    """All rows, on the problem's columns."""
    space: Space
    """The problem's space, on all columns."""
    allocate: Allocate
    sparse: bool
    """Whether L may be given as A Bᵀ. A frame then costs a few pictures whatever the rank is,
    but the right factor is not orthonormal."""

    def factors(self, solver: Solver) -> tuple[Factors, np.ndarray]:
        """The solver's current L, and its singular values in units of `Matrix.unit`."""
        problem, matrix, space, dtype = self.problem, self.matrix, self.space, self.problem.dtype
        right, reader = solver.right(), solver.reader()
        rank = right.shape[1]
        if space is not problem.space:
            nodes = problem.space.whiten(problem.space.restrict(right))  # right = B · nodes
            right, turn = np.linalg.qr(space.spanning_set() @ nodes)
            reader = turn @ reader
        basis = right
        if self.sparse and rank > max(LOW_RANK, 2 * space.stencil.columns.shape[1], space.size / 2):
            right, reader = space.spanning_set(), space.whiten(space.restrict(right)) @ reader
        # At full rank, IALM's state is A itself.
        identity = len(reader) == reader.shape[1] and np.allclose(reader, np.eye(len(reader)))
        reader = reader.astype(dtype)
        left = self.allocate((right.shape[1], matrix.values.shape[1]), dtype)
        own = solver.state() if problem.matrix is matrix else None

        def task(rows: slice) -> np.ndarray:
            size = len(reader), rows.stop - rows.start
            block = left[:, rows] if isinstance(left, np.ndarray) else np.empty(size, dtype)
            gram, at = np.zeros((len(reader),) * 2), 0
            for state in (
                map(solver.replay, _pieces(matrix, rows)) if own is None else [own[:, rows]]
            ):
                piece = state if identity else reader @ state
                np.multiply(piece, matrix.unit, out=block[:, at : at + piece.shape[1]])
                exact, at = piece.astype(np.float64, copy=False), at + piece.shape[1]
                gram += exact @ exact.T
            left[:, rows] = block
            return gram

        gram = sum(problem.workers.stream(task, matrix.blocks(rank)), np.zeros((len(reader),) * 2))
        if right is not basis:
            turn = basis.T @ right
            gram = turn @ gram @ turn.T
        squares = problem.workers.call(lambda: np.linalg.eigvalsh(gram))
        factors = Factors(left, right.astype(dtype, order="C"), matrix.rows)
        return factors, np.sqrt(np.maximum(squares[::-1], 0))


def _pieces(matrix: Matrix, rows: slice) -> Iterator[Tiles]:
    tiles, step = matrix.tiles(rows), max(1, CACHED_ENTRIES // (WIDTH * matrix.columns)) | 1
    return (Tiles(*(x[some] for x in tiles)) for some in spans(len(tiles.values), step))
