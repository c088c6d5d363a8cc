"""What every reader of footage offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from copy import copy
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple, Protocol, Self

import numpy as np

from mlrpca_cli.imaging.colour import Colour
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.runtime import machine
from mlrpca_cli.storage.layout import CAMERA_SUFFIXES
from mlrpca_cli.usage.errors import MlrpcaError

MOST_PIXELS = 2**26
"""The largest frame: twice 8K video."""

MOST_FRAMES = 10**8
"""The longest clip: over a month at 30 frames a second."""

MOST_LOADED_BYTES = 16 << 30
"""The most that is decoded in one piece, however much memory there is."""

DEFAULT_FPS, PLAUSIBLE_FPS = 25.0, (0.001, 1000.0)

SKIP = "leave it out with --skip-bad-frames"

Frames = Generator[tuple[int, np.ndarray], None, None]
"""Frames with their numbers. Closing the generator releases whatever reads them."""


class Decoded(Protocol):
    """A frame as its decoder left it. Converting it may cost more than decoding did."""

    def whole(self) -> np.ndarray: ...

    def within(self, box: Box) -> np.ndarray:
        """Exactly that part of the `whole`."""

    def reduced(self, size: tuple[int, int]) -> np.ndarray | None:
        """Means over cells, at this height and width. None if `whole` is the only way to them."""


class Ready(NamedTuple):
    """A frame that needs no converting."""

    picture: np.ndarray

    def whole(self) -> np.ndarray:
        return self.picture

    def within(self, box: Box) -> np.ndarray:
        return self.picture[box]

    def reduced(self, size: tuple[int, int]) -> None:
        return None


Decodings = Generator[tuple[int, Decoded], None, None]


class Reading(NamedTuple):
    """The settings that tell readers what to take."""

    pattern: str | None = None
    skip_bad_frames: bool = False
    variable: str | None = None
    frame_axis: str | None = None
    channel: int | None = None
    plane: int | None = None
    join: bool = False
    memory_limit: int | None = None
    order: str | None = None


class Excerpt(NamedTuple):
    frames: range
    stem: Path
    """Of its file, whose format goes by the codecs."""
    pictures: Path | None = None
    """Those frames as a silent video, if only the sound is to be copied."""


class Source(ABC):
    """Footage that has been opened and checked, but not yet decoded.

    Frames are height × width × channels, with one channel or three in RGB order, upright, and of
    type uint8, uint16, float32 or float64. A matrix yields its columns, as m × 1 × 1.
    """

    kind: str
    """"video", "images", "array" or "matrix"."""
    sequential = False
    """Whether the only way to a frame leads through all before it."""

    def __init__(
        self, path: Path, count: int, shape: tuple[int, int, int], dtype: np.dtype | type
    ) -> None:
        check_size(path, *shape[:2])
        if count > MOST_FRAMES:
            raise MlrpcaError(
                f"{path} has {count} frames, over the limit of {MOST_FRAMES}; split it into parts"
            )
        self.path, self.shape, self.dtype = path, shape, np.dtype(dtype)
        self.count = count
        """How many frames to expect. Damaged footage may yield fewer."""
        self.channel_axis = shape[2] > 1
        """Whether an array of this footage has an axis for its channels."""
        self.channel: int | None = None
        """The channel that the reader has already picked from a stack."""
        self.fps = DEFAULT_FPS
        self.timed = False
        """Whether it has a clock of its own: `times`, or else that rate."""
        self.times: np.ndarray | None = None
        """When each frame begins and the last one ends, if the footage says so."""
        self.pauses: dict[int, float] = {}
        """The frames before which the camera paused, with the seconds, if those are known."""
        self.began: datetime | None = None
        """The time of day of the first frame, if the footage says so."""
        self.uneven = False
        """Whether the rate varies. `fps` is then its mean."""
        self.pixel_aspect = 1.0
        self.colour = Colour.assumed(*shape[:2])
        self.lossy = False
        self.has_sound = False
        self.threads = 1
        """How many threads may decode."""
        self.enough: tuple[int, int] | None = None
        """If set, frames may come reduced, to no less than this height and width."""
        self.resident_bytes = 0
        """The memory that reading takes, beyond the frames themselves."""
        self.files: list[Path] = []
        """Each frame's file, if it has one to itself."""
        self.parts = [path]
        """The files that it is read from, if they are not a folder of frames."""
        self.instance: int | None = None
        """Its place among the parts of a recording, if the file itself says so."""
        self.warnings: list[str] = []
        self.skipped: list[int] = []
        """The numbers of the frames that were left out as unusable."""

    @property
    def are_photos(self) -> bool:
        """Whether the frames are files of the formats that cameras write."""
        return bool(self.files) and self.files[0].suffix.lower() in CAMERA_SUFFIXES

    def twin(self) -> Self:
        """The same footage, with its own record of what reading meets."""
        twin = copy(self)
        twin.warnings, twin.skipped = [], []
        return twin

    @abstractmethod
    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        """The frames numbered range(start, end, step), as far as they exist."""

    def decoded(self, start: int = 0, end: int | None = None, step: int = 1) -> Decodings:
        """Like `frames`, but each is converted only when that is asked for."""
        with closing(self.frames(start, end, step)) as frames:
            yield from ((number, Ready(picture)) for number, picture in frames)

    def sample(self, numbers: Sequence[int]) -> Decodings:
        """The frames with these rising numbers, or others between them that are far cheaper."""
        wanted = set(numbers)
        for first, last in (
            [(numbers[0], numbers[-1])] if self.sequential else zip(numbers, numbers, strict=True)
        ):
            with closing(self.decoded(first, last + 1)) as frames:
                yield from (frame for frame in frames if frame[0] in wanted)

    def time(self, number: int) -> float:
        """The seconds from the beginning of the first frame to that of this one."""
        if self.times is None:
            return number / self.fps
        known = min(number, len(self.times) - 1)
        return float(self.times[known]) + (number - known) / self.fps

    def until(self, number: int) -> float:
        """When a frame ends."""
        return self.time(number + 1)

    def clock_time(self, number: int) -> datetime | None:
        return self.began and self.began + timedelta(seconds=round(self.time(number), 6))

    def name(self, number: int) -> str | None:
        """Of a frame's own file, with its folder if there are several."""
        if not self.files:
            return None
        file, several = self.files[number], len(self.parts) > 1 and self.parts[0] != self.files[0]
        return f"{file.absolute().parent.name}/{file.name}" if several else file.name

    def locate(self, frames: range) -> tuple["Source", range]:
        """The smallest part that holds all of some frames, and their numbers there."""
        return self, frames

    def cut(self, excerpts: Sequence[Excerpt], tell: Callable[[], None]) -> list[Path | None]:
        """Copy each into a file without decoding, or give None if that cannot be done.

        It calls `tell` now and then.
        """
        return [None] * len(excerpts)

    def _set_rate(self, fps: float) -> None:
        if PLAUSIBLE_FPS[0] <= fps <= PLAUSIBLE_FPS[1]:
            self.fps, self.timed = fps, True
            return
        self.times, self.uneven = None, False
        if self.count > 1:
            self.warnings.append(
                f"{self.path} has no believable frame rate ({fps:g}); "
                f"{DEFAULT_FPS:g} is assumed unless --fps gives one"
            )

    def _reject(self, what: str, fault: str, reading: Reading, remedy: str = SKIP) -> None:
        """Stop at a bad picture, or note that it is left out."""
        if not reading.skip_bad_frames:
            raise MlrpcaError(f"{what} {fault}; {remedy}")
        if len(self.skipped) < 10:
            self.warnings.append(f"left out {what}, which {fault}")
        elif len(self.skipped) == 10:
            self.warnings.append("more frames were left out; the report lists them all")


