"""One clip, from its file to a finished result folder."""

import hashlib
import math
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from mlrpca_cli.config.plan import Plan, draft
from mlrpca_cli.config.progress import Progress, silent
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.jobs.chunks import Chunks, arrived, overall, piped_chunks, spread
from mlrpca_cli.jobs.fingerprint import fingerprint
from mlrpca_cli.jobs.report import report
from mlrpca_cli.output.chunk_result import ChunkResult
from mlrpca_cli.output.joining import join
from mlrpca_cli.output.shots import ChunkResults
from mlrpca_cli.output.streams import check_writable, output_names
from mlrpca_cli.pipeline import budget
from mlrpca_cli.pipeline.chunks import Schedule
from mlrpca_cli.pipeline.loop import process_chunk
from mlrpca_cli.pipeline.parameters import PIPELINE
from mlrpca_cli.pipeline.preflight import preflight
from mlrpca_cli.readers.formats import inapplicable
from mlrpca_cli.reports.events_page import events_page
from mlrpca_cli.reports.files import REPORT, Json, dumps
from mlrpca_cli.storage.checkpoints import Checkpoints
from mlrpca_cli.storage.folder import ResultFolder
from mlrpca_cli.storage.layout import frames_folder, is_standard_input
from mlrpca_cli.usage.errors import UsageError
from mlrpca_cli.usage.options import flag


def separate(
    paths: Sequence[Path],
    destination: Path,
    settings: Settings,
    overwrite: bool = False,
    progress: Progress = silent,
    scheduler: str | None = None,
    stop: threading.Event | None = None,
    schedule: Schedule | None = None,
) -> Json:
    """Write the result folder and return its report.

    Setting `stop` ends standard input. Without a `schedule`, the clip's frame rate gives one.
    """
    with ExitStack() as stack:
        job = _Job(paths, destination, settings, overwrite, progress, schedule, stack)
        if any(map(is_standard_input, paths)):
            return job.from_pipe(scheduler, stop or threading.Event())
        return job.from_files(scheduler)


