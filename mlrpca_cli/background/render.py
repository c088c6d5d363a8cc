"""Turn a solved window into frames of L and S."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Protocol, Self

import cv2
import numpy as np
from numpy.typing import DTypeLike

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import Box, imputed, tall
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.rpca.parts import Factors, Parts
from mlrpca_cli.rpca.problem import NormSums
from mlrpca_cli.runtime.workers import spans

Pair = tuple[np.ndarray, np.ndarray]
"""Stacks of frames and backgrounds, from 0 to 255: bytes if the clip has no more, else floats."""


class Renderable(Protocol):
    """L and S for a range of a window's frames. `Parts` is one."""

    @property
    def frames(self) -> slice:
        """The window's frames that it holds."""

    def within(self, frames: slice, /) -> "Renderable":
        """A slice of those frames, counted from the first of them."""

    def figures(self) -> NormSums:
        """The fit's statistics over these frames."""

    def arrays(self, dtype: DTypeLike | None = None) -> tuple[np.ndarray, np.ndarray, NormSums]:
        """L and S, each as frames × entries, and the fit's statistics."""


@dataclass(frozen=True)
class FrameByFrame(ABC):
    """A `Renderable` in which each frame has an L of its own."""

    window: Window
    frames: slice

    @abstractmethod
    def _parts(self, j: int) -> Parts: ...

    def within(self, frames: slice) -> Self:
        """A slice of these frames, counted from the first of them."""
        own = range(self.window.length)[self.frames][frames]
        return replace(self, frames=slice(own.start, own.stop))

    def arrays(self, dtype: DTypeLike | None = None) -> tuple[np.ndarray, np.ndarray, NormSums]:
        """L and S, each as frames × entries, and the fit's statistics."""
        frames = range(self.window.length)[self.frames]
        low_rank, sparse, figures = zip(
            *(self._parts(j).arrays(dtype) for j in frames), strict=True
        )
        return np.vstack(low_rank), np.vstack(sparse), NormSums.total(figures)

    def figures(self) -> NormSums:
        """The fit's statistics, totalled over the frames."""
        return NormSums.total(
            self._parts(j).figures() for j in range(self.window.length)[self.frames]
        )


class Rendered(NamedTuple):
    """Some frames of the result, as frames × height × width × channels."""

    frames: slice
    """Their indices in the window."""
    low_rank: np.ndarray
    sparse: np.ndarray
    figures: NormSums


def render(window: Window, parts: Renderable, exact: bool = False) -> Rendered:
    """L and S as frames: signed floats, or for speed L and |S| in bytes if the footage is 8-bit and
    `exact` is not set."""
    direct = not exact and window.matrix.dtype == np.uint8
    low_rank, sparse, figures = parts.arrays(np.uint8 if direct else None)
    shape = len(low_rank), *window.shape
    return Rendered(parts.frames, low_rank.reshape(shape), sparse.reshape(shape), figures)


def inputs(window: Window, rendered: Rendered) -> np.ndarray:
    """The input frames in their own units, with missing entries inpainted."""
    values, observed = window.stack(rendered.frames)
    if observed is None:
        return values
    shown = window.scales.shown
    guess = shown.black + pair(window, rendered)[0] * shown.step
    return np.where(observed, values, guess.astype(values.dtype))


def pair(window: Window, rendered: Rendered) -> Pair:
    """The input frames, with missing entries inpainted, and their backgrounds."""
    return paired(*window.stack(rendered.frames), rendered.low_rank, window.scales.shown)


def paired(
    values: np.ndarray, observed: np.ndarray | None, low_rank: np.ndarray, shown: Tone
) -> Pair:
    """Frames and their L on the `shown` scale, with the frames' missing entries inpainted."""
    frames, backgrounds = shown.levels(values), low_rank
    if frames.dtype != np.uint8:
        backgrounds = shown.levels(low_rank)
    elif low_rank.dtype != np.uint8:
        backgrounds = _bytes(low_rank)
    if observed is not None:
        frames = np.array(list(map(imputed, frames, backgrounds, observed)))
    return frames, backgrounds


def combined(
    terms: Sequence[Factors], shape: tuple[int, ...], box: Box, direct: bool
) -> np.ndarray:
    """A box of the L that is the sum of `terms`, as frames × height × width × channels; in bytes if
    `direct`. It is computed a few rows at a time, which stay in cache."""
    (down, across), right, line = box, terms[0].right, math.prod(shape[1:])
    size = down.stop - down.start, across.stop - across.start, shape[2]
    result = np.empty((len(right), *size), np.uint8 if direct else right.dtype)
    for rows in spans(size[0], max((1 << 17) // result[:, 0].size, 1)):
        own = slice((down.start + rows.start) * line, (down.start + rows.stop) * line)
        lefts = (
            term.left[:, own].reshape(term.rank, -1, *shape[1:])[:, :, across] for term in terms
        )
        mixed = (np.tensordot(term.right, left, 1) for term, left in zip(terms, lefts, strict=True))
        piece = reduce(np.add, mixed)
        result[:, rows] = _bytes(piece) if direct else piece
    return result


def _bytes(stack: np.ndarray) -> np.ndarray:
    return cv2.convertScaleAbs(tall(stack)).reshape(stack.shape)
