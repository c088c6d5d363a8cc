"""How a long clip is cut into chunks, and which frames each one's model is fitted on.

A chunk depends on nothing but the input and the settings. So chunks can be done in any order, by
any process, and kept when a run is stopped.
"""

from typing import NamedTuple, Self

import numpy as np

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.pipeline.parameters import PIPELINE


def sample_size(plan: Plan, footage: Footage) -> int:
    """The value of `Plan.fit_frames`. It does not depend on the machine, so results repeat."""
    asked, n = plan.asked, footage.count
    if asked.fit_frames is not None:
        size = asked.fit_frames and max(asked.fit_frames, PIPELINE.min_sample)
        return size if size < n else 0
    able = plan.refine and asked.rank_guess == 1 and plan.camera != "moving"
    large = n > PIPELINE.max_unsampled_frames
    large |= n * footage.rows * footage.dtype.itemsize > PIPELINE.max_unsampled_bytes
    return (
        PIPELINE.sample_frames
        if able
        and large
        and n > 6 * PIPELINE.sample_frames
        and not asked.window
        and asked.fit_rows != 0
        else 0
    )


class Schedule(NamedTuple):
    """A chunk's `length`, and the stay after which an object is background, in the job's frames."""

    length: int
    settling: int

    @classmethod
    def of(cls, footage: Footage) -> Self:
        """Go by the rate of the first frames, which is all that a pipe has shown by then."""
        rate = footage.part(range(min(footage.count, PIPELINE.max_unsampled_frames))).rate
        durations = PIPELINE.chunk_seconds, PIPELINE.stationary_seconds
        frames = (round(seconds * rate) for seconds in durations)
        return cls(*(max(count, PIPELINE.min_chunk) for count in frames))

    @property
    def horizon(self) -> int:
        """How far a sample reaches to each side: far enough to see what becomes stationary."""
        return self.settling + self.settling // 10

    def chunks(self, count: int) -> list[range]:
        """Divide so many frames. The last chunk takes up what would make a short one."""
        starts = range(0, max(count - self.length // 2, 1), self.length)
        return [range(a, b) for a, b in zip(starts, [*starts[1:], count], strict=True)]

    def sample(self, chunk: range, count: int, size: int, seed: int) -> list[int]:
        """The frame indices of a chunk's sample among `count`, about `size` of which are near
        it."""
        near = int(PIPELINE.sample_overlap * self.length)
        edges = np.array([-self.horizon, -near, near, self.horizon])
        edges = np.clip(edges + np.repeat([chunk.start, chunk.stop - 1], 2), 0, count - 1)
        before, within, after = np.maximum(np.diff(edges), [0, 1, 0])
        thinning = min((PIPELINE.sample_growth - 1) * within / max(before + after, 1), 1)
        shares = np.cumsum([0, thinning * before, within, thinning * after])
        size = int(size * shares[-1] / within)
        # Even steps could fall in with a flicker, and see only one phase of it.
        steps = np.arange(size) + np.random.default_rng(seed).uniform(-0.4, 0.4, size)
        steps[[0, -1]] = 0, size - 1
        chosen = np.interp(steps * shares[-1] / (size - 1), shares, edges)
        return np.unique(chosen.round().astype(int)).tolist()