class _Job:
    def __init__(
        self,
        paths: Sequence[Path],
        destination: Path,
        settings: Settings,
        overwrite: bool,
        progress: Progress,
        schedule: Schedule | None,
        stack: ExitStack,
    ) -> None:
        self._paths, self._destination, self._settings = paths, destination, settings
        self._overwrite, self._progress, self._stack = overwrite, progress, stack
        self._schedule, self._started = schedule, time.perf_counter()
        cv2.setNumThreads(0)  # frames are already spread over our own threads

    def from_files(self, scheduler: str | None) -> Json:
        clip = Footage.open(self._paths, self._settings)
        stamp = fingerprint(self._paths, self._settings, clip.source.parts)
        plan = budget.fit(self._settings, clip)
        self._open_folder(plan)
        return self._from_whole(clip, plan, stamp, scheduler)

    def _from_whole(
        self, clip: Footage, plan: Plan, stamp: str | None, scheduler: str | None = None
    ) -> Json:
        """Separate a clip that is all there. Without a `stamp`, it cannot be resumed."""
        chunks = self._chunks(clip, plan, stamp)
        every = chunks.schedule.chunks(clip.count) if plan.fit_frames else [range(clip.count)]
        waiting = [chunk for chunk in every if not chunks.checkpoints.folder(chunk).exists()]
        if scheduler:
            done = clip.count - sum(map(len, waiting))
            self._progress("separating", done, clip.count, done / clip.rate)
            for chunk in spread(
                self._paths, self._settings, chunks, waiting, scheduler, self._destination
            ):
                done += len(chunk)
                self._progress("separating", done, clip.count, done / clip.rate)
        elif waiting == [range(clip.count)]:
            return self._commit(clip, plan, self._in_one(clip, plan, chunks), stamp)
        else:
            for chunk in waiting:
                chunks.keep(
                    clip, plan, chunk, overall(self._progress, clip, chunk, clip.count, True)
                )
        return self._commit(clip, plan, _kept(chunks, every), stamp)

    def from_pipe(self, scheduler: str | None, stop: threading.Event) -> Json:
        from mlrpca_cli.readers.pipe import Pipe

        settings = self._settings
        unfit = [
            flag(name)
            for name in inapplicable(self._paths[0])
            if getattr(settings, name) is not None
        ]
        unfit += [hint for hint in settings.hints if hint != "--model"]  # they name frames
        unfit += ["--scheduler"] * bool(scheduler) + ["other inputs"] * (len(self._paths) > 1)
        if unfit:
            raise UsageError(f"standard input does not go with {unfit[0]}; save it to a file first")
        self._open_folder(draft(settings, "video", 0))
        pipe = self._stack.enter_context(Pipe(budget.scratch_folder(self._folder.staging), stop))
        self._progress("waiting for the stream", 0, None)
        # It takes the first frames to choose the schedule, and whether to sample.
        first = 0 if self._schedule and settings.fit_frames else PIPELINE.max_unsampled_frames
        clip, whole = arrived(pipe, settings, max(first, settings.fit_frames or 0) + 1)
        # All frames may have to be fitted. Deep ones take their scale from all over the clip.
        if not (whole or (budget.fit(settings, clip).fit_frames and clip.dtype == np.uint8)):
            clip, whole = arrived(pipe, settings, math.inf)
        plan = budget.fit(settings, clip)
        if whole:
            return self._from_whole(clip, plan, None)
        chunks, every = self._chunks(clip, plan, None), []
        for clip, chunk, whole in piped_chunks(pipe, settings, clip, chunks):  # noqa: B020
            length = clip.count if whole else None
            chunks.keep(clip, plan, chunk, overall(self._progress, clip, chunk, length, True))
            every.append(chunk)
        plan = replace(plan, asked=replace(plan.asked, end=clip.settings.end))
        return self._commit(clip, plan, _kept(chunks, every), None)

    def _open_folder(self, plan: Plan) -> None:
        inputs = [*map(frames_folder, self._paths), *self._settings.files.values()]
        names = output_names(plan).values()
        self._folder = self._stack.enter_context(
            ResultFolder(self._destination, REPORT, names, inputs, self._overwrite)
        )

    def _chunks(self, clip: Footage, plan: Plan, stamp: str | None) -> Chunks:
        """Refuse what can be seen to fail. Only then do an earlier run's chunks give way."""
        budget.check_disk(plan, clip, self._destination)
        check_writable(clip, plan)
        scales = preflight(clip, plan, self._folder.staging)
        checkpoints = self._stack.enter_context(Checkpoints.open(self._destination, stamp))
        return Chunks(self._schedule or Schedule.of(clip), scales, checkpoints)

    def _in_one(self, clip: Footage, plan: Plan, chunks: Chunks) -> ChunkResults:
        """A clip of one chunk has nothing to keep or to join, and is written directly."""
        chunk, folder = range(clip.count), self._folder.staging
        progress = overall(self._progress, clip, chunk, clip.count, bool(plan.fit_frames))
        result = process_chunk(clip, plan, chunk, chunks.schedule, chunks.scales, folder, progress)
        return [(folder, result)]

    def _commit(self, clip: Footage, plan: Plan, results: ChunkResults, stamp: str | None) -> Json:
        stamp = stamp or hashlib.sha256(uuid.uuid4().bytes).hexdigest()  # no two pipes are alike
        folder, written = self._folder.staging, [one for one in results if one[1].shots]
        joined = join(written, clip, plan, folder, self._progress)
        own = [result for _, result in results]
        document = report(
            self._paths[0], self._settings, clip, plan, own, joined, stamp, self._started
        )
        if "page" in joined.outputs:
            seconds = clip.time(joined.shots[0]["start"]), clip.time(joined.shots[-1]["end"])
            page = events_page(document, joined.event_rows, seconds)
            (folder / joined.outputs["page"]).write_bytes(page.encode())
        frames = document["input"]["frames"]
        self._progress("writing", frames, frames)  # a last chance to be stopped
        self._folder.commit(dumps(document), document["outputs"].values())
        return document


def _kept(chunks: Chunks, every: Sequence[range]) -> ChunkResults:
    return [(folder, ChunkResult.load(folder)) for folder in map(chunks.checkpoints.folder, every)]
