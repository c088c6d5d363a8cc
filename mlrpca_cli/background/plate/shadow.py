"""Relight the ground under the shadow of a lingering subject.

Such a shadow covers some ground in most frames or in all, so it enters the plate. Its `projection`
is fitted, its `umbra` corrected, and it is then divided out of the frames like any illumination.
"""

from dataclasses import replace

import cv2
import numpy as np

from mlrpca_cli.background.plate.averaging import averaged, even_crops, everywhere, shape_of
from mlrpca_cli.background.plate.colours import Palette
from mlrpca_cli.background.plate.illumination import compensated
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Patch, Plate
from mlrpca_cli.background.plate.projection import Ground, fit_shadow
from mlrpca_cli.background.plate.remnants import Subject, coloured
from mlrpca_cli.background.plate.umbra import correction
from mlrpca_cli.imaging.cells import LIFT, brightness, distance, median_where
from mlrpca_cli.imaging.morphology import area_opened, filled, grown, touching
from mlrpca_cli.imaging.pictures import evenly_spaced, resized, size_within
from mlrpca_cli.runtime.workers import Workers


def without_shadow(
    plate: Plate, zone: np.ndarray, subject: Subject | None, workers: Workers
) -> Plate | None:
    """The plate without the shadow of what lingers in a zone; None if no shadow fits, or if
    relighting changes nothing. There is a `subject` if the plate holds a part of what casts it."""
    height = int(zone.any(axis=1).sum())
    if height < PLATE.min_caster or len(plate.frames) < PLATE.intervals:
        return None
    # The illumination was measured against the shadow, which may reach well beyond the zone.
    gains = plate.gains(grown(zone, height // 2))

    def seen_in(frames: list[int] | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        even = _evened(plate, frames, gains)
        return even, *_separated(plate, even, frames, zone, subject)

    even, silhouettes, observed = seen_in(evenly_spaced(len(gains), PLATE.shadow_frames))
    rows = np.flatnonzero(silhouettes.any(axis=2).mean(axis=0) > PLATE.lingering_share)
    # Where the subject comes or goes, some frames show all the ground lit, and give the plate.
    least, usual = np.quantile(silhouettes.sum(axis=(1, 2)), [PLATE.min_support, 0.75])
    if not rows.size or least < usual / 5:
        return None
    levels, lit = (brightness(x) + PLATE.min_detail for x in (even, plate.picture[None]))
    noise = np.hypot(PLATE.equal_difference / 100, PLATE.min_detail / lit)
    ground = Ground(*map(_frames_last, (np.log(levels), observed, noise)))
    if not (shadow := fit_shadow(ground, _frames_last(silhouettes), rows[-1])):
        return None
    # A shadow that was taken for a part of the subject goes with it, unless the fit is better.
    if subject:
        weights = np.square(shadow.depths(_frames_last(silhouettes)).mean(axis=2))
        if np.average(grown(subject.remnant, 1), weights=weights) > shadow.explained:
            return None
    _, silhouettes, observed = seen_in(slice(None))
    depths = np.moveaxis(shadow.depths(_frames_last(silhouettes)), 2, 0).copy()
    relit = _relit(plate, observed, depths, gains, workers)
    return relit if relit and plate.changes_in(relit).any() else None


def _evened(plate: Plate, frames: list[int] | slice, gains: np.ndarray) -> np.ndarray:
    """Some of the plate's thumbnails, `compensated` for other `gains` than those measured."""
    lit = compensated(plate.even[frames], -plate.fields[frames])
    return np.maximum((lit + LIFT) / gains[frames] - LIFT, 0)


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
    plate: Plate, observed: np.ndarray, depths: np.ndarray, gains: np.ndarray, workers: Workers
) -> Plate | None:
    """Patch the shaded ground with the mean of its lighter half of the frames, each relit. The
    stacks are thumbnails: flags of the ground, the modelled shadow, and the illumination."""
    region = grown(depths.mean(axis=0) > PLATE.unchanged_ratio, 3)
    if not region.any():
        return None
    small, box = plate.boxes(grown(region, 2))
    size, coarse = size_within(shape_of(box), PLATE.completion_pixels // 2), shape_of(small)

    def finer(stack: np.ndarray) -> np.ndarray:
        return np.array(
            [resized(x[small].astype(np.float32), size, cv2.INTER_LINEAR) for x in stack]
        )

    crops, missing = even_crops(plate, box, size, gains[:, *small], workers)
    logs = np.log(brightness(crops).clip(0) + 2 * PLATE.min_detail)
    shown, deep = (finer(observed) > 0.9) & ~missing, finer(depths)
    members = shown & (deep <= median_where(deep, shown) + PLATE.unchanged_ratio)
    counts = members.sum(axis=0, dtype=np.float32)
    ground = ((logs + deep) * members).sum(axis=0) / np.maximum(counts, 1)
    inside, zoom = finer(region[None])[0] > 0.5, size[0] / coarse[0]
    more = correction(ground, logs, shown, deep, inside, zoom)
    picture = averaged(plate, box, members, finer(gains) * np.exp(-deep - more)[..., None])
    region[small] &= everywhere(shown.sum(axis=0) >= PLATE.ground_frames, coarse)
    # With the ground known, each frame shows its own shadow, to be divided out of its thumbnail.
    deep = np.where(shown, np.maximum(ground + more - logs, 0), deep)
    depths[:, region] = [resized(x, coarse)[region[small]] for x in deep]
    shade = np.exp(-depths)[..., None]
    even = _evened(plate, slice(None), gains) / shade
    plate = replace(
        plate,
        even=np.where(region[..., None], even, plate.even),
        shade=shade if plate.shade is None else shade * plate.shade,
    )
    return plate.with_patch(Patch(region, box, picture, np.zeros(shape_of(box), bool)))


def _frames_last(stack: np.ndarray) -> np.ndarray:
    """A stack as the channels of one float picture, which OpenCV warps in one call."""
    return np.ascontiguousarray(np.moveaxis(stack, 0, 2), np.float32)
