"""The black wedges that a stabiliser leaves along the frame's edges. They are missing entries."""

from collections.abc import Callable

import cv2
import numpy as np

from mlrpca_cli.frames.parameters import FRAMES
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.morphology import grown
from mlrpca_cli.imaging.pictures import evenly_spaced, grey


def _wedges(picture: np.ndarray) -> np.ndarray:
    """Flag what lies outside the convex hull of an 8-bit frame's lit pixels, with the codec's blur.
    A frame that is mostly black has no wedges."""
    lit = cv2.medianBlur((grey(picture) > FRAMES.black_level).view(np.uint8), 3)
    outlines = cv2.findContours(lit, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    outside = np.ones(lit.shape, np.uint8)
    if outlines:
        cv2.fillConvexPoly(outside, cv2.convexHull(np.vstack(outlines)), (0,))
    return grown(outside.view(bool), 3) & (outside.mean() < 0.5)


def find_wedges(window: Window) -> Callable[[np.ndarray], np.ndarray] | None:
    """If wedges come and go along much of the edge, a function that flags them in any frame."""
    if (
        window.matrix.dtype != np.uint8
        or window.matrix.observed is not None
        or not window.matrix.pictures
    ):
        return None
    if min(window.shape[:2]) < 32:
        return None
    pictures = [window.levels(j)[0] for j in evenly_spaced(window.length, FRAMES.border_frames)]

    def rim(picture: np.ndarray) -> np.ndarray:
        return np.concatenate([picture[0], picture[-1], picture[:, 0], picture[:, -1]])

    def toggles(black: np.ndarray, lit: np.ndarray) -> bool:
        twice = (black.sum(axis=0) > 1) & (lit.sum(axis=0) > 1)
        return bool(twice.mean() > FRAMES.min_border_share)

    rims = np.array([rim(picture).max(axis=1) for picture in pictures])
    lit = rims > 3 * FRAMES.black_level
    if not toggles(rims <= FRAMES.black_level, lit):
        return None
    flags = np.array(list(map(_wedges, pictures)))
    if not toggles(np.array(list(map(rim, flags))) & (rims <= FRAMES.black_level), lit):
        return None
    # They have sharp edges, unlike a vignette at night, and move, unlike the bars of another shot.
    beside = np.concatenate(
        [grey(x)[grown(f, 1) & ~f] for x, f in zip(pictures, flags, strict=True)]
    )
    if (
        np.median(beside) < 3 * FRAMES.black_level
        or len(set(flags.sum(axis=(1, 2)))) < len(flags) / 2
    ):
        return None
    free = ~flags.all(axis=0)  # black bars, and corners that are black in the scene, stay observed
    brightest = np.max([grey(x) for x in pictures], axis=0).astype(np.float32)
    edge = ~np.pad(np.ones(np.subtract(free.shape, 4), bool), 2)

    def flagged(picture: np.ndarray) -> np.ndarray:
        wedges, own = _wedges(picture), grey(picture)
        # A wedge of under a pixel only dims the edge.
        gain = np.median(own[::8, ::8] / (brightest[::8, ::8] + 1))
        wedges[edge] |= own[edge] < 0.9 * gain * brightest[edge] - FRAMES.black_level / 3
        return wedges & free

    return flagged
