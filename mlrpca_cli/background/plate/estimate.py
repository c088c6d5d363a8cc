"""Estimate the clean plate from a sample of a clip's frames.

1. Blank frames are set aside, and the others brought to the same gain.
2. `montage` composites the plate with an MRF, `outlines` and `visitors` clear it of objects that
stood still, and `region_growing` repairs it behind a crowd.
3. A first solve learns what varies with the illumination, such as a lamp or a building's shadow.

Where leaves hide most of the picture most of the time, `occluder` finds the plate instead.
"""

import cv2
import numpy as np

from mlrpca_cli.background.plate.bands import find_bands
from mlrpca_cli.background.plate.blanks import BlankDetector
from mlrpca_cli.background.plate.illumination import (
    IlluminationMeter,
    compensated,
    imputed,
)
from mlrpca_cli.background.plate.montage import black_of, montage, per_cent, sightings
from mlrpca_cli.background.plate.occluder import Occluder, find_occluder
from mlrpca_cli.background.plate.outlines import cleared, or_median
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.background.plate.region_growing import regrown
from mlrpca_cli.background.plate.response import Response, learn_response
from mlrpca_cli.background.plate.traces import find_traces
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
from mlrpca_cli.imaging.pictures import SQUARE
from mlrpca_cli.imaging.tone import Contrast
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.runtime.workers import Workers, spans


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
        return _behind_occluder(occluder, thumbnails, contrast, blanks, sample, frames)
    if bands := None if sample.registered else find_bands(thumbnails):
        thumbnails = bands.removed(thumbnails, bands.known)
    even = _evenly_lit(thumbnails, median(thumbnails), workers, locally=False)[0]
    seen_cells = cell_means(brightness(seen.astype(np.float32))) > 0.5
    black = black_of(even)
    chosen = montage(per_cent(even, black), seen_cells, workers)
    picture, (members, scatter, unconfirmed) = chosen.mean_of(even), chosen
    if not seen.all():  # they were inpainted from the median, which may hold ghosts
        thumbnails = _imputed(thumbnails, seen, picture, workers)
    limit = noise_limit(distance(even, picture), members)
    usual = float(np.median(limit))
    even = _evenly_lit(thumbnails, picture, workers, locally=True)[0]
    picture = cleared(picture, even, limit)
    if not sample.registered:  # where missing entries are filled from the plate itself
        picture = or_median(picture, even, limit)
    if settling:
        picture = without_visitors(picture, even, limit, np.take(sample.numbers, frames), settling)
    picture, seldom_seen = regrown(picture, even, usual)

    even, fields, meter = _evenly_lit(thumbnails, picture, workers, locally=True)
    members = sightings(per_cent(even, black), per_cent(picture, black), scatter, seen_cells)
    apart = distance(even, picture)
    tolerance = np.where(seldom_seen, usual, noise_limit(apart, members))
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
    strict = strict_tolerance(tolerance, usual, picture)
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
        weights=nearness(apart, tolerance),
        even=even,
        strict=strict,
        differs=np.minimum(apart, distance(even, expected)) > strict,
        missing=1 - seen.any(axis=3).mean(axis=0),
        bands=bands,
        traces=traces,
    )


def _behind_occluder(
    occluder: Occluder,
    thumbnails: np.ndarray,
    contrast: Contrast,
    blanks: BlankDetector,
    sample: Window,
    frames: list[int],
) -> Plate:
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


def _evenly_lit(
    thumbnails: np.ndarray, plate: np.ndarray, workers: Workers, locally: bool
) -> tuple[np.ndarray, np.ndarray, IlluminationMeter]:
    """The thumbnails under a plate's illumination, their own fields, and the meter of those."""
    meter = IlluminationMeter(plate, thumbnails)
    measure = meter.light if locally else meter.gains
    even = np.empty_like(thumbnails)

    def relight(some: slice) -> np.ndarray:
        fields = measure(thumbnails[some]).fields
        even[some] = compensated(thumbnails[some], fields)
        return fields

    return even, np.vstack(workers.map(relight, spans(len(thumbnails), 16))), meter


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


def noise_limit(apart: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each pixel's noise threshold, from its median residual in the frames that show the plate."""
    noise = cv2.blur(median_where(apart, by_pixel(members)), (3, 3))
    return DISTINCT + PLATE.noise_multiple * noise


def strict_tolerance(tolerance: np.ndarray, usual: float, picture: np.ndarray) -> np.ndarray:
    """`Plate.strict`, given the `usual` noise threshold in levels."""
    edges = PLATE.edge_tolerance * local_range(picture)
    return np.minimum(tolerance, PLATE.max_tolerance * usual + edges)


def nearness(apart: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """`Plate.weights`, from the frames' distances from the plate."""
    return np.array([tolerance / (tolerance + cv2.dilate(one, SQUARE)) for one in apart]) ** 8
