"""Singular values and right singular vectors of a tall X Q, from its small Gram matrix.

A Gram matrix loses the singular values below √eps · σ₁. To keep them, each block first splits
off its part along the leading vectors of the previous iteration. What remains is small, so its
rounding errors are too, even in float32; the parts are put together in float64.
"""

import numpy as np

from mlrpca_cli.rpca.problem import Problem

LEADING = 4
"""How many leading vectors are split off."""

DIRECT = 64
"""Up to this size of space, converting a block to float64 is cheaper than splitting it."""


class Spectrum:
    """The SVD, without its tall factor, of successive matrices given as blocks of (X B)ᵀ."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        size = problem.space.size
        self._wide = problem.matrix.rows < size
        self._split = size > DIRECT
        self._precision = problem.dtype if self._split and not self._wide else np.dtype(np.float64)
        self._leading = np.zeros((size, 0), problem.dtype)
        self._rank = 0
        self._shares: list[np.ndarray] = []

    def share(self, z: np.ndarray) -> np.ndarray:
        """One block's term of the Gram matrix, or the block itself if the matrix is wide.

        It is called by the worker that has the block in its cache.
        """
        if self._wide:
            return z
        if not self._leading.size:
            z = z.astype(self._precision, copy=False)
            return z @ z.T
        parts = np.empty((len(z) + self._leading.shape[1], z.shape[1]), z.dtype)
        rest, along = parts[: len(z)], parts[len(z) :]
        np.matmul(self._leading.T, z, out=along)
        np.matmul(self._leading, along, out=rest)
        np.subtract(z, rest, out=rest)
        return parts @ parts.T

    def add(self, share: np.ndarray) -> None:
        """Take in the next block's share. Shares must come in the blocks' order."""
        if self._wide or not self._shares:
            self._shares.append(share.astype(np.float64))
        else:
            self._shares[0] += share

    def decompose(self, above: float) -> tuple[np.ndarray, np.ndarray]:
        """The σ over `above` in falling order, and their V, for the shares added since last time.

        Values that rounding could have made are left out.
        """
        shares, self._shares = self._shares, []
        floor = above**2 / self._problem.weight
        if self._split:
            return self._problem.workers.call(lambda: self._decompose(shares, floor))
        return self._decompose(shares, floor)

    def _decompose(self, shares: list[np.ndarray], floor: float) -> tuple[np.ndarray, np.ndarray]:
        space = self._problem.space
        if self._wide:  # fewer rows than columns: the other Gram matrix is the small one
            x = space.whiten(np.hstack(shares)[:, : self._problem.matrix.rows])
            squares, vectors = self._eigenpairs(x.T @ x, floor)
            vectors = x @ vectors / np.sqrt(squares)
        else:
            gram, noise = self._join(shares[0]) if self._split else (shares[0], 0.0)
            gram = space.whiten(space.whiten(gram).T)
            squares, vectors = self._eigenpairs(gram, max(floor, noise))
            if self._split:
                # A threshold far above the rounding errors needs no split.
                needed = floor < 1e4 * np.finfo(self._precision).eps * squares.max(initial=0)
                leading = space.unwhiten(vectors[:, : LEADING * needed])
                self._leading = np.linalg.qr(leading)[0].astype(self._precision)
        self._rank = len(squares)
        return np.sqrt(self._problem.weight * squares), vectors

    def _eigenpairs(self, gram: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
        if DIRECT < len(gram) < 2000 and 16 * self._rank < len(gram) and floor > 0:
            # While few values pass, finding only those takes a third of the time. But SciPy keeps
            # the GIL, which on a larger matrix would hold up Ctrl-C.
            eigh = self._problem.workers.scipy("linalg").eigh
            squares, vectors = eigh(gram, subset_by_value=(floor, np.inf), check_finite=False)
        else:
            squares, vectors = np.linalg.eigh(gram)
        floor = max(floor, 16 * np.finfo(np.float64).eps * squares.max(initial=0))
        kept = np.flatnonzero(squares > floor)[::-1]
        return squares[kept], vectors[:, kept]

    def _join(self, parts: np.ndarray) -> tuple[np.ndarray, float]:
        """The Gram matrix of rest + leading · along, and the size of its rounding errors."""
        size = len(self._leading)
        leading = self._leading.astype(np.float64)
        rest, cross, along = parts[:size, :size], parts[size:, :size], parts[size:, size:]
        half = leading @ (cross + along @ leading.T / 2)
        noise = np.finfo(self._precision).eps * np.trace(rest) / size**0.5
        factor = self._problem.space.factor
        return rest + half + half.T, float(noise * (1 if factor is None else factor[1, 1] ** 2))


def leading_pair(
    problem: Problem, blocks: list[np.ndarray], guess: np.ndarray
) -> tuple[float, np.ndarray]:
    """σ₁ and v₁ of the X Q whose (X B)ᵀ is given in blocks; by Lanczos if the space is large."""
    space, workers = problem.space, problem.workers
    if space.size <= 2 * DIRECT:
        gram = np.array(workers.map(lambda z: z @ z.T, blocks), np.float64).sum(axis=0)
        squares, vectors = np.linalg.eigh(space.whiten(space.whiten(gram).T))
    else:
        arpack = workers.scipy("sparse.linalg")

        def product(x: np.ndarray) -> np.ndarray:
            probe = space.whiten(x.ravel()).astype(problem.dtype)
            parts = workers.map(lambda z: z @ (probe @ z), blocks)
            return space.whiten(np.array(parts, np.float64).sum(axis=0))

        # A line search has just removed the last vector from the gradient, so it cannot start
        # the iteration alone.
        start = guess + np.random.default_rng(0).standard_normal(space.size) / space.size**0.5
        if not product(start).any():
            return 0.0, guess
        operator = arpack.LinearOperator((space.size, space.size), product, dtype=np.float64)
        squares, vectors = arpack.eigsh(operator, 1, v0=start, ncv=8, tol=problem.tol**0.5)
    return float(problem.weight * max(squares[-1], 0)) ** 0.5, vectors[:, -1]
