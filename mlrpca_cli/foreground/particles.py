"""Tell particles from rain and noise, by their persistence in time.

In one frame a swarm of plain dots looks like rain, and the network drops it. But a particle is
found again beside its place in the next frame, which a raindrop is not, and has left that place
a second or two later, which a leaf has not, nor a speck on the ground as the camera drifts.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.runs import Runs


def are_particles(
    frames: Sequence[int], kept: Sequence[Runs], detected: Callable[[int], Runs], length: int
) -> bool:
    """Whether the network drops most of the threshold detector's regions, though they travel.

    Parameters
    ----------
    frames : sequence of int
        Some indices into a video of `length` consecutive frames.
    kept : sequence of Runs
        The network's masks of those frames.
    detected : callable
        Gives the threshold detector's mask of any frame.
    """
    counts, lag = np.zeros(3), min(length // 2, FOREGROUND.particle_frames)
    for j, mask in zip(frames, kept, strict=True):
        each = detected(j).regions()
        dropped = each.counts(mask) == 0
        if dropped.sum() < max(FOREGROUND.min_particles, len(dropped) / 2):
            continue
        others = detected(abs(j - 1)), detected(j + lag if j + lag < length else j - lag)
        found = [each.counts(other.grown(2))[dropped] > 0 for other in others]
        counts += dropped.sum(), *np.sum(found, axis=1)
    total, beside, later = counts
    return bool(beside > FOREGROUND.min_persistence * total and 2 * later < beside)
