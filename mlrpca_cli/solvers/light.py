"""Learn how the light changes, from a small sample of rows.

Interpolation cannot follow flicker or a light switch. The vectors found here can. They are
peeled off one by one, each by a robust rank-one fit. The first is the frames' gain. Another is
kept only if it explains most rows, since light acts on the whole picture and a person on a part.
"""

import numpy as np

from mlrpca_cli.solvers.kernels import light as kernels
from mlrpca_cli.solvers.matrix import Matrix, unpack

ROWS = 1024
"""The size of the sample."""

MOST = 4
"""The most vectors that are learned."""

WIDESPREAD = 0.85
"""A further vector must cut the median row's misfit to this share."""


def learn_light(sample: Matrix, most: int = MOST) -> np.ndarray:
    """n × k unit vectors, the gain first. Every frame is fitted alone, so order plays no part."""
    x, seen = _entries(sample)
    vectors: list[np.ndarray] = []
    misfit = np.zeros(0)
    while len(vectors) < most and x.any():
        u, v = _rank_one(x, seen, sample.rows)
        kernels.subtract(x, seen, u, v)
        previous, misfit = misfit, _typical(x[:, : sample.rows])
        if vectors and not _widespread(previous, misfit):
            break
        vectors.append(v.astype(np.float64) / (np.linalg.norm(v) or 1))
    return np.column_stack(vectors or [np.full(len(x), len(x) ** -0.5)])


def is_scene(sample: Matrix, gain: np.ndarray) -> bool:
    """Whether the typical entry is near a multiple of the gain, as in footage of one scene."""
    some = slice(None, None, sample.columns // 32 | 1)
    x = _entries(sample)[0][some]
    known = np.where(x != 0, x, np.nan)[:, x.any(axis=0)][:, :: x.shape[1] // 128 | 1]
    if not known.size or not gain[some].all():
        return not known.size
    ratios = known / gain[some, None]
    return bool(np.nanmedian(np.abs(1 - np.nanmedian(ratios, axis=0) / ratios)) < 0.1)


def _entries(sample: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """A float32 copy that is zero where unseen, and the words of what is seen."""
    x = sample.values[:, :]
    x = (x if sample.unit == 1 else x / sample.unit).astype(np.float32)
    seen = sample.words(sample.fitted, slice(None), slice(0, x.shape[1]))
    if sample.fitted is not None:
        x *= unpack(seen, x.shape[1])
    return x, seen


def _typical(x: np.ndarray) -> np.ndarray:
    """Each row's mean |x|, over some frames."""
    return np.abs(x[:: len(x) // 64 | 1]).mean(axis=0)


def _widespread(before: np.ndarray, after: np.ndarray) -> bool:
    varying = before > 0
    return bool(varying.any() and np.median(after[varying] / before[varying]) < WIDESPREAD)


def _rank_one(x: np.ndarray, seen: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """u and v that minimise Σ log(δ² + (x − v uᵀ)²), by reweighted least squares.

    The start is a power iteration in which every row has the same vote. δ then falls to the size
    of the typical misfit, where gross errors have next to no weight.
    """
    u, v = np.zeros((1, x.shape[1]), np.float32), np.zeros(len(x), np.float32)
    signs = np.sign(x)
    v[:] = signs @ signs[np.abs(signs[:, ::16]).sum(axis=1).argmax()]
    for _ in range(3):
        v[:] = signs @ ((v / (np.linalg.norm(v) or 1)) @ signs)
    v /= np.linalg.norm(v) or 1
    u[0] = v @ x
    some = slice(None, None, len(x) // 16 | 1)
    least = 1e-4 * np.abs(x[some]).max() + 1e-12
    for slack in (8, 4, 2):
        errors = np.abs(x[some, :rows] - np.outer(v[some], u[0, :rows]))[x[some, :rows] != 0]
        delta = max(slack * np.median(errors) if errors.size else 0, least)
        kernels.reweigh(x, seen, u, v, np.float32(1 / delta), 2)
    return u, v
