"""The tuned constants of fitting and predicting the background."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BackgroundParameters:
    """One set serves every clip. Levels are standard grey levels."""

    max_hidden: float = 0.9
    """Share of the entries that the coarse mask may hide. With more, no one plate fits, and
    refinement backs off."""
    max_invalid: float = 0.25
    """Share of the frames that may be invalid, likewise."""
    max_shading: float = 0.25
    """Share of the lit plate, in the norm, that a gain may leave unexplained. Faces lit from all
    sides have more. None of the three holds behind a persistent occluder, where landmarks confirm
    the plate."""

    basis_size: int = 12
    """The most pictures in a basis. Each costs a multiplication for every pixel of every frame."""
    min_basis_change: float = 0.15
    """Levels, as a root mean square, by which a picture must change the cells for them to tell its
    coefficient."""

    max_stationary: int = 32
    """Stationary objects in one model, which bounds the cost for each frame."""
    stationary_change: float = 0.25
    """Share of its contrast by which a stationary object may change, as light does on it."""
    stationary_frames: int = 7
    """Frames whose median is its picture, which removes passers-by."""
    max_occlusion: int = 2
    """Sampled frames in a row in which a passer-by may hide it."""

    max_unexplained: float = 0.15
    """Share of a frame's cells that a model may leave unexplained before the view counts as
    changed."""
    crowd_allowance: float = 1.5
    """Multiple of that share in the sample's busy frames that is added, so that traffic is no
    change of view."""
    max_dimming: int = 4
    """Factor by which a frame may be darker than any in the sample. A gain near zero would explain
    a black frame."""

    view_check_jump: float = 0.01
    """Rise in the unexplained share that prompts a check of the view, as after a knock."""
    view_check_interval: int = 32
    """Frames between checks while anything is unexplained, to catch slow drift."""
    measured_frames: int = 48
    """Frames of a chunk on which the report's figures are estimated, if no output needs L and S."""
    cell_margin: int = 8
    """Cells around the changed ones within which an object's faint parts may lie."""

    flow_spacing: int = 14
    """Sketch pixels between the nodes of the residual flow: too coarse to follow an object."""
    max_flow: int = 12
    """Sketch pixels that parallax may move a node. A longer vector is a mismatch."""


BACKGROUND = BackgroundParameters()
