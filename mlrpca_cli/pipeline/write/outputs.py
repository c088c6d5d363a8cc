"""Stream a range's frames into its files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.progress import Progress
from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.settings import STREAMS
from mlrpca_cli.pipeline.solve.render import Rendered, inputs, pair, render
from mlrpca_cli.pipeline.solve.segment import Batch, Segment
from mlrpca_cli.pipeline.write import objects, views
from mlrpca_cli.pipeline.write.events import Event, extend
from mlrpca_cli.pipeline.write.preview import MOMENTS, Moment, moment, moments
from mlrpca_cli.pipeline.write.stills import Shot, Stills
from mlrpca_cli.pipeline.write.streams import output_names, stream
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.solvers.problem import Figures
from mlrpca_cli.writers.formats import open_sink
from mlrpca_cli.writers.sink import Sink


class Written(NamedTuple):
    numbers: list[int]
    figures: Figures
    measured: int
    """The frames that the figures were taken on."""


class _Ready(NamedTuple):
    """Some frames that only have to be handed to their files."""

    numbers: Sequence[int]
    measured: int
    figures: Figures = Figures(0, 0, 0, 0, 0)
    streams: Mapping[str, list[Any]] = {}
    objects: str = ""
    active: Sequence[int] = ()
    preview: Sequence[Moment] = ()


class Outputs:
    """Open; `write` the segments in order; then `finish`."""

    def __init__(self, footage: Footage, plan: Plan, folder: Path) -> None:
        self._footage, self._plan, self._folder = footage, plan, folder
        self.names, self.expected = output_names(plan), footage.count
        self._stills = Stills(plan, folder)
        self.moments: list[Moment] = []
        self.events: list[Event] = []
        self.written = 0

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
    ) -> Written:
        """Write a segment, which may begin a new shot."""
        shown = set[int]()
        if "preview" in self.names:  # the first, should a damaged file end before the others
            shown = moments(self.expected) | ({0} if self._plan.fit_frames else set())

        def placed() -> Iterator[tuple[Batch, list[int]]]:
            place = self.written
            for batch in segment.batches(self._plan.batch):
                yield batch, [k for k in range(len(batch.numbers)) if place + k in shown]
                place += len(batch.numbers)

        numbers: list[int] = []
        figures, measured = [], 0
        for ready in workers.stream(lambda pair: self._prepare(masker, *pair), placed()):
            self._hand_over(ready)
            numbers += ready.numbers
            figures.append(ready.figures)
            measured += ready.measured
            progress("writing", self.written, self.expected)
        self._stills.add(segment, numbers, is_new, self.expected - self.written)
        return Written(numbers, Figures.total(figures, len(numbers) / measured), measured)

    def finish(self) -> list[Shot]:
        self.moments = self.moments[-MOMENTS:]
        shots = self._stills.finish()  # while the encoders catch up
        for sink in self._sinks.values():
            sink.finish()
        return shots

    def _hand_over(self, ready: _Ready) -> None:
        footage, numbers = self._footage, ready.numbers
        if not self.written:
            self._first = numbers[0]
        for k, number in enumerate(numbers if ready.streams else ()):
            period = footage.period(number, self._first)
            for name, prepared in ready.streams.items():
                self._sinks[name].write(prepared[k], period)
        if self._plan.masks:
            extend(
                self.events,
                (Event.of_frame(footage, numbers[k], self.written + k) for k in ready.active),
            )
        if ready.objects:
            self._table.write(ready.objects)
        self.moments += ready.preview
        self.written += len(numbers)

    def _prepare(self, masker: Masker | None, batch: Batch, shown: list[int]) -> _Ready:
        """Do as little for a batch as the outputs allow. The preview is to have those `shown`."""
        probed = batch.probes is not None and not self._sinks
        chosen = sorted({*(batch.probes or ()), *shown}) if probed else range(len(batch.numbers))
        masker = masker if (shown or self._plan.masks) and batch.band.stop != 0 else None
        ready, rendered = _Ready(batch.numbers, len(chosen)), None
        if chosen:
            window, parts = batch.load(chosen)
            if self._sinks or shown or (masker and not probed):
                rendered = render(window, parts, exact=self._plan.format == "npy")
            ready = ready._replace(figures=rendered.figures if rendered else parts.figures())
        if not (rendered or masker):
            return ready
        masks = np.zeros((len(batch.numbers), *self._footage.shape[:2]), np.uint8)
        if masker:
            band = masker.aligned(batch.band)
            if batch.close and probed:
                frames, backgrounds = batch.close(band)
            elif rendered:
                frames, backgrounds = (x[:, band] for x in pair(window, rendered))
            masks[:, band] = masker(frames, backgrounds, band.start, batch.changed)
            masks[batch.spoiled] = 0
            ready = ready._replace(active=np.flatnonzero(masks[:, band].max(axis=(1, 2))).tolist())
        lines, regions = self._objects(batch.numbers, masks, ready.active)
        if rendered is None:
            return ready._replace(objects=lines)
        aspect = self._footage.source.pixel_aspect
        return ready._replace(
            objects=lines,
            streams=self._pictures(window, rendered, masks, regions),
            preview=[moment(window, rendered, chosen.index(k), masks[k], aspect) for k in shown],
        )

    def _objects(
        self, numbers: Sequence[int], masks: np.ndarray, active: Sequence[int]
    ) -> tuple[str, list[np.ndarray]]:
        """The rows of objects.csv and each frame's regions, as far as they are wanted."""
        footage, lines, regions = self._footage, "", [np.zeros((0, 7))] * len(numbers)
        for k in active if {"objects", "overlay"} & set(self.names) else ():
            regions[k] = objects.regions_of(masks[k])
            if "objects" in self.names:
                lines += objects.rows(
                    regions[k], numbers[k], footage.time(numbers[k]), footage.view
                )
        return lines, regions

    def _pictures(
        self, window: Window, rendered: Rendered, masks: np.ndarray, regions: list[np.ndarray]
    ) -> dict[str, list[Any]]:
        """What each sink takes."""
        exact = self._plan.format == "npy"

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
        return {name: sink.prepare(pictures[name](sink)) for name, sink in self._sinks.items()}
