"""L for a fixed camera: the factors of one solve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlrpca_cli.background.passes import Solved
from mlrpca_cli.background.render import Renderable
from mlrpca_cli.background.segment import SolvedLowRank, Span, StillCollector
from mlrpca_cli.frames.window import Window
from mlrpca_cli.rpca.parts import Factors
from mlrpca_cli.rpca.problem import NormSums


class FixedLowRank(SolvedLowRank):
    """The solver's L, cross-faded from the previous window's over the frames that they share."""

    def __init__(self, window: Window, stop: int, solved: Solved, earlier: Factors | None) -> None:
        self.window, self.stop, self.solved, self.invalid = window, stop, solved, solved.invalid
        self._shared = shared = min(len(earlier.right), stop) if earlier else 0
        self._faded = parts = solved.parts
        if earlier:
            own, count = parts.terms[0], window.length
            rise = np.minimum(np.arange(1, count + 1) / (shared + 1), 1)[:, None]
            rise = rise.astype(own.right.dtype)
            before = np.pad(earlier.right[:shared], ((0, count - shared), (0, 0)))
            terms = [earlier.of(before * (1 - rise)), own.of(own.right * rise)]
            self._faded = replace(parts, terms=terms)

    def parts(self, frames: slice) -> Renderable:
        """L and S for some of the window's frames."""
        return (self._faded if frames.start < self._shared else self.solved.parts).within(frames)

    def coarse_mask(self, j: int, size: tuple[int, ...]) -> np.ndarray | None:
        """Frame j's coarse foreground mask, resized; None without refinement."""
        return self.solved.coarse_mask and self.solved.coarse_mask.of_frame(j, size)

    def spans(self, written: NormSums | None = None) -> Sequence[Span]:
        """The one solve, with the figures of what was `written` in lieu of its estimates."""
        solved = self.solved if written is None else self.solved.measured(written, self.stop)
        return [Span(range(self.window.length), self.stop, solved, solved.solution)]

    def show(self, scenery: StillCollector) -> None:
        """Hand over L on the valid frames."""
        scenery.add_still(self._faded.within(slice(self.stop)), ~self.invalid[: self.stop])

    def overhang(self) -> Factors:
        """L on the frames that the next window shares."""
        factors = self.solved.solution.factors
        return factors.of(factors.right[self.stop :])
