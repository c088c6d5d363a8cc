"""The tuned constants of chunking, grouping frames by view, and warnings."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PipelineParameters:
    """One set serves every clip."""

    chunk_seconds: int = 300
    """Seconds in a chunk: the work that a stopped run loses, against the cost of a fit."""
    stationary_seconds: int = 600
    """Seconds after which a stationary object becomes background. Someone who waits stays
    foreground."""
    min_chunk: int = 600
    """Frames. Neither of those is shorter, as it would be in a time lapse."""
    max_unsampled_frames: int = 4000
    """Frames up to which the sample is the whole clip, which is the more accurate."""
    max_unsampled_bytes: int = 512 << 20
    """Bytes of frames likewise, unless a sample would be a sixth of them anyway."""
    sample_frames: int = 64
    """Frames that are sampled in and near a chunk, enough for a basis of a dozen pictures."""
    min_sample: int = 16
    """Frames. Fewer give no plate."""
    sample_overlap: float = 0.2
    """Share of a chunk's length by which its dense sample reaches beyond it, so that neighbours
    agree at the seam."""
    sample_growth: float = 1.7
    """Factor by which the sample grows as it reaches on, thinly, to see what becomes stationary."""

    preflight_frames: int = 32
    """Frames from all over a clip that set its scales, and show whether a model is of its scene."""

    recovery_frames: int = 32
    """Frames that a model must explain again before it takes over, so that a window fitted whole
    also sees the old view. It doubles while the model keeps failing."""
    stable_multiple: int = 4
    """Multiple of that number after which a model counts as stable again."""

    max_registered_residual: float = 0.45
    """Share of a registered frame that may differ from the background. Subjects seldom fill
    more."""
    max_inpainted: float = 0.05
    """Share of a frame in which L may be inpainted without a warning. Outlines account for less."""
    max_lasting_inpainted: float = 0.02
    """The same throughout a shot: about a person's trunk at a middle distance."""
    min_still_subject: float = 0.0005
    """Share of a view that a subject must always hide, for parts of it to be at rest. It is the
    smallest remnant that can be found."""
    max_scene_change: float = 0.25
    """Share of a scene that may differ from --model. More is a changed scene, and no object."""
    min_brief_area: float = 0.002
    """Share of the picture over which a brief detection is more than a speck."""
    max_deviation: int = 6
    """Standard levels by which predicted L may depart from the solver's, under half of what masks
    react to."""
    max_error: float = 0.015
    """Estimated relative error of a general matrix's L that passes. The true one may be thrice as
    large."""
    max_shrinkage: float = 0.03
    """Share of L that FW-T's penalty may take away. Ordinary problems lose under 1%."""


PIPELINE = PipelineParameters()
