"""The tuned constants of cut detection, registration and overlay detection."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SceneParameters:
    """One set serves every clip. A sketch is a frame's band-passed, contrast-normalised
    thumbnail."""

    sketch_pixels: int = 110_000
    """The most pixels of a sketch, which bounds the cost of matching."""
    corner_grid: int = 16
    """Squares per side from which one corner each is taken, so that a textured object cannot
    outvote the background."""
    min_inliers: int = 10
    """Points that a motion must explain. Fewer agree by chance."""
    inlier_distance: float = 1.0
    """Sketch pixels: RANSAC's reprojection threshold, about the error of a tracked corner."""
    min_inlier_spread: float = 0.2
    """Share of the picture that the inliers' convex hull must span. A smaller one is an
    object's."""
    parameter_penalty: float = 0.01
    """Share of the points that each parameter of a motion must explain, so that a homography does
    not fit noise."""
    better_fit: float = 0.7
    """Ratio of residuals under which one fit is better than another beyond noise."""
    similar_patch: float = 0.8
    """Residual, as a share of their contrast, under which two patches show the same point despite
    blur and light."""
    identical_patch: float = 0.3
    """The same ratio under which a patch has not changed at all."""

    motion_probes: int = 16
    """Frames on which camera motion is tested, so that the cost does not grow with the shot."""
    min_shift: float = 1.5
    """Sketch pixels. A camera moves if it shifts by this three times, or often by a third of it.
    Objects fake single shifts."""
    layout_distance: float = 0.12
    """Difference of coarse layouts, in units of their contrast, over which two frames show
    different views."""
    probe_gap: int = 4
    """Frames between the two of a pair, so that waves do not match."""
    max_drift: float = 2.0
    """Frame pixels within which a view counts as fixed. L's first-order terms absorb such a
    drift."""

    min_shot: int = 6
    """Frames. Fewer cannot give a background."""
    cut_ratio: float = 2.0
    """Multiple of the neighbouring frame differences, and of `layout_distance`, that makes a cut. A
    fade needs twice as much."""
    night_colour: float = 0.2
    """Share of the colour that is left after a switch to infrared."""
    min_colour: float = 0.015
    """Standard deviation of chromaticity over which a frame is in colour, and not tinted grey."""

    fade_straightness: float = 0.2
    """Distance of a blended frame from the chord between a fade's ends, as a share of the chord.
    Motion strays further."""

    min_view: int = 300
    """Frames for which a view must last to repay a model of its own."""

    key_support: float = 0.2
    """Share of its greatest inlier count that a key frame must keep. It is low, since each new key
    adds error."""
    max_keys: int = 3
    """Key frames kept, to recover after a crowd hides the view."""
    key_reach: float = 0.25
    """Share of the frame's shorter side by which the view may move from a key frame and still
    overlap it well."""

    max_canvas: float = 2.0
    """Area of a canvas, in frames. A larger one would be mostly missing entries."""
    context_frames: int = 12
    """Frames on each side that join a canvas only to show what its own frames hide."""
    context_overlap: float = 0.3
    """Share of such a frame that must lie on the canvas to be of use."""

    appearance_correlation: float = 0.7
    """Correlation of coarse detail over which photos are clustered. An animal takes away less."""
    min_correlation: float = 0.3
    """The same under which two photos have no more in common than chance gives."""

    letterbox_level: float = 0.25
    """Share of the adjacent picture's brightness under which a margin is a black bar."""
    max_letterbox: float = 0.35
    """Greatest share of a side that a black bar takes, as beside an upright film in a wide
    frame."""

    clock_frames: int = 20
    """Frames that it takes to see a clock's digits recur."""
    tick_contrast: int = 20
    """Grey levels by which a ticking cell changes, beyond noise."""
    tick_rate: float = 0.25
    """Share of a sample's consecutive pairs in which it does. Passing objects are rarer."""
    clock_periods: int = 4
    """Parts of the sample, in each of which a clock ticks. A visit does not last."""
    clock_surround: float = 0.25
    """Activity beside a clock, as a share of its own. Foliage is busy all around."""
    min_text_height: int = 4
    """Cells. No legible text is lower."""
    max_text_height: float = 0.15
    """Share of the frame's height that a camera's text may take."""
    max_text_length: int = 16
    """Length of a line of text, in heights. A date and a time need no more."""
    glyph_contrast: int = 60
    """Grey levels by which legible glyphs stand out."""
    glyph_recurrence: float = 0.3
    """Distance of a glyph to its repetition, as a share of that to other glyphs. Birds and cars
    never repeat so exactly."""
    tick_ratio: int = 3
    """Pixels changed by a tick, as a multiple of those that a codec changes between ticks."""
    max_clocks: int = 4
    """Candidate boxes that are examined, which bounds the cost."""
    clock_sampling: int = 4
    """Frames per second that are examined, enough to tell the phase of a tick."""
    clock_seconds: int = 16
    """Seconds of consecutive frames that are examined, which bounds the cost."""


SCENE = SceneParameters()
