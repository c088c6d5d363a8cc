"""The coarse space: the temporal patterns that the rows of L may be made of.

A space is spanned by the columns of B = [R E], where R interpolates linearly in time and E holds
learned vectors. The solvers need an orthonormal basis Q = B F, with F = (BᵀB)^(−1/2); with R as
the paper prints it, the multilevel step diverges. Kernels apply only the sparse B, and F is
folded into the small matrices. Single-level methods use the space B = I.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from mlrpca_cli.rpca.kernels.products import HELD

NOVELTY = 2e-3
"""A learned unit vector joins a space only if at least this much of it lies outside."""


class Stencil(NamedTuple):
    """B by rows: B[j, columns[j, k]] is weights[j, k]."""

    columns: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Space:
    """A subspace of Rⁿ, as a sparse spanning set B and the factor F that makes it orthonormal."""

    stencil: Stencil
    size: int
    factor: np.ndarray | None = None
    """F; None when B is the identity."""

    @classmethod
    def spanned_by(cls, stencil: Stencil, size: int) -> "Space":
        """The span of a sparse B with `size` independent columns. This computes F from BᵀB."""
        index, weight = stencil
        gram = np.zeros((size, size))
        pairs = index[:, :, None], index[:, None, :]
        np.add.at(gram, pairs, weight[:, :, None] * weight[:, None, :])
        values, vectors = np.linalg.eigh(gram)
        return cls(stencil, size, vectors / np.sqrt(values) @ vectors.T)

    def stencil_in(self, dtype: DTypeLike) -> Stencil:
        """B as the kernels take it."""
        index, weight = self.stencil
        padding = (0, 0), (0, max(0, HELD - index.shape[1]))
        return Stencil(np.pad(index, padding, "edge"), np.pad(weight, padding).astype(dtype))

    @cached_property
    def runs(self) -> np.ndarray:
        """The bounds of the runs of frames that use the same columns of B."""
        index = self.stencil.columns
        return np.flatnonzero(np.r_[True, (index[1:] != index[:-1]).any(axis=1), True])

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """F x. F is symmetric, so it takes Q's coordinates to B's, and Bᵀy to Qᵀy."""
        return x if self.factor is None else self.factor @ x

    def unwhiten(self, x: np.ndarray) -> np.ndarray:
        """F⁻¹ x."""
        return x if self._inverse is None else self._inverse @ x

    @cached_property
    def _inverse(self) -> np.ndarray | None:
        return None if self.factor is None else np.linalg.inv(self.factor)

    def prolong(self, x: np.ndarray) -> np.ndarray:
        """Q x, for x with `size` rows."""
        index, weight = self.stencil
        x = self.whiten(x)
        return np.sum([w[:, None] * x[i] for i, w in zip(index.T, weight.T, strict=True)], axis=0)

    def restrict(self, y: np.ndarray) -> np.ndarray:
        """Qᵀ y, for y with n rows."""
        index, weight = self.stencil
        sums = np.zeros((self.size, y.shape[1]))
        np.add.at(sums, index, weight[:, :, None] * y[:, None, :])
        return self.whiten(sums)

    def on(self, columns: np.ndarray) -> "Space":
        """The space restricted to some frames, on which B's columns must stay independent."""
        return Space.spanned_by(Stencil(*(part[columns] for part in self.stencil)), self.size)

    def spanning_set(self) -> np.ndarray:
        """B, dense."""
        dense = np.zeros((len(self.stencil.columns), self.size))
        np.add.at(
            dense, (np.arange(len(dense))[:, None], self.stencil.columns), self.stencil.weights
        )
        return dense

    def extended(self, vectors: np.ndarray, novelty: float = NOVELTY) -> "Space":
        """This space, enlarged to hold the unit columns of `vectors`."""
        outside = vectors - self.prolong(self.restrict(vectors))
        directions, sizes, _ = np.linalg.svd(outside, full_matrices=False)
        new = directions[:, sizes > novelty]
        n, added = new.shape
        if added == 0:
            return self
        columns = np.broadcast_to(self.size + np.arange(added), (n, added))
        index = np.hstack([self.stencil.columns, columns])
        return Space.spanned_by(
            Stencil(index, np.hstack([self.stencil.weights, new])), self.size + added
        )


def coarse_size(n: int, levels: int) -> int:
    """n_H: every level after the first halves the number of nodes, rounding down."""
    return n >> (levels - 1)


def deepest(n: int, least: int) -> int:
    """The most levels that leave at least `least` nodes, and never fewer than one level."""
    return max(1, (n // least).bit_length())


def interpolation(n: int, levels: int) -> Space:
    """The paper's coarse space for n frames: linear interpolation in time between n_H nodes.

    Each level keeps every second node of the one before, so the product of the levels'
    interpolations is itself linear between the last level's nodes, and constant beyond them.
    """
    if levels == 1:
        return Space(Stencil(np.arange(n)[:, None].copy(), np.ones((n, 1))), n)
    size, spacing = coarse_size(n, levels), 2 ** (levels - 1)
    position = np.clip((np.arange(n) + 1) / spacing - 1, 0, size - 1)
    before = position.astype(np.intp)
    after, share = np.minimum(before + 1, size - 1), position - before
    stencil = Stencil(np.column_stack([before, after]), np.column_stack([1 - share, share]))
    return Space.spanned_by(stencil, size)
