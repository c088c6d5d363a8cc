"""The clean plate: the empty scene at thumbnail size, with any full-size patches."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.plate.bands import Bands
from mlrpca_cli.background.plate.blanks import BlankDetector
from mlrpca_cli.background.plate.illumination import (
    IlluminationMeter,
    factors,
    imputed,
)
from mlrpca_cli.background.plate.occluder import Occluder
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.response import Response
from mlrpca_cli.background.plate.traces import Traces
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import (
    cell_means,
    distance,
    inpaint,
    local_range,
)
from mlrpca_cli.imaging.pictures import SQUARE, Box, each, resized, thumbnail
from mlrpca_cli.imaging.tone import Contrast
from mlrpca_cli.rpca.solve import Solution
from mlrpca_cli.runtime.jit import kernel


class Patch(NamedTuple):
    """A full-size picture of the background in a region where the frames are not to be trusted."""

    region: np.ndarray
    """Flags at thumbnail size."""
    box: Box
    """Pixels of a frame that hold the region."""
    picture: np.ndarray
    """The background in `box`, in the units of D and under the plate's illumination."""
    inpainted: np.ndarray
    """Flags of the pixels in `box` that no frame shows."""


@dataclass(frozen=True)
class Plate:
    """The empty scene at thumbnail size, and the models needed to compare a frame with it."""

    picture: np.ndarray
    """Height × width × channels, in standard levels."""
    tolerance: np.ndarray
    """Height × width: how many standard levels the background may lie from `picture`."""
    unconfirmed: float
    """The share of the plate that no second frame confirms."""
    contrast: Contrast
    blanks: BlankDetector
    meter: IlluminationMeter | Occluder
    response: Response
    first: Solution | None
    """The first solve, on thumbnails; None behind a persistent occluder."""
    sample: Window
    frames: list[int]
    """The indices in `sample` of the frames that the plate was made from."""
    fields: np.ndarray
    """For each of these frames, its illumination, as in `Illumination.fields`."""
    weights: np.ndarray
    """Frames × height × width: each pixel's weight in the average that gives `full_size`."""
    even: np.ndarray
    """The frames' thumbnails, in standard levels and under the plate's illumination."""
    strict: np.ndarray
    """The tolerance, capped near the usual one, since a subject that lingers raises it."""
    differs: np.ndarray
    """Frames × height × width: flags of where the thumbnails lie beyond that."""
    _: KW_ONLY
    patches: tuple[Patch, ...] = ()
    missing: np.ndarray
    """Height × width: the share of the frames in which a pixel is a missing entry."""
    shade: np.ndarray | None = None
    """Frames × height × width × 1: the factors of subjects' shadows, which `even` is rid of too."""
    bands: Bands | None = None
    traces: Traces | None = None

    @property
    def occluded(self) -> bool:
        """Whether a persistent occluder, such as leaves, hides it most of the time."""
        return isinstance(self.meter, Occluder)

    @cached_property
    def foreground(self) -> np.ndarray:
        """`differs`, without specks."""

        def near_majority(flags: np.ndarray) -> np.ndarray:
            return cv2.dilate(cv2.medianBlur(flags, 3), SQUARE)

        return self.differs & each(near_majority, self.differs.view(np.uint8)).view(bool)

    @cached_property
    def activity(self) -> np.ndarray:
        """Height × width: the share of the frames in which a pixel is `foreground`."""
        return self.foreground.sum(axis=0, dtype=np.int16) / np.float32(len(self.frames))

    def thumbnails(self, window: Window, frames: range) -> tuple[np.ndarray, np.ndarray | None]:
        """The frames' inpainted thumbnails in standard levels, and any observed flags."""
        small, flags = zip(*map(window.thumbnail, frames), strict=True)
        thumbnails = self.contrast.standard(np.array(small))
        if flags[0] is None:
            return thumbnails, None
        whole = [
            imputed(thumbnail, seen, self.picture)
            for thumbnail, seen in zip(thumbnails, flags, strict=True)
        ]
        return np.array(whole), np.array(flags)

    def grid(self) -> list[np.ndarray]:
        """The thumbnail's row for each row of a frame, and its column for each column."""
        sides = zip(self.sample.shape, self.tolerance.shape, strict=False)
        return [(2 * np.arange(whole) + 1) * small // (2 * whole) for whole, small in sides]

    def boxes(self, region: np.ndarray) -> tuple[Box, Box]:
        """The box around a region of the thumbnail, and the same box in a frame."""
        left, top, width, height = cv2.boundingRect(region.view(np.uint8))
        ends = (top, top + height), (left, left + width)
        down, across = (slice(*at.tolist()) for at in map(np.searchsorted, self.grid(), ends))
        return (slice(*ends[0]), slice(*ends[1])), (down, across)

    def flags_of(self, boxes: Sequence[Box]) -> np.ndarray:
        """Flags of the thumbnail's pixels that some boxes of a frame touch."""
        flags, (down, across) = np.zeros(self.tolerance.shape, bool), self.grid()
        for rows, columns in boxes:
            flags[np.ix_(np.unique(down[rows]), np.unique(across[columns]))] = True
        return flags

    @property
    def replaced(self) -> np.ndarray:
        """Flags of the regions of the `patches`."""
        none = np.zeros(self.tolerance.shape, bool)
        return np.any([none, *(patch.region for patch in self.patches)], axis=0)

    @property
    def holes(self) -> np.ndarray:
        """Flags of a frame's pixels that the `patches` have inpainted."""
        flags = np.zeros(self.sample.shape[:2], bool)
        for patch in self.patches:
            flags[patch.box] |= patch.inpainted
        return flags

    @property
    def inpainted(self) -> np.ndarray:
        """For each pixel of the thumbnail, the share of it that is inpainted."""
        if not self.patches:
            return np.zeros_like(self.tolerance)
        return resized(self.holes * np.uint8(255), self.tolerance.shape) / np.float32(255)

    def gains(self, region: np.ndarray) -> np.ndarray:
        """Each frame's illumination and shade, as a thumbnail of factors. The illumination is
        interpolated over a region, in which it was measured against a subject."""
        outside = cell_means(region[None].astype(np.float32))[0] == 0
        fields = inpaint(np.moveaxis(self.fields, 3, 1), outside | ~outside.any())
        gains = factors(np.moveaxis(fields, 1, 3))
        return gains if self.shade is None else gains * self.shade

    def usual_tolerance(self, picture: np.ndarray) -> np.ndarray:
        """The tolerance of another thumbnail of the scene: its own edges', and the usual noise."""
        noise = np.median(self.tolerance - PLATE.edge_tolerance * local_range(self.picture))
        return noise + PLATE.edge_tolerance * local_range(picture)

    def changes_in(self, other: "Plate") -> np.ndarray:
        """Flags of where another plate of the scene lies beyond this one's `strict` tolerance."""
        return distance(other.picture, self.picture) > self.strict

    def with_patch(self, patch: Patch) -> Self:
        """This plate with one more patch. There it has no response to illumination of its own, and
        no more than the usual noise."""
        region, shown = patch.region, self.sample.scales.shown
        whole = self.sample.levels(self.frames[0])[0].astype(np.float32)
        whole[patch.box] = shown.levels(patch.picture)
        picture = np.where(
            region[..., None], self.contrast.standard(thumbnail(whole)), self.picture
        )
        picture = np.maximum(picture, 0)
        usual = self.usual_tolerance(picture)
        tolerance = np.where(region, usual, self.tolerance)
        pictures = self.response.pictures * ~region[..., None]
        pictures[0, region] = picture[region]
        return replace(
            self,
            picture=picture,
            tolerance=tolerance,
            meter=self.meter._replace(picture=picture)
            if isinstance(self.meter, Occluder)
            else IlluminationMeter(picture, self.even, self.shade),
            response=self.response._replace(pictures=pictures),
            strict=np.where(region, usual, self.strict),
            differs=np.where(region, distance(self.even, picture) > tolerance, self.differs),
            patches=(*self.patches, patch),
        )

    def full_size(self, rows: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """The full-size plate at some `rows` of D, in its units. `entries` are the rows' indices in
        a flattened thumbnail."""
        values, pixels = np.empty(len(rows)), entries // self.sample.shape[2]
        own = ~self.replaced.ravel()[pixels]
        values[own] = self._mean(rows[own], entries[own])
        for region, (down, across), picture, _ in self.patches:
            inside = region.ravel()[pixels]
            y, x, channel = np.unravel_index(rows[inside], self.sample.shape)
            values[inside] = picture[y - down.start, x - across.start, channel]
        return values

    def _mean(self, rows: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """The illumination-compensated weighted mean of the sample."""
        total, light = np.zeros((2, len(rows)))
        for k, (j, weights) in enumerate(zip(self.frames, self.weights, strict=True)):
            values, observed = self.sample.matrix.entries(slice(j, j + 1))
            gains = factors(self.fields[k : k + 1])[0]
            if self.bands:
                gains = gains * (1 + self.bands.shares(self.picture, self.bands.known[[k]])[0])
            shares = np.broadcast_to(weights[..., None], gains.shape).ravel()
            seen = np.ones(0, bool) if observed is None else observed[0]
            _add(
                np.ascontiguousarray(values[0]),
                seen,
                rows,
                entries,
                shares,
                gains.ravel(),
                total,
                light,
            )
        return total / np.maximum(light, 1e-300)


@kernel
def _add(
    values: np.ndarray,
    seen: np.ndarray,
    rows: np.ndarray,
    entries: np.ndarray,
    weights: np.ndarray,
    gains: np.ndarray,
    total: np.ndarray,
    light: np.ndarray,
) -> None:
    """Add one frame to the weighted sums of some rows' values and of their illumination. An empty
    `seen` means that all are observed."""
    for i, row in enumerate(rows):
        if not len(seen) or seen[row]:
            weight = np.float64(weights[entries[i]])
            total[i] += weight * values[row]
            light[i] += weight * gains[entries[i]]
