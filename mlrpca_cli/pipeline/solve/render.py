"""Turn a solved window into frames of L and S."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import cv2
import numpy as np
from numpy.typing import DTypeLike

from mlrpca_cli.pictures import patched
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.solvers.parts import Factors, Parts
from mlrpca_cli.solvers.problem import Figures

Pair = tuple[np.ndarray, np.ndarray]
"""A frame and its background, from 0 to 255: as bytes if the clip has no more, else as floats."""


class Renderable(Protocol):
    """L and S for a range of a window's frames. `Parts` is one."""

    @property
    def frames(self) -> slice: ...
    def within(self, frames: slice, /) -> "Renderable": ...
    def figures(self) -> Figures: ...
    def arrays(self, dtype: DTypeLike | None = None) -> tuple[np.ndarray, np.ndarray, Figures]: ...


class Rendered(NamedTuple):
    """One frame of the result, as height × width × channels."""

    position: int
    """Its place in the window."""
    low_rank: np.ndarray
    sparse: np.ndarray


def stretches(parts: Parts, stop: int, earlier: Factors | None) -> Iterator[Parts]:
    """A window's frames up to `stop`. Over those it shares with the window before, whose L is
    `earlier`, L fades from that one into its own."""
    shared = 0 if earlier is None else min(len(earlier.right), stop)
    if earlier is not None:
        own = parts.terms[0]
        rise = ((np.arange(shared) + 1) / (shared + 1)).astype(own.right.dtype)[:, None]
        terms = [
            earlier.of(earlier.right[:shared] * (1 - rise)),
            own.of(own.right[:shared] * rise),
        ]
        yield Parts(parts.matrix, slice(0, shared), terms, parts.threshold)
    if stop > shared:
        yield parts.within(slice(shared, stop))


def render(window: Window, parts: Renderable, exact: bool) -> tuple[list[Rendered], Figures]:
    """Signed floats if `exact`. Otherwise 8-bit footage gets L and |S| in bytes, for speed."""
    direct = not exact and window.matrix.dtype == np.uint8
    low_rank, sparse, figures = parts.arrays(np.uint8 if direct else None)
    shape = window.shape
    positions = range(window.length)[parts.frames]
    frames = [
        Rendered(j, background.reshape(shape), rest.reshape(shape))
        for j, background, rest in zip(positions, low_rank, sparse, strict=True)
    ]
    return frames, figures


def render_frame(window: Window, parts: Renderable, j: int, exact: bool = False) -> Rendered:
    return render(window, parts.within(slice(j, j + 1)), exact)[0][0]


def pair(window: Window, frame: Rendered) -> Pair:
    """The input frame, with any holes patched, and its background."""
    picture, observed = window.levels(frame.position)
    background = window.scales.shown.levels(frame.low_rank)
    if background.dtype != picture.dtype:
        background = cv2.convertScaleAbs(background).reshape(window.shape)
    return picture if observed is None else patched(picture, background, observed), background
