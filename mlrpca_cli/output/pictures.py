"""The pictures of a few frames, for each of the outputs that a chunk writes frame by frame."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mlrpca_cli.background.render import Rendered, inputs
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.settings import EXACT, LOSSY
from mlrpca_cli.foreground.segmenter import Segmenter
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import reduced
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.output import views
from mlrpca_cli.output.matting import Matte, matte
from mlrpca_cli.output.removal import grid_for, removed
from mlrpca_cli.writers.sink import Stream


@dataclass
class OutputFrames:
    """Each method named for an output gives its frames × height × width (× channels)."""

    window: Window
    rendered: Rendered
    masks: np.ndarray
    invalid: np.ndarray
    """Flags of the frames that do not show the scene."""
    segmenter: Segmenter | None
    plan: Plan
    keeps_levels: bool
    """Whether 8-bit pictures keep the levels of a deeper input, and are not stretched."""

    def low_rank(self, stream: Stream) -> np.ndarray:
        """L."""
        return self._toned(self.rendered.low_rank, stream)

    def sparse(self, stream: Stream) -> np.ndarray:
        """S, or in pictures its magnitude. A stack for laboratories has all of D − L."""
        values = self.rendered.sparse
        if self.plan.format == "ome-tiff":
            frames, observed = self.window.stack(self.rendered.frames)
            values = (frames - self.rendered.low_rank) * (True if observed is None else observed)
        return self._toned(values, stream, signed=True)

    def mask(self, stream: Stream) -> np.ndarray:
        """255 on the foreground, and 0 elsewhere."""
        return self.masks

    def matte(self, stream: Stream) -> np.ndarray:
        """The share of each pixel that the foreground covers, out of 255."""
        return self._mattes.alpha

    def foreground(self, stream: Stream) -> np.ndarray:
        """The input under the mask or the matte: with alpha if the stream has it, else on black."""
        soft, rgba = self.plan.asked.alpha == "soft", stream.shape[2:] == (4,)
        if soft:
            alpha, colours = self._mattes
            return views.blended(self._toned(colours, stream), alpha, rgba)
        return views.cut_out(self._toned(self._frames, stream), self.masks, rgba)

    def clean(self, stream: Stream) -> np.ndarray:
        """The input without its subjects and their shadows."""
        frames = self._frames
        if self.segmenter:
            usual = np.ascontiguousarray(self.segmenter.measured.statistics[..., 1])
            noise = reduced(usual, grid_for(self.window.shape))
            remove = partial(
                removed, noise=noise, level=self._level, allowed=self.segmenter.watched
            )
            frames = frames.copy()
            for k in np.flatnonzero(~self.invalid):
                frames[k] = remove(frames[k], self.rendered.low_rank[k], self.masks[k])
        return self._toned(frames, stream)

    @cached_property
    def _frames(self) -> np.ndarray:
        return inputs(self.window, self.rendered)

    @cached_property
    def _mattes(self) -> Matte:
        if not self.segmenter:
            return Matte(self.masks, self._frames)
        stacks = zip(self._frames, self.rendered.low_rank, self.masks, strict=True)
        alphas, colours = zip(*(matte(*one, self._level) for one in stacks), strict=True)
        return Matte(np.array(alphas) & self.segmenter.watched, np.array(colours))

    @property
    def _level(self) -> float:
        """A standard level, in the input's units."""
        assert self.segmenter
        return self.segmenter.measured.tolerances.units.level * self.window.scales.shown.step

    def _tone(self, depth: type) -> Tone:
        scales = self.window.scales
        deep = depth == np.uint16 and self.plan.format not in LOSSY
        return scales.lossless if deep or self.keeps_levels else scales.shown

    def _toned(self, values: np.ndarray, stream: Stream, signed: bool = False) -> np.ndarray:
        depth = stream.dtype.type
        if self.plan.format in EXACT or values.dtype == depth == np.uint8:
            return values
        tone = self._tone(depth)
        return (tone.magnitude if signed else tone.picture)(values, depth)
