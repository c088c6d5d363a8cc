"""Stream a job's frames into the files of its result."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media import sinks
from mlrpca_cli.media.sheet import with_banner
from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.progress import Progress
from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.pipeline.settings import STREAMS
from mlrpca_cli.pipeline.solve.render import Renderable, Rendered, pair, render
from mlrpca_cli.pipeline.solve.take import Take
from mlrpca_cli.pipeline.write.preview import Moment, moment, moments, preview
from mlrpca_cli.pipeline.write.stills import Stills
from mlrpca_cli.reports.files import Json
from mlrpca_cli.solvers.defaults import working_dtype
from mlrpca_cli.solvers.problem import Figures
from mlrpca_cli.workers import Workers, spans


def output_names(plan: Plan) -> dict[str, str]:
    """The file or folder of each output."""
    return {
        name: sinks.sink_name(name, plan.format) if name in STREAMS else f"{name}.png"
        for name in plan.outputs
    }


def stream(name: str, footage: Footage, plan: Plan) -> sinks.Stream:
    """What the sink of an output gets."""
    format = plan.format
    if format == "npy":
        if name == "mask":
            return sinks.Stream(footage.shape[:2], np.dtype(np.uint8))
        return sinks.Stream(footage.frame_shape, working_dtype(plan.solver, footage.dtype))
    shape = (*footage.shape[:2], 1) if name == "mask" else footage.shape
    deep = footage.dtype != np.uint8 and format != "mp4" and name != "mask"
    threads = sinks.encoder_threads(plan.threads)
    dtype = np.dtype(np.uint16 if deep else np.uint8)
    aspect, colour = footage.source.pixel_aspect, footage.source.colour
    return sinks.Stream(shape, dtype, footage.fps, aspect, threads, colour, footage.uneven)


def padding(footage: Footage, plan: Plan) -> tuple[int, int] | None:
    """The height and width of the written videos, if they are not the frames'."""
    size = sinks.even_size(*footage.shape[:2])
    return size if plan.format == "mp4" and plan.streams and size != footage.shape[:2] else None


def check_writable(footage: Footage, plan: Plan) -> None:
    if plan.streams and plan.format == "mp4" and max(footage.shape[:2]) > sinks.H264_MOST_SIDE:
        raise MlrpcaError(
            f"H.264 cannot hold frames over {sinks.H264_MOST_SIDE} pixels on a side; "
            "choose another --format, or use --scale"
        )


class _Ready(NamedTuple):
    """A frame that only has to be handed to its files."""

    number: int
    streams: dict[str, Any]
    preview: Moment | None


class Outputs:
    """Open; `write` the takes in order; then `finish`."""

    def __init__(self, footage: Footage, plan: Plan, folder: Path) -> None:
        self._footage, self._plan, self._folder = footage, plan, folder
        self.names, self.expected = output_names(plan), footage.count
        self._columns: list[Moment] = []
        self._stills = Stills(plan, folder)
        self.written = 0
        self.shots: list[Json] = []

    @property
    def needs_masks(self) -> bool:
        return "mask" in self.names or "preview" in self.names

    def __enter__(self) -> Self:
        format = self._plan.format
        with ExitStack() as stack:
            self._sinks = {
                name: stack.enter_context(
                    sinks.open_sink(
                        self._folder / file, format, stream(name, self._footage, self._plan)
                    )
                )
                for name, file in self.names.items()
                if name in STREAMS
            }
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def write(
        self, take: Take, is_new: bool, masker: Masker | None, workers: Workers, progress: Progress
    ) -> Figures:
        """Write a take, which may begin a new shot, and return the figures of its frames."""
        window, exact = take.window, self._plan.format == "npy"
        if not self.written:
            self._first = window.numbers[0]

        def task(parts: Renderable) -> tuple[list[_Ready], Figures]:
            rendered, figures = render(window, parts, exact)
            return [self._prepare(take, frame, masker) for frame in rendered], figures

        batch = min(self._plan.batch, 2) if take.track else self._plan.batch
        tasks = (
            parts.within(frames)
            for parts in take.stretches
            for frames in spans(len(range(window.length)[parts.frames]), batch)
        )
        sums = np.zeros(len(Figures._fields))
        for frames, figures in workers.stream(task, tasks):
            for frame in frames:
                period = self._footage.period(frame.number, self._first)
                for name, prepared in frame.streams.items():
                    self._sinks[name].write(prepared, period)
                self._columns += [frame.preview] if frame.preview else []
            sums += figures
            self.written += len(frames)
            progress("writing", self.written, self.expected)
        self._stills.add(take, is_new, self.expected)
        return Figures(*sums.tolist())

    def finish(self) -> None:
        for sink in self._sinks.values():
            sink.finish()
        self.shots = self._stills.finish()
        if "preview" in self.names:
            sheet = preview(self._columns)
            if self._stills.shown is not None:
                sheet = with_banner(sheet, "panorama", self._stills.shown)
            (self._folder / self.names["preview"]).write_bytes(sinks.encoded(sheet))
        self.names |= self._stills.names

    def _prepare(self, take: Take, frame: Rendered, masker: Masker | None) -> _Ready:
        window, spoiled = take.window, take.spoiled[frame.position]
        number = window.start + frame.position
        shown = "preview" in self.names and number in moments(self.expected)
        pictures = {"low_rank": frame.low_rank, "sparse": frame.sparse}
        if masker and (shown or "mask" in self._sinks):
            pictures["mask"] = (
                np.zeros(window.shape[:2], np.uint8) if spoiled else masker(*pair(window, frame))
            )
        streams = {}
        for name, sink in self._sinks.items():
            picture, depth = pictures[name], sink.stream.dtype.type
            if picture.dtype != depth:
                tone = window.scales.lossless if depth == np.uint16 else window.scales.shown
                picture = (tone.magnitude if name == "sparse" else tone.picture)(picture, depth)
            streams[name] = sink.prepare(picture)
        if not shown:
            return _Ready(window.numbers[frame.position], streams, None)
        tone = window.scales.shown
        sparse = np.abs(frame.sparse) / (tone.white - tone.black) * 255
        views = (
            window.picture(frame.position),
            tone.picture(frame.low_rank),
            sparse.astype(np.float32),
        )
        whole = Moment(window.numbers[frame.position], *views, pictures["mask"])
        return _Ready(whole.number, streams, moment(whole, self._footage.source.pixel_aspect))
