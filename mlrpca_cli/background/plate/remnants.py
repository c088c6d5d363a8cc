"""Find the remnants of lingering subjects in the plate.

A subject that stays on one spot hides some of the background in most frames or in all, so its trunk
enters the plate, and only a ring of foreground is left around it. The ring gives the subject's
colours. A region of the plate that has them is a remnant if its outline is seen to move: foreground
adjoins it, and now and then it recedes to show the background. So is a region that the frames
hardly ever repeat, whatever its colours.
"""

from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.plate.colours import MAX_LOG_ODDS, Palette, Tiles
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.imaging.cells import DISTINCT, distance, median, median_where
from mlrpca_cli.imaging.morphology import (
    area_opened,
    components,
    convex_hulls,
    enclosed,
    eroded,
    filled,
    grown,
    largest,
    touching,
)
from mlrpca_cli.imaging.pictures import SQUARE


class Subject(NamedTuple):
    """A subject of which the plate holds a part. Its pictures are at thumbnail size."""

    remnant: np.ndarray
    """Flags of that part."""
    extent: np.ndarray
    """Flags of where the subject lingers."""
    evidence: np.ndarray
    """Frames × height × width: the log odds that it is there, besides those of the colour."""
    colours: np.ndarray
    """The density of its colours, in the bins of the plate's `Palette`."""
    scenery: np.ndarray
    """For each of the `tiles`, the density of the background's colours."""
    tiles: Tiles
    inferred: bool = False
    """Whether it was found by its colours, which may mislead, and not marked or segmented."""


