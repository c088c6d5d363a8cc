"""The scene's response to illumination: the lamp itself, a highlight, the shadow of a house.

These have outlines, like objects, but follow the illumination of the whole scene frame for frame. A
first solve regresses each pixel on the illumination's modes and a linear trend. The fit replaces
the plate where it explains every appearance that lasts, which it does not for a parked car.
"""

from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import distance, median
from mlrpca_cli.imaging.pictures import dilated
from mlrpca_cli.rpca.columns import Columns
from mlrpca_cli.rpca.defaults import SAMPLE_ROWS
from mlrpca_cli.rpca.guide import Guide
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.rpca.solve import Solution, solve
from mlrpca_cli.runtime.workers import Workers


class Response(NamedTuple):
    """A per-pixel linear model of the plate, in time and in m modes of illumination."""

    centre: np.ndarray
    """The mean log illumination field, flattened."""
    probes: np.ndarray
    """Field entries × m. A field minus `centre`, times these, gives the modes' coefficients."""
    pictures: np.ndarray
    """2 + m thumbnails: the constant term, the trend in time, and the response to each mode."""

    @classmethod
    def none(cls, plate: np.ndarray, fields: np.ndarray) -> Self:
        """The constant model, which always gives `plate`. `fields` set only the shape."""
        centre = np.zeros(fields[0].size, np.float32)
        return cls(centre, np.zeros((len(centre), 0)), np.array([plate, np.zeros_like(plate)]))

    def terms(self, fields: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Frames × (2 + m): the coefficients of `pictures`, for fields and times from 0 to 1."""
        courses = (fields.reshape(len(fields), -1) - self.centre) @ self.probes
        return np.column_stack([np.ones_like(times), times, courses]).astype(np.float32)


def first_settings(settings: SolverSettings) -> SolverSettings:
    """The settings of the first solve. It uses the smallest subspace, whatever was asked, since a
    larger one would fit objects too. Under the usual λ, a lamp would be too small to enter L."""
    return SolverSettings(
        "ml-ialm",
        lambda_=0.2,
        tol=3e-3,
        fit_rows=SAMPLE_ROWS,
        max_iter=settings.max_iter,
        seed=settings.seed,
        time_limit=settings.time_limit and settings.time_limit / 4,
    )


def learn_response(
    even: np.ndarray,
    fields: np.ndarray,
    times: np.ndarray,
    plate: np.ndarray,
    tolerance: np.ndarray,
    settings: SolverSettings,
    workers: Workers,
) -> tuple[Response, np.ndarray, Solution]:
    """Fit the `Response` to illumination-compensated thumbnails, their fields and their times.

    Also returns the usual residual around each pixel, in levels, which is large in a changing sky,
    and the first solve.
    """
    response = Response(*_modes(fields.reshape(len(fields), -1)), plate[None])
    terms = response.terms(fields, times)
    illumination = np.delete(terms, 1, axis=1).astype(np.float64)
    columns, unit = Columns(plate.size, len(even), np.uint8), max(float(even.max()), 1) / 255
    for k, frame in enumerate(even):
        columns.put(k, cv2.convertScaleAbs(frame, alpha=1 / unit))
    illumination /= np.linalg.norm(illumination, axis=0)
    guide = Guide(illumination, np.arange(len(even)), columns.matrix(len(even)))
    first = solve(guide.matrix, first_settings(settings), workers, guide=guide)
    mix = np.linalg.lstsq(terms, first.factors.right, rcond=None)[0]
    pictures = (unit * mix @ first.factors.tall().T).astype(np.float32).reshape(-1, *plate.shape)

    residual = distance(even, np.tensordot(terms, pictures, 1))
    escapes = residual > tolerance
    lasts = distance(even[1:], even[:-1]) <= tolerance
    on_plate = distance(even, plate) <= tolerance
    lost = escapes & on_plate
    lost[1:] |= escapes[1:] & lasts
    gained = ((~on_plate & ~escapes)[1:] & lasts).sum(axis=0) / len(even)
    steady = distance(plate + pictures[1], plate) <= tolerance
    allowed = np.maximum(PLATE.max_unexplained, PLATE.unexplained_allowance * gained * steady)
    # A passer-by escapes the fit at a pixel, and a parked car all around it.
    astray = cv2.blur(lost.mean(axis=0, dtype=np.float32), (3, 3)) > allowed
    astray |= escapes.mean(axis=0) > 1 / 3  # under a crowd, nothing lasts and nothing fits
    pictures[:, astray] = 0
    pictures[0, astray] = plate[astray]
    drift = dilated(np.where(astray, 0, median(residual, share=0.6)), 2)
    return response._replace(pictures=pictures), drift, first


def _modes(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean field, and projections onto the principal components that affect much of the
    picture."""
    centre = fields.mean(axis=0)
    departures = fields - centre
    courses = np.linalg.eigh(departures @ departures.T)[1][:, : -PLATE.illumination_modes - 1 : -1]
    patterns = departures.T @ courses
    sizes = np.quantile(np.abs(patterns), 0.75, axis=0) / len(fields) ** 0.5
    patterns = patterns[:, sizes > PLATE.min_mode]
    return centre, patterns / np.square(patterns).sum(axis=0)