def check_size(path: Path, height: int, width: int) -> None:
    if height * width > MOST_PIXELS:
        raise MlrpcaError(
            f"{path}: frames of {width}x{height} are over the limit of {MOST_PIXELS} pixels; "
            "crop or shrink them first"
        )


def check_loadable(what: object, size: int, reading: Reading, remedy: str) -> None:
    """Refuse, before it is loaded, what cannot be streamed and would not fit into memory."""
    memory = machine.resources(1, reading.memory_limit)[1]
    if size > min(memory, MOST_LOADED_BYTES):
        limit = machine.size_text(min(memory, MOST_LOADED_BYTES))
        raise MlrpcaError(
            f"{what} unpacks to {machine.size_text(size)} of memory, over the limit of {limit}; "
            f"{remedy}{', or raise --memory-limit' * (size <= MOST_LOADED_BYTES)}"
        )


def stored_type(dtype: np.dtype) -> np.dtype:
    """The smallest of uint8, uint16, float32 and float64 that holds a type's values."""
    # As bytes, flags would be shown as two shades of black.
    options = (np.float32,) if dtype.kind == "b" else (np.uint8, np.uint16, np.float32)
    return np.dtype(next((t for t in options if np.can_cast(dtype, t)), np.float64))


def check_real(path: Path, dtype: np.dtype) -> None:
    if dtype.kind not in "buif":
        raise MlrpcaError(f"{path} holds {dtype} values; give a dense array of real numbers")


def conformed(
    picture: np.ndarray | None, shape: tuple[int, int, int], dtype: np.dtype
) -> np.ndarray | str:
    """The picture in the clip's channels and type, or why it cannot be."""
    if picture is None:
        return "is truncated or unreadable"
    height, width, channels = picture.shape
    if (height, width) != shape[:2]:
        return f"is {width}x{height}, where the other frames are {shape[1]}x{shape[0]}"
    own = stored_type(picture.dtype)
    if channels > shape[2] or own.kind != dtype.kind or own.itemsize > dtype.itemsize:
        return "has more channels or another depth than the other frames"
    if own == np.uint8 and dtype == np.uint16:
        picture = picture * np.uint16(257)
    picture = np.ascontiguousarray(picture, dtype)
    return picture if channels == shape[2] else np.repeat(picture, shape[2], axis=2)


def common_type(path: Path, dtypes: set[np.dtype]) -> np.dtype:
    """The type that frames of these types are `conformed` to."""
    if len({dtype.kind for dtype in dtypes}) > 1:
        raise MlrpcaError(
            f"{path} mixes integer and floating-point frames, whose scales cannot be "
            "matched; pick one kind with --pattern"
        )
    return np.result_type(*dtypes)
