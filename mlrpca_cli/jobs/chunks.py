"""Get a clip's chunks done: here and in order, as a pipe brings them, or on a cluster."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import cv2
import numpy as np

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.frames.scales import Scales
from mlrpca_cli.pipeline import budget
from mlrpca_cli.pipeline.chunks import Schedule
from mlrpca_cli.pipeline.loop import process_chunk
from mlrpca_cli.storage.checkpoints import Checkpoints
from mlrpca_cli.tracking.regions import stored_regions
from mlrpca_cli.tracking.rules import Rules
from mlrpca_cli.usage.errors import MlrpcaError, explain
from mlrpca_cli.usage.options import seconds

if TYPE_CHECKING:
    from mlrpca_cli.readers.pipe import Pipe


@dataclass(frozen=True)
class Chunks:
    """What the chunks of one clip have in common."""

    schedule: Schedule
    scales: Scales
    checkpoints: Checkpoints

    def keep(self, clip: Footage, plan: Plan, chunk: range, progress: Progress) -> None:
        """Do a chunk, unless it is done."""
        if not self.checkpoints.folder(chunk).exists():
            with self.checkpoints.writing(chunk) as folder:
                result = process_chunk(
                    clip, plan, chunk, self.schedule, self.scales, folder, progress
                )
                result.save(folder)


def overall(
    progress: Progress, clip: Footage, chunk: range, total: int | None, one_bar: bool
) -> Progress:
    """A chunk's progress as the clip's. With `one_bar`, stages other than writing only mark
    time."""
    written, rate = chunk.start, clip.rate

    def tell(stage: str, done: int, own_total: int | None, _: float = 0.0) -> None:
        nonlocal written
        written = chunk.start + done if stage == "writing" else written
        if one_bar:
            progress("separating", written, total, written / rate)
        else:
            covered = done / rate if stage in ("reading", "writing") and not clip.is_matrix else 0
            progress(stage, done, own_total, covered)

    return tell


def arrived(pipe: "Pipe", settings: Settings, frames: float) -> tuple[Footage, bool]:
    """The footage, once it has so many frames or all that it will have, and whether that is all."""
    missing: float = 1
    while True:
        if not pipe.ended:
            pipe.grow(missing)
        source, step = pipe.source, settings.step
        start, end = (
            seconds(x) * source.fps if isinstance(x, str) else x
            for x in (settings.start, settings.end or math.inf)
        )
        missing = min(start + frames * step, end) - source.count
        if pipe.ended or source.count - 2 * step > start:
            footage = Footage(source, settings)
            stop = footage.numbers.stop  # a clip of the last event reaches beyond --end
            beyond = Rules.of(footage).margin.around(range(stop, stop), footage).stop
            whole = pipe.ended or beyond + step < source.count
            if whole or footage.count >= frames:
                return footage, whole


def piped_chunks(
    pipe: "Pipe", settings: Settings, clip: Footage, chunks: Chunks
) -> Iterator[tuple[Footage, range, bool]]:
    """Each chunk once its sample has arrived, with the footage so far and whether that is all."""
    whole, schedule, active = False, chunks.schedule, list[int]()
    rules = Rules.of(clip)

    def may_show_an_event(frames: range) -> bool:
        near = rules.margin.around(rules.gap.around(frames, clip), clip)
        unknown = clip.numbers.start + chunk.start * settings.step
        return near.stop > unknown or bisect_left(active, near.start) < bisect_left(
            active, near.stop
        )

    reviewed = {"events", "clips"} & set(settings.outputs or ())
    read_last = {"overlay", "clean"} if clip.source.has_sound else {"overlay"}
    for k in count():
        chunk = range(k * schedule.length, (k + 1) * schedule.length)
        passed = clip.numbers.start + (chunk.start - schedule.horizon) * settings.step
        if not read_last & set(settings.outputs or ()):
            pipe.release(passed, may_show_an_event if reviewed else lambda _: False)
        if clip.count < chunk.stop + schedule.horizon:
            clip, whole = arrived(pipe, settings, chunk.stop + schedule.horizon)
        if whole:
            yield from ((clip, chunk, True) for chunk in schedule.chunks(clip.count)[k:])
            return
        yield clip, chunk, False
        for rows in stored_regions([(chunks.checkpoints.folder(chunk), 0)] if reviewed else []):
            active += np.unique(rows["frame"]).tolist()


@dataclass(frozen=True)
class _Task:
    paths: tuple[Path, ...]
    settings: Settings
    chunks: Chunks
    chunk: range


def spread(
    paths: Sequence[Path],
    settings: Settings,
    chunks: Chunks,
    waiting: Sequence[range],
    address: str,
    shared: Path,
) -> Iterator[range]:
    """Do some chunks on a Dask cluster, and give each as it finishes."""
    from mlrpca_cli.runtime.cluster import on_cluster

    absolute, settings = tuple(path.absolute() for path in paths), settings.anchored()
    tasks = [_Task(absolute, settings, chunks, chunk) for chunk in waiting]
    inputs = [*absolute, *settings.files.values()]
    with closing(on_cluster(_work, tasks, address, shared, inputs)) as outcomes:
        for task, failure in outcomes:
            if failure:
                raise failure
            yield task.chunk


def _work(task: _Task) -> MlrpcaError | None:
    from mlrpca_cli.runtime.cluster import watchdog, worker_share

    try:
        cv2.setNumThreads(0)
        threads, memory = worker_share(task.settings.threads, task.settings.memory_limit)
        clip = _opened(task.paths, task.settings, task.chunks.checkpoints)
        plan = budget.fit(replace(task.settings, threads=threads, memory_limit=memory), clip)
        task.chunks.keep(clip.part(range(clip.count)), plan, task.chunk, watchdog())
    except Exception as error:
        return MlrpcaError(explain(error))
    return None


@lru_cache(1)
def _opened(paths: tuple[Path, ...], settings: Settings, _: Checkpoints) -> Footage:
    """Listing a long video takes seconds. The checkpoints' name changes with the files."""
    return Footage.open(paths, settings)
