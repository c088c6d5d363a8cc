"""Find the objects in a block of key frames.

The builtin masks know what moves, and SAM 2 knows where a thing ends. Of the regions that no object
explains yet, the one that agrees best with a segment prompts the next object, which is followed
both ways. It is kept if the builtin masks go on to support it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cv2
import numpy as np

from mlrpca_cli.foreground.sam.frames import Frames, overlap
from mlrpca_cli.foreground.sam.model import Sighting
from mlrpca_cli.foreground.sam.parameters import SAM
from mlrpca_cli.imaging.morphology import components, grown
from mlrpca_cli.imaging.pictures import box_of

Tick = Callable[[], None]
"""Is called between the costly steps, to report progress."""


@dataclass(eq=False)
class Track:
    """An object's prompt, and its sightings by frame index. Where it is hidden it has none."""

    prompt: Sighting
    sightings: dict[int, Sighting] = field(default_factory=dict)
    marked: bool = False
    """Whether the user named it, so that it needs no support."""

    def look(self, frames: Frames, j: int, near: Sequence[int]) -> bool:
        """Search frame j for it, by its sightings in the frames `near`, the nearest last."""
        known = (self.sightings.get(k, self.prompt) for k in near)
        recent = [one for one in known if one is not self.prompt][-SAM.recent :]
        found = frames.model.follow(frames.features(j), [self.prompt, *recent])
        if found.logits.max() > 0:
            self.sightings[j] = found
        return j in self.sightings

    def follow(self, frames: Frames, keys: Sequence[int], start: int, tick: Tick) -> None:
        """Follow it both ways from one of the `keys`, until it is lost."""
        for way in keys[keys.index(start) :], keys[keys.index(start) :: -1]:
            hidden = 0
            for k in range(1, len(way)):
                tick()
                hidden = 0 if self.look(frames, way[k], way[:k]) else hidden + 1
                if hidden == SAM.patience and not self.marked:
                    break

    def support(self, frames: Frames) -> tuple[np.ndarray, np.ndarray]:
        """For each sighting: the share of it that the builtin mask holds, and whether it is
        whole. It is not where a moving camera's frame cuts it off, as it does poles and water."""
        shares, whole = np.zeros((2, len(self.sightings)))
        for k, (j, sighting) in enumerate(self.sightings.items()):
            own = frames.on_grid(sighting.logits) > 0
            shares[k] = (own & frames.builtin(j)).sum() / max(own.sum(), 1)
            whole[k] = not frames.moving or own.sum() == own[2:-2, 2:-2].sum()
        return shares, whole


class Found(NamedTuple):
    """The outcome of a block."""

    tracks: list[Track]
    disputed: bool
    """Whether the builtin masks have sizeable regions, and firmly support no object."""


class _Candidate(NamedTuple):
    score: float
    logits: np.ndarray


def marked_prompt(frames: Frames, picture: np.ndarray, box: np.ndarray) -> Sighting | None:
    """The thing that best fills a user's box in a picture; None if there is none. See
    `Model.outline` for the box."""

    def filling(segment: np.ndarray) -> float:
        asked, own = np.zeros((2, *frames.size), bool)
        left, top, right, bottom = (box * (frames.size[::-1] * 2)).round().astype(int)
        asked[top:bottom, left:right] = own[box_of(segment.view(np.uint8), 0)] = True
        return overlap(asked, own)

    features = frames.encoded(picture)
    best = _outlined(frames, features, box, filling)
    return frames.model.remember(features, best.logits) if best.score > 0 else None


def find_objects(
    frames: Frames, keys: Sequence[int], known: Sequence[Track], tick: Tick, poor: bool = False
) -> Found:
    """Add to the `known` tracks, which have been followed through the `keys`, and judge all.
    `poor` says that the builtin masks look so."""
    tried, search = list(known), _Search(frames, keys)
    firm = [track for track in known if track.marked or _is_firm(track, frames, keys)]
    while len(firm) < SAM.max_objects and len(tried) - len(firm) < SAM.patience:
        if not (best := search.best(tried, tick)):
            break
        j, logits = best
        prompt = frames.model.remember(frames.features(j), logits)
        tried.append(track := Track(prompt, {j: prompt}))
        track.follow(frames, keys, j, tick)
        firm += [track] * _is_firm(track, frames, keys)
    # Poor builtin masks hold only parts of an object. So less is asked of one that was accepted
    # before, of the best, and of what a firm one rides or carries.
    supports = {track: track.support(frames) for track in tried if track.sightings}
    merits = {track: shares @ (1 + whole) for track, (shares, whole) in supports.items()}
    likely = [*known, *sorted(merits, key=merits.__getitem__)[-1:]]
    kept = [
        track
        for track, (shares, whole) in supports.items()
        if track in firm
        or (track in likely and shares.mean() >= SAM.min_support)
        or ((shares * whole).mean() >= SAM.min_support and _is_attached(track, frames, firm))
    ]
    if poor:  # they hold spray or a wave now and then, and an object throughout
        steady = {track: _steadiness(supports[track][0]) for track in kept if not track.marked}
        least = max(steady.values(), default=0) / 2
        kept = [track for track in kept if track in likely[-1:] or steady.get(track, 1) >= least]
    agreed = firm or any(supports[track][0].mean() >= SAM.firm_support for track in kept)
    return Found(kept, search.prompted and not agreed)


