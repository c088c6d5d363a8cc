"""Finish FW-T with accelerated proximal steps.

Frank-Wolfe adds one direction a step, and near the optimum it zigzags: on a general matrix it
stalls with a rank many times the optimum's. Minimising FW-T's objective over S leaves

    F(L) = H(P(D − L)) + λ_L‖L‖_*,

where H is Huber's loss, whose gradient C = P(clip(D − L, ±λ_S)) is 1-Lipschitz. FISTA is then

    X    = L + β (L − L_before)
    M_H  = (X + C(X)) Q = U Σ Vᵀ
    L_H  = U (Σ − λ_L)₊ Vᵀ

with Nesterov's β, which starts again whenever F rises. Forming M_H is IALM's sweep without a
multiplier, and as there, the steps found on a sample of rows can be replayed on the others.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlrpca_cli.rpca.fwt import Fwt
from mlrpca_cli.rpca.ialm import Block, Update, readout
from mlrpca_cli.rpca.matrix import Tiles
from mlrpca_cli.rpca.problem import Problem, Step, Threshold
from mlrpca_cli.rpca.spectrum import Spectrum


class _Move(NamedTuple):
    momentum: float
    update: Update


class _Rows:
    """Some rows of D, with L and the L before it."""

    def __init__(self, tiles: Tiles, problem: Problem, start: np.ndarray) -> None:
        self.block = Block(tiles, problem, problem.space.stencil_in(problem.dtype))
        self.now, self._before = start, start.copy()

    def extrapolate(self, momentum: float, bound: float) -> None:
        """Form X, and from it M_H."""
        self.block.a[:] = self._before = self.now + momentum * (self.now - self._before)
        self.block.sweep(bound, decay=0, measure=False)

    def threshold(self, update: Update) -> np.ndarray:
        """Take the step. Returns the new L less X."""
        self.block.threshold(update)
        x, self._before, self.now = self._before, self.now, self.block.a.copy()
        return self.now - x


class Finished:
    """FW-T until it stalls, then FISTA. See `problem.Solver` for the methods."""

    def __init__(self, problem: Problem, lambda_l: float, lambda_s: float) -> None:
        self._problem, self._first = problem, Fwt(problem, lambda_l, lambda_s)
        self._rows: list[_Rows] = []
        self._moves: list[_Move] = []
        self._v = np.zeros((problem.space.size, 0))
        self.pass_seconds = 0.0

    def steps(self) -> Iterator[Step]:
        """Yield FW-T's iterations, which never count as converged, and then FISTA's."""
        problem, spectrum = self._problem, Spectrum(self._problem)
        for step in self._first.steps():
            self.pass_seconds = self._first.pass_seconds
            yield step._replace(converged=False)
            if step.converged:
                break
        self._begin()
        norm, (lambda_l, lambda_s) = self._first.norm, self._first.weights
        bound, f, age = problem.dtype.type(lambda_s), np.inf, 0

        def extrapolate(rows: _Rows) -> np.ndarray:
            rows.extrapolate(age / (age + 3), bound)
            return spectrum.share(rows.block.z)

        def advance(rows: _Rows) -> tuple[float, float, float]:
            change = problem.space.unwhiten(rows.threshold(self._moves[-1].update))
            return float(np.vdot(change, change)), *rows.block.sweep(bound, decay=0, measure=True)

        while True:
            started = time.perf_counter()
            for share in problem.workers.stream(extrapolate, self._rows):
                spectrum.add(share)
            self.pass_seconds += time.perf_counter() - started
            sigma, self._v = spectrum.decompose(above=lambda_l)
            if problem.weight == 1:  # no other rows wait for a replay
                self._moves.clear()
            update = Update.of(problem, self._v, 1 - lambda_l / sigma, lambda_s, decay=0)
            self._moves.append(_Move(age / (age + 3), update))
            sums = np.sum(problem.workers.map(advance, self._rows), axis=0)
            change, squares, sparse_sum = (problem.weight * sums).tolist()
            previous = f
            f = squares / 2 + lambda_l * float((sigma - lambda_l).sum()) + lambda_s * sparse_sum
            age = age + 1 if f <= previous else 0
            # The step vanishes only at the optimum, where the pulls of the two terms cancel.
            rounding = (8 * np.finfo(problem.dtype).eps * norm) ** 2
            converged = change <= problem.tol**2 * squares + rounding
            yield Step(squares**0.5 / norm, f / norm**2, len(sigma), bool(converged))

    def _begin(self) -> None:
        space, at = self._problem.space, 0
        self._entry = space.whiten(space.restrict(self._first.right())).astype(self._problem.dtype)
        left = self._first.state()
        for tiles in self._problem.blocks():
            self._rows.append(
                _Rows(tiles, self._problem, self._entry @ left[:, at : at + tiles.width])
            )
            at += tiles.width

    def right(self) -> np.ndarray:
        """L's orthonormal right factor, n × r."""
        return self._problem.space.prolong(self._v) if self._moves else self._first.right()

    def reader(self) -> np.ndarray:
        """The matrix that takes the current phase's state to the transposed left factor."""
        return readout(self._problem, self._v) if self._moves else self._first.reader()

    def state(self) -> np.ndarray:
        """Aᵀ on the problem's rows, where L = A Bᵀ; FW-T's state until FISTA has begun."""
        return np.hstack([rows.now for rows in self._rows]) if self._moves else self._first.state()

    def replay(self, tiles: Tiles) -> np.ndarray:
        """The state of other rows, by repeating FW-T's updates and then FISTA's on them."""
        left = self._first.replay(tiles)
        if not self._moves:
            return left
        rows = _Rows(tiles, self._problem, self._entry @ left)
        for momentum, update in self._moves:
            rows.extrapolate(momentum, update.bound)
            rows.threshold(update)
        return rows.now

    def threshold(self) -> Threshold:
        """FW-T's soft threshold, which holds for both phases."""
        return self._first.threshold()
