"""Link the regions of consecutive frames into tracks, after SORT and ByteTrack. In each frame:

1. Tracks that have been lost for too long are deleted.
2. The others are predicted at constant velocity, and matched to the detections in their gates.
3. An unmatched track that is predicted on another's detection shares it, or is its fragment.
4. An unmatched detection begins a tentative track.
5. Each detected track is corrected, and is confirmed if it has lasted, and travels or is solid.

A detection is a connected component, so one object may give several. Each has a track, and one that
spends its life beside an older track is a fragment, which gets that track's number in the end.
"""

import numpy as np

from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.tracking.association import match, merge
from mlrpca_cli.tracking.management import CONFIRMED, count_hit, delete_expired, host, status
from mlrpca_cli.tracking.regions import REGION, frame_starts
from mlrpca_cli.tracking.rules import ROUNDING, Rules
from mlrpca_cli.tracking.track import DETECTION, NONE, TRACK, begin, correct

_OUTCOME = np.dtype([("status", np.int32), ("host", np.int32), ("seen", np.int32)])
"""All that is kept of a track once it is deleted."""

SHARE = np.dtype([("row", int), ("number", int), ("centre", complex), ("extent", complex)])
"""One of the tracks in a shared region: the region's row, and the track's estimated box."""


class Linker:
    """An online tracker. Call `link` on a clip's regions in order, and then `finish`.

    Parameters
    ----------
    rules : Rules
        Gives the detections that confirm a track, how long a lost track is kept, and where all
        tracks end (see `Rules.ends_tracks`).
    """

    def __init__(self, rules: Rules) -> None:
        self._rules, self._last = rules, np.zeros(0, REGION)
        self._live, self._outcomes = np.zeros(0, TRACK), np.zeros(0, _OUTCOME)

    def link(self, rows: np.ndarray) -> np.ndarray:
        """Like `follow`, without the shares."""
        return self.follow(rows)[0]

    def follow(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Assign the next regions to tracks.

        Parameters
        ----------
        rows : ndarray of REGION, shape (regions,)
            All regions of some frames, in order of frame, in the input's pixels and seconds.

        Returns
        -------
        numbers : ndarray of int32, shape (regions,)
            Each region's track, numbered from 0. Fragments have their own numbers.
        shares : ndarray of SHARE
            All tracks of the regions that have several.
        """
        rules, starts = self._rules, frame_starts(rows)
        before = np.concatenate([self._last if len(self._last) else rows[:1], rows[starts[:-1]]])
        # The largest piece of a new object comes first, and so is the older track.
        order, numbers = np.lexsort((-rows["area"], rows["index"])), np.zeros(len(rows), np.int32)
        edges, parted = np.r_[starts, len(rows)], rules.ends_tracks(before, rows[starts])
        max_age = rules.max_age.frames / rules.step, rules.max_age.seconds + ROUNDING
        shares, shared = np.zeros(0, SHARE), len(rows)
        while shared > len(shares):  # again, if they did not fit
            live = np.concatenate([self._live, np.zeros(len(rows), TRACK)])
            outcomes = np.concatenate([self._outcomes, np.zeros(len(rows), _OUTCOME)])
            state = live, len(self._live), outcomes, len(self._outcomes)
            found, shares = _detections(rows[order]), np.zeros(shared, SHARE)
            alive, begun, shared = _link(
                found, edges, parted, *state, rules.min_hits, max_age, numbers, shares
            )
        self._live, self._outcomes, self._last = live[:alive], outcomes[:begun], rows[-1:]
        shares["row"] = order[shares["row"]]
        return numbers[np.argsort(order)], shares[:shared]

    @property
    def last_seen(self) -> np.ndarray:
        """For each track so far, the index of the last frame in which it was not lost or hidden."""
        return self._outcomes["seen"]

    def finish(self) -> tuple[np.ndarray, np.ndarray]:
        """Join the fragments to their confirmed hosts.

        Returns
        -------
        roots : ndarray of int, shape (tracks,)
            For each track, the oldest of its object.
        status : ndarray of int, shape (tracks,)
            `TENTATIVE`, `STATIONARY` or `CONFIRMED` for each root, and `NONE` for a fragment.
        """
        final, hosts = self._outcomes["status"], self._outcomes["host"]
        own = np.arange(len(hosts))
        roots = np.where(final[hosts] == CONFIRMED, hosts, own)
        while (roots != roots[roots]).any():
            roots = roots[roots]
        return roots, np.where(roots == own, final, NONE)


def _detections(rows: np.ndarray) -> np.ndarray:
    """Regions as unmatched `DETECTION` records."""
    found = np.zeros(len(rows), DETECTION)
    for name in ("index", "time", "until", "area", "solid", "intensity"):
        found[name] = rows[name]
    extent = rows["width"] + 1j * rows["height"]
    found["centre"], found["extent"] = rows["x"] + 1j * rows["y"] + extent / 2, extent
    found["size"], found["thin"] = np.abs(extent), rows["streak"] | rows["sliver"]
    found["cut_off"] = rows["weight"] < rows["area"]
    found["match"], found["cost"] = NONE, np.inf
    return found


@kernel
def _link(
    found: np.ndarray,
    edges: np.ndarray,
    parted: np.ndarray,
    live: np.ndarray,
    alive: int,
    outcomes: np.ndarray,
    begun: int,
    min_hits: int,
    max_age: tuple[float, float],
    numbers: np.ndarray,
    shares: np.ndarray,
) -> tuple[int, int, int]:
    """Link the frames that `edges` delimits in `found`, and store each detection's track in
    `numbers`. All tracks end before a frame that is `parted`.

    The first `alive` of `live` are in use, oldest first, and `begun` tracks were ever begun.
    Returns both counts, updated, and that of the `shares`, which are stored as far as they fit.
    """
    shared = 0
    for k in range(len(parted)):
        detections = found[edges[k] : edges[k + 1]]
        alive = 0 if parted[k] else delete_expired(live[:alive], detections[0], max_age)
        match(live[:alive], detections)
        merge(live[:alive], detections)
        for d, detection in enumerate(detections):
            if detection.match == NONE:
                begin(live[alive], begun, detection)
                detection.match, live[alive].match = alive, d
                alive, begun = alive + 1, begun + 1
            numbers[edges[k] + d] = live[detection.match].number
        for t, track in enumerate(live[:alive]):
            if track.match != NONE:
                step = correct(track, detections[track.match])
                count_hit(track, step, live[:t], detections)
                if not track.hidden:
                    outcomes[track.number].seen = track.index
                track.status = outcomes[track.number].status = status(track, min_hits)
                outcomes[track.number].host = host(track)
                if detections[track.match].shared:
                    share, shared = shares[min(shared, len(shares) - 1)], shared + 1
                    share.row, share.number = edges[k] + track.match, track.number
                    share.centre, share.extent = track.centre, track.extent
    return alive, begun, shared
