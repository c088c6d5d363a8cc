"""The inexact augmented Lagrange multiplier method, on a coarse space.

Principal component pursuit, with L confined to the space spanned by the orthonormal Q:

    minimise ‖L‖_* + λ‖S‖₁  subject to  P(L + S) = P(D),  L = L_H Qᵀ.

P keeps the observed entries. Because ‖L‖_* = ‖L_H‖_*, these steps are exact ADMM:

    M_H = (D − S + Y/μ) Q = U Σ Vᵀ
    L_H = U (Σ − 1/μ)₊ Vᵀ = M_H W,   W = V (1 − 1/(μΣ))₊ Vᵀ
    S   = shrink(D − L + Y/μ, λ/μ)
    Y  += μ P(D − L − S)
    μ  *= ρ, unless it waits for L

Q = I gives IALM and a coarse Q gives ML-IALM. Rows of D interact only through the small W, so
the sequence of W found on a sample of rows can be replayed on all the others.

L's steps shrink like 1/μ, so under steady growth they have a finite sum, and a row that has further
to go freezes short of the optimum. The gap closes all the same. Such a row shows in steps that
exceed the gap and hardly shrink, and μ can wait until it has arrived.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlrpca_cli.rpca.kernels import ialm as kernels
from mlrpca_cli.rpca.matrix import Tiles, aligned
from mlrpca_cli.rpca.problem import Problem, Step, Threshold
from mlrpca_cli.rpca.space import Stencil
from mlrpca_cli.rpca.spectrum import Spectrum

WATCHED = 7
"""The stride of the rows on which L's step is measured. If μ may wait, all rows are measured."""

PATIENCE = 40
"""The most iterations that μ waits in all. Beyond what PCP can recover, L would drift for ever."""


class Update(NamedTuple):
    """One iteration as a row sees it. With Z = M B and L = A Bᵀ, Aᵀ is the product of `factors`
    and Zᵀ: F W F itself, or two thin factors of it while the rank is low."""

    factors: list[np.ndarray]
    bound: float  # λ/μ
    decay: float  # μ over the next μ

    @classmethod
    def of(
        cls, problem: Problem, v: np.ndarray, gains: np.ndarray, bound: float, decay: float
    ) -> "Update":
        """For W = V diag(gains) Vᵀ."""
        v, dtype = problem.space.whiten(v), problem.dtype
        factors = [v, (v * gains).T] if 2 * len(gains) < len(v) else [v * gains @ v.T]
        factors = [x.astype(dtype, order="C") for x in factors]
        return cls(factors, dtype.type(min(bound, 1e30)), decay)


def readout(problem: Problem, v: np.ndarray) -> np.ndarray:
    """Takes Aᵀ to the transposed left factor. It is (Bᵀ Q V)ᵀ, and Bᵀ Q = F⁻¹."""
    return problem.space.unwhiten(v).T


class Block:
    """Some rows of D with their state, all transposed."""

    def __init__(self, tiles: Tiles, problem: Problem, stencil: Stencil) -> None:
        self._tiles, self._stencil = tiles, stencil
        self._runs, self._start = problem.space.runs, problem.start
        self._dual = aligned(tiles.values.shape, problem.dtype)  # the only state of D's size
        self.z = aligned((problem.space.size, tiles.width), problem.dtype)  # M B
        self.a = aligned(self.z.shape, problem.dtype)  # L = A Bᵀ

    def begin(self, residual: np.ndarray) -> tuple[float, float]:
        """Form the first Z. Returns ‖P(D)‖² and ‖P(D − L₀)‖²; see `kernels.ialm.begin`."""
        return kernels.begin(*self._tiles, *self._start, *self._stencil, self.z, residual)

    def threshold(self, update: Update) -> None:
        """Apply the singular value thresholding that `update` records, which takes Z to A."""
        outer, *inner = update.factors
        np.matmul(outer, inner[0] @ self.z if inner else self.z, out=self.a)

    def sweep(self, bound: float, decay: float, measure: bool) -> tuple[float, float]:
        """Update S and Y, and form the next Z. Returns ‖P(D − L − S)‖² and ‖S‖₁ if `measure`."""
        state = self._dual, self.a, self.z
        rule = bound, self.a.dtype.type(decay)
        return kernels.sweep(*self._tiles, *state, *self._stencil, self._runs, *rule, measure)


