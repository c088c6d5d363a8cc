"""Stream a job's frames into the files of its result."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media import sinks
from mlrpca_cli.pipeline.masks.mask import Masker
from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.progress import Progress
from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.pipeline.read.scales import Scales
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.settings import STREAMS
from mlrpca_cli.pipeline.solve.render import Rendered, pair, render
from mlrpca_cli.pipeline.write.background import Background
from mlrpca_cli.pipeline.write.preview import Moment, moment, moments, preview
from mlrpca_cli.solvers.defaults import working_dtype
from mlrpca_cli.solvers.parts import Parts
from mlrpca_cli.solvers.problem import Figures
from mlrpca_cli.workers import Workers, spans


def output_names(plan: Plan) -> dict[str, str]:
    """The file or folder of each output."""
    return {
        name: sinks.sink_name(name, plan.format) if name in STREAMS else f"{name}.png"
        for name in plan.outputs
    }


def padding(footage: Footage, plan: Plan) -> tuple[int, int] | None:
    """The height and width of the written videos, if they are not the frames'."""
    size = sinks.even_size(*footage.shape[:2])
    return size if plan.format == "mp4" and plan.streams and size != footage.shape[:2] else None


def check_writable(footage: Footage, plan: Plan, folder: Path) -> None:
    if not plan.streams:
        return
    if plan.format == "mp4" and max(footage.shape[:2]) > sinks.H264_MOST_SIDE:
        raise MlrpcaError(
            f"H.264 cannot hold frames over {sinks.H264_MOST_SIDE} pixels on a side; "
            "choose another --format, or use --scale"
        )
    sinks.check_encoder(folder, plan.format)


class _Ready(NamedTuple):
    """A frame that only has to be handed to its files."""

    streams: dict[str, Any]
    preview: Moment | None


class Outputs:
    """Open; `write` the stretches of each window in order; then `finish`."""

    def __init__(self, footage: Footage, plan: Plan, folder: Path) -> None:
        self._footage, self._plan, self._folder = footage, plan, folder
        self._names, self._expected = output_names(plan), footage.count
        self._columns: list[Moment] = []
        self._background = Background()
        self._deep = footage.dtype != np.uint8
        self.written = 0

    @property
    def needs_masks(self) -> bool:
        return "mask" in self._names or "preview" in self._names

    def __enter__(self) -> Self:
        format = self._plan.format
        with ExitStack() as stack:
            self._sinks = {
                name: stack.enter_context(
                    sinks.open_sink(self._folder / file, format, self._stream(name))
                )
                for name, file in self._names.items()
                if name in STREAMS
            }
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def write(
        self,
        window: Window,
        parts: Parts,
        spoiled: np.ndarray,
        masker: Masker | None,
        workers: Workers,
        progress: Progress,
    ) -> Figures:
        """Write a stretch of frames, and return their figures. `spoiled` flags the window's
        frames that do not show the scene."""
        count = len(parts.terms[0].right)
        if window.is_last and not window.start:  # a damaged file holds fewer than it promised
            self._expected = window.length

        def task(frames: slice) -> tuple[list[_Ready], Figures]:
            rendered, figures = render(window, parts.within(frames), self._plan.format == "npy")
            return [
                self._prepare(window, frame, masker, spoiled[frame.position]) for frame in rendered
            ], figures

        sums = np.zeros(len(Figures._fields))
        for batch, figures in workers.stream(task, spans(count, self._plan.batch)):
            for frame in batch:
                for name, prepared in frame.streams.items():
                    self._sinks[name].write(prepared)
                self._columns += [frame.preview] if frame.preview else []
            sums += figures
            self.written += len(batch)
            progress("writing", self.written, self._expected)
        if "background" in self._names:
            self._background.add(parts, ~spoiled[parts.frames])
        return Figures(*sums.tolist())

    def finish(self, scales: Scales) -> None:
        for sink in self._sinks.values():
            sink.finish()
        if "background" in self._names:
            plate = self._background.mean().reshape(self._footage.shape)
            picture = scales.lossless.picture(plate, np.uint16 if self._deep else np.uint8)
            (self._folder / self._names["background"]).write_bytes(sinks.encoded(picture))
        if "preview" in self._names:
            sheet = preview(self._columns)
            (self._folder / self._names["preview"]).write_bytes(sinks.encoded(sheet))

    def _stream(self, name: str) -> sinks.Stream:
        footage, format = self._footage, self._plan.format
        if format == "npy":
            if name == "mask":
                return sinks.Stream(footage.shape[:2], np.dtype(np.uint8))
            return sinks.Stream(
                footage.frame_shape, working_dtype(self._plan.solver, footage.dtype)
            )
        shape = (*footage.shape[:2], 1) if name == "mask" else footage.shape
        deep = self._deep and format != "mp4" and name != "mask"
        threads = sinks.encoder_threads(self._plan.threads)
        dtype = np.dtype(np.uint16 if deep else np.uint8)
        return sinks.Stream(shape, dtype, footage.fps, footage.source.pixel_aspect, threads)

    def _prepare(
        self, window: Window, frame: Rendered, masker: Masker | None, spoiled: bool
    ) -> _Ready:
        number = window.start + frame.position
        shown = "preview" in self._names and number in moments(self._expected)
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
            return _Ready(streams, None)
        tone = window.scales.shown
        sparse = np.abs(frame.sparse) / (tone.white - tone.black) * 255
        views = (
            window.picture(frame.position),
            tone.picture(frame.low_rank),
            sparse.astype(np.float32),
        )
        whole = Moment(window.numbers[frame.position], *views, pictures["mask"])
        return _Ready(streams, moment(whole, self._footage.source.pixel_aspect))
