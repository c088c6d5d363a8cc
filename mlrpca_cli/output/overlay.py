"""The overlay. It shows tracks, so it is drawn last, from the input and the chunks' masks."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.frame import Pending
from mlrpca_cli.imaging.pictures import imputed
from mlrpca_cli.imaging.runs import Runs
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.output import views
from mlrpca_cli.output.camera import Camera, carried, placing
from mlrpca_cli.output.parameters import PICTURES
from mlrpca_cli.output.streams import stream
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.tracking.positions import Positions
from mlrpca_cli.writers.formats import open_sink
from mlrpca_cli.writers.sink import Sink

_MASKS = "masks.bin"


class Part(NamedTuple):
    """A chunk's folder, the input's frames that it spans, and the scale of its pictures."""

    folder: Path
    frames: range
    tone: Tone


class _Masked(NamedTuple):
    number: int
    frame: Pending | None
    """None if it could not be read again."""
    mask: Runs
    tone: Tone


def store_masks(folder: Path, numbers: Sequence[int], masks: Runs) -> None:
    """Add the masks of some frames to a chunk's folder."""
    with (folder / _MASKS).open("ab") as file:
        np.save(file, numbers)
        np.save(file, masks.edges)


def write_overlay(
    path: Path,
    parts: Sequence[Part],
    shots: Iterable[int],
    positions: Positions,
    footage: Footage,
    plan: Plan,
    progress: Progress,
) -> list[str]:
    """Write the overlay of a clip whose `shots` begin at these frames. Returns warnings."""
    trails = _Trails(positions, Camera((p.folder for p in parts), footage.view), shots, footage)
    first, unread = parts[0].frames.start, 0
    with (
        open_sink(path, plan.format, stream("overlay", footage, plan)) as sink,
        Workers(plan.threads) as workers,
        closing(_masked(parts, footage, plan.threads)) as frames,
    ):
        marked = ((one, trails.marks(one.number)) for one in frames)
        drawn = workers.stream(partial(_drawn, sink, footage.shape), marked)
        for done, (one, prepared) in enumerate(drawn, 1):
            sink.write(prepared, footage.period(one.number, first))
            unread += one.frame is None
            progress("drawing", done, footage.count)
        sink.finish()
    return [
        f"{unread} frame(s) of the overlay are black, as they could not be read again; check that "
        "the input is whole and has not changed"
    ] * bool(unread)


def _masked(
    parts: Sequence[Part], footage: Footage, threads: int
) -> Generator[_Masked, None, None]:
    start, step = footage.numbers.start, footage.numbers.step
    for folder, span, tone in parts:
        own = footage.part(range((span[0] - start) // step, (span[-1] - start) // step + 1))
        with closing(own.pending(threads)) as frames:
            frame = next(frames, None)
            for number, mask in _stored_masks(folder / _MASKS):
                while frame and frame.number < number:
                    frame = next(frames, None)
                read = frame if frame and frame.number == number else None
                yield _Masked(number, read, mask, tone)


def _stored_masks(path: Path) -> Iterator[tuple[int, Runs]]:
    with path.open("rb") as file:
        while file.peek(1):
            numbers, masks = np.load(file).tolist(), Runs(np.load(file))
            yield from ((number, masks.frame(j)) for j, number in enumerate(numbers))


def _drawn(
    sink: Sink, shape: tuple[int, int, int], marked: tuple[_Masked, list[views.Mark]]
) -> tuple[_Masked, object]:
    (one, marks), picture = marked, np.zeros(shape, np.uint8)
    if one.frame:
        values, observed, _ = one.frame.whole()
        shown = one.tone.picture(values)
        picture = shown if observed is None else imputed(shown, picture, observed)
    drawn = views.overlay(picture, one.mask.picture((1, *shape))[0], marks)
    return one, sink.prepare(drawn[None])[0]


class _Trails:
    """Where the tracks have lately been. Call `marks` for each frame in order."""

    def __init__(
        self, positions: Positions, camera: Camera, shots: Iterable[int], footage: Footage
    ) -> None:
        self._frames, self._camera, self._shots = positions.by_frame(), camera, set(shots)
        self._next, self._before = next(self._frames, None), 0
        self._inward = np.linalg.inv(placing(footage.view))
        length = max(round(PICTURES.trail * footage.rate), 2)
        self._recent: deque[np.ndarray] = deque(maxlen=length)
        """For each of the last frames, rows (track, x, y) in the present frame's input pixels."""

    def marks(self, number: int) -> list[views.Mark]:
        """The tracks in a frame, in its separated pixels."""
        before, self._before = self._before, number
        if number in self._shots:
            self._recent.clear()
        changes, poses = self._camera.poses(range(before, number + 1), number)
        for past in self._recent if len(changes) else ():
            past[:, 1:] = carried(poses[0], past[:, 1:])
        own = self._next
        if own is None or own["frame"][0] != number:
            self._recent.append(np.zeros((0, 3)))
            return []
        self._next = next(self._frames, None)
        self._recent.append(np.c_[own["track"], own["centre_x"], own["centre_y"]])
        past = np.concatenate(self._recent)
        points, corners = carried(self._inward, past[:, 1:]), np.c_[own["x"], own["y"]] - 0.5
        ends = corners, corners + np.c_[own["width"], own["height"]]
        boxes = np.hstack([carried(self._inward, x) + 0.5 for x in ends]).round().astype(int)
        return [
            views.Mark(track, box, points[past[:, 0] == track])
            for track, box in zip(own["track"].tolist(), boxes.tolist(), strict=True)
        ]
