"""The tuned constants of motion segmentation under a moving camera."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MotionParameters:
    """One set serves every clip. Lengths are in pixels of the flow field."""

    field_pixels: int = 24_000
    """The most pixels of a flow field, which bounds the cost."""
    flow_gap: int = 4
    """Frames that a field spans, over which a slow animal gains a pixel on the ground."""
    max_camera_step: int = 6
    """Pixels. A field spans fewer frames if the view would move further, since near things are then
    lost."""

    flow_tolerance: float = 0.6
    """Pixels by which the flow may miss the ground's, about its own error."""
    travel_shear: float = 0.15
    """Variation of the ground's speed over the picture, as a share of that speed, which only
    translation causes."""

    block_frames: int = 96
    """Frames over which the camera's direction of travel is taken as constant."""
    flow_probes: int = 5
    """Frames of a block that decide whether the others are worth their flow."""

    patch: int = 8
    """Side of the flow's patches. No smaller subject can be resolved."""
    lingering_lengths: float = 1.1
    """Own lengths that a subject travels while a point is in view, under which it hides that point
    most of the time, and is worth the flow of all key frames."""

    always_hidden: float = 0.95
    """Share of its frames in which a pixel must be flagged to count as never seen. The flow misses
    a body part now and then, which would become the plate."""


MOTION = MotionParameters()
