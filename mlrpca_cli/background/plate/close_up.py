"""Estimate the plate again around a small subject, at that subject's scale.

In a thumbnail, someone at a middle distance is a few pixels wide. All of those lie on the outline,
so they have no colour of their own, and a step stays within the tolerance. A crop shows the subject
as large as a close one is in the whole frame, and the same steps then remove it.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.plate.averaging import even_crops, shape_of
from mlrpca_cli.background.plate.estimate import nearness, noise_limit, strict_tolerance
from mlrpca_cli.background.plate.illumination import compensated
from mlrpca_cli.background.plate.montage import black_of, montage, per_cent
from mlrpca_cli.background.plate.outlines import cleared, or_median, weaker_outline
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Patch, Plate
from mlrpca_cli.background.plate.region_growing import regrown
from mlrpca_cli.background.plate.remnants import wavers
from mlrpca_cli.background.plate.response import Response
from mlrpca_cli.imaging.cells import CELL, DISTINCT, cell_means, distance, local_range, median
from mlrpca_cli.imaging.morphology import enclosed, filled, grown, largest, touching
from mlrpca_cli.imaging.pictures import Box, evenly_spaced, resized, thumbnail_size
from mlrpca_cli.rpca.matrix import Allocate
from mlrpca_cli.runtime.workers import Workers


def small_spots(plate: Plate) -> list[np.ndarray]:
    """Flags of each spot of the thumbnail that keeps changing amid still surroundings, and that a
    crop would magnify. A branch or a ripple has neighbours that change too, a bush only `wavers`,
    a digit mostly holds still, and what the frame's side cuts off may be a part of anything."""
    change = median(distance(plate.even, plate.picture), share=1 - PLATE.lingering_share)
    lingers = change > plate.strict
    spots = enclosed(grown(filled(lingers, PLATE.surroundings // 2), 2), 1)

    def isolated(spot: np.ndarray) -> bool:
        own, around = change[spot], change[grown(spot, PLATE.surroundings) & ~spot]
        limit = PLATE.max_surrounding_change * np.sort(own)[-PLATE.min_spot]
        return bool(np.quantile(around, 0.95) < limit)

    def moves(spot: np.ndarray) -> bool:
        values, lag = plate.even[:, spot & lingers], max(2 * len(plate.even) // PLATE.intervals, 1)
        steps = distance(values[lag:], values[:-lag]).max(axis=1)
        return not wavers(values) and bool(np.median(steps) > DISTINCT)

    found = largest(spots, lingers, PLATE.min_spot, PLATE.max_subjects)
    small = (spot for spot in found if _zoom(plate, spot) >= PLATE.min_zoom)
    return [spot for spot in small if isolated(spot) and moves(spot)]


class CloseUp(NamedTuple):
    """The plate of a crop around a spot, under the illumination of the whole frame's."""

    plate: Plate
    spot: np.ndarray
    """Flags in the whole frame's thumbnail."""

    @classmethod
    def of(cls, whole: Plate, spot: np.ndarray, allocate: Allocate, workers: Workers) -> Self:
        """Composite the crop as `estimate_plate` does a frame whose illumination is known."""
        some = evenly_spaced(len(whole.frames), PLATE.sample_frames // 2)
        small, box = _boxes(whole, spot)
        size, gains = thumbnail_size(*shape_of(box)), whole.gains(spot)[some][:, *small]
        chosen = replace(whole, frames=[whole.frames[k] for k in some])
        cells = size[0] // CELL, size[1] // CELL
        fields = np.log([resized(one, cells, cv2.INTER_LINEAR) for one in gains])
        crops, missing = even_crops(chosen, box, size, np.ones_like(gains), workers)
        even, seen = compensated(crops, fields), cell_means(missing.astype(np.float32)) < 0.5
        composite = montage(per_cent(even, black_of(even)), seen, workers)
        picture = composite.mean_of(even)
        limit = noise_limit(distance(even, picture), composite.members)
        usual = float(np.median(limit))
        picture = or_median(cleared(picture, even, limit), even, limit)
        picture, seldom_seen = regrown(picture, even, usual)
        tolerance = np.where(seldom_seen, usual, limit)
        tolerance += PLATE.edge_tolerance * local_range(picture)
        apart, strict = distance(even, picture), strict_tolerance(tolerance, usual, picture)
        plate = replace(
            whole,
            picture=picture,
            tolerance=tolerance,
            response=Response.none(picture, fields),
            sample=whole.sample.cropped(chosen.frames, box, allocate),
            frames=list(range(len(some))),
            fields=fields,
            weights=nearness(apart, tolerance),
            even=even,
            strict=strict,
            differs=apart > strict,
            patches=(),
            missing=missing.mean(axis=0),
            shade=None,
            bands=None,
            traces=None,
        )
        return cls(plate, spot)

    def pasted_into(self, whole: Plate) -> Plate:
        """The whole frame's plate, with this one pasted over the spot: around its patches, and
        wherever else it differs and leaves a weaker outline."""
        (small, box), own = _boxes(whole, self.spot), self.plate
        picture, (inside, patched) = whole.picture.copy(), np.zeros((2, *self.spot.shape), bool)
        picture[small], inside[small] = resized(own.picture, shape_of(small)), True
        patched[small] = resized(own.replaced.astype(np.float32), shape_of(small)) > 0
        differs = touching(patched | (distance(picture, whole.picture) > whole.strict), self.spot)
        better = touching(differs, patched) | weaker_outline(picture, whole.picture, differs)
        if not better.any():
            return whole
        return whole.with_patch(Patch(grown(better, 2) & inside, box, _full_size(own), own.holes))


def _boxes(plate: Plate, spot: np.ndarray) -> tuple[Box, Box]:
    """`Plate.boxes` of a spot and its surroundings."""
    return plate.boxes(grown(spot, int(PLATE.close_up_margin * math.sqrt(spot.sum()))))


def _zoom(plate: Plate, spot: np.ndarray) -> float:
    """The factor by which a close-up would magnify a spot."""
    small, box = _boxes(plate, spot)
    return thumbnail_size(*shape_of(box))[0] / shape_of(small)[0]


def _full_size(plate: Plate) -> np.ndarray:
    """All of a plate, as height × width × channels in the units of D."""
    entries = np.arange(plate.picture.size).reshape(plate.picture.shape)[np.ix_(*plate.grid())]
    values = plate.full_size(np.arange(entries.size), entries.ravel())
    return values.reshape(entries.shape).astype(np.float32)
