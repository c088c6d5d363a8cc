"""Stream a job's frames into the files of its result."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.progress import Progress
from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.pipeline.settings import STREAMS
from mlrpca_cli.pipeline.solve.render import Renderable, inputs, pair, render
from mlrpca_cli.pipeline.solve.segment import Segment
from mlrpca_cli.pipeline.write import objects, views
from mlrpca_cli.pipeline.write.events import Events
from mlrpca_cli.pipeline.write.preview import Moment, moment, moments, preview
from mlrpca_cli.pipeline.write.stills import Stills
from mlrpca_cli.reports.files import Json
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.solvers.defaults import working_dtype
from mlrpca_cli.solvers.problem import Figures
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.writers.files import encoded
from mlrpca_cli.writers.formats import H264_MOST_SIDE, encoder_threads, open_sink, sink_name
from mlrpca_cli.writers.sheet import with_banner
from mlrpca_cli.writers.sink import Sink, Stream, even_size


def output_names(plan: Plan) -> dict[str, str]:
    """The file or folder of each output."""
    names = {name: sink_name(name, plan.format) for name in plan.streams}
    names["objects"] = "objects.csv"
    return {name: names.get(name, f"{name}.png") for name in plan.outputs}


def stream(name: str, footage: Footage, plan: Plan) -> Stream:
    """What the sink of an output gets."""
    format, size = plan.format, footage.shape[:2]
    dtype: np.dtype = np.dtype(np.uint8)
    shape = {"mask": (*size, 1), "overlay": (*size, 3)}.get(name, footage.shape)
    if format == "npy":
        if name in ("mask", "overlay"):
            return Stream(size if name == "mask" else shape, dtype)
        exact = footage.dtype if name == "foreground" else working_dtype(plan.solver, footage.dtype)
        return Stream(footage.frame_shape, exact)
    if format != "mp4" and name not in ("mask", "overlay"):
        shape = (*size, 4) if name == "foreground" else shape
        dtype = dtype if footage.dtype == np.uint8 else np.dtype(np.uint16)
    threads = encoder_threads(plan.threads)
    aspect, colour = footage.source.pixel_aspect, footage.source.colour
    calm = name in ("low_rank", "mask")
    return Stream(shape, dtype, footage.fps, aspect, threads, colour, footage.uneven, calm)


def padding(footage: Footage, plan: Plan) -> tuple[int, int] | None:
    """The height and width of the written videos, if they are not the frames'."""
    size = even_size(*footage.shape[:2])
    return size if plan.format == "mp4" and plan.streams and size != footage.shape[:2] else None


def check_writable(footage: Footage, plan: Plan) -> None:
    if plan.streams and plan.format == "mp4" and max(footage.shape[:2]) > H264_MOST_SIDE:
        raise MlrpcaError(
            f"H.264 cannot hold frames over {H264_MOST_SIDE} pixels on a side; "
            "choose another --format, or use --scale"
        )


class _Ready(NamedTuple):
    """Some frames that only have to be handed to their files."""

    numbers: list[int]
    figures: Figures
    streams: Mapping[str, list[Any]] = {}
    objects: str = ""
    active: Sequence[bool] = ()
    preview: Sequence[Moment] = ()


class Outputs:
    """Open; `write` the segments in order; then `finish`."""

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
                    open_sink(self._folder / file, format, stream(name, self._footage, self._plan))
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
        self,
        segment: Segment,
        is_new: bool,
        masker: Masker | None,
        workers: Workers,
        progress: Progress,
    ) -> Figures:
        """Write a segment, which may begin a new shot, and return the figures of its frames."""
        if not self.written:
            self._first = segment.window.numbers[0]
        self._moments = moments(self.expected) if "preview" in self.names else set()
        batches, figures = segment.batches(self._plan.batch), []
        for ready in workers.stream(partial(self._prepare, segment, masker), batches):
            self._hand_over(ready)
            figures.append(ready.figures)
            progress("writing", self.written, self.expected)
        self._stills.add(segment, is_new, self.expected)
        return Figures.total(figures)

    def finish(self) -> None:
        self.shots = self._stills.finish()  # while the encoders catch up
        if "preview" in self.names:
            sheet = preview(self._columns)
            if self._stills.shown is not None:
                sheet = with_banner(sheet, "panorama", self._stills.shown)
            (self._folder / self.names["preview"]).write_bytes(encoded(sheet))
        self.names |= self._stills.names
        for sink in self._sinks.values():
            sink.finish()

    def _hand_over(self, ready: _Ready) -> None:
        for k, number in enumerate(ready.numbers):
            period = self._footage.period(number, self._first)
            for name, prepared in ready.streams.items():
                self._sinks[name].write(prepared[k], period)
            if self.events:
                self.events.add(number, ready.active[k])
        if ready.objects:
            self._table.write(ready.objects)
        self._columns += ready.preview
        self.written += len(ready.numbers)

    def _prepare(self, segment: Segment, masker: Masker | None, parts: Renderable) -> _Ready:
        window, footage, exact = segment.window, self._footage, self._plan.format == "npy"
        numbers, first = window.numbers[parts.frames], window.start + parts.frames.start
        shown = [k for k in range(len(numbers)) if first + k in self._moments]
        if not (shown or self._sinks or self._plan.masks):
            return _Ready(numbers, parts.figures())
        rendered, masks = render(window, parts, exact), np.zeros((0, 0, 0), np.uint8)
        if masker and (shown or self._plan.masks):
            masks = masker(*pair(window, rendered))
            masks[segment.spoiled[parts.frames]] = 0
        boxed = "objects" in self.names or "overlay" in self.names
        regions = [objects.regions_of(mask) for mask in masks if boxed]
        lines = (
            objects.rows(found, number, footage.time(number), footage.view)
            for found, number in zip(regions, numbers, strict=False)
        )

        def toned(values: np.ndarray, sink: Sink, signed: bool = False) -> np.ndarray:
            depth = sink.stream.dtype.type
            if exact or values.dtype == depth == np.uint8:
                return values
            tone = window.scales.lossless if depth == np.uint16 else window.scales.shown
            return (tone.magnitude if signed else tone.picture)(values, depth)

        frames = cache(partial(inputs, window, rendered))
        pictures: dict[str, Callable[[Sink], np.ndarray]] = {
            "low_rank": lambda sink: toned(rendered.low_rank, sink),
            "sparse": lambda sink: toned(rendered.sparse, sink, signed=True),
            "mask": lambda _: masks,
            "foreground": lambda sink: views.cut_out(
                toned(frames(), sink), masks, sink.stream.shape[2:] == (4,)
            ),
            "overlay": lambda _: views.overlay(
                window.scales.shown.picture(frames()), masks, regions
            ),
        }
        return _Ready(
            numbers,
            rendered.figures,
            streams={
                name: sink.prepare(pictures[name](sink)) for name, sink in self._sinks.items()
            },
            objects="".join(lines) if "objects" in self.names else "",
            active=(masks.max(axis=(1, 2), initial=0) > 0).tolist(),
            preview=[
                moment(window, rendered, k, masks[k], footage.source.pixel_aspect) for k in shown
            ],
        )
