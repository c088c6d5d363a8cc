"""The frames that a job works on: selected, converted, resized, with what is observed of them."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media.readers import open_inputs, open_source
from mlrpca_cli.media.sinks import Period
from mlrpca_cli.media.source import Reading, Source, check_size
from mlrpca_cli.pictures import grey, resized
from mlrpca_cli.pipeline.settings import Settings


class Frame(NamedTuple):
    values: np.ndarray
    """Height × width × channels, zero where unobserved."""
    observed: np.ndarray | None
    number: int
    """Its place in the input."""


class Footage:
    """A source seen through the input and missing-data settings."""

    def __init__(self, source: Source, settings: Settings, observed: Source | None = None) -> None:
        self.source, self._settings = source, settings
        self.count = len(range(source.count)[settings.start : settings.end : settings.step])
        self.check_count(self.count)
        height, width, channels = source.shape
        if settings.scale:
            height, width = (max(1, round(side * settings.scale)) for side in (height, width))
        elif settings.resize:
            width, height = settings.resize
        check_size(source.path, height, width)
        self._channel = settings.channel if source.channel is None else None
        if (self._channel or 0) >= channels:
            raise MlrpcaError(
                f"{source.path} has {channels} channel(s); give a --channel under {channels}"
            )
        self._plain = settings.gray or self._channel is not None
        self.shape = height, width, 1 if self._plain else channels
        self.rows = height * width * self.shape[2]
        narrowed = source.dtype == np.float64 and settings.dtype == "float32"
        self.dtype = np.dtype(np.float32) if narrowed else source.dtype
        if observed is None and settings.observed:
            observed = open_source(Path(settings.observed))
        self._observed, self._still = observed, self._check_observed(observed)

    @classmethod
    def open(cls, paths: Path | Sequence[Path], settings: Settings) -> "Footage":
        reading = Reading(*(getattr(settings, name) for name in Reading._fields))
        return cls(open_inputs([paths] if isinstance(paths, Path) else paths, reading), settings)

    def thinned(self, most: int) -> "Footage":
        """Up to `most` evenly spread frames. Reading them leaves this footage as it is."""
        step = self._settings.step * -(-self.count // most)
        observed = self._observed and self._observed.twin()
        return Footage(self.source.twin(), replace(self._settings, step=step), observed)

    @property
    def is_matrix(self) -> bool:
        return self.source.kind == "matrix"

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """A frame's shape in the input's own terms."""
        if self.is_matrix:
            return (self.rows,)
        return self.shape if self.source.channel_axis and not self._plain else self.shape[:2]

    @property
    def fps(self) -> float:
        return self._settings.fps or max(self.source.fps / self._settings.step, 0.001)

    @property
    def uneven(self) -> bool:
        """Whether the written frames keep times that no one rate gives."""
        return self.source.uneven and not self._settings.fps

    def period(self, number: int, first: int) -> Period | None:
        """When a frame is shown in videos that begin with `first`; None to go by the rate."""
        source = self.source
        if self._settings.fps or not (source.uneven or source.kind == "video"):
            return None
        zero = source.time(first)
        return source.time(number) - zero, source.time(number + self._settings.step) - zero

    @property
    def may_have_holes(self) -> bool:
        return bool(self._observed or self._settings.sample_ratio or self.dtype.kind == "f")

    def check_count(self, frames: int) -> None:
        if frames >= 2:
            return
        path, total = self.source.path, self.source.count
        if total - len(self.source.skipped) < 2:
            raise MlrpcaError(
                f"{path} holds a single frame; give a video or a folder with at least two"
            )
        raise MlrpcaError(
            f"--start, --end and --step leave {frames} of the {total} frames of {path}; "
            "widen the range to at least two"
        )

    def frames(self, threads: int = 1) -> Generator[Frame, None, None]:
        self.source.threads = threads
        selection = self._settings.start, self._settings.end, self._settings.step
        with ExitStack() as stack:
            pictures = stack.enter_context(closing(self.source.frames(*selection)))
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
                yield self._converted(number, picture, observed)

    def _check_observed(self, masks: Source | None) -> np.ndarray | None:
        """The flags for all frames, if one picture gives them."""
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

    def _flags(self, masks: Source, mask: np.ndarray) -> np.ndarray:
        # Lossy coding leaves ripples around a mask's edges, which are not meant as non-zero.
        flags = mask > mask.max() / 2 if masks.lossy else (mask != 0) & (mask == mask)
        if flags.shape[2] != self.source.shape[2]:
            flags = flags.any(axis=2, keepdims=True)
        return np.broadcast_to(flags, self.source.shape)

    def _converted(self, number: int, picture: np.ndarray, observed: np.ndarray | None) -> Frame:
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
        if picture.shape != self.shape:
            picture = self._reshaped(picture)
            if observed is not None:  # a new entry is observed if all that went into it were
                observed = self._reshaped((~observed).astype(np.float32)) == 0
        if self._settings.sample_ratio and self._settings.sample_ratio < 1:
            generator = np.random.default_rng([self._settings.seed, number])
            drawn = generator.random(self.shape, np.float32) < self._settings.sample_ratio
            observed = drawn if observed is None else observed & drawn
        return Frame(picture if observed is None else picture * observed, observed, number)

    def _reshaped(self, picture: np.ndarray) -> np.ndarray:
        if self._channel is not None:
            picture = np.ascontiguousarray(picture[..., self._channel, None])
        if picture.shape[2] != self.shape[2]:
            picture = grey(picture)[..., None]
        larger = self.shape[0] * self.shape[1] > picture.shape[0] * picture.shape[1]
        return resized(picture, self.shape[:2], cv2.INTER_LINEAR if larger else cv2.INTER_AREA)


def _extent(source: Source) -> str:
    if source.kind == "matrix":
        return f"an array of shape ({source.shape[0]}, {source.count})"
    return f"{source.count} frame(s) of {source.shape[1]}x{source.shape[0]}"
