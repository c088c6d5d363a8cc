"""Where foreground may be, judged on thumbnails, for a second solve to leave unobserved."""

from collections.abc import Callable

import cv2
import numpy as np

from mlrpca_cli.pictures import SQUARE
from mlrpca_cli.pipeline.plate.looks import DISTINCT, Plate, clean_plate, distance, median, moments
from mlrpca_cli.workers import Workers

LEAST_CLEAR = 0.02
"""Every place keeps at least this share of its frames, the ones nearest to the plate."""

SAME_TEXTURE = 0.6
"""A changed region is only lit differently if its slopes correlate this well with the plate's."""


Frames = Callable[[slice | np.ndarray], np.ndarray]
"""Gives float32 thumbnails by frame number."""


def find_suspects(evenly_lit: Frames, n: int, workers: Workers) -> np.ndarray:
    """n × height × width flags: what stands out from the clean plate, with a margin."""
    chosen = moments(n)
    sample = evenly_lit(chosen.ravel())
    plate = clean_plate(sample.reshape(*chosen.shape, *sample.shape[1:]))
    # A place that is covered most of the time seems noisy, but is calm within a stretch.
    noise = median(distance(sample, plate.picture), share=0.25)
    noise = np.minimum(noise, np.median(noise) + 2 * plate.unrest)
    relit = workers.map(lambda look: _relit(look, plate), plate.looks)

    def distances(batch: tuple[int, slice]) -> np.ndarray:
        """From anything between the plate and its lighting in the stretches around."""
        stretch, frames = batch
        x = evenly_lit(frames)
        around = [r for r in relit[max(0, stretch - 1) : stretch + 2] if r is not plate.picture]
        if not around:
            return distance(x, plate.picture)
        around.append(plate.picture)
        return distance(x, np.clip(x, np.min(around, axis=0), np.max(around, axis=0)))

    def judge(batch: tuple[int, slice]) -> None:
        suspects[batch[1]] = standing_out(distances(batch), noise)

    edges = (np.arange(len(chosen) + 1) * n // len(chosen)).tolist()
    batches = [
        (k, slice(start, min(start + 8, edges[k + 1])))
        for k in range(len(chosen))
        for start in range(edges[k], edges[k + 1], 8)
    ]
    suspects = np.empty((n, *noise.shape), bool)
    workers.map(judge, batches)
    least = max(1, round(LEAST_CLEAR * n))
    ys, xs = np.nonzero(suspects.sum(axis=0, dtype=np.int32) > n - least)
    if ys.size:
        far = np.vstack(workers.map(lambda batch: distances(batch)[:, ys, xs], batches))
        suspects[np.argpartition(far, least - 1, axis=0)[:least], ys, xs] = False
    return suspects


def standing_out(distances: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Flags for the patches, not the lone pixels, whose distance noise does not explain."""
    flags = (distances > DISTINCT + 3 * noise).view(np.uint8)
    for frame in flags:
        patches = cv2.boxFilter(frame, -1, (3, 3), normalize=False) >= 4
        frame[:] = cv2.dilate(patches.view(np.uint8), SQUARE)
    return flags.view(bool)


def _relit(look: np.ndarray, plate: Plate) -> np.ndarray:
    """The plate with the look's patches of sun or shade: changed regions that keep its texture."""
    changed = (distance(look, plate.picture) > DISTINCT).view(np.uint8)
    count, labels = cv2.connectedComponents(changed)
    inside = cv2.erode(changed, SQUARE).view(bool)
    a, b = (_slopes(picture) for picture in (look, plate.picture))
    products = [(x * y).sum(axis=2) for x, y in ((a, b), (a, a), (b, b))]
    ab, aa, bb = (np.bincount(labels[inside], p[inside], count) for p in products)
    areas = np.bincount(labels[inside], minlength=count)
    faint = 0.005 * areas  # two flat surfaces have no texture to agree on
    alike = ab > SAME_TEXTURE * np.sqrt((aa + faint) * (bb + faint))
    lit = np.isin(labels, np.flatnonzero(alike & (areas > 0.005 * labels.size)))
    if not lit.any():
        return plate.picture
    # An object that stands in such a patch is part of the region, but has edges of its own.
    ab, aa, bb = (cv2.blur(p, (7, 7)) for p in products)
    lit &= 2 * ab + 0.3 > 0.4 * (aa + bb)
    return np.where(lit[..., None], look, plate.picture)


def _slopes(picture: np.ndarray) -> np.ndarray:
    """The gradient of the brightness, shrunk to at most length 1 so that no edge dominates."""
    brightness = picture.mean(axis=2)
    slopes = np.dstack([cv2.Sobel(brightness, cv2.CV_32F, *order) for order in ((1, 0), (0, 1))])
    return slopes / (np.linalg.norm(slopes, axis=2, keepdims=True) + 2 * DISTINCT)
