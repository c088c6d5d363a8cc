"""The tuned constants of comparing photos with their references."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TimelineParameters:
    """One set serves every card. A contrast is a root mean square of log ratios, in one band."""

    burst_seconds: int = 10
    """Seconds within which two photos may show an animal that has not stirred."""
    stay_seconds: int = 1800
    """Seconds by which a reference lies apart from its photo, longer than an animal keeps still."""
    similar_photos: int = 3
    """References that are chosen for their likeness, which bounds the cost."""
    sample_photos: int = 24
    """Photos on which the clutter is measured."""

    bands: tuple[tuple[int, float], ...] = ((3_750, 0.035), (15_000, 0.06), (800_000, 0.008))
    """Each band's pixels, and the least contrast of a visitor in it. The first two pass over
    insects and soft shadows. The last finds specks, and serves a time lapse alone: whatever
    triggers a camera is near, and over hours all that is small has moved."""
    max_threshold: float = 0.08
    """Contrast that is a visitor's whatever the clutter, which may be of animals that keep to one
    path. It is for the first band, and grows as the bands' pixels shrink."""
    clutter_multiple: float = 6
    """Multiple of a patch's median novelty that wind, water and noise do not reach."""
    brightening: float = 0.5
    """Weight of a patch that is brighter than its reference. So are sunbeams, glints and flakes in
    the flash, whereas an animal also has a shaded side."""
    stirring: float = 2
    """Weight of a patch that changes within its burst, as neither litter nor light does."""
    max_gain: float = 3
    """Factor by which fog or a misted lens may change the contrast."""
    min_sighted: float = 0.1
    """Share of a mask's region that must be novel. An animal's outline is more; the edge of a cloud
    or a snowdrift that the segmenter has flooded is less."""

    gain_field_pixels: int = 80_000
    """The most pixels of a photo's illumination field, which is smooth."""
    max_gain_step: float = 0.08
    """Log ratio between a pixel's neighbours, beyond the noise, that illumination does not
    exceed."""
    reference_residual: float = 0.25
    """Share of a region's squared residual that a reference may leave, to replace L there."""


TIMELINE = TimelineParameters()
