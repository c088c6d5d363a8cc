"""Find logos and scores that are burnt into a moving camera's frames.

They are sharp edges near the frame's border that keep their pixels while the scene moves on. Like
black bars, they must stay off the canvas.
"""

import cv2
import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import DISTINCT, local_range, median
from mlrpca_cli.imaging.morphology import components, filled, grown, touching
from mlrpca_cli.imaging.pictures import evenly_spaced, grey, reduced, resized, size_within
from mlrpca_cli.scene.geometry import scaling
from mlrpca_cli.scene.parameters import SCENE
from mlrpca_cli.scene.registration import Trajectory


def find_graphics(window: Window, trajectory: Trajectory) -> np.ndarray | None:
    """Height × width flags of the graphics, with a margin; None if there are none."""
    size, frames = size_within(window.shape, SCENE.sketch_pixels), evenly_spaced(window.length, 9)
    if len(frames) < 9 or min(size) < 32:
        return None
    greys = np.array([grey(reduced(window.levels(j)[0], size)) for j in frames], np.float32)
    usual, scale = median(greys), scaling(window.shape, size)
    still = median(np.abs(greys - usual), share=0.8) < DISTINCT / 2
    inside = np.zeros(window.shape[:2], np.uint8)
    inside[trajectory.box] = 1  # of any black bars
    still &= ~grown(resized(inside, size, cv2.INTER_NEAREST) == 0, 2)
    edges = still & (local_range(usual[..., None]) > SCENE.glyph_contrast)
    # A horizon keeps its pixels in a pan too, but it also fits the camera's motion.
    warps = (trajectory.between(frames[4], j).transformed(scale, scale) for j in frames)
    moved = np.array([warp.back(usual, size) for warp in warps])
    strays = edges & (median(np.abs(moved - usual)) > SCENE.glyph_contrast / 2)
    strays &= cv2.blur(strays.astype(np.float32), (9, 9)) > 0.25
    # What keeps to the middle is a subject that the camera follows.
    middle = np.zeros(size, bool)
    middle[size[0] // 4 : -(size[0] // 4), size[1] // 4 : -(size[1] // 4)] = True
    found = filled(edges & grown(strays, 8), 6)
    found = touching(found, strays) & ~touching(found, middle)
    if not found.any():
        return None
    # The letters have a ground of their own, which keeps its pixels too, and is smaller than a sky.
    labels = components(still & ~edges)
    small = (np.bincount(labels.ravel()) < labels.size / 30)[labels] & (labels > 0)
    found |= touching(small, grown(found, 1)) | touching(still & grown(found, 6), found)
    return resized(grown(found, 3).view(np.uint8), window.shape[:2], cv2.INTER_NEAREST).view(bool)
