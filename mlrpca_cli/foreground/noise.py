"""Estimate the background's noise and temporal statistics from a sample of frames.

Every estimate is local, so one part of the picture does not affect another.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.render import Pair
from mlrpca_cli.background.segment import Fitted
from mlrpca_cli.foreground.evidence import Tolerances, least_in_tiles
from mlrpca_cli.foreground.features import Units, sizes, temporal_statistics
from mlrpca_cli.foreground.network import step_for
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.cells import median_where
from mlrpca_cli.imaging.pictures import dilated, grey, resized
from mlrpca_cli.imaging.tone import Contrast
from mlrpca_cli.runtime.workers import Workers


class Calibration(NamedTuple):
    """The detectors' thresholds and the network's statistics, as `measure` finds them."""

    tolerances: Tolerances
    statistics: np.ndarray
    """See `temporal_statistics`. Like `noise`, it is sampled at every `tolerances.step`th pixel."""
    noise: np.ndarray
    """The change, in grey levels, that noise alone cannot explain."""
    misaligned: bool
    """Whether L may have registration errors."""


def measure(
    fitted: Fitted,
    pair: Callable[[int], Pair],
    frames: Sequence[int],
    units: Units,
    threshold: float | None,
    workers: Workers,
) -> Calibration:
    """Estimate per-pixel thresholds from the residuals of some frames.

    Parameters
    ----------
    fitted : Fitted
        The fitted background, whose coarse foreground mask is left out of the noise estimate.
    pair : callable
        Maps a frame index to that frame and its L, each 1 × height × width × channels.
    frames : sequence of int
        The frame indices to measure on.
    units : Units
        The map from grey levels (0 to 255) to standard levels.
    threshold : float or None
        A fixed threshold in grey levels. It replaces the noise threshold and `min_change`, though
        not in the test for shadows.
    workers : Workers
        The thread pool.

    Returns
    -------
    Measured
        The thresholds, in grey levels, and the temporal statistics, in standard levels.
    """
    height, width = fitted.window.shape[:2]
    step = step_for(height, width)

    def probe(j: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (frame,), (background,) = pair(j)
        size = sizes(frame, background, units, step)
        flags = fitted.coarse_mask(j, size.shape)
        clear = np.ones(size.shape, bool) if flags is None else ~flags
        return size, clear, grey(background)

    probes, usual = [], np.zeros((height, width), np.float32)
    for size, clear, luma in workers.stream(probe, frames):
        probes.append((size, clear, (luma[::step, ::step] + np.float32(units.lift)) / units.level))
        usual += luma
    size, clear, light = map(np.array, zip(*probes, strict=True))
    median = _evened(cv2.blur(median_where(size, clear), (3, 3)))
    # An object that hides a pixel nearly throughout must not enter its temporal statistics.
    np.copyto(size, median, where=~clear & (clear.mean(axis=0) < 0.15))
    statistics = temporal_statistics(size, light.clip(1) if fitted.anchored else None, workers.map)
    noise = FOREGROUND.noise_multiple * units.level * median
    # Leaves and ripples stray from where they were measured.
    restless = dilated(cv2.blur(noise, (5, 5)), 6)
    restless = FOREGROUND.candidate_multiple * np.hypot(restless, units.level * statistics[..., -2])
    floor = FOREGROUND.min_change * units.level
    candidate = np.full_like(noise, threshold) if threshold else np.hypot(restless, floor)
    per_usual = np.float32(fitted.anchored) / np.maximum(
        usual / len(frames) + np.float32(units.lift), 1
    )
    planes = np.stack([noise**2, candidate**2], axis=1, dtype=np.float32)
    planes = np.ascontiguousarray(planes.repeat(step, axis=2)[..., :width])
    least = planes[:, 1] if threshold else planes[:, 0] + floor**2
    gates = np.sqrt(least_in_tiles(least, step, height))
    scale = (height * width / (320 * 240)) ** 0.5
    tolerances = Tolerances(planes, per_usual, gates, step, scale, units, float(threshold or 0))
    return Calibration(tolerances, statistics, restless, bool(fitted.misalignment))


def units_of(
    fitted: Fitted, frames: Sequence[int], roi: np.ndarray | None, lossy: bool, workers: Workers
) -> Units:
    """The units that the scene's own contrast gives.

    Left out are the pixels outside `roi`, the top and bottom rows, where a camera puts its text,
    and the coarse foreground mask, unless that is a tenth of the scene or more.
    """
    frames = frames[:: -(-len(frames) // 12)]
    thumbnails = workers.map(lambda j: fitted.window.thumbnail(j)[0], frames)
    size = thumbnails[0].shape[:2]
    counts = np.ones(size, bool) if roi is None else resized(roi.astype(np.float32), size) > 0
    rows = np.flatnonzero(counts.any(axis=1))
    margin = len(rows) // 8
    counts[rows[:margin]] = counts[rows[len(rows) - margin :]] = False

    def scene(j: int, thumbnail: np.ndarray) -> np.ndarray:
        flags = fitted.coarse_mask(j, size)
        pixels = thumbnail[counts]
        if flags is not None and flags[counts].mean() < 0.1:
            pixels = pixels[~flags[counts]]
        return pixels[np.linspace(0, len(pixels) - 1, 2000).astype(int)]

    scenes = np.array(list(map(scene, frames, thumbnails)))
    # Black dims with the light, unless fog or an offset has lifted it.
    contrast = Contrast.of(scenes)._replace(black=min(Contrast.of(x[None]).black for x in scenes))
    if lossy and fitted.window.matrix.dtype == np.uint8:
        # In a black sky, a block that a codec rounds the other way would be a strong change.
        contrast = contrast._replace(level=max(contrast.level, 1 / 3))
    return Units.of(contrast)


def _evened(own: np.ndarray) -> np.ndarray:
    """Clip each pixel's noise to near the median of about 40 × 40 around it.

    Noise is a property of an area. This also serves pixels that never showed the background.
    """
    coarse = resized(own, (-(-own.shape[0] // 5), -(-own.shape[1] // 5)))
    around = resized(cv2.medianBlur(cv2.medianBlur(coarse, 5), 5), own.shape, cv2.INTER_LINEAR)
    return np.clip(own, around / 1.3, around * 1.3)
