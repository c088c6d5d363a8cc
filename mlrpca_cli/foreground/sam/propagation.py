"""Carry the objects of two key frames to those between them, by optical flow from both sides.

Where the two sides disagree, the middle frame becomes a key frame too. So SAM 2's time goes to what
is fast or changes its shape. On a GPU every frame becomes one.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import cv2
import numpy as np

from mlrpca_cli.foreground.sam.frames import Frames, overlap
from mlrpca_cli.foreground.sam.objects import Track, union
from mlrpca_cli.foreground.sam.parameters import SAM
from mlrpca_cli.scene.geometry import pixels_of
from mlrpca_cli.scene.motion.flow import dense


def between(
    frames: Frames, tracks: Sequence[Track], indices: Sequence[int]
) -> Iterator[tuple[int, np.ndarray]]:
    """Each of some consecutive frames but the first and last, which are key frames, with the log
    odds of its objects on the grid."""
    grey, pixels = cache(frames.grey), pixels_of(frames.size)

    @cache
    def step(j: int, k: int) -> np.ndarray:
        return pixels + dense(grey(j), grey(k))

    def carried(way: Sequence[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The log odds from the first frame in each inner one, and their weights."""
        logits, origins = union(frames, tracks, way[0]), pixels
        for k in range(1, len(way) - 1):
            origins = _sampled(origins, step(way[k], way[k - 1]))
            change = cv2.absdiff(grey(way[k]), _sampled(grey(way[0]), origins))
            error = cv2.blur(change.astype(np.float32), (3, 3)) / SAM.flow_tolerance
            yield _sampled(logits, origins), 1 / (k * (1 + error**2))

    def filled(some: Sequence[int]) -> Iterator[tuple[int, np.ndarray]]:
        ends, inner, middle = (some[0], some[-1]), some[1:-1], len(some) // 2
        present = [track for track in tracks if any(j in track.sightings for j in ends)]
        if not (present and inner):
            yield from ((j, union(frames, [], j)) for j in inner)
            return
        if not frames.model.on_gpu:
            sides = list(zip(carried(some), list(carried(some[::-1]))[::-1], strict=True))
            (early, _), (late, _) = sides[middle - 1]
            if len(inner) == 1 or overlap(early > 0, late > 0) >= SAM.min_overlap:
                for j, ((early, u), (late, v)) in zip(inner, sides, strict=True):
                    yield j, (u * early + v * late) / (u + v)
                return
        for track in present:
            track.look(frames, some[middle], ends[::-1])
        frames.forget(range(some[middle], some[middle] + 1))
        yield from filled(some[: middle + 1])
        yield some[middle], union(frames, tracks, some[middle])
        yield from filled(some[middle:])

    yield from filled(indices)
    for cached in grey, step:  # `filled` refers to itself, and so outlives this call
        cached.cache_clear()
    for track in tracks:
        for j in indices[1:-1]:
            track.sightings.pop(j, None)


def _sampled(picture: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return cv2.remap(picture, positions, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
