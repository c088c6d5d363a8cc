"""Correct a plate by a reference picture of the empty scene (--model).

The footage is the better guide to the scene's present appearance. The reference is used only where
the two differ as an object would, since there the footage never showed the background.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlrpca_cli.background.plate.coarse_mask import standing_out
from mlrpca_cli.background.plate.drift import Drift
from mlrpca_cli.background.plate.estimate import Plate
from mlrpca_cli.background.plate.illumination import IlluminationMeter, factors
from mlrpca_cli.background.plate.occluder import Occluder
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import LIFT, distance
from mlrpca_cli.imaging.pictures import evenly_spaced, thumbnail
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.scene.views import Relation, Signature


@dataclass(frozen=True)
class KnownPlate(Plate):
    """A plate in which a reference picture replaces the regions that the footage never showed."""

    scene: np.ndarray
    """The full-size reference, flattened and in the units of D."""
    relighting: np.ndarray
    """For each entry of a flattened thumbnail, the factor that brings the reference to the plate's
    illumination; NaN where the plate is the footage's own."""

    @property
    def hidden(self) -> float:
        """The share of the plate that is taken from the reference."""
        return float(np.mean(~np.isnan(self.relighting)))

    def full_size(self, rows: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """As `Plate.full_size`, but from the relit reference where that replaces the plate."""
        known = self.scene[rows] * self.relighting[entries]
        return np.where(np.isnan(known), super().full_size(rows, entries), known)


def corrected(plate: Plate, scene: np.ndarray) -> KnownPlate:
    """Replace the plate by the relit reference `scene` where they differ beyond illumination and
    drift. `scene` has the frames' shape, and arbitrary units."""
    sample, contrast = plate.sample, plate.contrast
    own = plate.picture * np.float32(contrast.level) + np.float32(contrast.zero)
    black, white = sample.scales.shown
    small = thumbnail(scene.astype(np.float32))
    gain = np.median((black + own * (white - black) / 255) / np.where(small, small, np.inf)) or 1
    scene = scene * np.float32(gain)
    known = contrast.standard(thumbnail(sample.scales.shown.levels(scene)))
    some = sample.some(np.array(plate.frames)[evenly_spaced(len(plate.frames), 16)])
    frames = plate.thumbnails(some, range(some.length))[0]
    light = factors(IlluminationMeter(known, frames).light(plate.picture[None]).fields)[0]
    relit = np.maximum((known + LIFT) * light - LIFT, 0)
    drift, near = Drift(relit), distance(plate.picture, relit) < 2 * plate.tolerance
    shift = drift.shifts((plate.picture - relit)[None], near[None]) @ drift.gradients
    apart = distance(plate.picture, relit + shift.reshape(relit.shape).astype(np.float32))
    hidden = standing_out(apart[None], plate.tolerance)[0]
    picture = np.where(hidden[..., None], relit, plate.picture)
    pictures = plate.response.pictures * ~hidden[..., None]
    pictures[0, hidden] = relit[hidden]
    facts: dict[str, Any] = vars(plate) | {
        "picture": picture,
        "meter": plate.meter._replace(picture=picture)
        if isinstance(plate.meter, Occluder)
        else IlluminationMeter(picture, frames),
        "response": plate.response._replace(pictures=pictures),
    }
    relighting = np.where(hidden[..., None], (relit + 1) / (known + 1), np.nan)
    return KnownPlate(**facts, scene=scene.ravel(), relighting=relighting.ravel())


def scene_of(window: Window, scenes: Sequence[np.ndarray], frames: int = 5) -> np.ndarray | None:
    """The reference that best matches the view of a few evenly spaced frames; None if no reference
    matches any."""
    seen = [Signature.of(*window.levels(j)) for j in evenly_spaced(window.length, frames)]

    def votes(scene: np.ndarray) -> int:
        own = Signature.of(Tone.for_range(scene.min(), scene.max(), scene.dtype).levels(scene))
        relations = [own.relation(frame) for frame in seen]
        return sum(one.agrees + (one is Relation.SAME) for one in relations)

    counts = list(map(votes, scenes))
    return scenes[int(np.argmax(counts))] if any(counts) else None
