"""The tuned constants of --segmenter sam2."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SamParameters:
    """One set serves every clip."""

    cpu_side: int = 512
    """Pixels along the network's square input on a CPU: half of what it was trained at, for a small
    part of the cost."""
    gpu_side: int = 1024
    """The same on a GPU."""
    grid_pixels: int = 100_000
    """The most pixels on which masks are compared and optical flow is measured."""

    key_seconds: float = 1 / 3
    """Seconds between the key frames on which objects are found and followed."""
    max_gap: int = 16
    """Frames between them at most. All are held while their flow is measured."""
    block_keys: int = 24
    """Key frames that are worked on together, which bounds the memory."""
    background_keys: int = 16
    """Key frames of a fixed view of which only the background is wanted."""
    recent: int = 2
    """Sightings that an object is recognised by, besides its prompt. Each adds to the cost."""
    patience: int = 3
    """Key frames for which an object may be hidden, and objects that may be rejected in a block."""

    min_area: float = 0.002
    """Share of the picture under which a region is no prompt: two of the network's cells."""
    max_objects: int = 8
    """Objects that are followed in a block. Each costs about half as much as encoding a frame."""
    min_score: float = 0.3
    """The least confidence of a segment, times its IoU with the region that prompted it."""
    min_support: float = 0.2
    """Mean share of an object that the builtin masks hold, under which the two disagree."""
    firm_support: float = 0.4
    """The same for an object to be beyond doubt. See `Track.support`."""
    lasting_support: float = 0.6
    """The same over all key frames, for an object that a moving camera's frame cuts off."""
    max_clutter: float = 0.1
    """Share of poor builtin masks, or of a moving camera's, that may lie off the objects. If more
    does, all that is taken for clutter."""

    min_overlap: float = 0.85
    """IoU of the masks that flow carries from two key frames, under which one is put between."""
    certain: float = 4.0
    """Log odds at which SAM 2's are clipped, so that no key frame outvotes its neighbour."""
    doubtful: float = 1.5
    """Log odds within which the builtin mask decides, as along outlines."""
    flow_tolerance: float = 10.0
    """Grey levels by which a pixel differs from its origin when its weight is halved."""


SAM = SamParameters()
