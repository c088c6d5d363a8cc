"""Which photos of a series are compared with which.

The ground is piecewise constant in time: litter shifts or snow falls, and then it stays. So the
photo before or the photo after shows it as well, or one that was taken under the same sun.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from mlrpca_cli.background.photos.parameters import TIMELINE


class Timeline(NamedTuple):
    """How the photos of one view lie in time."""

    references: Sequence[np.ndarray]
    """For each photo, the indices of those that it is compared with."""
    mates: Sequence[np.ndarray]
    """For each photo, its neighbours in its burst. The ground does not stir between them."""
    time_lapse: bool
    """Whether they come at a fixed interval, and sooner than an animal leaves."""
    watched: np.ndarray | None = None
    """Height × width bytes, 255 where visitors count. With None they are not looked for."""

    @classmethod
    def of(cls, times: np.ndarray, likeness: np.ndarray, watched: np.ndarray | None) -> Self:
        """For photos with these ascending times in seconds, and these pairwise similarities."""
        found, far = [], TIMELINE.stay_seconds
        for time, ranked in zip(times, np.argsort(-likeness, kind="stable"), strict=True):
            earlier, later = np.flatnonzero(times < time - far), np.flatnonzero(times > time + far)
            similar = ranked[np.abs(times[ranked] - time) > far][: TIMELINE.similar_photos]
            found.append(np.unique(np.r_[similar, earlier[-1:], later[:1]]))
        apart = np.diff(times, prepend=-np.inf, append=np.inf) > TIMELINE.burst_seconds
        mates = [np.array([j - 1, j + 1])[~apart[j : j + 2]] for j in range(len(times))]
        gaps = np.diff(times)[apart[1:-1]]
        regular = (np.abs(np.diff(gaps)) <= 2) & (gaps[1:] <= far)
        return cls(found, mates, 3 * int(regular.sum()) > len(gaps), watched)
