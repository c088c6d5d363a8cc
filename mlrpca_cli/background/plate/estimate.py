"""Estimate the clean plate from a sample of a clip's frames.

1. Blank frames are set aside, and the others brought to the same gain.
2. `montage` composites the plate with an MRF, `outlines` and `visitors` clear it of objects that
stood still, and `region_growing` repairs it behind a crowd.
3. A first solve learns what varies with the illumination, such as a lamp or a building's shadow.

Where leaves hide most of the picture most of the time, `occluder` finds the plate instead.
"""

from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.plate.bands import Bands, find_bands
from mlrpca_cli.background.plate.blanks import BlankDetector
from mlrpca_cli.background.plate.illumination import (
    IlluminationMeter,
    compensated,
    factors,
    imputed,
)
from mlrpca_cli.background.plate.montage import black_of, montage, per_cent, sightings
from mlrpca_cli.background.plate.occluder import Occluder, find_occluder
from mlrpca_cli.background.plate.outlines import cleared, or_median
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.region_growing import regrown
from mlrpca_cli.background.plate.response import Response, learn_response
from mlrpca_cli.background.plate.traces import Traces, find_traces
from mlrpca_cli.background.plate.visitors import without_visitors
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import (
    DISTINCT,
    brightness,
    by_pixel,
    cell_means,
    distance,
    local_range,
    median,
    median_where,
)
from mlrpca_cli.imaging.pictures import SQUARE, Box, resized, thumbnail
from mlrpca_cli.imaging.tone import Contrast
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.rpca.solve import Solution
from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.runtime.workers import Workers, spans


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
    bands: Bands | None = None
    traces: Traces | None = None

    @property
    def occluded(self) -> bool:
        """Whether a persistent occluder, such as leaves, hides it most of the time."""
        return isinstance(self.meter, Occluder)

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

    @property
    def replaced(self) -> np.ndarray:
        """Flags of the regions of the `patches`."""
        none = np.zeros(self.tolerance.shape, bool)
        return np.any([none, *(patch.region for patch in self.patches)], axis=0)

    @property
    def inpainted(self) -> np.ndarray:
        """For each pixel of the thumbnail, the share of it that is inpainted."""
        if not self.patches:
            return np.zeros_like(self.tolerance)
        flags = np.zeros(self.sample.shape[:2], np.uint8)
        for patch in self.patches:
            flags[patch.box][patch.inpainted] = 255
        return resized(flags, self.tolerance.shape) / np.float32(255)

    def usual_tolerance(self, picture: np.ndarray) -> np.ndarray:
        """The tolerance of another thumbnail of the scene: its own edges', and the usual noise."""
        noise = np.median(self.tolerance - PLATE.edge_tolerance * local_range(self.picture))
        return noise + PLATE.edge_tolerance * local_range(picture)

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
            else IlluminationMeter(picture, self.even),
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


