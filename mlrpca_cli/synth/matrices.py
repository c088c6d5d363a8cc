"""Matrices as in the paper's synthetic experiments."""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.synth.settings import SynthSettings
from mlrpca_cli.usage.errors import UsageError


class Planted(NamedTuple):
    """A synthetic matrix D with its true components L and S, each rows × frames."""

    data: np.ndarray
    low_rank: np.ndarray
    sparse: np.ndarray


def planted_matrix(settings: SynthSettings) -> Planted:
    """D = L + S, where L has singular values 1/k² and S's errors reach ten times L's RMS.

    The paper does not say how it draws L's singular vectors. The right ones are slow cosines
    here, or, without `smooth`, random, which no interpolation can represent.
    """
    m, n, rank = settings.rows, settings.frames, settings.rank
    if rank > min(m, n):
        raise UsageError(f"--rank {rank} exceeds a side of the {m}x{n} matrix; lower it")
    generator = np.random.default_rng(settings.seed)
    left = np.linalg.qr(generator.standard_normal((m, rank)))[0]
    if settings.smooth:
        right = np.cos(np.pi * np.outer((np.arange(n) + 0.5) / n, np.arange(rank)))
    else:
        right = generator.standard_normal((n, rank))
    sigma = 1 / np.arange(1, rank + 1) ** 2
    low_rank = left * sigma @ np.linalg.qr(right)[0].T

    sparse = np.zeros((m, n))
    corrupted = generator.random((m, n), np.float32) < settings.corruption
    size = 10 * np.linalg.norm(sigma) / (m * n) ** 0.5
    sparse[corrupted] = generator.uniform(-size, size, np.count_nonzero(corrupted))
    data = low_rank + sparse
    if settings.missing:
        holes = generator.random((m, n), np.float32) < settings.missing
        data[holes], sparse[holes] = np.nan, 0
    return Planted(data, low_rank, sparse)
