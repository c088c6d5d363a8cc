"""The frames of a job: selected, converted and resized, with masks of their observed entries."""

import math
from bisect import bisect_left
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from mlrpca_cli.config.plan import check_fit_for_matrix
from mlrpca_cli.config.settings import Settings
from mlrpca_cli.frames.dropouts import has_dropouts
from mlrpca_cli.frames.frame import Frame, Pending
from mlrpca_cli.frames.parameters import FRAMES
from mlrpca_cli.frames.scenes import Hints, Mark, box_in, read_models, whole
from mlrpca_cli.frames.view import View, scale_for
from mlrpca_cli.imaging.cells import median
from mlrpca_cli.readers.frames import opaque
from mlrpca_cli.readers.opening import open_inputs, open_source
from mlrpca_cli.readers.source import Decoded, ReadOptions, Source
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.usage.options import frame_range, marked_box, seconds
from mlrpca_cli.writers.sink import Period


class Footage:
    """A source with the input and missing-data settings applied.

    A frame *number* counts the input's frames. A frame *index* counts those that --start, --end and
    --step select.

    Parameters
    ----------
    source : Source
        The opened video, image sequence, stack or matrix.
    settings : Settings
        Frame selection, crop, size, channels and missing data.
    observed : Source, optional
        Masks that are non-zero where there is data: one for all frames, or one per frame. By
        default, `settings.observed` is opened if it is set.
    plain : bool
        Whether every number is data. Otherwise a depth camera's zeros are missing entries.

    Attributes
    ----------
    count : int
        Expected number of selected frames.
    shape : tuple of int
        Height, width and channels of a converted frame.
    rows : int
        Entries per frame, which are the rows of the data matrix D.
    """

    def __init__(
        self,
        source: Source,
        settings: Settings,
        observed: Source | None = None,
        plain: bool = False,
    ) -> None:
        self.source, self.settings = source, settings
        if self.is_matrix:
            check_fit_for_matrix(settings)
        start, end = (
            self._number(x) if isinstance(x, str) else x for x in (settings.start, settings.end)
        )
        self.count = len(range(source.count)[start : end : settings.step])
        self.check_count(self.count)
        self.settings = replace(settings, start=start or 0, end=end)
        """The settings, with frame numbers for a start or end that was given as a time."""
        self.view = View.of(source, settings)
        self.shape, self.rows = self.view.shape, math.prod(self.view.shape)
        narrowed = source.dtype == np.float64 and settings.dtype == "float32"
        self.dtype = np.dtype(np.float32) if narrowed else source.dtype
        if observed is None and settings.observed:
            observed = open_source(Path(settings.observed))
        self._observed, self._still = observed, self._check_observed(observed)
        plain = plain or observed is not None or settings.refine is False or self.is_series
        self._dropouts = not plain and has_dropouts(source)
        self.roi = self._region(Path(settings.roi)) if settings.roi else None
        """Region of interest: height × width bytes, 255 where foreground counts."""
        self.models = read_models(Path(settings.model), source, self.view) if settings.model else []
        """The pictures of --model."""
        self.wedges: Callable[[np.ndarray], np.ndarray] | None = None
        """Flags a stabiliser's borders in a converted frame, once they are known to be there."""

    @cached_property
    def hints(self) -> Hints:
        """What the user has said of the background. Its frames may lie beyond --start and --end."""
        scenes, marks = list(self.models), []
        for text in self.settings.empty or ():
            some = self._named(frame_range(text), f"--empty {text}")
            scenes.append(median(np.array(some)))
        for text in self.settings.remove or ():
            *place, number = marked_box(text)
            if not (box := box_in(self.view, tuple(place))):
                left, top, width, height = self.view.crop
                raise MlrpcaError(
                    f"--remove {text} lies outside the picture; give the left, top, width and "
                    f"height of a box within {left},{top},{width},{height}, in the input's pixels"
                )
            marks.append(
                Mark(number, self._named(range(number, number + 1), f"--remove {text}")[0], box)
            )
        return Hints(scenes, marks)

    def _named(self, numbers: range, asked: str) -> list[np.ndarray]:
        """A few frames from all over a range of the input's."""
        start, end = numbers.start, min(numbers.stop, self.source.count)
        if start < end:
            part, step = self.part(range(self.count)), (end - start) // FRAMES.empty_frames + 1
            part.settings = replace(self.settings, start=start, end=end, step=step)
            if pictures := list(map(whole, part.frames())):
                return pictures
        raise MlrpcaError(
            f"{asked} names no frame that {self.source.path} has; give frames from 0 to "
            f"{self.source.count - 1}"
        )

    @classmethod
    def open(cls, paths: Path | Sequence[Path], settings: Settings) -> "Footage":
        """Open one or several inputs as one clip, at the default scale unless one is set."""
        reading = ReadOptions(*(getattr(settings, name) for name in ReadOptions._fields))
        source = open_inputs([paths] if isinstance(paths, Path) else paths, reading)
        return cls(source, replace(settings, scale=settings.scale or scale_for(source, settings)))

    @property
    def numbers(self) -> range:
        """The input frame number of each expected frame index."""
        start, step = int(self.settings.start), self.settings.step
        return range(start, start + self.count * step, step)

    def part(self, indices: range) -> "Footage":
        """The frames at these indices, with a decoder that is independent of this footage's."""
        part, some = copy(self), self.numbers[indices.start : indices.stop : indices.step]
        end = self.settings.end if indices.stop >= self.count else some.stop
        part.settings = replace(self.settings, start=some.start, end=end, step=some.step)
        part.source, part.count = self.source.clone(), len(some)
        part._observed = self._observed and self._observed.clone()
        return part

    @property
    def is_matrix(self) -> bool:
        """Whether the input is a bare matrix, whose columns are not images."""
        return self.source.kind == "matrix"

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """The shape of a converted frame, with only those axes that the input has."""
        if self.is_matrix:
            return (self.rows,)
        monochrome = self.settings.gray or self.view.channel is not None
        return self.shape if self.source.channel_axis and not monochrome else self.shape[:2]

    @property
    def fps(self) -> float:
        """The output frame rate: --fps, or else the source's rate divided by --step."""
        return self.settings.fps or max(self.source.fps / self.settings.step, 0.001)

    @property
    def rate(self) -> float:
        """The mean number of selected frames per second of input time."""
        seconds = self.time(self.numbers.stop) - self.time(self.numbers.start)
        return self.count / seconds if seconds > 0 else self.fps

    @property
    def has_clock(self) -> bool:
        """Whether times come from the input's timestamps or from --fps, and are not assumed."""
        return self.source.timed or self.settings.fps is not None

    @property
    def is_series(self) -> bool:
        """Whether these are photos known to lie over `series_interval` apart on average."""
        timed_files = bool(self.source.files) and self.has_clock
        return timed_files and self.rate * FRAMES.series_interval < 1

    @property
    def uneven(self) -> bool:
        """Whether the output has a variable frame rate, keeping the input's timestamps."""
        return self.source.uneven and not self.settings.fps

    def time(self, number: int) -> float:
        """The start of this input frame, in seconds from the first."""
        if self.settings.fps and not self.source.timed:
            return number / (self.settings.fps * self.settings.step)
        return self.source.time(number)

    def until(self, number: int) -> float:
        """The end of this input frame, in seconds from the start of the first."""
        return self.source.until(number) if self.source.timed else self.time(number + 1)

    def _number(self, time: str) -> int:
        """The first frame that begins at this time or later, to the half millisecond."""
        number = bisect_left(range(self.source.count), seconds(time) - 4e-4, key=self.time)
        if number == self.source.count and time == self.settings.start:
            raise MlrpcaError(
                f"{self.source.path} lasts {self.time(number):.1f} s; give a --start before that"
            )
        return number

    def period(self, number: int, first: int) -> Period | None:
        """A frame's start and end, in seconds, in an output video that begins with frame `first`.
        None if the constant frame rate applies."""
        source = self.source
        if self.settings.fps or not (source.uneven or source.kind == "video"):
            return None
        zero = source.time(first)
        return source.time(number) - zero, source.time(number + self.settings.step) - zero

    @property
    def may_have_holes(self) -> bool:
        """Whether entries can be missing: as asked, or as NaN, dropouts or `wedges`."""
        given = self._observed or self.settings.sample_ratio
        return bool(given or self.dtype.kind == "f" or self._dropouts or self.wedges)

    def check_count(self, frames: int) -> None:
        """Raise `MlrpcaError`, naming the cause, if there are fewer than two `frames`."""
        if frames >= 2:
            return
        path, total = self.source.path, self.source.count
        if total - len(self.source.skipped) < 2:
            raise MlrpcaError(
                f"there is a single frame in {path}; give a video or a folder with at least two"
            )
        raise MlrpcaError(
            f"--start, --end and --step leave {frames} of the {total} frames of {path}; "
            "widen the range to at least two"
        )

    def frames(self, threads: int = 1) -> Generator[Frame, None, None]:
        """Decode and fully convert the selected frames, in order."""
        with closing(self.pending(threads)) as frames:
            yield from (frame.whole() for frame in frames)

    def pending(self, threads: int = 1) -> Generator[Pending, None, None]:
        """Decode the selected frames in order, and defer their conversion."""
        self.source.threads, self.source.enough = threads, self._enough
        selection: Any = self.settings.start, self.settings.end, self.settings.step
        with ExitStack() as stack:
            pictures = stack.enter_context(closing(self.source.decoded(*selection)))
            masks: Iterator[tuple[int, np.ndarray]] = repeat((-1, np.zeros(0)))
            if self._observed and self._still is None:
                masks = stack.enter_context(closing(self._observed.frames(*selection)))
            for number, picture in pictures:
                observed = self._still
                if self._observed and observed is None:
                    mask = next((mask for at, mask in masks if at == number), None)
                    if mask is None:
                        raise MlrpcaError(
                            f"{self._observed.path} ends before frame {number}; "
                            "give --observed a mask for every frame"
                        )
                    observed = self._flags(self._observed, mask)
                yield self._pending(number, picture, observed)

    def sample(self, indices: Sequence[int], threads: int = 1) -> Generator[Pending, None, None]:
        """The frames at these ascending indices, or nearby ones that are cheaper to decode. It uses
        an independent decoder."""
        numbers = [self.numbers[index] for index in indices]
        if self._observed and self._still is None:  # each frame needs its own mask
            with closing(self.part(range(indices[0], indices[-1] + 1)).pending(threads)) as frames:
                yield from (frame for frame in frames if frame.number in numbers)
            return
        source = self.source.clone()
        source.threads, source.enough = threads, self._enough
        with closing(source.sample(numbers)) as pictures:
            yield from (self._pending(*numbered, self._still) for numbered in pictures)

    @property
    def _enough(self) -> tuple[int, int] | None:
        """The least size to decode at (`Source.enough`). None with a crop or a mask, which are
        given in the input's own pixels."""
        return None if self.settings.crop or self._observed else self.shape[:2]

    def _pending(self, number: int, picture: Decoded, observed: np.ndarray | None) -> Pending:
        reusable = not (self.settings.crop or self.may_have_holes or self.view.channel is not None)
        return Pending(
            number,
            lambda: self._converted(number, picture.whole(), observed),
            picture if reusable else None,
            self.shape[2],
            self.shape == self.source.shape,
        )

    def _check_observed(self, masks: Source | None) -> np.ndarray | None:
        """Validate the masks' size. Return the flags if one mask serves all frames, else None."""
        if masks is None:
            return None
        source = self.source
        if masks.kind == "matrix" and not self.is_matrix:
            if (masks.shape[0], masks.count) == source.shape[:2]:
                return self._flags(masks, np.hstack([column for _, column in masks.frames()]))
        elif masks.shape[:2] == source.shape[:2]:
            if masks.count == source.count:
                return None
            if masks.count == 1:
                with closing(masks.frames()) as frames:
                    return self._flags(masks, next(frames)[1])
        raise MlrpcaError(
            f"the mask '{masks.path}' is {_extent(masks)} and the input is {_extent(source)}; "
            "give --observed one mask of the input's size, or one for every frame"
        )

    def _region(self, path: Path) -> np.ndarray:
        region = open_source(path)
        array = region.kind == "matrix"
        size = (region.shape[0], region.count) if array else region.shape[:2]
        if size != self.source.shape[:2] or not (array or region.count == 1):
            raise MlrpcaError(
                f"the region '{path}' is {_extent(region)} and the input is "
                f"{_extent(self.source)}; give --roi one picture of the input's size"
            )
        flags = np.broadcast_to(read_region(region)[..., None], self.source.shape)
        inside = self.view.picture(flags * np.uint8(255))[..., 0] > 127
        if not inside.any():
            fault = "vanishes under --crop or scaling" if flags.any() else "is black all over"
            raise MlrpcaError(f"the region '{path}' {fault}; paint white where to watch")
        return inside * np.uint8(255)

    def _flags(self, masks: Source, mask: np.ndarray) -> np.ndarray:
        flags = _non_zero(masks, mask)
        if flags.shape[2] != self.source.shape[2]:
            flags = np.any(flags, 2, keepdims=True)
        return np.broadcast_to(flags, self.source.shape)

    def _converted(self, number: int, picture: np.ndarray, observed: np.ndarray | None) -> Frame:
        if self._dropouts:
            observed = picture != 0
        if picture.dtype.kind == "f":
            with np.errstate(over="ignore"):
                picture = picture.astype(self.dtype, copy=False)
            if not np.isfinite(picture).all():
                known = ~np.isnan(picture)
                observed = known if observed is None else observed & known
                if np.isinf(picture[observed]).any():
                    raise MlrpcaError(
                        f"{self.source.path} has a value that is infinite as {self.dtype} in "
                        f"{'column' if self.is_matrix else 'frame'} {number}; "
                        "replace it with NaN to leave it unobserved"
                    )
        if observed is not None:
            picture = np.where(observed, picture, 0)
        if self.settings.crop or picture.shape != self.shape:
            picture = self.view.picture(picture)
            if observed is not None:  # a resampled entry is observed if all its inputs were
                observed = self.view.picture((~observed).astype(np.float32)) == 0
        if self.wedges:
            observed = np.repeat(~self.wedges(picture)[..., None], self.shape[2], axis=2)
        if self.settings.sample_ratio and self.settings.sample_ratio < 1:
            generator = np.random.default_rng([self.settings.seed, number])
            drawn = generator.random(self.shape, np.float32) < self.settings.sample_ratio
            observed = drawn if observed is None else observed & drawn
        return Frame(picture if observed is None else picture * observed, observed, number)


def read_region(region: Source) -> np.ndarray:
    """Height × width flags, from a 2-D array or one picture. Transparent pixels are outside."""
    flags = np.any(_non_zero(region, np.hstack([column for _, column in region.frames()])), 2)
    painted = opaque(region.path)
    return flags & painted if painted is not None and painted.shape == flags.shape else flags


def _non_zero(source: Source, mask: np.ndarray) -> np.ndarray:
    # Lossy coding leaves ripples around a mask's edges, which are not meant as non-zero.
    return mask > mask.max() / 2 if source.lossy else (mask != 0) & (mask == mask)


def _extent(source: Source) -> str:
    if source.kind == "matrix":
        return f"an array of shape ({source.shape[0]}, {source.count})"
    return f"{source.count} frame(s) of {source.shape[1]}x{source.shape[0]}"
