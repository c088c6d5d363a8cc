"""Clear the plate of the subjects that linger: find where, and remove each with its shadow."""

from collections.abc import Sequence

import numpy as np

from mlrpca_cli.background.plate.close_up import CloseUp, small_spots
from mlrpca_cli.background.plate.completion import without
from mlrpca_cli.background.plate.plate import Plate
from mlrpca_cli.background.plate.remnants import Subject, lingering_zones, subject_in
from mlrpca_cli.background.plate.shadow import without_shadow
from mlrpca_cli.imaging.morphology import enclosed, grown
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.rpca.matrix import Allocate
from mlrpca_cli.runtime.workers import Workers


def without_lingering(
    plate: Plate, overlays: Sequence[Box], small: bool, allocate: Allocate, workers: Workers
) -> Plate:
    """Replace the remnants of lingering subjects by the background.

    Parameters
    ----------
    plate : Plate
    overlays : sequence of Box
        Clocks and info bars, in a frame's pixels. They change on one spot, but are no subjects.
    small : bool
        Whether to look for small subjects too, in close-ups.
    allocate : Allocate
        Makes room for the close-ups' frames, which may not fit into memory.
    workers : Workers

    Returns
    -------
    Plate
        With a full-size patch for each subject and each shadow.
    """
    settled = plate.flags_of(overlays)
    for spot in small_spots(plate) if small else ():
        if settled[spot].any():
            continue
        close = CloseUp.of(plate, spot, allocate, workers)
        if own := _cleared_close_up(close.plate, workers):
            plate, settled = close._replace(plate=own).pasted_into(plate), settled | spot
    for zone in lingering_zones(plate, but=settled):
        plate = _cleared(plate, zone, subject_in(zone, plate), workers)
    return plate


def _cleared_close_up(plate: Plate, workers: Workers) -> Plate | None:
    """A crop's plate without its main subject. None if nothing lingers, or if that reaches out of
    the crop, and so hangs on something as a twig does."""
    if not (zones := lingering_zones(plate)):
        return None
    subject = subject_in(zones[0], plate)
    if subject and not enclosed(grown(subject.remnant, 2), 1).any():
        return None
    return _cleared(plate, zones[0], subject, workers)


def _cleared(plate: Plate, zone: np.ndarray, subject: Subject | None, workers: Workers) -> Plate:
    """The plate without what lingers in a zone: first its shadow, and then any remnant."""
    if relit := without_shadow(plate, zone, subject, workers):
        plate, subject = relit, subject_in(zone, relit) or subject
    return without(plate, subject, workers) if subject else plate
