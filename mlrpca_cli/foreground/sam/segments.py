"""SAM 2's segments of a view's frames, and the masks that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.segment import Fitted
from mlrpca_cli.config.progress import Progress
from mlrpca_cli.foreground.regions import frames_of
from mlrpca_cli.foreground.sam.frames import Frames
from mlrpca_cli.foreground.sam.model import Model
from mlrpca_cli.foreground.sam.objects import Track, find_objects, marked_prompt, union
from mlrpca_cli.foreground.sam.parameters import SAM
from mlrpca_cli.foreground.sam.propagation import between
from mlrpca_cli.foreground.segmenter import Masks, Segmenter
from mlrpca_cli.frames.scenes import Mark
from mlrpca_cli.imaging.pictures import evenly_spaced, resized
from mlrpca_cli.imaging.runs import FRAME, Runs


class _Segment(NamedTuple):
    """The objects of one frame."""

    core: Runs
    extent: Runs
    """The core, and the pixels around it that are in doubt."""


@dataclass
class Segments:
    """What SAM 2 has found in a view. Frames are known by their numbers in the input."""

    by_number: dict[int, _Segment] = field(default_factory=dict)
    """A frame that is not here keeps its builtin mask."""
    alone: set[int] = field(default_factory=set)
    """The frames in which the builtin mask's other regions are not believed."""
    disputed: set[int] = field(default_factory=set)
    """Those in which the builtin mask has sizeable regions, and firmly supports no segment."""
    marked: bool = False
    """Whether they hold what the user has marked."""

    @property
    def extents(self) -> dict[int, Runs]:
        """The pixels of each frame that do not show the background."""
        return {number: own.extent for number, own in self.by_number.items()}

    def masks(
        self, builtin: Masks, numbers: Sequence[int], invalid: np.ndarray, segmenter: Segmenter
    ) -> Masks:
        """A stack's masks: the segments, in the place of the builtin regions that they explain."""
        core = extent = Runs.none()
        for k, number in enumerate(numbers):
            if (own := self.by_number.get(number)) and not invalid[k]:
                core |= Runs(own.core.edges + k * FRAME)
                extent |= Runs(own.extent.edges + k * FRAME)
        each = builtin.objects
        others = each.only(2 * each.counts(extent) < each.areas)
        others = others.within(np.array([number not in self.alone for number in numbers]))
        found = (core | (extent & each.runs) | others).regions()
        if least := segmenter.asked.min_object:
            found = found.only(found.areas >= least).regions()
        outlined = found.counts(core | each.only(builtin.outlined)) > 0
        return Masks(found, outlined, builtin.left_out)


def key_gap(rate: float) -> int:
    """The frames from one key frame to the next, at so many frames a second."""
    return min(max(round(rate * SAM.key_seconds), 1), SAM.max_gap)


def find_segments(
    model: Model,
    fitted: Fitted,
    segmenter: Segmenter,
    marks: Sequence[Mark],
    gap: int | None,
    poor: bool,
    progress: Progress,
) -> Segments:
    """Follow the objects of a view through its frames, a block of key frames at a time.

    Parameters
    ----------
    model : Model
    fitted : Fitted
        The frames, with a first background.
    segmenter : Segmenter
        Its masks against that background are the prompts.
    marks : sequence of Mark
        The user's prompts.
    gap : int or None
        Frames from one key frame to the next. With None, only a few frames are segmented, which
        suffices for a fixed view's background.
    poor : bool
        Whether the builtin masks look poor.
    progress : Progress

    Returns
    -------
    Segments
    """
    window, found, done = fitted.window, Segments(), 0
    numbers, size = np.array(window.numbers), window.shape[:2]
    # A moving camera's last frames may have no L, since they are left to the next window.
    valid = np.flatnonzero(~fitted.invalid).tolist()
    if len(valid) < 2:
        return found
    keys = [valid[k] for k in evenly_spaced(len(valid), SAM.background_keys)]
    keys = sorted({*valid[::gap], valid[-1]}) if gap else keys

    def builtin(j: int) -> np.ndarray:
        return segmenter(*segmenter.pair(j))[0]

    def tick() -> None:
        progress("segmenting", done, len(valid))

    def store(j: int, logits: np.ndarray) -> None:
        whole, logits = frames_of(1, *size).whole, resized(logits, size, cv2.INTER_LINEAR)
        levels = SAM.doubtful, -SAM.doubtful
        planes = ((logits > level) & segmenter.watched for level in levels)
        found.by_number[window.numbers[j]] = _Segment(*(whole.above(x[None], 0) for x in planes))

    frames = Frames(model, window.picture, builtin, size, not fitted.anchored)
    prompts = [
        (mark.number, prompt)
        for mark in marks
        if (prompt := marked_prompt(frames, window.scales.shown.picture(mark.picture), _box(mark)))
    ]
    found.marked, tracks = bool(marks) and len(prompts) == len(marks), list[Track]()
    for first, last in pairwise(evenly_spaced(len(keys), -(-len(keys) // SAM.block_keys) + 1)):
        block, start = keys[first : last + 1], keys[first]
        tracks = [
            Track(track.prompt, {start: track.sightings[start]})
            for track in tracks
            if start in track.sightings and not track.marked
        ]
        for track in tracks:
            track.follow(frames, block, start, tick)
        for number, prompt in prompts:
            tracks.append(track := Track(prompt, marked=True))
            nearest = block[np.abs(numbers[block] - number).argmin()]
            track.look(frames, nearest, [])
            track.follow(frames, block, nearest, tick)
        tracks, disputed = find_objects(frames, block, tracks, tick, poor)
        own = window.numbers[start : block[-1] + 1]
        found.disputed.update(own * disputed)
        if (poor or frames.moving) and 0 < len(tracks) < SAM.max_objects:
            found.alone.update(own * _is_cluttered(frames, tracks, block))
        frames.forget(range(start, block[-1]))
        for j in block if tracks else ():
            store(j, union(frames, tracks, j))
        for before, after in pairwise(map(valid.index, block)):
            if tracks and gap:
                for j, logits in between(frames, tracks, valid[before : after + 1]):
                    store(j, logits)
            done = after + 1
            tick()
    return found


def _box(mark: Mark) -> np.ndarray:
    """Its box, in the form of `Model.outline`."""
    down, across = mark.box
    return np.divide(
        [across.start, down.start, across.stop, down.stop], mark.picture.shape[1::-1] * 2
    )


def _is_cluttered(frames: Frames, tracks: Sequence[Track], keys: Sequence[int]) -> bool:
    """Whether the builtin masks hold much besides the objects, as under parallax or on water."""
    masks = np.array([frames.builtin(j) for j in keys])
    near = np.array([union(frames, tracks, j) > -SAM.certain for j in keys])
    return bool((masks & ~near).sum() > SAM.max_clutter * masks.sum())
