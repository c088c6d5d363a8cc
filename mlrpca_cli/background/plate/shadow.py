"""Relight the ground under the shadow of a lingering subject.

Such a shadow covers some ground in most frames or in all, so it enters the plate. Once its
`projection` is known, it is illumination, and is divided out of the frames.
"""

from dataclasses import replace

import cv2
import numpy as np

from mlrpca_cli.background.plate.averaging import averaged, shape_of
from mlrpca_cli.background.plate.colours import Palette
from mlrpca_cli.background.plate.illumination import compensated
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Patch, Plate
from mlrpca_cli.background.plate.projection import Ground, fit_shadow
from mlrpca_cli.background.plate.remnants import Subject, coloured
from mlrpca_cli.imaging.cells import brightness, distance, median_where
from mlrpca_cli.imaging.morphology import area_opened, filled, grown, touching
from mlrpca_cli.imaging.pictures import evenly_spaced, resized, size_within


def without_shadow(plate: Plate, zone: np.ndarray, subject: Subject | None) -> Plate | None:
    """The plate without the shadow of what lingers in a zone; None if no shadow fits. There is a
    `subject` if the plate also holds a part of what casts it."""
    height = int(zone.any(axis=1).sum())
    if height < PLATE.min_caster or len(plate.frames) < PLATE.intervals:
        return None
    # The illumination was measured against the shadow, which may reach well beyond the zone.
    gains = plate.gains(grown(zone, height // 2))

    def seen_in(frames: list[int] | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        even = compensated(plate.even[frames], -plate.fields[frames]) / gains[frames]
        return even, *_separated(plate, even, frames, zone, subject)

    even, silhouettes, observed = seen_in(evenly_spaced(len(gains), PLATE.shadow_frames))
    rows = np.flatnonzero(silhouettes.any(axis=2).mean(axis=0) > PLATE.lingering_share)
    if not rows.size:
        return None
    levels, lit = (brightness(x) + PLATE.min_detail for x in (even, plate.picture[None]))
    noise = np.hypot(PLATE.equal_difference / 100, PLATE.min_detail / lit)
    ground = Ground(*map(_frames_last, (np.log(levels), observed, noise)))
    if not (fit := fit_shadow(ground, _frames_last(silhouettes), rows[-1])):
        return None
    (projection, depth), (even, silhouettes, observed) = fit, seen_in(slice(None))
    shadows = projection.cast(projection.antialiased(_frames_last(silhouettes)))
    return _relit(plate, even, observed, depth * np.moveaxis(shadows, 2, 0), gains)


def _separated(
    plate: Plate,
    even: np.ndarray,
    frames: list[int] | slice,
    zone: np.ndarray,
    subject: Subject | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Flag the silhouettes of what is in the zone, and the ground, in some thumbnails. Foreground
    that has the plate's colour at another brightness is ground. Within a remnant, which may
    include the shadow, the colours of the other foreground decide."""
    lit = plate.picture + PLATE.min_detail
    ratios = brightness(even + PLATE.min_detail) / brightness(lit[None])
    tinted = distance(even + PLATE.min_detail, ratios[..., None] * lit) > plate.strict / 2
    too_far = np.abs(np.log(ratios)) > PLATE.max_shadow_depth
    solid = plate.foreground[frames] & (tinted | too_far)
    if subject:
        palette, within = Palette.of(plate.picture), grown(subject.remnant, 1)
        colours = palette.density(palette.bins(even[solid & zone & ~within]))
        log_odds = palette.log_odds(colours, subject.scenery, novelty=1)
        for flags, thumbnail in zip(solid, even, strict=True):
            alike = coloured(log_odds[subject.tiles.indices, palette.bins(thumbnail)])
            flags[within] = alike[within]
    silhouettes = np.array(
        [filled(area_opened(x & touching(grown(x, 1), zone), PLATE.min_remnant), 1) for x in solid]
    )
    return silhouettes, ~solid & ~np.array([grown(x, 1) for x in silhouettes])


def _relit(
    plate: Plate, even: np.ndarray, observed: np.ndarray, depths: np.ndarray, gains: np.ndarray
) -> Plate | None:
    """Patch the shaded ground with the mean of its lighter half of the frames, each relit."""
    region = depths.mean(axis=0) > PLATE.unchanged_ratio
    if not region.any():
        return None
    small, box = plate.boxes(grown(region, 1))
    size = size_within(shape_of(box), PLATE.completion_pixels)
    shown, deep = (
        np.array([resized(x[small].astype(np.float32), size, cv2.INTER_LINEAR) for x in stack])
        for stack in (observed, depths)
    )
    members = (shown > 0.5) & (deep <= median_where(deep, shown > 0.5) + PLATE.unchanged_ratio)
    seen = members.sum(axis=0) >= PLATE.ground_frames
    region[small] &= resized(seen.astype(np.float32), region[small].shape) > 0.999
    shade = np.exp(-depths)[..., None]
    picture = averaged(plate, box, members, (gains * shade)[:, *small])
    even = np.where(region[..., None], even / shade, plate.even)
    plate = replace(plate, even=even, shade=shade if plate.shade is None else shade * plate.shade)
    return plate.with_patch(Patch(region, box, picture, np.zeros(shape_of(box), bool)))


def _frames_last(stack: np.ndarray) -> np.ndarray:
    """A stack as the channels of one float picture, which OpenCV warps in one call."""
    return np.ascontiguousarray(np.moveaxis(stack, 0, 2), np.float32)
