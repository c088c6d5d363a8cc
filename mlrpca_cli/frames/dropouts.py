"""The zeros that a depth camera writes where it has no reading. They are missing entries."""

from contextlib import closing

import numpy as np

from mlrpca_cli.frames.parameters import FRAMES
from mlrpca_cli.imaging.pictures import evenly_spaced
from mlrpca_cli.readers.source import Source

_LOOKED_AT = 256
"""The first frames, and the rows of each, that are enough to tell."""


def has_dropouts(source: Source) -> bool:
    """Whether zero marks a missing reading in a source of 16-bit grey frames.

    It does if zeros come and go on the same pixels, and lie far below all other values there. The
    zeros of a photon count lie beside its ones, and a black object passes a pixel once.
    """
    if source.dtype != np.uint16 or source.shape[2] > 1 or source.kind == "matrix":
        return False
    numbers = evenly_spaced(min(source.count, _LOOKED_AT), FRAMES.border_frames)
    frames, step = [], source.shape[0] // _LOOKED_AT + 1
    with closing(source.clone().sample(numbers)) as decoded:
        for _, frame in decoded:
            frames.append(frame.whole()[::step, ::step].ravel())
            if len(frames) == 2 and np.all(frames):  # which spares most sources the rest
                return False
    values = np.array(frames, np.float32)
    toggles = np.diff(values == 0, axis=0).sum(axis=0)
    if 2 * np.sum(toggles > 2) <= np.sum(toggles > 0):
        return False
    values = values[:, toggles > 2]
    steps = np.abs(np.diff(values, axis=0))[(values[1:] > 0) & (values[:-1] > 0)]
    noise = np.median(steps) if steps.size else np.inf
    return bool(np.quantile(values[values > 0], 0.01) > FRAMES.dropout_gap * max(noise, 1))
