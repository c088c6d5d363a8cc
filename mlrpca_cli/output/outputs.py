"""Stream a chunk's frames into its files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from mlrpca_cli.background.render import Pair, pair, render
from mlrpca_cli.background.segment import Batch, Segment
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress
from mlrpca_cli.config.settings import CHUNK_STREAMS, EXACT
from mlrpca_cli.foreground.segmenter import LeftOut, Segmenter
from mlrpca_cli.foreground.visitors import of_visitors
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.imaging.runs import Runs
from mlrpca_cli.output.highlights import Highlights
from mlrpca_cli.output.overlay import store_masks
from mlrpca_cli.output.parameters import PICTURES
from mlrpca_cli.output.pictures import OutputFrames
from mlrpca_cli.output.preview import PreviewColumn, moment, moments
from mlrpca_cli.output.stills import Shot, Stills
from mlrpca_cli.output.streams import output_names, stream
from mlrpca_cli.rpca.problem import NormSums
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.tracking import regions
from mlrpca_cli.writers.formats import open_sink

if TYPE_CHECKING:
    from mlrpca_cli.foreground.sam.segments import Segments


class Written(NamedTuple):
    """The frames of one segment, by their numbers in the input, and their figures."""

    numbers: list[int]
    figures: NormSums
    measured: int
    """The frames that the figures were taken on."""
    smeared: list[int]


class _Ready(NamedTuple):
    """Some frames that only have to be handed to their files."""

    numbers: Sequence[int]
    measured: int
    figures: NormSums = NormSums(0, 0, 0, 0, 0)
    streams: Mapping[str, list[Any]] = {}
    left_out: LeftOut = LeftOut([], [], [])
    regions: np.ndarray = np.zeros(0, regions.REGION)
    objects: Runs = Runs.none()
    masked: int = 0
    preview: Sequence[PreviewColumn] = ()
    moment: Callable[[int], PreviewColumn] | None = None
    """Makes the preview column of any of the frames, should it be a highlight."""


class Outputs:
    """Open; `write` the segments in order; then `finish`."""

    def __init__(self, footage: Footage, plan: Plan, folder: Path) -> None:
        self._footage, self._plan, self._folder = footage, plan, folder
        self.names, self.expected = output_names(plan), footage.count
        self._stills = Stills(plan, folder)
        self.moments: list[PreviewColumn] = []
        self._highlights = Highlights(footage)
        self.set_aside = {f"{reason}_frames": 0 for reason in LeftOut._fields}
        self.written = self.masked = 0
        self.scores: list[tuple[int, float]] = []

    def __enter__(self) -> Self:
        format = self._plan.format
        with ExitStack() as stack:
            self._sinks = {
                name: stack.enter_context(
                    open_sink(self._folder / file, format, stream(name, self._footage, self._plan))
                )
                for name, file in self.names.items()
                if name in CHUNK_STREAMS
            }
            if self._plan.masks:
                self._regions = stack.enter_context((self._folder / regions.FILE).open("wb"))
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def write(
        self,
        segment: Segment,
        segmenter: Segmenter | None,
        segments: "Segments | None",
        begins_shot: bool,
        quality: float | None,
        workers: Workers,
        progress: Progress,
    ) -> Written:
        """Predict, segment and write a segment's frames, a batch on each thread.

        Parameters
        ----------
        segment : Segment
        segmenter : Segmenter or None
            None if no output needs masks.
        segments : Segments or None
            SAM 2's, which take the place of the segmenter's regions.
        begins_shot : bool
        quality : float or None
            That of the masks, from 0 to 1.
        workers : Workers
        progress : Progress

        Returns
        -------
        Written
        """
        shown = set[int]()
        if "preview" in self.names:  # the first, should a damaged file end before the others
            shown = moments(self.expected) | ({0} if self._plan.fit_frames else set())

        def with_moments() -> Iterator[tuple[Batch, list[int]]]:
            index = self.written
            for batch in segment.batches(self._plan.batch):
                yield batch, [k for k in range(len(batch.numbers)) if index + k in shown]
                index += len(batch.numbers)
                self.scores += zip(batch.numbers, (x.score for x in batch.sightings), strict=False)

        numbers: list[int] = []
        figures, measured, smeared = [], 0, []
        prepare = partial(self._prepare, segmenter, segments)
        for ready in workers.stream(lambda pair: prepare(*pair), with_moments()):
            self._hand_over(ready)
            numbers += ready.numbers
            figures.append(ready.figures)
            measured += ready.measured
            smeared += [ready.numbers[k] for k in ready.left_out.smeared]
            progress("writing", self.written, self.expected)
        self._highlights.settle()
        self._stills.add(segment, begins_shot, quality, numbers, self.expected - self.written)
        return Written(numbers, NormSums.total(figures, len(numbers) / measured), measured, smeared)

    def finish(self) -> list[Shot]:
        """Close the files, and list the shots."""
        self.moments = self.moments[-PICTURES.min_columns :] + self._highlights.moments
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
            self._note(ready)
        self.moments += ready.preview
        self.written += len(numbers)

    def _note(self, ready: _Ready) -> None:
        for reason, frames in zip(self.set_aside, ready.left_out, strict=True):
            self.set_aside[reason] += len(frames)
        weights = np.bincount(ready.regions["index"], ready.regions["weight"])
        if ready.moment:
            for k in np.flatnonzero(weights).tolist():
                self._highlights.offer(self.written + k, weights[k], partial(ready.moment, k))
        ready.regions["index"] += self.written
        self.masked += ready.masked
        self._regions.write(ready.regions.tobytes())
        if "overlay" in self.names:
            store_masks(self._folder, ready.numbers, ready.objects)

    def _prepare(
        self,
        segmenter: Segmenter | None,
        segments: "Segments | None",
        batch: Batch,
        shown: list[int],
    ) -> _Ready:
        """Do as little for a batch as the outputs allow. The preview is to have those `shown`."""
        probed = batch.probes is not None and not self._sinks
        chosen = sorted({*(batch.probes or ()), *shown}) if probed else range(len(batch.numbers))
        segmenter = segmenter if (shown or self._plan.masks) and batch.box else None
        ready, rendered = _Ready(batch.numbers, len(chosen)), None
        if chosen:
            window, parts = batch.load(chosen)
            if self._sinks or shown or (segmenter and not probed):
                rendered = render(window, parts, exact=self._plan.format in EXACT)
            ready = ready._replace(figures=rendered.figures if rendered else parts.figures())
        if not (rendered or segmenter):
            return ready
        objects, shape = Runs.none(), (len(batch.numbers), *self._footage.shape[:2])
        if segmenter and batch.box:
            if batch.close and probed:
                look = batch.close
            elif rendered:
                look = partial(_cropped, pair(window, rendered))
            found = segmenter.masks(look, batch.box, batch.changed, batch.invalid)
            if batch.sightings:
                found = of_visitors(found, batch.sightings, segmenter.asked.min_object)
            if segments:
                found = segments.masks(found, batch.numbers, batch.invalid, segmenter)
            objects = found.objects.runs
            own = regions.regions_of(found, batch, look, self._footage)
            masked = int(found.objects.areas.sum())
            ready = ready._replace(
                left_out=found.left_out, regions=own, objects=objects, masked=masked
            )
        if rendered and self._sinks:
            masks, graded = objects.picture(shape), self._footage.source.graded
            pictures = OutputFrames(
                window, rendered, masks, batch.invalid, segmenter, self._plan, graded
            )
            streams = {
                name: sink.prepare(getattr(pictures, name)(sink.stream))
                for name, sink in self._sinks.items()
            }
            ready = ready._replace(streams=streams)
        if "preview" not in self.names:
            return ready
        aspect = self._footage.source.pixel_aspect

        def moment_of(k: int) -> PreviewColumn:
            mask = objects.frame(k).picture((1, *shape[1:]))[0]
            if rendered and k in chosen:
                return moment(window, rendered, chosen.index(k), mask, batch.inpainted(k), aspect)
            alone, parts = batch.load([k])
            return moment(alone, render(alone, parts), 0, mask, batch.inpainted(k), aspect)

        return ready._replace(preview=list(map(moment_of, shown)), moment=moment_of)


def _cropped(stacks: Pair, box: Box) -> Pair:
    return stacks[0][:, *box], stacks[1][:, *box]
