"""The tuned constants of clean-plate estimation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PlateParameters:
    """One set serves every clip. Levels are standard grey levels, and pixels those of a
    thumbnail."""

    sample_frames: int = 96
    """Frames from which the plate is estimated. The MRF's cost grows with their square."""
    noise_multiple: float = 2.5
    """Multiple of a pixel's median residual that noise seldom exceeds."""
    edge_tolerance: float = 0.2
    """Share of the local contrast that is added to the tolerance, since edges and leaves shift."""

    blank_contrast: float = 0.1
    """Share of the clip's usual contrast under which a frame shows nothing."""
    lost_share: float = 0.85
    """Hidden share of a frame over which the scene is lost from view."""
    visible_share: float = 0.5
    """Hidden share under which it is in view. Only a corrupt frame jumps between the two."""

    min_detail: float = 2.0
    """Levels of detail, on top of the noise, that rounding and codecs leave."""
    unchanged_ratio: float = 0.04
    """Log ratio to the frame's gain within which a cell is background even without texture."""
    max_tint: float = 0.2
    """Log ratio between channels that illumination does not exceed."""
    min_recognised: float = 0.03
    """Share of the plate's detail that a frame must show for its illumination to be measured."""

    equal_difference: float = 2.0
    """Per cent by which two appearances of a cell differ through noise alone."""
    min_support: float = 1 / 32
    """Share of the frames that must repeat an appearance. It is low, so that a seldom seen
    background can win."""
    stillness_weight: float = 0.5
    """Weight of frame-to-frame change in the MRF's data term, against passing objects."""
    frequency_weight: float = 0.2
    """Weight of an appearance's frequency in the data term. It is low, so that it only breaks
    ties."""
    seam_weight: float = 0.07
    """Weight of the MRF's smoothness term, for each per cent of difference along a seam."""
    max_seam: float = 30.0
    """Per cent at which the smoothness term is truncated, so that a true change can be crossed."""
    cluster_radius: float = 2.5
    """Multiple of a cell's scatter within which appearances are averaged as one."""
    unconfirmed_distance: int = 6
    """Multiple of the typical scatter within which a second frame must lie, or the plate is a guess
    there."""

    intervals: int = 24
    """Intervals of the sample that each offer a still appearance. Each needs a few frames for its
    median."""
    still_spread: float = 0.5
    """Spread of a still appearance, as a share of the tolerance. Water and leaves have more."""
    defocus_share: float = 0.85
    """An interval is out of focus if this share of the edges keep under this share of their
    contrast. Blur would win every vote."""
    vote_margin: float = 0.1
    """Mean vote along an outline, from -1 to 1, by which a rare appearance must win."""
    vote_error: float = 1.0
    """Added to that margin over √(outline length), as the standard error of the mean vote."""

    ground_frames: int = 3
    """Frames on each side of a stay whose median is the ground. One may hold a passer-by."""

    seldom_seen: float = 0.45
    """Share of the frames under which a pixel's background is not its usual appearance."""
    rarely_seen: float = 0.2
    """Share of the frames under which an appearance is not a wave's extreme, where waves dwell, and
    may be one pose of a subject."""
    vote_radius: int = 2
    """Pixels within which finished neighbours weight a frame's vote, about a gap in a crowd."""
    vote_power: int = 4
    """Power of their count, so that wholly clear surroundings prevail."""
    growth_voters: int = 12
    """Frames whose votes are counted. The cost grows with their square."""
    mode_sharpness: float = 0.75
    """Share of the values within twice the tolerance that lie within it. Water and leaves have 1/2
    near their mean, and 1/√2 near an extreme."""
    mode_window: tuple[int, int] = (31, 31)
    """Pixels over which that share is pooled, since one pixel has few sightings."""

    max_tolerance: float = 1.5
    """Multiple of the usual tolerance that is allowed in the search for lingering subjects."""
    lingering_share: float = 0.3
    """Share of the frames over which a pixel's foreground lingers. Traffic has less."""
    visited_share: float = 0.12
    """Share of the frames over which a pixel beside those is within the subject's range."""
    surroundings: int = 7
    """Pixels around a subject that give the background's colours and texture. Gaps in its outline
    are closed up to this radius."""
    min_canvas_stay: int = 32
    """Frames for which a canvas's typical pixel must be in view for a subject to linger on it. In
    fewer, one that the camera follows has not yet left its place."""
    max_subjects: int = 8
    """Places where something lingers that are examined, the largest first. It bounds the cost."""
    min_spot: int = 3
    """Pixels that must keep changing for a close-up. Fewer may be a lamp or a hot pixel."""
    max_wavering: float = 0.1
    """Share of a region's variance that lies between thirds of the clip, up to which it only sways.
    Leaves have a fiftieth, and a subject that shifts its stance over a fifth."""
    min_zoom: float = 1.6
    """Factor by which a crop must magnify a spot to be worth a plate of its own."""
    close_up_margin: float = 0.5
    """The margin of that crop, in sides of the spot. It shows the ground and the shadow."""
    max_surrounding_change: float = 0.25
    """Change around a small subject, relative to its own. Around a branch there is over half."""
    min_remnant: int = 5
    """Pixels. Fewer have no colour of their own, since all lie on the outline."""
    novelty: float = 3.0
    """Odds that a colour which neither side has shown is the subject's. Its still parts give no
    examples, whereas the background is seen all around it."""
    min_log_odds: float = 0.7
    """Log odds, about 2 to 1, from which a colour counts for either side."""
    sure_log_odds: float = 2.5
    """Log odds that some part of a completed subject must reach."""
    distant_colours: float = 0.1
    """Weight of the background's colours from afar against those nearby, since it may hold
    anything behind the subject."""
    moving_outline: float = 0.1
    """Share of the frames in which a remnant's outline has foreground, where it is also seen to
    recede, as a mean along it. Foreground must adjoin some part of it twice as often."""
    outline_error: float = 0.85
    """Added to that over √(pixels), since a small region may pass by chance."""
    repeated_share: float = 0.65
    """Share of what a receding remnant uncovers that must look the same each time."""
    certain_share: float = 0.9
    """Product of that share and of the frames in which foreground adjoins it, that scenery does not
    reach."""
    min_calm: float = 0.85
    """Share of the ground around a subject that must mostly show the plate, unless it changes
    only slowly. Otherwise, as on open water, only an enclosed region whose outline moves counts."""
    min_swept: float = 0.12
    """Foreground over steady ground beside a remnant, as a multiple of that within it. A curtain
    has less."""
    min_restless: float = 0.75
    """Share of a remnant in which even the clearest frames must disagree, for none to be believed.
    Along the ground's own edges, they do in up to a quarter."""
    irregular_quantiles: tuple[float, float] = (0.9, 0.995)
    """The weak and the strong threshold for a patch in a marked box, as quantiles of the
    surroundings' own irregularity. The first is low: a remnant looks worse than inpainting."""
    completion_pixels: int = 30_000
    """The most pixels of the crop in which a subject is completed, which bounds the cost."""
    clearance: tuple[float, float] = (1.9, 30.0)
    """Pixels of that crop within which a subject blurs into the background, and beyond which it has
    no effect on it."""

    min_caster: int = 20
    """Rows that a lingering zone must have for its shadow to be sought. A lower one's is a line."""
    max_shadow_depth: float = 1.0
    """Log ratio by which a shadow dims the ground at most, about two thirds."""
    max_shear: float = 1.6
    """The farthest that a shadow is sought to either side, in heights of its subject."""
    shadow_iterations: int = 6
    """Gauss-Newton steps, each of up to two pixels, which cross the search's grid."""
    shadow_frames: int = 32
    """Frames on which a cast shadow is fitted, which bounds the cost."""
    shadow_scales: tuple[float, float] = (0.12, 0.65)
    """The least and the greatest height of a shadow in the picture, relative to its subject's. A
    taller one could be confused with the subject itself."""
    min_explained_shadow: float = 0.4
    """Share of the ground's variance that a shadow must explain where it moves. Under an overcast
    sky the model explains up to a quarter, and would leave a bright patch."""
    plain_ground: float = 0.08
    """Typical log ratio between neighbouring pixels, over which an edge may be the ground's own."""
    correction_weights: tuple[float, float] = (0.5, 0.05)
    """Cost of the edges and of the size of a correction to the modelled shadow, relative to an edge
    in plain ground. So a dark band up to about 20 pixels wide is lifted."""

    illumination_modes: int = 2
    """Modes of illumination that a pixel may respond to. More would fit objects."""
    min_mode: float = 0.03
    """Log ratio by which a mode must vary in a quarter of the picture, which no object does."""
    max_unexplained: float = 0.04
    """Share of the frames in which a lasting appearance may escape the fit. More suggests a parked
    object."""
    unexplained_allowance: float = 0.17
    """Or this share of the lasting appearances that only the fit explains, as lamps go off one by
    one. The fit may not drift there, or it could follow a car that leaves as the light changes."""

    trace_interval: float = 1 / 8
    """Share of the frames that make a still appearance. The scene must show for about so long, and
    a faint object for twice as long."""
    edge_ownership: float = 0.25
    """Share of a difference's edges, with its error, that may also be in the side that is the
    scene."""
    max_trace_changes: int = 4
    """Times that a faint object may come or go. Something may pass before it, but leaves never
    rest."""

    band_profiles: int = 8
    """Row profiles. A sine takes two, and bars with sharp edges two more for each harmonic."""
    min_band: float = 0.25
    """Levels by which a profile must change most rows, in a quarter of the frames, to be
    visible."""

    occluder_pause: int = 3
    """Frames for which a leaf does not rest."""
    occluder_change: float = 0.06
    """Log ratio by which most cells change over that time under an occluder. It is a cheap first
    test."""
    landmark_similarity: float = 0.8
    """Similarity, up to 1, at which detail recurs in register. Under a quarter of it, the detail is
    hidden."""
    min_hidden_landmarks: float = 0.01
    """Share of all pixels in which an occluder hides landmarks. Surf has none."""
    occluder_opacity: float = 0.75
    """Difference in similarity to the plate between shown and hidden pixels. Shade leaves more of
    the scene."""
    colour_bin: float = 0.05
    """Width of a colour histogram's bin, as a log ratio: about the variation within a leaf."""
    min_noise: float = 0.01
    """Log ratio that keeps the noise's covariance regular."""
    uniform_share: float = 0.03
    """Share of the occluder that may have any colour, so that no density is zero."""
    occluder_voters: int = 24
    """A pixel's clearest frames that choose among the first half of them. The cost grows with their
    square."""
    em_iterations: int = 4
    """Iterations of expectation-maximisation, after which the plate hardly changes."""

    illumination_rank: int = 12
    """The most illumination vectors in L's space, which bounds the cost of the solve."""
    frames_per_vector: int = 8
    """Frames that each vector needs, or L could not fill its missing entries."""
    canvas_rank: int = 3
    """The most vectors on a canvas, where each frame shows only its own part."""
    min_illumination: float = 0.6
    """Levels, as a root mean square, by which a vector must change the picture to be visible."""
    spectral_gap: int = 4
    """Ratio of a kept singular value to the many small ones that objects and their shadows give."""

    max_misalignment: float = 0.04
    """Share of the diagonal by which a reference picture may lie off the frames. With more,
    parallax would make it another view."""
    min_drift: float = 0.1
    """Standard deviation of a shift, in frame pixels, under which it is estimation noise."""

    min_observations: float = 1.5
    """Multiple of √n clear frames under which a row gets imputed values. With under √n, the ℓ₁ term
    cannot hold it up against the nuclear norm."""


PLATE = PlateParameters()
