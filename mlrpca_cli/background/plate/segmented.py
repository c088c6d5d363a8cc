"""Clear the plate of subjects whose segments are known in some frames (--segmenter sam2)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mlrpca_cli.background.plate.colours import BINS, MAX_LOG_ODDS, Tiles
from mlrpca_cli.background.plate.completion import without
from mlrpca_cli.background.plate.illumination import compensated
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.background.plate.remnants import Subject
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import distance
from mlrpca_cli.imaging.morphology import eroded, filled, touching
from mlrpca_cli.imaging.pictures import evenly_spaced, resized
from mlrpca_cli.imaging.runs import Runs
from mlrpca_cli.runtime.workers import Workers

Subjects = Mapping[int, Runs]
"""By their numbers in the input, the pixels of some frames that subjects cover."""


def touched(subjects: Runs, shape: tuple[int, ...], size: tuple[int, ...]) -> np.ndarray:
    """For a frame of this shape, flag the cells of a grid of this size that hold any subject."""
    return resized(subjects.picture((1, *shape))[0], size) > 0


def without_subjects(plate: Plate, window: Window, subjects: Subjects, workers: Workers) -> Plate:
    """The plate with the background wherever it matches the subjects more often than the ground.

    The plate may have been made from other frames than the window's.
    """
    frames = [j for j, number in enumerate(window.numbers) if number in subjects]
    frames = [frames[k] for k in evenly_spaced(len(frames), PLATE.sample_frames)]
    size = plate.tolerance.shape
    covered = np.array([touched(subjects[window.numbers[j]], window.shape, size) for j in frames])
    thumbnails = np.vstack([plate.thumbnails(window, range(j, j + 1))[0] for j in frames])
    fields = plate.meter.light(thumbnails).fields
    even = compensated(thumbnails, fields)
    agrees = distance(even, plate.picture) <= plate.strict
    inner = np.array([eroded(flags, 1) for flags in covered])  # an outline holds ground too
    held, sure = ((agrees & x).sum(0) > (agrees & ~covered).sum(0) for x in (covered, inner))
    remnant = filled(touching(held, sure), 2)
    if not remnant.any():
        return plate
    # With every colour the subject's, the segments alone decide where it is.
    evidence, colours = np.int8(-2 * MAX_LOG_ODDS) * ~covered, np.ones(BINS ** window.shape[2])
    subject = Subject(remnant, remnant, evidence, colours, 0 * colours, Tiles.over(remnant))
    own = replace(plate, sample=window, frames=frames, fields=fields, even=even, differs=~agrees)
    own = replace(own, patches=(), shade=None)
    return plate.with_patch(without(own, subject, workers).patches[-1])
