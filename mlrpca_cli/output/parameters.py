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
    trail: float = 2.0
    """Seconds of a track's past that the overlay shows: its heading, without a tangle."""


@dataclass(frozen=True)
class CompositingParameters:
    """Of `clean` and `matte`. Levels are standard ones, and pixels those at about 320 × 240."""

    grid_pixels: int = 160 * 120
    """Cells of the grid on which a hole is found. Its edge is feathered over three of them."""
    faintest_shadow: float = 2.0
    """Levels of smooth darkening, on top of half a place's usual change, that the eye notices."""
    strong: int = 5
    """Multiple of that tolerance at which a change near a subject is its own, though apart."""
    fringe: int = 5
    """Cells around a mask within which any change is the subject's: hair, blur or a reflection."""
    grain_limit: float = 8.0
    """Multiple of a place's usual change, a mean of 3 × 3 pixels, that its grain seldom exceeds."""

    band: float = 1.5
    """Pixels inside an outline within which blur mixes subject and ground."""
    reach: int = 3
    """Multiple of that by which the band reaches outside, as masks lack thin parts."""
    matte_noise: float = 12.0
    """Levels by which noise and the errors of L disturb a pixel."""
    alpha_margin: float = 0.03
    """Alpha within which a pixel counts as clear outside the mask, and as opaque inside it."""


PICTURES, COMPOSITING = OutputParameters(), CompositingParameters()