def _is_firm(track: Track, frames: Frames, keys: Sequence[int]) -> bool:
    shares, whole = track.support(frames)
    lasts = shares.sum() >= SAM.lasting_support * len(keys)
    return bool(lasts or shares @ whole >= SAM.firm_support * max(len(shares), 3))


def _steadiness(shares: np.ndarray) -> float:
    """From 0 to 1: the support in a track's worse frames, over that in its better ones."""
    low, high = np.quantile(shares, [0.2, 0.8])
    return float(low / (high or 1))


def _is_attached(track: Track, frames: Frames, others: Sequence[Track]) -> bool:
    """Whether it touches the others in every frame in which it is seen."""
    return all(
        grown(union(frames, others, j) > 0, 2)[union(frames, [track], j) > 0].any()
        for j in track.sightings
    )


class _Search:
    """Prompts the model with the regions that are left to explain."""

    def __init__(self, frames: Frames, keys: Sequence[int]) -> None:
        self._frames, self._keys = frames, keys
        self._candidates: dict[tuple[int, ...], _Candidate] = {}

    @property
    def prompted(self) -> bool:
        """Whether any region was large enough."""
        return bool(self._candidates)

    def best(self, tracks: Sequence[Track], tick: Tick) -> tuple[int, np.ndarray] | None:
        """The frame index and log odds of the likeliest object that is none of these."""
        found: list[tuple[float, int, np.ndarray]] = []
        for j in self._keys:
            tick()
            explained = union(self._frames, tracks, j) > 0
            for region in _regions(self._frames.builtin(j) & ~grown(explained, 3)):
                score, logits = self._candidate(j, region)
                segment = self._frames.on_grid(logits) > 0
                if score >= SAM.min_score and explained[segment].mean() < 0.5:
                    # A whole is preferred to its parts.
                    found.append((score * region.sum() ** (1 / 6), j, logits))
        return max(found, key=lambda one: one[0])[1:] if found else None

    def _candidate(self, j: int, region: np.ndarray) -> _Candidate:
        frames, (left, top, width, height) = self._frames, cv2.boundingRect(region.view(np.uint8))
        if (name := (j, left, top, width, height)) not in self._candidates:
            box = np.divide([left, top, left + width, top + height], frames.size[::-1] * 2)
            self._candidates[name] = _outlined(
                frames, frames.features(j), box, lambda segment: overlap(segment, region)
            )
        return self._candidates[name]


def _regions(mask: np.ndarray) -> Iterator[np.ndarray]:
    """The three largest regions that are sizeable, with small gaps bridged."""
    labels = components(grown(mask, 2))
    areas = np.bincount(labels[mask])
    for label in np.argsort(-areas, kind="stable")[:3]:
        if areas[label] >= SAM.min_area * mask.size:
            yield mask & (labels == label)


def _outlined(
    frames: Frames, features: Any, box: np.ndarray, fit: Callable[[np.ndarray], float]
) -> _Candidate:
    """The segment with the greatest product of confidence and `fit`."""
    candidates = (
        _Candidate(confidence * fit(frames.on_grid(logits) > 0), logits)
        for logits, confidence in frames.model.outline(features, box)
    )
    return max(candidates, key=lambda one: one.score)


def union(frames: Frames, tracks: Sequence[Track], j: int) -> np.ndarray:
    """The log odds, on the grid, that any of some objects is at each pixel of frame j."""
    own = [frames.on_grid(track.sightings[j].logits) for track in tracks if j in track.sightings]
    nothing = np.full(frames.size, -SAM.certain, np.float32)
    return np.max([nothing, *own], axis=0).clip(max=SAM.certain)
