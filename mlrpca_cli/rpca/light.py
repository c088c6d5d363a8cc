"""Learn a temporal basis for the illumination, from a small sample of rows.

Interpolation cannot follow flicker or a light switch. The vectors found here can. They are
extracted by deflation, each by a robust rank-one fit (IRLS). The first is the frames' gain. Another
is kept only if it explains most rows, since illumination acts on the whole picture and a person on
a part.
"""

import numpy as np

from mlrpca_cli.rpca.kernels import light as kernels
from mlrpca_cli.rpca.matrix import Matrix, unpack

ROWS = 1024
"""The number of sampled rows."""

MOST = 4
"""The most vectors that are learned."""

WIDESPREAD = 0.85
"""A further vector must cut the median row's residual to this share."""

PAIRS = 64
"""The most pairs of neighbouring frames by which footage is recognised."""

SLIGHT, RELATED = 0.025, 0.002
"""The relative change between frames that counts as slight, and the least squared correlation that
counts. Rank r gives about 0.3 / r."""


def learn_light(sample: Matrix, most: int = MOST) -> np.ndarray:
    """The illumination basis: n × k unit vectors, the gain first, with k at most `most`.

    Every frame is fitted alone, so their order plays no part.
    """
    x, seen = entries(sample)
    vectors: list[np.ndarray] = []
    residual = np.zeros(0)
    while len(vectors) < most and x.any():
        u, v = _rank_one(x, seen, sample.rows, sample.fitted is not None)
        kernels.subtract(x, seen, u, v)
        previous, residual = residual, _typical(x[:, : sample.rows])
        if vectors and not _widespread(previous, residual):
            break
        vectors.append(v.astype(np.float64) / (np.linalg.norm(v) or 1))
    return np.column_stack(vectors or [np.full(len(x), len(x) ** -0.5)])


def is_scene(sample: Matrix, gain: np.ndarray) -> bool:
    """Whether D is shown to be like footage of one scene.

    The typical entry is then near a multiple of a gain of one sign, as in any matrix with a large
    mean. But what else changes in footage is slight and gradual, or else noise.
    """
    n, x = sample.columns, entries(sample)[0]
    firsts = np.arange(0, n - 1, 2 * (n // (2 * PAIRS) + 1))
    frames = np.array([firsts, firsts + 1, (firsts + n // 2) % n])
    x = x[frames][..., x.any(axis=0)]
    if not x.size or not (gain[frames] * gain.sum() > 0).all():
        return not x.size
    now, after, later = np.where(x != 0, x, np.nan) / gain[frames, None].astype(np.float32)
    some = np.vstack([now, after])[:: len(now) // 24 | 1, :: now.shape[1] // 128 | 1]
    some = some[:, ~np.isnan(some).all(axis=0)]
    if not (some.size and np.nanmedian(np.abs(1 - np.nanmedian(some, axis=0) / some)) < 0.1):
        return False
    return _gradual(after / now - 1, later / now - 1) or _unrelated(after - now)


def _gradual(near: np.ndarray, far: np.ndarray) -> bool:
    """Whether the relative changes to the next frame are slight, and less than to a distant one."""
    near, far = np.abs(near), np.abs(far)
    half = np.count_nonzero(~np.isnan(near)) / 2
    if np.count_nonzero(near == 0) > half:
        return True
    advantage = np.sum(near < far, axis=1) - np.sum(near > far, axis=1)
    advantage = advantage / np.maximum(np.sum(~np.isnan(near + far), axis=1), 1)
    lower_bound = advantage.mean() - 2 * advantage.std() / len(advantage) ** 0.5
    return bool(np.count_nonzero(near < SLIGHT) > half and lower_bound > 0.1)


def _unrelated(changes: np.ndarray) -> bool:
    """Whether the signs of the changes at different times are surely all but uncorrelated."""
    signs = np.nan_to_num(np.sign(changes))
    counts = np.abs(signs).sum(axis=1, keepdims=True)
    signs -= np.abs(signs) * signs.sum(axis=1, keepdims=True) / (counts + 1)
    pairs = np.triu_indices(len(signs), 1)
    products, shared = ((x @ x.T)[pairs].astype(np.float64) for x in (signs, signs**2))
    # For N shared rows and a correlation c, a product's square has the mean N + N (N − 1) c².
    weight = max(np.sum(shared * (shared - 1)), 1)
    return bool(np.sum(products**2 - shared) / weight + 2 * (2 / weight) ** 0.5 < RELATED)


def entries(sample: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The sample as float32, n × padded rows and zero where not fitted, and its packed flags."""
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


def _rank_one(
    x: np.ndarray, seen: np.ndarray, rows: int, holes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """u and v that minimise Σ log(δ² + (x − v uᵀ)²), by IRLS.

    The start is a power iteration in which every row has the same vote. δ then falls to the size
    of the typical residual, where gross errors have next to no weight.
    """
    u, v = np.zeros((1, x.shape[1]), np.float32), np.zeros(len(x), np.float32)
    signs = np.sign(x)
    v[:] = signs @ signs[np.abs(signs[:, ::16]).sum(axis=1).argmax()]
    for _ in range(3):
        v[:] = signs @ ((v / (np.linalg.norm(v) or 1)) @ signs)
    if holes:  # which can make v fade by orders of magnitude, as along an observed band
        v[:] = np.where(v, np.sign(v), np.sign(v.sum()))
    v /= np.linalg.norm(v) or 1
    u[0] = v @ x / (v**2 @ np.abs(signs) + 1e-12 if holes else 1)
    some = slice(None, None, len(x) // 16 | 1)
    least = 1e-4 * np.abs(x[some]).max() + 1e-12
    for slack in (8, 4, 2):
        errors = np.abs(x[some, :rows] - np.outer(v[some], u[0, :rows]))[x[some, :rows] != 0]
        delta = max(slack * np.median(errors) if errors.size else 0, least)
        kernels.reweigh(x, seen, u, v, np.float32(1 / delta), 2)
    return u, v
