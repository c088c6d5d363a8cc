"""Detect the smears that a video decoder leaves where packets were lost.

A decoder fills the blocks that it lacks with one colour, or draws the last good row downwards.
Either way, whole rows of blocks no longer change from top to bottom, where the scene does.
"""

import numpy as np

from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.pictures import true_runs


def smears(frames: np.ndarray, backgrounds: np.ndarray, level: float) -> list[tuple[int, slice]]:
    """The frame index and rows of each smear in a stack, with a margin of one macroblock.

    `level` is the size of a standard level.
    """
    step, height, width = FOREGROUND.codec_block // 2, *frames.shape[1:3]
    if height < 3 * step or width < 4 * FOREGROUND.codec_block:
        return []
    probes = np.s_[:, step // 2 :: step, :: max(width // 80, 1), frames.shape[3] // 2]

    def detail(rows: np.ndarray) -> np.ndarray:
        return np.abs(np.diff(rows, axis=1)).mean(axis=2) / level

    own = detail(rows := frames[probes].astype(np.float32))
    if not (flat := own < FOREGROUND.smear_rounding).any():
        return []
    known = detail(scene := backgrounds[probes].astype(np.float32))
    changed = np.abs(rows - scene).mean(axis=2) > FOREGROUND.smear_change * level
    lost = flat & (own < FOREGROUND.smear_detail * known) & (known > FOREGROUND.smear_rounding)
    lost &= changed[:, 1:] & changed[:, :-1]
    found = []
    for j in np.flatnonzero(lost.sum(axis=1) >= 2).tolist():
        # Where the scene is textureless, nothing shows whether the smear goes on.
        for start, end in true_runs(flat[j]):
            if lost[j, start:end].sum() >= 2:
                found.append((j, slice(max((start - 2) * step, 0), (end + 3) * step)))
    return found
