"""The tuned constants of tracking and event detection."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackingParameters:
    """One set serves every clip."""

    min_still_area: int = 50
    """Pixels. In lossy footage, a smaller region that never moves is a glint, a star or an
    indicator lamp."""
    min_still_area_in_clutter: int = 200
    """Pixels likewise in a scene of swaying leaves, where it is a gap that a gust has opened."""
    sliver_width: int = 8
    """Pixels. A region as thin that never leaves the frame's edge may be rain."""
    streak_width: float = 1 / 64
    """Share of the frame's diagonal under which a region is as thin as a streak of rain."""

    min_hits: int = 3
    """Frames in which a track is detected before it is confirmed. Rain and noise are seen once, and
    twice by chance."""
    sparse_interval: float = 0.25
    """Seconds between frames from which a real object may be in only one."""
    few_frames: int = 24
    """Frames. So few may have been taken hours apart, whatever their rate says."""
    event_gap: float = 1.25
    """Seconds for which an event goes on without a detection, as behind a post."""
    event_gap_frames: int = 2
    """Frames likewise, for low frame rates."""
    max_age: float = 2.5
    """Seconds for which a lost track is predicted, however long the event's gap. A constant
    velocity holds no longer."""
    clip_margin: float = 2.0
    """Seconds that a clip shows before and after its event, for context."""

    gate: float = 0.4
    """Sizes (diagonals of its box) by which a track may miss a detection, as its object turns or
    its mask loses a piece."""
    first_gate: float = 1.5
    """Sizes likewise, before its velocity is known. A meteor moves that far in a frame."""
    gain: float = 0.2
    """Share of a residual by which the velocity, and a shrinking box, are corrected. That averages
    the jitter of masks over about five frames."""
    min_visible: float = 0.1
    """Share of two tracks' areas by which their shared region must exceed the one, for the other to
    count as seen. A mask's area varies by less."""

    fragment_gap: float = 1.5
    """Lengths within which a small region is beside a large one, as feet are beside a body whose
    legs match the ground. The length is the geometric mean of the roots of their areas."""
    min_beside: float = 0.8
    """Share of its frames in which a fragment is beside its host. Another object comes or goes
    alone."""

    min_travel: float = 1.5
    """Lengths (roots of its largest box's area) beyond which a track is away from its origin. A
    leaf that sways, or a ghost that shrinks, stays closer."""
    min_away: float = 0.1
    """Share of its frames in which a real track is away from its origin, unless it is solid. A
    ghost seems to move only as someone passes."""
    min_solid: float = 0.25
    """Share of its frames in which a real track that stays has an outline of its own. A ghost has
    one only as someone passes."""


TRACKING = TrackingParameters()
