"""Correct a plate by a reference picture of the empty scene (--model, --empty).

The reference is aligned with the footage and matched to its tones. It is then believed wherever the
plate differs from it as an object would, or something lingers. Elsewhere the footage is the better
guide to the scene's present appearance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.plate.coarse_mask import standing_out
from mlrpca_cli.background.plate.illumination import IlluminationMeter, factors
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Patch, Plate
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import LIFT, distance
from mlrpca_cli.imaging.morphology import grown
from mlrpca_cli.imaging.pictures import evenly_spaced, resized, thumbnail
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.scene.geometry import Warp, displacement
from mlrpca_cli.scene.matching import match
from mlrpca_cli.scene.views import Relation, Signature


class Reference(NamedTuple):
    """A picture of a view, in any units, resampled to the frames' geometry."""

    picture: np.ndarray
    covered: np.ndarray
    """Flags of the pixels that it reaches."""


def corrected(plate: Plate, reference: Reference) -> tuple[Plate, float]:
    """The plate with a patch from the reference, and the share of it that differed."""
    shown = plate.sample.scales.shown
    scene, clipped = _toned(reference.picture, plate)
    known = np.maximum(plate.contrast.standard(thumbnail(shown.levels(scene))), 0)
    meter = IlluminationMeter(known, plate.even[evenly_spaced(len(plate.even), 16)])
    light = factors(meter.light(plate.picture[None]).fields)[0]
    relit = np.maximum((known + LIFT) * light - LIFT, 0)
    # A clipped highlight says only that the scene is at least so bright.
    apart = distance(np.where(clipped, np.minimum(plate.picture, relit), plate.picture), relit)
    covered = resized(reference.covered.astype(np.float32), apart.shape) > 0.999
    differs = standing_out((apart * covered)[None], plate.usual_tolerance(relit))[0]
    lingers = plate.activity > PLATE.lingering_share
    faint = grown(differs | lingers, PLATE.surroundings // 2) & ~clipped.any(axis=2)
    region = (grown(differs | lingers, 1) | faint) & covered
    if not region.any():
        return plate, 0.0
    small, box = plate.boxes(region)
    gains = cv2.blur(relit + 1, (3, 3)) / cv2.blur(known + 1, (3, 3))
    gains = resized(gains.reshape(known.shape)[small], scene[box].shape[:2], cv2.INTER_LINEAR)
    patch = Patch(region, box, scene[box] * gains, np.zeros(gains.shape[:2], bool))
    return plate.with_patch(patch), float(differs.mean())


def _toned(scene: np.ndarray, plate: Plate) -> tuple[np.ndarray, np.ndarray]:
    """The scene in the units of D, and a thumbnail's flags of where it is clipped.

    Each channel's histogram is matched to the plate's, over the pixels in which the two agree. That
    undoes an exposure, a tone curve and a white balance alike.
    """
    shown, contrast = plate.sample.scales.shown, plate.contrast
    own = shown.black + (plate.picture * contrast.level + contrast.zero) * shown.step
    small, shares = thumbnail(scene), np.linspace(0.02, 0.98, 25)
    mapped = small * (np.median(own / np.where(small, small, np.inf), axis=(0, 1)))

    def curved(picture: np.ndarray, agree: np.ndarray) -> np.ndarray:
        planes = []
        for k, plane in enumerate(np.moveaxis(picture, 2, 0)):
            x, first = np.unique(np.quantile(small[agree, k], shares), return_index=True)
            y = np.quantile(own[agree, k], shares)[first]
            slope = np.ptp(y) / np.ptp(x) if len(x) > 1 else y[0] / (x[0] or 1)
            planes.append(np.interp(plane, x, y - slope * x) + slope * plane)
        return np.dstack(planes).astype(np.float32)

    for _ in range(3):
        apart = cv2.blur(distance(mapped.astype(np.float32), own), (3, 3))
        outliers = apart > 4 * np.median(apart)
        agree = ~outliers
        mapped = curved(small, agree)
    at_top = (scene >= 0.99 * scene.max(axis=(0, 1))).astype(np.float32)
    return curved(scene, agree), thumbnail(at_top) > 0.1


def reference_for(
    window: Window, scenes: Sequence[np.ndarray], frames: int = 5
) -> Reference | None:
    """Of some pictures, the one that best matches the view of a few evenly spaced frames, after a
    small shift if need be. None if none matches any."""
    seen = [Signature.of(*window.levels(j)) for j in evenly_spaced(window.length, frames)]

    def signature(scene: np.ndarray) -> Signature:
        return Signature.of(Tone.for_range(scene.min(), scene.max(), scene.dtype).levels(scene))

    def judged(scene: np.ndarray) -> tuple[int, Reference]:
        own, covered = signature(scene), np.ones(scene.shape[:2], np.uint8)
        size, scale = own.sketch.size, own.sketch.scale
        found = [m for j in evenly_spaced(len(seen), 5) if (m := match(seen[j].sketch, own.sketch))]
        found.sort(key=lambda one: displacement(one.motion, size))
        motion = found[(len(found) - 1) // 2].motion if found else np.eye(3)
        if PLATE.min_drift < displacement(motion, size) < PLATE.max_misalignment * np.hypot(*size):
            warp = Warp(np.linalg.inv(scale) @ motion @ scale)
            covered = warp.back(covered, scene.shape, cv2.INTER_NEAREST, beyond=0)
            scene = warp.back(scene, scene.shape, cv2.INTER_CUBIC).clip(scene.min(), scene.max())
            own = signature(scene)
        relations = [own.relation(frame) for frame in seen]
        votes = sum(one.agrees + (one is Relation.SAME) for one in relations)
        return votes, Reference(scene, covered.view(bool))

    votes, best = max((judged(x.astype(np.float32)) for x in scenes), key=lambda pair: pair[0])
    return best if votes else None