class _Examples(NamedTuple):
    """Foreground pixels from all frames, which give a subject's colours."""

    bins: np.ndarray
    pixels: np.ndarray
    """Their indices in a flattened thumbnail."""
    weights: np.ndarray
    """Low where the plate seldom shows, since it may be the wrong one."""

    @classmethod
    def of(cls, plate: Plate, region: np.ndarray, palette: Palette) -> Self:
        """Up to about 50,000 from a region."""
        entries = np.flatnonzero(plate.foreground & region)
        entries = entries[:: len(entries) // 50_000 | 1]
        colours, pixels = plate.even.reshape(-1, palette.channels)[entries], entries % region.size
        return cls(palette.bins(colours), pixels, np.square(1 - plate.activity).ravel()[pixels])

    def outside(self, remnant: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bins, and weights of zero on a remnant, where foreground may be the ground."""
        return self.bins, self.weights * ~remnant.ravel()[self.pixels]


def evidence_of(foreground: np.ndarray, remnant: np.ndarray) -> np.ndarray:
    """`Subject.evidence`. Beside the remnant, what shows the plate is background in any colour."""
    for_it, against = np.int8(MAX_LOG_ODDS - 1), np.int8(-MAX_LOG_ODDS - 1)
    return np.where(foreground, for_it, against) * ~grown(remnant, 1)


def coloured(log_odds: np.ndarray) -> np.ndarray:
    """Flag the pixels of a thumbnail that have the subject's colours, given their log odds."""
    return cv2.GaussianBlur(log_odds, (3, 3), 0.7) > PLATE.min_log_odds


def noise_ceiling(residuals: np.ndarray) -> float:
    """The levels that a residual of the ground does not reach, given those around a subject."""
    return max(2 * float(np.quantile(residuals, 0.98)), PLATE.min_detail)


def wavers(values: np.ndarray) -> bool:
    """Whether some pixels, with the frames first, keep coming back to the same appearances. Each
    third of the clip then has about the same mean."""
    means = np.array([third.mean(axis=0) for third in np.array_split(values, min(3, len(values)))])
    return bool(means.var(axis=0).sum() <= PLATE.max_wavering * values.var(axis=0).sum())


def lingering_zones(plate: Plate, but: np.ndarray | bool = False) -> list[np.ndarray]:
    """Flags of each zone of the thumbnail in which something lingers, the largest first. What
    lingers in the pixels that are flagged by `but` does not count."""
    lingers = (plate.activity > PLATE.lingering_share) & np.logical_not(but)
    if not lingers.any():
        return []
    zones = grown(filled(plate.activity > PLATE.visited_share, PLATE.surroundings), 2)
    return largest(zones, lingers, PLATE.min_remnant, PLATE.max_subjects)


def subject_in(zone: np.ndarray, plate: Plate) -> Subject | None:
    """The subject in a zone, if the plate holds a part of it.

    This alternates between the colour model and the part of the plate that has the subject's
    colours. What moves of that part is then extended by the local colours of the background.
    """
    foreground, activity = plate.foreground, plate.activity
    # An outline that runs along the motion, as an animal's back does, leaves a bay in the zone.
    convex = convex_hulls(zone)
    palette, near = Palette.of(plate.picture), grown(zone, PLATE.surroundings) | convex
    own, examples = palette.bins(plate.picture), _Examples.of(plate, near, palette)
    alike, ground = np.zeros_like(zone), near & (~convex | convex.all())
    elsewhere = palette.density(own[~near])
    for _ in range(3):
        colours = palette.density(*examples.outside(alike))
        scenery = np.maximum(palette.density(own[ground]), elsewhere)
        log_odds = palette.log_odds(colours, scenery)
        alike = coloured(log_odds[own]) & (zone | (convex & (log_odds[own] > PLATE.sure_log_odds)))
        ground = near & ~grown(alike, 1)
    bare = foreground[:, alike] & (
        log_odds[palette.bins(plate.even[:, alike])] < -PLATE.min_log_odds
    )
    remnant = moving = _moving(alike, bare, log_odds[own] > 0, plate)
    apart = np.zeros(foreground.shape, np.float32)
    apart[:, zone] = distance(plate.even[:, zone], plate.picture[zone]) / plate.strict[zone]
    repeats = (apart < 1 / 2).mean(axis=0)
    reach = grown(remnant, 2 * PLATE.surroundings)
    if len(apart) >= PLATE.intervals:
        remnant = moving | _blended(zone, repeats, plate)
        if not plate.sample.registered:  # on a canvas, even the ground repeats only roughly
            remnant |= _unrepeated(zone, plate)
    if not remnant.any():
        return None
    if (better := palette.density(*examples.outside(alike | remnant))).any():
        colours = better
    hull = filled(remnant | (zone & (activity > PLATE.lingering_share)), 2)
    within, reach = reach | grown(remnant, 2), grown(remnant, 2 * PLATE.surroundings)
    tiles, ground = Tiles.over(reach), reach & ~hull
    nearby = palette.local_densities(own[ground], tiles.indices[ground], tiles.grid)
    scenery = np.maximum(nearby, PLATE.distant_colours * scenery)
    alike = hull & within & coloured(palette.log_odds(colours, scenery)[tiles.indices, own])
    remnant = filled(remnant | (alike & touching(grown(remnant | alike, 1), remnant)), 2)
    # A subject sweeps over steady ground. A curtain changes only in itself, and surf has no calm
    # around it. What is surrounded and moves its outline, as a boat or an aircraft, is neither.
    swept = (repeats > PLATE.seldom_seen) & grown(remnant, PLATE.surroundings) & ~grown(remnant, 1)
    around = grown(hull, 2 + PLATE.surroundings) & ~grown(hull, 2)
    sweeps = activity[swept].sum() >= PLATE.min_swept * activity[remnant].sum()
    if not (sweeps and _calm(plate.even[:, around], apart[:, around])):
        remnant = touching(enclosed(remnant, PLATE.surroundings // 2), moving)
    if not remnant.any():
        return None
    evidence = evidence_of(foreground, remnant)
    return Subject(remnant, grown(hull, 2), evidence, colours, scenery, tiles, inferred=True)


def _calm(values: np.ndarray, apart: np.ndarray) -> bool:
    """Whether some pixels mostly show the plate, or change only slowly, as the light on them may.
    `apart` is their distance from the plate in tolerances, as frames × pixels."""
    shown = (apart < 1 / 4).mean(axis=0) > PLATE.seldom_seen
    if shown.sum() >= PLATE.min_calm * len(shown):
        return True
    return bool(np.median(distance(values, np.roll(values, 1, axis=0))) < DISTINCT / 4)


def _blended(zone: np.ndarray, repeats: np.ndarray, plate: Plate) -> np.ndarray:
    """Flag where the plate is a blend of a subject that changes: amid foreground, the share of the
    frames that `repeats` it is tiny, or its tolerance is far above the usual one."""
    blend = (repeats < PLATE.rarely_seen) | (plate.tolerance > 2 * plate.strict)
    blend &= zone & grown(plate.activity > 0.5, 1)
    return area_opened(blend, PLATE.min_remnant)


def _unrepeated(zone: np.ndarray, plate: Plate) -> np.ndarray:
    """Flag where the plate holds one pose of a subject, and all that this encloses: hardly any
    frames repeat it to within the noise. The ground behind a crowd is seldom repeated too, but is
    a sharp mode: the frames show it exactly, or something far from it."""
    near, closest = grown(zone, PLATE.surroundings), np.zeros(zone.shape, np.float32)
    apart = distance(plate.even[:, near], plate.picture[near])
    closest[near] = median(apart, share=PLATE.rarely_seen)
    limit = noise_ceiling(closest[near & (~zone | zone.all())])
    pose = area_opened(zone & (closest > limit), PLATE.min_remnant)
    labels = components(touching(pose, plate.activity > PLATE.lingering_share))
    exact, about = (np.bincount(labels[near], (apart < k * limit).sum(axis=0)) for k in (1, 2))
    pose = filled((labels > 0) & (exact <= PLATE.mode_sharpness * about)[labels], 1)
    pose = touching(pose, eroded(pose, 2))  # a thin one is an edge that shifts
    return np.zeros_like(pose) if pose.any() and wavers(plate.even[:, pose]) else pose


def _moving(alike: np.ndarray, bare: np.ndarray, likely: np.ndarray, plate: Plate) -> np.ndarray:
    """Those regions of the `alike` flags that belong to something that moves.

    `bare` flags, as frames × those pixels, where the background's colours take their place. That
    must happen along the outline, and show the same each time, unlike whatever passes in front of
    scenery. And scenery is also seen with no foreground beside it. Where those two tests leave no
    doubt, a quarter of the movement suffices, as for a leg that steps aside only once. Half
    suffices for a region with more foreground on it than around it, since nothing passes by there.
    """
    if not alike.any():
        return alike.copy()
    foreground, activity = plate.foreground, plate.activity
    values, (recedes, repeats) = plate.even[:, alike], np.zeros((2, *alike.shape))
    apart = distance(values, median_where(values, bare[..., None]))
    recedes[alike] = bare.sum(axis=0)
    repeats[alike] = (bare & (apart < np.median(plate.tolerance) / 2)).sum(axis=0)
    moves = grown(likely & (recedes >= max(2, PLATE.min_support * len(bare))), 1)
    moves = moves * cv2.dilate(activity, SQUARE)
    labels, outline = components(alike), alike & grown(~filled(alike), 1)
    sizes, remnant = np.bincount(labels.ravel()), np.zeros_like(alike)
    lengths = np.maximum(np.bincount(labels[outline], minlength=len(sizes)), 1)
    moving = np.bincount(labels[outline], moves[outline], len(sizes)) / lengths
    needed = PLATE.moving_outline + PLATE.outline_error / np.sqrt(np.maximum(sizes, 1))
    for label in np.flatnonzero((4 * moving > needed) & (sizes >= PLATE.min_remnant)):
        region = labels == label
        shown = np.square(1 - plate.differs[:, region].mean(axis=1)) + 1e-9
        adjoined = foreground[:, grown(region, 1) & ~region].mean(axis=1) > 0.05
        attached = np.average(adjoined, weights=shown)
        repeated = repeats[region].sum() / max(recedes[region].sum(), 1)
        near = grown(region, 2)
        alone = activity[near].sum() > activity[grown(near, PLATE.surroundings) & ~near].sum()
        plausible = min(moving[label] * (1 + alone), attached / 2) > needed[label]
        plausible &= repeated > PLATE.repeated_share
        remnant |= region & (plausible or attached * repeated > PLATE.certain_share)
    return remnant