class Ialm:
    """IALM with weight λ and growth ρ. See `problem.Solver` for the methods."""

    def __init__(
        self, problem: Problem, lambda_: float, growth: float, slack: float, waits: bool
    ) -> None:
        """A replay leaves out the last iterations, if they moved L by under `slack` · ‖D‖. Unless
        it `waits` for L, μ grows in every iteration."""
        self._problem, self._lambda, self._growth, self._slack = problem, lambda_, growth, slack
        self._stencil = problem.space.stencil_in(problem.dtype)
        self._waits = waits
        self._spectrum = Spectrum(problem)
        self._v = np.zeros((problem.space.size, 0))  # the V of the current L
        self._blocks: list[Block] = []
        self._updates: list[Update] = []
        self._watched: np.ndarray | float = 0.0  # some rows of L_H
        self._moves: list[float] = []
        self.pass_seconds = 0.0

    def steps(self) -> Iterator[Step]:
        """Run the iteration in the module's docstring, yielding after each, without end."""
        problem = self._problem
        data_norm, error_norm = self._begin()
        # The usual start is 1.25/‖D‖₂. On video that wastes iterations in which S stays zero, so
        # μ starts no lower than where, for the usual λ, λ/μ is twice the RMS of D.
        side = min(
            problem.matrix.rows * problem.weight, problem.matrix.columns * problem.subsampling
        )
        mu = max(1.25 / error_norm, side**0.5 / (2 * data_norm or 1))
        growth, patience = self._growth, PATIENCE * self._waits
        while True:
            sigma, v = self._spectrum.decompose(above=1 / mu)  # M_H = U Σ Vᵀ
            shrunk = sigma - 1 / mu
            # L_H = M_H W; then S, Y and the next M_H, in one pass over D.
            residual_norm, sparse_sum = self._sweep(v, shrunk / sigma, self._lambda / mu, growth)
            gap = residual_norm / data_norm if data_norm else 0.0
            if self._waits or (self._slack and problem.weight > 1):
                self._moves.append(self._move() / (data_norm or 1))
            objective = (shrunk.sum() + self._lambda * sparse_sum) * problem.matrix.unit
            yield Step(gap, float(objective), len(sigma), converged=gap <= problem.tol)
            # Beyond this, λ/μ would underflow; it has been far below rounding for long.
            mu = min(mu * growth, 1e20 / error_norm)
            wait = patience > 0 and self._lags(gap)
            growth, patience = 1 if wait else self._growth, patience - wait

    def _lags(self, gap: float) -> bool:
        """Whether L's last step exceeded both the gap and half the step before.

        The first steps do so from any start. An L of over half the full rank only fits noise.
        """
        moves, matrix = self._moves, self._problem.matrix
        low_rank = 2 * self._v.shape[1] < min(matrix.rows, matrix.columns)
        return low_rank and len(moves) > 2 and moves[-1] > max(gap, moves[-2] / 2)

    def _begin(self) -> tuple[float, float]:
        """Set up the blocks and the first M_H. Returns ‖P(D)‖_F and ‖P(D − L₀)‖₂."""
        problem = self._problem
        residuals = Spectrum(problem)

        def start(tiles: Tiles) -> tuple[Block, np.ndarray, np.ndarray, tuple[float, float]]:
            block = Block(tiles, problem, self._stencil)
            warm = problem.start.profile.any()
            residual = aligned(block.z.shape, problem.dtype) if warm else block.z[:0]
            sums = block.begin(residual)
            share = self._spectrum.share(block.z)
            return block, share, residuals.share(residual) if warm else share, sums

        squares = np.zeros(2)
        for block, share, residual, sums in problem.workers.stream(start, problem.blocks()):
            self._blocks.append(block)
            self._spectrum.add(share)
            residuals.add(residual)
            squares += sums
        data_norm, error_norm = np.sqrt(problem.weight * squares)
        # The space may miss the residual's leading direction, and L₀ may fit exactly.
        least = max(
            error_norm / min(problem.matrix.rows, problem.matrix.columns) ** 0.5,
            data_norm * np.finfo(problem.dtype).eps,
        )
        spectral_norm = residuals.decompose(above=least)[0].max(initial=least)
        return float(data_norm), float(spectral_norm) or 1.0

    def _sweep(
        self, v: np.ndarray, gains: np.ndarray, bound: float, growth: float
    ) -> tuple[float, float]:
        """Apply W = V diag(gains) Vᵀ, update S and Y, and form the next M_H.

        Returns ‖P(D − L − S)‖_F and ‖S‖₁.
        """
        problem, self._v = self._problem, v
        update = Update.of(problem, v, gains, bound, 1 / growth)
        if problem.weight == 1:  # no other rows wait for a replay
            self._updates.clear()
        self._updates.append(update)

        def advance(block: Block) -> tuple[np.ndarray, tuple[float, float]]:
            block.threshold(update)
            sums = block.sweep(update.bound, update.decay, measure=True)
            return self._spectrum.share(block.z), sums

        started = time.perf_counter()
        totals = np.zeros(2)
        for share, sums in problem.workers.stream(advance, self._blocks):
            self._spectrum.add(share)
            totals += sums
        self.pass_seconds += time.perf_counter() - started
        squares, sparse_sum = problem.weight * totals
        return float(squares**0.5), float(sparse_sum)

    def _move(self) -> float:
        """About the Frobenius norm of the last step of L."""
        every = 1 if self._waits else WATCHED
        a = np.hstack([block.a[:, ::every] for block in self._blocks])
        before, self._watched = self._watched, self._problem.space.unwhiten(a)
        return float(np.linalg.norm(self._watched - before) * (every * self._problem.weight) ** 0.5)

    def right(self) -> np.ndarray:
        """L's orthonormal right factor Q V, n × r."""
        return self._problem.space.prolong(self._v)

    def reader(self) -> np.ndarray:
        """The r × n_H matrix that takes Aᵀ to the transposed left factor."""
        return readout(self._problem, self._v)

    def state(self) -> np.ndarray:
        """Aᵀ on the problem's rows, n_H × padded rows, where L = A Bᵀ."""
        return np.hstack([block.a for block in self._blocks])

    def replay(self, tiles: Tiles) -> np.ndarray:
        """Aᵀ of other rows, by repeating the recorded updates on them."""
        spared = np.count_nonzero(np.cumsum(self._moves[:0:-1]) < self._slack)
        *updates, last = self._updates[: len(self._updates) - spared]
        block = Block(tiles, self._problem, self._stencil)
        block.begin(block.z[:0])
        for update in updates:
            block.threshold(update)
            block.sweep(update.bound, update.decay, measure=False)
        block.threshold(last)  # its sweep would not change L
        return block.a

    def threshold(self) -> Threshold:
        """The hard threshold on D − L that recovers the iterate's S."""
        # Where the iterate's S is not zero it is D − L up to the residual, so a hard threshold
        # recovers it without Y. At a quarter of λ/μ, it leaves a gap a little under the iterate's.
        return Threshold(float(self._updates[-1].bound) / 4, soft=False)
