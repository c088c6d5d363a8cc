"""Find where a frame has been smeared by lost packets.

A decoder fills the blocks that it lacks with one colour, or draws the last good row downwards.
Either way, whole rows of blocks no longer change from top to bottom, where the scene does.
"""

import numpy as np

from mlrpca_cli.pipeline.plate.blanks import runs

BLOCK = 16
"""The rows of a codec's block."""

LEFT, ROUNDING = 0.1, 1.0
"""A smear leaves under this share of the scene's detail, and under so many standard levels."""

CHANGED = 3
"""By so many levels it differs from the scene, which a codec that wipes out noise does not."""


def smears(frames: np.ndarray, backgrounds: np.ndarray, level: float) -> list[tuple[int, slice]]:
    """The frames of a stack that have one, with its rows and a block more on each side."""
    step, height, width = BLOCK // 2, *frames.shape[1:3]
    if height < 3 * step or width < 4 * BLOCK:
        return []
    probes = np.s_[:, step // 2 :: step, :: max(width // 80, 1), frames.shape[3] // 2]
    rows = [stack[probes].astype(np.float32) for stack in (frames, backgrounds)]
    own, known = (np.abs(np.diff(x, axis=1)).mean(axis=2) / level for x in rows)
    flat, changed = own < ROUNDING, np.abs(rows[0] - rows[1]).mean(axis=2) > CHANGED * level
    lost = flat & (own < LEFT * known) & (known > ROUNDING) & changed[:, 1:] & changed[:, :-1]
    found = []
    for j in np.flatnonzero(lost.sum(axis=1) >= 2).tolist():
        # Where the scene is plain, nothing shows whether the smear goes on.
        for start, end in runs(flat[j]):
            if lost[j, start:end].sum() >= 2:
                found.append((j, slice(max(start * step - BLOCK, 0), (end + 1) * step + BLOCK)))
    return found
