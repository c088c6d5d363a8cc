"""What comes and goes with the light: the lamp itself, a highlight, the shadow of a house.

These have outlines, like objects. But they follow the light on the whole scene, frame for frame.
A first solve fits each pixel as a combination of that light's courses and a slow drift. The fit
replaces the plate where it explains every appearance that lasts, which a parked car's does not.
"""

from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import distance, median
from mlrpca_cli.rpca.columns import Columns
from mlrpca_cli.rpca.defaults import SAMPLE_ROWS
from mlrpca_cli.rpca.guide import Guide
from mlrpca_cli.rpca.settings import SolverSettings
from mlrpca_cli.rpca.solve import Solution, solve
from mlrpca_cli.runtime.workers import Workers


class Response(NamedTuple):
    centre: np.ndarray
    probes: np.ndarray
    """A field, less the centre, times these gives its courses."""
    pictures: np.ndarray
    """The plate's part that is constant, that goes with time, and that goes with each course."""

    @classmethod
    def none(cls, plate: np.ndarray, fields: np.ndarray) -> Self:
        """Of a plate in which nothing comes and goes, for fields like these."""
        centre = np.zeros(fields[0].size, np.float32)
        return cls(centre, np.zeros((len(centre), 0)), np.array([plate, np.zeros_like(plate)]))

    def terms(self, fields: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The amount of each picture in some frames, whose times run from 0 to 1."""
        courses = (fields.reshape(len(fields), -1) - self.centre) @ self.probes
        return np.column_stack([np.ones_like(times), times, courses]).astype(np.float32)


def first_settings(settings: SolverSettings) -> SolverSettings:
    """The smallest space, whatever was asked: a larger one would follow the objects too. With the
    usual λ, a lamp would be too small for L to take up."""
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
    """From evened frames, the fields of light that they had, and their times.

    Also returns how far the scene around each pixel usually drifts from the fit, as a sky does.
    """
    response = Response(*_courses(fields.reshape(len(fields), -1)), plate[None])
    terms = response.terms(fields, times)
    lights = np.delete(terms, 1, axis=1).astype(np.float64)
    columns, unit = Columns(plate.size, len(even), np.uint8), max(float(even.max()), 1) / 255
    for k, frame in enumerate(even):
        columns.put(k, cv2.convertScaleAbs(frame, alpha=1 / unit))
    lights /= np.linalg.norm(lights, axis=0)
    guide = Guide(lights, np.arange(len(even)), columns.matrix(len(even)))
    first = solve(guide.matrix, first_settings(settings), workers, guide=guide)
    mix = np.linalg.lstsq(terms, first.factors.right, rcond=None)[0]
    pictures = (unit * mix @ first.factors.tall().T).astype(np.float32).reshape(-1, *plate.shape)

    residual = distance(even, np.tensordot(terms, pictures, 1))
    escapes = residual > tolerance
    lasts = distance(even[1:], even[:-1]) <= tolerance
    plain = distance(even, plate) <= tolerance
    lost = escapes & plain
    lost[1:] |= escapes[1:] & lasts
    gained = ((~plain & ~escapes)[1:] & lasts).sum(axis=0) / len(even)
    steady = distance(plate + pictures[1], plate) <= tolerance
    allowed = np.maximum(PLATE.max_unexplained, PLATE.unexplained_allowance * gained * steady)
    # A passer-by spoils the fit at a pixel, and a parked car all around it.
    astray = cv2.blur(lost.mean(axis=0, dtype=np.float32), (3, 3)) > allowed
    astray |= escapes.mean(axis=0) > 1 / 3  # under a crowd, nothing lasts and nothing fits
    pictures[:, astray] = 0
    pictures[0, astray] = plate[astray]
    drift = cv2.dilate(np.where(astray, 0, median(residual, share=0.6)), np.ones((5, 5), np.uint8))
    return response._replace(pictures=pictures), drift, first


def _courses(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean field, and the leading ways in which much of the picture departs from it."""
    centre = fields.mean(axis=0)
    departures = fields - centre
    courses = np.linalg.eigh(departures @ departures.T)[1][:, : -PLATE.illumination_modes - 1 : -1]
    patterns = departures.T @ courses
    sizes = np.quantile(np.abs(patterns), 0.75, axis=0) / len(fields) ** 0.5
    patterns = patterns[:, sizes > PLATE.min_mode]
    return centre, patterns / np.square(patterns).sum(axis=0)
