"""Set a solve up: the rows to iterate on, the space, and the start."""

from collections.abc import Callable

import numpy as np

from mlrpca_cli.rpca import light
from mlrpca_cli.rpca.defaults import (
    PATTERN_ENTRIES,
    ROWS_PER_DIMENSION,
    Resolved,
    learned_vectors,
)
from mlrpca_cli.rpca.guide import Guide
from mlrpca_cli.rpca.kernels.products import GROSS
from mlrpca_cli.rpca.matrix import Matrix
from mlrpca_cli.rpca.noise import Noise
from mlrpca_cli.rpca.problem import Problem, Start
from mlrpca_cli.rpca.space import Space, interpolation
from mlrpca_cli.runtime.workers import Workers

Patterns = Callable[[Matrix], tuple[np.ndarray, Noise]]
"""Solves a sample by single-level IALM. Returns L's right singular vectors, and its `Noise`."""


def set_up(
    whole: Matrix,
    resolved: Resolved,
    guide: Guide | None,
    patterns: Patterns,
    workers: Workers,
) -> tuple[Problem, Space]:
    """Build the `Problem`: sample the rows, choose the coarse space, and find the start.

    Also returns the space over all of D's columns, of which the problem may have only some.
    """
    matrix, illumination = (guide.matrix, guide.illumination) if guide else (whole, None)
    settings, general, doubt = resolved.asked, False, 0.0
    rows = matrix.sample(resolved.fit_rows, settings.seed) if resolved.fit_rows else matrix
    adaptive = resolved.coarse == "adaptive" and resolved.levels != 1
    lit = adaptive and settings.rank_guess == 1
    few = rows.sample(light.ROWS, settings.seed)
    if illumination is None and (lit or matrix.fitted is not None or not matrix.pictures):
        illumination = light.learn_light(few, light.MOST if lit else 1)
        general = not matrix.pictures and not light.is_scene(few, illumination[:, 0])
    space = interpolation(whole.columns, resolved.levels)
    if lit and illumination is not None and not general:
        space = space.extended(illumination)
    elif adaptive:
        space, doubt = _grown(space, matrix, resolved, general, patterns)
    everywhere = space
    if guide and matrix.columns < whole.columns:
        space, illumination = space.on(guide.columns), guide.illumination[guide.columns]
    profile = np.zeros(matrix.columns)
    if matrix.fitted is not None and illumination is not None:
        # From L₀ = 0, a row that is mostly holes would still be dark when the solve freezes.
        profile = space.prolong(space.restrict(illumination[:, :1]))[:, 0]
        profile /= np.linalg.norm(profile) or 1
    # With the large objects hidden, the solve is too short to work a small one out of its start.
    rounds = 0 if matrix.trusted is None else 3
    start = Start(profile.astype(resolved.dtype), rounds, _sound(few, matrix.rows))
    weight = matrix.rows / rows.rows
    facts = resolved.dtype, resolved.tol, general, doubt
    return Problem(
        rows, space, start, weight, *facts, workers, guide.subsampling if guide else 1
    ), everywhere


def _sound(sample: Matrix, rows: int) -> float:
    """`Start.sound`: a multiple of D's RMS, or infinity if no integer of D's type is larger.

    Gross errors swell the RMS. But at √max(m, n) times it, one of them still could not pass IALM's
    first threshold by itself.
    """
    x = light.entries(sample)[0]
    rms = float(np.linalg.norm(x)) / (int(np.count_nonzero(x)) or 1) ** 0.5
    sound = min(GROSS, max(rows, sample.columns) ** 0.5) * rms
    return np.inf if sample.dtype.kind == "u" and sound >= np.iinfo(sample.dtype).max else sound


def _grown(
    space: Space, matrix: Matrix, resolved: Resolved, general: bool, patterns: Patterns
) -> tuple[Space, float]:
    """Add the right singular vectors of a single-level solve to the space, for an L of higher rank
    than illumination explains. Also returns that solve's `Noise.doubt`.

    A general matrix gets all that there are. Its sample grows until the solve finds a clean rank,
    since one that is too small for the rank and the holes leaves a trail of spurious patterns.
    """
    settings = resolved.asked
    size = max(light.ROWS, ROWS_PER_DIMENSION * settings.rank_guess)
    while True:
        vectors, (clear, doubt) = patterns(matrix.sample(size, settings.seed))
        largest = (
            size >= min(matrix.rows, 16 * matrix.columns)
            or 4 * size * matrix.columns > PATTERN_ENTRIES
        )
        if largest or not general or clear == vectors.shape[1]:
            most = max(2 * clear * general, learned_vectors(settings))
            return space.extended(vectors[:, :most], novelty=1e-5), doubt
        size *= 4
