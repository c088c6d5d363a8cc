"""Sort photos by the appearance of their place: sun, overcast, infrared, snow or another view."""

import cv2
import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import grey, reduced, resized
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.cuts import colourfulness
from mlrpca_cli.scene.parameters import SCENE


def likenesses(window: Window, workers: Workers) -> np.ndarray:
    """The correlation of each two photos' coarse detail, less 2 if only one is in colour."""
    looks = workers.map(lambda j: _look(window, j), range(window.length))
    details, colours = map(np.array, zip(*looks, strict=True))
    return details @ details.T - 2 * np.not_equal.outer(colours, colours)


def appearances(likeness: np.ndarray, bursts: np.ndarray, workers: Workers) -> list[np.ndarray]:
    """The photos of each, in the order in which they first appear. `bursts` numbers each photo's.

    Photos are joined while they are clearly alike. An appearance with too few bursts for a
    background then joins the likest. Half as many will do if no other is at all like it.
    """
    if len(likeness) < 2:
        return [np.arange(len(likeness))]
    tree = workers.scipy("cluster.hierarchy")
    apart = np.maximum(1 - likeness[np.triu_indices(len(likeness), 1)], 0)
    labels = tree.fcluster(tree.linkage(apart, "average"), 1 - SCENE.better_fit, "distance")
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    done: list[np.ndarray] = []
    while groups:
        groups.sort(key=lambda group: -len(set(bursts[group])))
        own = groups.pop()
        others = [likeness[np.ix_(own, other)].mean() for other in groups]
        needed = (
            SCENE.min_shot
            if max(others, default=0) > SCENE.identical_patch
            else SCENE.min_shot // 2
        )
        if not others or (len(set(bursts[own])) >= needed and len(groups) < 2 * SCENE.min_shot):
            done.append(own)
        else:
            groups[np.argmax(others)] = np.union1d(own, groups[np.argmax(others)])
    return sorted(done, key=min)


def strays(likeness: np.ndarray, bursts: np.ndarray) -> np.ndarray:
    """Flags of the photos of an appearance that are like those of hardly any other burst."""
    others = (
        set(bursts[row > SCENE.identical_patch]) - {own}
        for row, own in zip(likeness, bursts, strict=True)
    )
    return np.array([len(like) < 2 for like in others])


def _look(window: Window, j: int) -> tuple[np.ndarray, bool]:
    """A unit vector of the frame's coarse detail, and whether it is in colour."""
    small = reduced(window.levels(j)[0], (96, 128)).astype(np.float32)
    logarithm = np.log(np.maximum(resized(grey(small), (48, 64)), 0) + 16)
    detail = logarithm - cv2.blur(logarithm, (9, 9))
    # Each part has a like say, so that neither an animal nor the lettering has much.
    contrast = cv2.blur(np.abs(detail), (9, 9))
    detail = (detail / (contrast + np.median(contrast) + 1e-6)).ravel()
    return detail / (np.linalg.norm(detail) + 1e-9), colourfulness(small) > SCENE.min_colour / 2
