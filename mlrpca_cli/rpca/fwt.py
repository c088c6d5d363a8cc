"""Frank-Wolfe thresholding, on a coarse space.

Compressive principal component pursuit, for D scaled to ‖P(D)‖_F = 1 and L = L_H Qᵀ:

    minimise f = ½‖P(L + S − D)‖² + λ_L t + λ_S ‖S‖₁  subject to  ‖L‖_* ≤ t ≤ f/λ_L.

With the gradient G = P(L + S − D), an iteration is

    σ, u, v = the leading singular triplet of −G Q
    V_L     = (f/λ_L) u (Q v)ᵀ and V_t = f/λ_L if σ > λ_L, else both 0
    a, b    = the minimiser of f(L + a(V_L − L), (1 − b) S, t + a(V_t − t)) on [0, 1]²
    S       = shrink(P(D − L), λ_S)

Q = I gives FW-T and a coarse Q gives ML-FWT. The paper's oracle for S does not appear: after a
thresholding no entry of G exceeds λ_S, so it always answers 0. L is a sum of weighted outer
products, and no atom is ever formed.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlrpca_cli.rpca.kernels import fwt as kernels
from mlrpca_cli.rpca.matrix import Tiles, aligned
from mlrpca_cli.rpca.problem import Problem, Step, Threshold
from mlrpca_cli.rpca.spectrum import leading_pair
from mlrpca_cli.runtime.lanes import WIDTH

PATIENCE = 5
"""The solve ends after this many successive relative decreases of f under the tolerance."""


class _Update(NamedTuple):
    """One iteration as a row sees it: L_H becomes keep · L_H + push · clip(D − L) Q v vᵀ."""

    v: np.ndarray
    keep: float
    push: float
    bound: float


@dataclass
class _Block:
    tiles: Tiles
    atoms: np.ndarray  # the atoms' left vectors, a row each, with room for more
    z: np.ndarray  # (−G B)ᵀ


class Fwt:
    """FW-T with weights λ_L and λ_S for the scaled D. See `problem.Solver` for the methods."""

    def __init__(self, problem: Problem, lambda_l: float, lambda_s: float) -> None:
        self._problem, self._lambdas = problem, (lambda_l, lambda_s)
        self._stencil = problem.space.stencil_in(problem.dtype)
        self._origin = problem.space.restrict(problem.start.profile[:, None].astype(np.float64))
        self._mix = self._origin  # L_H = atomsᵀ mixᵀ
        self._right = np.zeros((0, 0))  # Q · mix, as the kernels take it
        self._bound = math.inf  # S = shrink(P(D − L), bound)
        self._blocks: tuple[_Block, ...] = ()
        self._updates: list[_Update] = []
        self._recording: list[np.ndarray] | None = None  # the updates, as the kernel takes them
        self.pass_seconds = 0.0

    def steps(self) -> Iterator[Step]:
        """Run the iteration in the module's docstring, yielding after each, without end."""
        norm, t = self._begin()
        # Scaling the weights up is the same as scaling D down, and leaves D in its stored type.
        self.norm, self.weights = norm, [norm * weight for weight in self._lambdas]
        lambda_l, lambda_s = self.weights
        # From L = 0, the first step also has S = 0.
        squares, sparse_sum = self._threshold(lambda_s if t else math.inf)
        f = squares / 2 + lambda_l * t + lambda_s * sparse_sum
        v, stalled = np.ones(self._problem.space.size), 0
        while True:
            sigma, v = leading_pair(self._problem, [block.z for block in self._blocks], v)
            radius = f / lambda_l if sigma > lambda_l else 0.0
            reach = radius / sigma if radius else 0.0  # V_L = reach · (−G Q v)(Q v)ᵀ
            dd, ds, ss, dc = self._line(v, reach)
            a = box_step(dd, -ds, ss, slope=lambda_l * (radius - t) - dc)
            self._move(_Update(v, 1 - a, a * reach, self._bound))
            t += a * (radius - t)
            squares, sparse_sum = self._threshold(lambda_s)
            previous, f = f, squares / 2 + lambda_l * t + lambda_s * sparse_sum
            stalled = stalled + 1 if previous - f <= self._problem.tol * previous else 0
            rank = min(self._mix.shape[0], int(self._mix.any(axis=0).sum()))
            yield Step(squares**0.5 / norm, f / norm**2, rank, converged=stalled >= PATIENCE)

    def _begin(self) -> tuple[float, float]:
        """Set up the blocks. Returns ‖P(D)‖_F, or 1 if that is zero, and ‖L₀‖_*."""
        problem = self._problem

        def start(tiles: Tiles) -> tuple[_Block, tuple[float, float]]:
            atoms = aligned((8, tiles.width), problem.dtype)
            squares = kernels.begin(*tiles, *problem.start, atoms)
            block = _Block(tiles, atoms, aligned((problem.space.size, tiles.width), problem.dtype))
            return block, (squares, np.square(atoms[0], dtype=np.float64).sum())

        blocks, squares = zip(*problem.workers.map(start, problem.blocks()), strict=True)
        self._blocks = blocks
        norm, nuclear_norm = np.sqrt(problem.weight * np.sum(squares, axis=0))
        return float(norm) or 1.0, float(nuclear_norm)

    def _threshold(self, level: float) -> list[float]:
        """Set S = shrink(P(D − L), level) and restrict the gradient. Returns ‖G‖² and ‖S‖₁."""
        problem, self._bound = self._problem, level
        self._right = problem.space.prolong(self._mix).astype(problem.dtype, order="C")
        bound = problem.dtype.type(self._bound)

        def task(block: _Block) -> tuple[float, float]:
            return kernels.gradient(
                *block.tiles, block.atoms, self._right, bound, *self._stencil, block.z
            )

        started = time.perf_counter()
        sums = problem.workers.map(task, self._blocks)
        self.pass_seconds += time.perf_counter() - started
        return (problem.weight * np.sum(sums, axis=0)).tolist()

    def _line(self, v: np.ndarray, reach: float) -> list[float]:
        """Append the atom's left vector −G Q v, and return the step's inner products."""
        problem, used = self._problem, self._mix.shape[1]
        probe = problem.space.whiten(v).astype(problem.dtype)
        atom = (reach * problem.space.prolong(v[:, None])[:, 0]).astype(problem.dtype)
        bound = problem.dtype.type(self._bound)

        def task(block: _Block) -> tuple[float, ...]:
            if used == len(block.atoms):
                full, block.atoms = block.atoms, aligned((2 * used, block.z.shape[1]), atom.dtype)
                block.atoms[:used] = full
            np.matmul(probe, block.z, out=block.atoms[used])
            return kernels.line(*block.tiles, block.atoms, self._right, bound, atom)

        return (problem.weight * np.sum(problem.workers.map(task, self._blocks), axis=0)).tolist()

    def _move(self, update: _Update) -> None:
        self._updates.append(update)
        self._recording = None
        self._mix = update.keep * self._mix
        if update.push:
            self._mix = np.column_stack([self._mix, update.push * update.v])
        size, used = self._mix.shape
        if used > size + size // 4:  # more atoms than the space has dimensions: merge them
            for block in self._blocks:
                block.atoms[:size] = self._mix @ block.atoms[:used]
            self._mix = np.eye(size)

    def _basis(self) -> np.ndarray:
        """An orthonormal basis of L_H's row space."""
        return np.linalg.qr(self._mix[:, self._mix.any(axis=0)])[0]

    def right(self) -> np.ndarray:
        """L's orthonormal right factor, n × r."""
        return self._problem.space.prolong(self._basis())

    def reader(self) -> np.ndarray:
        """The r × r identity, since the state is already the transposed left factor."""
        return np.eye(self._basis().shape[1])

    def state(self) -> np.ndarray:
        """The transposed left factor on the problem's rows, r × padded rows."""
        mix = (self._basis().T @ self._mix).astype(self._problem.dtype)
        return np.hstack([mix @ block.atoms[: mix.shape[1]] for block in self._blocks])

    def replay(self, tiles: Tiles) -> np.ndarray:
        """The transposed left factor of other rows, by repeating the recorded updates on them."""
        space, dtype = self._problem.space, self._problem.dtype
        if self._recording is None:
            v, keeps, pushes, bounds = map(np.array, zip(*self._updates, strict=True))
            origin, readout = space.whiten(self._origin)[:, 0], space.unwhiten(self._basis()).T
            parts = origin, space.prolong(v.T).T, space.whiten(v.T * pushes).T, keeps, bounds
            self._recording = [part.astype(dtype, order="C") for part in (*parts, readout)]
        a = aligned((space.size, WIDTH), dtype)
        left = np.empty((len(self._recording[-1]), tiles.width), dtype)
        kernels.replay(*tiles, *self._problem.start, *self._stencil, *self._recording, a, left)
        return left

    def threshold(self) -> Threshold:
        """The soft threshold that gives S: λ_S, scaled to the units of the tiles."""
        return Threshold(self._bound, soft=True)


def box_step(aa: float, ab: float, bb: float, slope: float) -> float:
    """The a of the minimiser of ½(aa·a² + 2ab·ab + bb·b²) + slope·a on the unit square.

    There is no linear term in b: what shrinking S adds to the data term at first order, it saves in
    λ_S‖S‖₁. The minimiser is the free one if that is inside, and otherwise lies on an edge.
    """

    def clamped(numerator: float, denominator: float) -> float:
        if denominator <= 0:
            return float(numerator > 0)
        return min(max(numerator / denominator, 0.0), 1.0)

    def value(point: tuple[float, float]) -> float:
        a, b = point
        return (aa * a * a + bb * b * b) / 2 + ab * a * b + slope * a

    free = clamped(-slope * bb, aa * bb - ab * ab)
    candidates = [(a, clamped(-ab * a, bb)) for a in (0.0, 1.0, free)]
    candidates += [(clamped(-slope - ab * b, aa), b) for b in (0.0, 1.0)]
    return min(candidates, key=value)[0]
