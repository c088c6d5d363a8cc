"""Cluster photos by the scene's appearance: sun, overcast, infrared, snow or another view."""

import cv2
import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import grey, reduced, resized
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.cuts import colourfulness
from mlrpca_cli.scene.parameters import SCENE


def likenesses(window: Window, workers: Workers) -> np.ndarray:
    """Photos × photos: the correlation of their coarse detail, less 2 if only one is in colour."""
    descriptors = workers.map(lambda j: _descriptor(window, j), range(window.length))
    details, colours = map(np.array, zip(*descriptors, strict=True))
    return details @ details.T - 2 * np.not_equal.outer(colours, colours)


def appearances(likeness: np.ndarray, bursts: np.ndarray, workers: Workers) -> list[np.ndarray]:
    """Group photos of similar appearance by average-linkage clustering.

    A group with too few bursts for a background is then merged into the most similar one. Half as
    many bursts suffice if no other group resembles it.

    Parameters
    ----------
    likeness : ndarray of shape (n, n)
        Pairwise similarities, from `likenesses`.
    bursts : ndarray of shape (n,)
        The number of the burst that each photo belongs to.
    workers : Workers
        Provides SciPy.

    Returns
    -------
    list of ndarray
        The photo indices of each group, ordered by their first photo.
    """
    if len(likeness) < 2:
        return [np.arange(len(likeness))]
    tree = workers.scipy("cluster.hierarchy")
    apart = np.maximum(1 - likeness[np.triu_indices(len(likeness), 1)], 0)
    labels = tree.fcluster(
        tree.linkage(apart, "average"), 1 - SCENE.appearance_correlation, "distance"
    )
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    done: list[np.ndarray] = []
    while groups:
        groups.sort(key=lambda group: -len(set(bursts[group])))
        own = groups.pop()
        others = [likeness[np.ix_(own, other)].mean() for other in groups]
        needed = SCENE.min_shot // (1 if max(others, default=0) > SCENE.min_correlation else 2)
        if not others or (len(set(bursts[own])) >= needed and len(groups) < 2 * SCENE.min_shot):
            done.append(own)
        else:
            groups[np.argmax(others)] = np.union1d(own, groups[np.argmax(others)])
    return sorted(done, key=min)


def strays(likeness: np.ndarray, bursts: np.ndarray) -> np.ndarray:
    """Flag the outliers of a group: photos that resemble those of fewer than two other bursts."""
    alike = likeness > SCENE.min_correlation
    others = (set(bursts[row]) - {own} for row, own in zip(alike, bursts, strict=True))
    return np.array([len(like) < 2 for like in others])


def _descriptor(window: Window, j: int) -> tuple[np.ndarray, bool]:
    """A unit vector of the frame's coarse detail, and whether it is in colour."""
    small = reduced(window.levels(j)[0], (96, 128)).astype(np.float32)
    logarithm = np.log(np.maximum(resized(grey(small), (48, 64)), 0) + 16)
    detail = logarithm - cv2.blur(logarithm, (9, 9))
    # Normalise the local contrast, so that neither an animal nor the lettering dominates.
    contrast = cv2.blur(np.abs(detail), (9, 9))
    detail = (detail / (contrast + np.median(contrast) + 1e-6)).ravel()
    return detail / (np.linalg.norm(detail) + 1e-9), colourfulness(small) > SCENE.min_colour / 2