def estimate_plate(
    sample: Window, settings: SolverSettings, workers: Workers, settling: int = 0
) -> Plate:
    """Estimate the empty scene at thumbnail size, with its noise and its response to illumination.

    Parameters
    ----------
    sample : Window
        All the frames that the plate is to serve, or a sample spread over them. Up to
        `PLATE.sample_frames` are used.
    settings : SolverSettings
        The iteration limit, time limit and seed for the first solve.
    workers : Workers
        The threads to compute on.
    settling : int, default 0
        Input frames. An object that is seen to stay for fewer is kept out of the plate.

    Returns
    -------
    Plate
        Its picture is height × width × channels and its tolerance height × width, both in standard
        levels.

    References
    ----------
    Agarwala et al., Interactive Digital Photomontage.
    """
    frames = sample.unmixed(PLATE.sample_frames)
    thumbnails, seen, contrast = _thumbnails(sample, frames, workers)
    blanks = BlankDetector.among(thumbnails)
    shown = np.flatnonzero(~blanks.include(thumbnails))
    thumbnails, seen, frames = thumbnails[shown], seen[shown], [frames[k] for k in shown]
    # Inpainted holes would pass for landmarks.
    if seen.all() and (occluder := find_occluder(thumbnails)):
        fields = occluder.light(thumbnails).fields
        even = compensated(thumbnails, fields)
        apart = distance(even, occluder.picture)
        tolerance = (
            DISTINCT
            + np.median(apart[occluder.shown])
            + PLATE.edge_tolerance * local_range(occluder.picture)
        )
        return Plate(
            picture=occluder.picture,
            tolerance=tolerance,
            unconfirmed=float(np.mean(occluder.shown.sum(axis=0) < 2)),
            contrast=contrast,
            blanks=blanks,
            meter=occluder,
            response=Response.none(occluder.picture, fields),
            first=None,  # it would fit the leaves
            sample=sample,
            frames=frames,
            fields=fields,
            weights=occluder.weights,
            even=even,
            strict=tolerance,
            differs=~occluder.shown,
            missing=np.zeros_like(tolerance),
        )

    def evenly_lit(
        plate: np.ndarray, locally: bool
    ) -> tuple[np.ndarray, np.ndarray, IlluminationMeter]:
        meter = IlluminationMeter(plate, thumbnails)
        measure = meter.light if locally else meter.gains
        even = np.empty_like(thumbnails)

        def relight(some: slice) -> np.ndarray:
            fields = measure(thumbnails[some]).fields
            even[some] = compensated(thumbnails[some], fields)
            return fields

        return even, np.vstack(workers.map(relight, spans(len(thumbnails), 16))), meter

    if bands := None if sample.registered else find_bands(thumbnails):
        thumbnails = bands.removed(thumbnails, bands.known)
    even = evenly_lit(median(thumbnails), locally=False)[0]
    seen_cells = cell_means(brightness(seen.astype(np.float32))) > 0.5
    black = black_of(even)
    chosen = montage(per_cent(even, black), seen_cells, workers)
    picture, (members, scatter, unconfirmed) = chosen.mean_of(even), chosen
    if not seen.all():  # they were inpainted from the median, which may hold ghosts
        thumbnails = _imputed(thumbnails, seen, picture, workers)
    limit = _limit(distance(even, picture), members)
    even, usual = evenly_lit(picture, locally=True)[0], float(np.median(limit))
    picture = cleared(picture, even, limit)
    if not sample.registered:  # where missing entries are filled from the plate itself
        picture = or_median(picture, even, limit)
    if settling:
        picture = without_visitors(picture, even, limit, np.take(sample.numbers, frames), settling)
    picture, seldom_seen = regrown(picture, even, usual)

    even, fields, meter = evenly_lit(picture, locally=True)
    members = sightings(per_cent(even, black), per_cent(picture, black), scatter, seen_cells)
    apart = distance(even, picture)
    tolerance = np.where(seldom_seen, usual, _limit(apart, members))
    tolerance += PLATE.edge_tolerance * local_range(picture)
    times = np.array(frames) / sample.length
    response, drift, first = learn_response(
        even, fields, times, picture, tolerance, settings, workers
    )
    tolerance = np.maximum(tolerance, DISTINCT + PLATE.noise_multiple * drift)
    ages = np.take(sample.numbers, frames) / (settling or np.inf)
    if traces := None if sample.registered else find_traces(even, fields, times, response, ages):
        picture, response, apart = traces.cleared(picture, response, even)
    expected = np.tensordot(response.terms(fields, times), response.pictures, 1)
    strict = np.minimum(
        tolerance, PLATE.max_tolerance * usual + PLATE.edge_tolerance * local_range(picture)
    )
    nearness = np.array([tolerance / (tolerance + cv2.dilate(one, SQUARE)) for one in apart])
    return Plate(
        picture=picture,
        tolerance=tolerance,
        unconfirmed=unconfirmed,
        contrast=contrast,
        blanks=blanks,
        meter=meter,
        response=response,
        first=first,
        sample=sample,
        frames=frames,
        fields=fields,
        weights=nearness**8,
        even=even,
        strict=strict,
        differs=np.minimum(apart, distance(even, expected)) > strict,
        missing=1 - seen.any(axis=3).mean(axis=0),
        bands=bands,
        traces=traces,
    )


def _thumbnails(
    sample: Window, frames: list[int], workers: Workers
) -> tuple[np.ndarray, np.ndarray, Contrast]:
    """Inpainted thumbnails in standard levels, their observed flags, and their original
    contrast."""
    small, flags = zip(*workers.map(sample.thumbnail, frames), strict=True)
    thumbnails = np.array(small, np.float32)
    seen = np.ones((*thumbnails.shape[:3], 1), bool) if flags[0] is None else np.array(flags)
    if not seen.all():
        thumbnails = _imputed(thumbnails, seen, median_where(thumbnails, seen), workers)
    contrast = Contrast.of(thumbnails, sample.scales.shown)
    return contrast.standard(thumbnails), seen, contrast


def _imputed(
    thumbnails: np.ndarray, seen: np.ndarray, plate: np.ndarray, workers: Workers
) -> np.ndarray:
    return np.array(workers.map(lambda k: imputed(thumbnails[k], seen[k], plate), range(len(seen))))


def _limit(apart: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each pixel's noise threshold, from its median residual in the frames that show the plate."""
    noise = cv2.blur(median_where(apart, by_pixel(members)), (3, 3))
    return DISTINCT + PLATE.noise_multiple * noise
