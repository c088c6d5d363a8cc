"""The tuned constants of the pictures that are written."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OutputParameters:
    """One set serves every clip."""

    same_illumination: float = 0.04
    """Relative root mean square difference of L under which frames are averaged. Day and night must
    not blend."""

    highlight_intervals: int = 24
    """Intervals of a chunk, each of which may have a highlight however busy the others are."""
    max_columns: int = 8
    """Columns of a preview that fit a screen."""

    min_columns: int = 5
    """Columns of a preview without events, enough to show a ghost come and go."""
    faint_sparse: int = 100
    """Grey levels. An S with a lower peak is brightened, to be seen."""
    max_brightening: int = 50
    """Factor that keeps brightened rounding errors dark."""

    panorama_pixels: int = 8_000_000
    """The most pixels of a panorama, which bounds its memory."""
    panorama_side: int = 30_000
    """Its longest side in pixels, within what OpenCV can warp."""
    panorama_step: float = 0.1
    """Share of the frame's shorter side that the camera moves between blended views, so that they
    overlap widely."""
    max_perspective: float = 2.0
    """Factor by which perspective may enlarge a panorama. A wider pan is unrolled as on a
    cylinder."""

    event_picture_side: int = 1920
    """Pixels of the longest side of an event's picture, which fits a screen."""


PICTURES = OutputParameters()
