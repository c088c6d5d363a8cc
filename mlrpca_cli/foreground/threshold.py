"""The threshold detector, which settles the clear cases. Each step takes a stack of frames.

1. Hysteresis thresholding: changed pixels form regions, which are kept if they hold strong changes.
2. Shadows are removed from each region, unless it is nothing but shadow.
3. Gaps are closed, blurred halos are trimmed, and holes are filled.
4. A region without an outline of its own is left to the network, as a weak candidate.
"""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.foreground import regions
from mlrpca_cli.foreground.evidence import ONE, Evidence, Tolerances, evidence
from mlrpca_cli.foreground.outline import edges_of
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.foreground.regions import frames_of
from mlrpca_cli.foreground.texture import roughness
from mlrpca_cli.imaging.filters import RADIUS
from mlrpca_cli.imaging.runs import Runs, run_at
from mlrpca_cli.runtime.jit import kernel, lesser, unsigned

_f = np.float32


class Thresholded(NamedTuple):
    """The threshold detector's result, as run-length encoded sets of pixels."""

    mask: Runs
    shade: Runs
    """The pixels that were removed as shadow."""
    candidates: Runs
    """Weak candidates: the pixels that stand out from the noise, however faintly."""
    diffuse: Runs
    """The regions removed for lack of an outline, which may be illumination or blur."""
    changed: Runs
    """All pixels over the low threshold."""


def threshold_detector(
    frames: np.ndarray,
    backgrounds: np.ndarray,
    tolerances: Tolerances,
    shadows: str,
    seeds: int,
    outlines: bool,
) -> Thresholded:
    """Segment a stack of frames by hysteresis thresholding and shadow removal.

    Parameters
    ----------
    frames, backgrounds : ndarray, frames × height × width × channels
        Up to `MOST_FRAMES` frames and their L, in grey levels of 0 to 255.
    tolerances : Tolerances
        The per-pixel thresholds for the same area.
    shadows : {"auto", "drop", "keep"}
        Whether to remove shadows. "auto" keeps a region that no object could have cast.
    seeds : int
        The strong pixels that a region needs. With a fixed threshold, any that pass it count.
    outlines : bool
        Whether to remove the regions without an outline (step 4).

    Returns
    -------
    Thresholded
        The mask, the shadows, the weak candidates, the diffuse regions and all that has changed.
    """
    scores, scale = evidence(frames, backgrounds, tolerances), tolerances.scale
    sure = scores.scored.above(scores.change, FOREGROUND.isolated_score * ONE)
    changed = regions.elected(scores.change, scores.scored) | sure
    candidates = changed.above(scores.candidate, ONE)
    strong = candidates if tolerances.threshold else candidates.above(scores.size, ONE)
    mask = found = regions.seeded(changed, candidates if shadows == "drop" else strong, seeds)
    if not found:
        return Thresholded(found, found, candidates, found, changed)
    shade = Runs.none()
    if shadows != "keep":
        solid = _unshadowed(frames, backgrounds, tolerances, scores, found)
        solid |= (sure & found).above(scores.unlike_light, FOREGROUND.isolated_score * ONE)
        if shadows == "auto":
            solid |= _casterless(found, solid, frames_of(*frames.shape[:3]).edge)
        mask, shade = regions.seeded(solid, strong, seeds), found - solid
    joined = mask.closed(max(2, round(FOREGROUND.part_distance * scale)))
    between = (joined - mask).above(scores.size, 0.45 * ONE)
    between = (between & changed).above(scores.change, ONE)
    whole = regions.without_halo(mask | between, scores.size, scale)
    mask = regions.seeded(whole.closed(1), mask & candidates, seeds)
    mask = regions.without_holes(mask, scores.change)
    diffuse = _diffuse(mask, found, frames, backgrounds, tolerances) if outlines else Runs.none()
    return Thresholded(mask - diffuse, shade - mask, candidates, diffuse, changed)


def _diffuse(
    mask: Runs, found: Runs, frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances
) -> Runs:
    """The regions without an outline. The limit is stricter where most of `found` is illumination.

    Illumination and blur are never small, so a few fragments in a frame are not worth the network.
    """
    each, count, least = mask.regions(), len(frames), FOREGROUND.min_sharpness
    scraps = 3 * (FOREGROUND.part_distance * tolerances.scale) ** 2
    sharp = edges_of(each, frames, backgrounds, tolerances).sharpness
    diffuse, solid = each.only(sharp <= least), each.only(sharp > least)
    relit = (found - solid).areas(count) > np.maximum(solid.areas(count), 4 * scraps)
    soft = each.only(sharp <= 1.5 * FOREGROUND.min_sharpness)
    ghosts = each.only((sharp < least / 4) & (each.areas > FOREGROUND.min_seeds**3))
    return diffuse.within(diffuse.areas(count) > scraps) | soft.within(relit) | ghosts


def _unshadowed(
    frames: np.ndarray,
    backgrounds: np.ndarray,
    tolerances: Tolerances,
    scores: Evidence,
    found: Runs,
) -> Runs:
    """The pixels of `found` whose texture, brightness or colour illumination cannot explain."""
    (lift, level), radius = tolerances.units, min(max(1, round(tolerances.scale / 2)), RADIUS)
    around = found.grown(RADIUS + 1 + radius) & frames_of(*frames.shape[:3]).whole
    unit = FOREGROUND.shadow_roughness * FOREGROUND.min_change * level / ONE
    texture = roughness(frames, backgrounds, lift, radius, around, unit)
    plane = np.empty_like(scores.change)
    _combine(around.edges, texture, scores.unlike_light, scores.change, plane)
    return regions.elected(plane, found)


@kernel
def _combine(
    edges: np.ndarray, texture: np.ndarray, tone: np.ndarray, change: np.ndarray, score: np.ndarray
) -> None:
    """Add the texture and tone scores in quadrature, capped at the change score."""
    at = unsigned(0)
    for k in range(0, len(edges), 2):
        j, y, start, length = run_at(edges, k)
        for i in range(length):
            both = np.sqrt(_f(tone[j, y, start + i]) ** 2 + texture[at + i] ** 2)
            score[j, y, start + i] = np.int32(lesser(both, _f(change[j, y, start + i])) + _f(0.5))
        at += length


def _casterless(found: Runs, solid: Runs, edge: Runs) -> Runs:
    """The shadow-like regions with no object to cast them. Those on the frame's edge are excluded,
    since their object may be out of view."""
    # The outline of a shadow is as rough as an object's, so only the inside counts.
    each, inside = found.regions(), found.grown(-2)
    shadowy = each.counts(inside & solid) < (1 - FOREGROUND.casterless_shadow) * each.counts(inside)
    return each.only(shadowy & (each.counts(edge) == 0))
