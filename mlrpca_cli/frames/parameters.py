"""The tuned constants of reading and sampling frames."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FrameParameters:
    """One set serves every clip."""

    fine_cell_pixels: int = 250_000
    """Pixels. Frames up to this size have cells of 2 × 2 pixels, so that small objects fill one.
    Larger frames have 4 × 4."""

    series_interval: int = 10
    """Seconds between photos, on average, from which light no longer varies smoothly between
    them."""

    max_represented: int = 1000
    """Frames. A sample is solved with the weights of at most so many. That lets L take up a lamp or
    a sharp edge, which in a few frames would be cheaper in S."""

    outlier_reach: int = 256
    """Multiples of the range of the inliers. Floats beyond it are clipped even in lossless
    pictures, or 16 bits would leave the inliers fewer than 8."""

    scan_pixels: int = 3_200_000
    """Pixels. Photos that are only scanned for events are halved until they have no more, for
    speed."""
    black_level: int = 14
    """Grey levels out of 255 up to which a stabiliser's border is black, after a codec."""
    border_frames: int = 12
    """Frames in which such borders, and a depth camera's dropouts, are looked for."""
    min_border_share: float = 0.3
    """Share of the frame's edge along which they come and go. Something dark that passes covers
    less."""
    dropout_gap: int = 10
    """Multiple of the noise by which all readings must exceed zero, for zero to mean none."""
    empty_frames: int = 9
    """The most frames of an interval of --empty whose median is the scene. It removes noise, and
    anyone who was overlooked."""


FRAMES = FrameParameters()
