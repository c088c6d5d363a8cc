"""Stream a job's frames into the files of its result."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Self

import cv2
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
from mlrpca_cli.pipeline.write import objects, views
from mlrpca_cli.pipeline.write.events import Events
from mlrpca_cli.pipeline.write.preview import Moment, moment, moments, preview
from mlrpca_cli.pipeline.write.stills import Stills
from mlrpca_cli.reports.files import Json
from mlrpca_cli.solvers.defaults import working_dtype
from mlrpca_cli.solvers.problem import Figures
from mlrpca_cli.workers import Workers, spans


def output_names(plan: Plan) -> dict[str, str]:
    """The file or folder of each output."""
    names = {name: sinks.sink_name(name, plan.format) for name in plan.streams}
    names["objects"] = "objects.csv"
    return {name: names.get(name, f"{name}.png") for name in plan.outputs}


def stream(name: str, footage: Footage, plan: Plan) -> sinks.Stream:
    """What the sink of an output gets."""
    format, size = plan.format, footage.shape[:2]
    dtype: np.dtype = np.dtype(np.uint8)
    shape = {"mask": (*size, 1), "overlay": (*size, 3)}.get(name, footage.shape)
    if format == "npy":
        if name in ("mask", "overlay"):
            return sinks.Stream(size if name == "mask" else shape, dtype)
        exact = footage.dtype if name == "foreground" else working_dtype(plan.solver, footage.dtype)
        return sinks.Stream(footage.frame_shape, exact)
    if format != "mp4" and name not in ("mask", "overlay"):
        shape = (*size, 4) if name == "foreground" else shape
        dtype = dtype if footage.dtype == np.uint8 else np.dtype(np.uint16)
    threads = sinks.encoder_threads(plan.threads)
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
    streams: Mapping[str, Any] = {}
    objects: str = ""
    active: bool = False
    preview: Moment | None = None


class Outputs:
    """Open; `write` the takes in order; then `finish`."""

    def __init__(self, footage: Footage, plan: Plan, folder: Path) -> None:
        self._footage, self._plan, self._folder = footage, plan, folder
        self.names, self.expected = output_names(plan), footage.count
        self._columns: list[Moment] = []
        self._stills = Stills(plan, folder)
        self.events = Events(footage) if plan.masks else None
        self.written = 0
        self.shots: list[Json] = []

    @property
    def needs_masks(self) -> bool:
        return self._plan.masks or "preview" in self.names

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
            if "objects" in self.names:
                table = self._folder / self.names["objects"]
                self._table = stack.enter_context(table.open("w", encoding="ascii", newline=""))
                self._table.write(objects.HEADER)
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def write(
        self, take: Take, is_new: bool, masker: Masker | None, workers: Workers, progress: Progress
    ) -> Figures:
        """Write a take, which may begin a new shot, and return the figures of its frames."""
        window, exact = take.window, self._plan.format == "npy"
        self._moments = moments(self.expected) if "preview" in self.names else set()
        if not self.written:
            self._first = window.numbers[0]

        def task(parts: Renderable) -> tuple[list[_Ready], Figures]:
            places = range(window.length)[parts.frames]
            shown = any(window.start + j in self._moments for j in places)
            if not (shown or self._sinks or self._plan.masks):
                return [_Ready(window.numbers[j]) for j in places], parts.figures()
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
                if frame.objects:
                    self._table.write(frame.objects)
                if self.events:
                    self.events.add(frame.number, frame.active)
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
        window, j, footage = take.window, frame.position, self._footage
        number, shown = window.numbers[j], window.start + j in self._moments
        mask, regions, table = np.zeros((0, 0), np.uint8), np.zeros((0, 7)), ""
        if masker and (shown or self._plan.masks):
            mask = (
                np.zeros(window.shape[:2], np.uint8)
                if take.spoiled[j]
                else masker(*pair(window, frame))
            )
        if "objects" in self.names or "overlay" in self.names:
            regions = objects.regions_of(mask)
        if "objects" in self.names:
            table = objects.rows(regions, number, footage.time(number), footage.view)

        def toned(values: np.ndarray, sink: sinks.Sink, signed: bool = False) -> np.ndarray:
            depth = sink.stream.dtype.type
            if self._plan.format == "npy" or values.dtype == depth == np.uint8:
                return values
            tone = window.scales.lossless if depth == np.uint16 else window.scales.shown
            return (tone.magnitude if signed else tone.picture)(values, depth)

        pictures: dict[str, Callable[[sinks.Sink], np.ndarray]] = {
            "low_rank": lambda sink: toned(frame.low_rank, sink),
            "sparse": lambda sink: toned(frame.sparse, sink, signed=True),
            "mask": lambda _: mask,
            "foreground": lambda sink: views.cut_out(
                toned(window.values(j), sink), mask, alpha=sink.stream.shape[2:] == (4,)
            ),
            "overlay": lambda _: views.overlay(window.picture(j), mask, regions),
        }
        streams = {name: sink.prepare(pictures[name](sink)) for name, sink in self._sinks.items()}
        column = moment(window, frame, mask, footage.source.pixel_aspect) if shown else None
        return _Ready(number, streams, table, bool(mask.size and cv2.hasNonZero(mask)), column)
