"""The tuned constants of foreground segmentation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ForegroundParameters:
    """One set serves every clip. Levels are standard grey levels."""

    min_change: int = 14
    """Levels. A smaller change of brightness may be soft shadow or glow, and so may one of colour
    under half of it."""
    strong_change: int = 45
    """Levels: the high threshold of the hysteresis, which noise and soft light do not reach."""
    max_shadow: float = 0.65
    """Share of the light that a shadow may take. Light alone adds at most a third of that."""

    noise_multiple: float = 4.2
    """The low threshold, in medians of the change over 3 × 3 pixels. It is wide for ripples, and
    narrow for sensor noise, which the neighbourhood's vote averages away."""
    candidate_multiple: float = 2.7
    """Multiple of the low threshold over which a change is a weak candidate, worth the network's
    time."""

    isolated_score: float = 2.5
    """Score at which a pixel needs no neighbours, which keeps legs, tails and the smallest
    objects."""
    casterless_shadow: float = 0.6
    """Share of a region that may be shadow. With more, nothing could cast it, so it is a dark
    object."""
    min_seeds: int = 4
    """Strong pixels that a region needs. A speck of noise or a hot pixel has fewer."""
    shadow_roughness: float = 0.63
    """Share of `min_change` by which a shadow may alter a surface's texture, through noise."""
    part_distance: int = 12
    """Pixels at 320 × 240 within which an object's other parts and its fringe lie."""

    halo_share: float = 0.16
    """Share of the largest change nearby under which a pixel is only blur, at 320 × 240. It grows
    with the frame to nearly a half; a small object's own parts differ as much."""
    max_hole: float = 0.2
    """Share of its region under which a hole is where the object matches the background."""

    min_sharpness: float = 0.2
    """The least `sharpness` of a region that the threshold detector accepts. Under half of it, a
    region has no outline at all."""
    min_light_correlation: float = 0.8
    """Correlation of a region's gradients with L's, over which it is the scene under more light."""

    codec_block: int = 16
    """Rows of a macroblock, the unit in which packets are lost."""
    smear_detail: float = 0.1
    """Share of the scene's vertical detail that a smear leaves, at most."""
    smear_rounding: float = 1.0
    """Levels of vertical detail that rounding leaves in a smear."""
    smear_change: int = 3
    """Levels by which a smear differs from the scene. A codec that only wipes out noise changes
    less."""

    network_min_side: int = 96
    """Pixels: the side of the training crops. In frames no larger, the threshold detector is
    always trusted."""
    network_pixels: int = 110_000
    """The most pixels of one forward pass, which bounds its cost. A larger picture is reduced."""
    object_pixels: int = 2500
    """Pixels to which a larger object is reduced for the network, as large as in its training."""
    budget_share: float = 1 / 64
    """Share of a frame's pixels after which it gets no more crops of small proposals. Those then
    cost about as much as the threshold detector."""
    min_budget: int = 8000
    """Pixels likewise in a small frame, which are two crops."""

    sure_log_odds: int = 3
    """Log-odds that make a pixel a seed, about 95%; also the most that the threshold detector adds
    as a prior."""

    noise_frames: int = 48
    """Frames on which the temporal statistics are measured. A sixth of them serve the other
    checks."""
    min_agreement: float = 0.87
    """Share of the two detectors' masks that must lie on or beside each other for the cheaper one
    to be trusted."""
    min_recall: float = 0.9
    """Share of the network's mask of whole frames that it must also find in crops, for those to
    suffice."""
    frozen_frames: int = 3
    """Frames over which a codec's noise stays as it is. A converted frame rate repeats fewer."""
    min_frozen: float = 0.6
    """Share of a region's pixels that are then exactly equal. Any sensor's noise leaves fewer."""

    min_particles: int = 5
    """Regions that the network must drop in a frame for them to be a swarm. It is right on single
    ones."""
    particle_frames: int = 32
    """Frames in which a particle leaves its place, and a camera that counts as fixed does not."""
    min_persistence: float = 0.85
    """Share of a swarm that must be found again in the next frame. Some particles meet or leave."""

    cell_gate: float = 0.65
    """Share of a weak candidate's change that a cell it fills shows at least."""
    cell_noise: float = 1.9
    """Over a cell's side in pixels, the share of a candidate's noise that is five deviations of the
    cell's mean."""

    max_excess: float = 0.25
    """Share of a frame that a mask may hold beyond the coarse mask. More means that L does not
    fit."""

    min_quality: float = 2 / 3
    """Quality, from 0 to 1, under which masks are warned of: errors are then half as large as the
    masks."""
    min_judged: float = 0.002
    """Share of a picture that must be masked to judge by. Without a mask, residuals must fill five
    times that."""


FOREGROUND = ForegroundParameters()
