"""The `Source` interface that every reader implements, and checks that readers share."""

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
"""A generator of (frame index, frame) pairs. Closing it releases the underlying reader."""


class Decoded(Protocol):
    """A frame in its decoder's native format. Converting it may cost more than decoding did."""

    def whole(self) -> np.ndarray:
        """Convert the full frame to a height × width × channels array."""

    def within(self, box: Box) -> np.ndarray:
        """Convert only a box of the frame. The result equals `whole()[box]`."""

    def reduced(self, size: tuple[int, int]) -> np.ndarray | None:
        """Area-average the frame to `size` (height, width); None if that requires `whole` first."""


class Ready(NamedTuple):
    """A `Decoded` frame that is already an array."""

    picture: np.ndarray

    def whole(self) -> np.ndarray:
        """Return the height × width × channels array, without copying."""
        return self.picture

    def within(self, box: Box) -> np.ndarray:
        """Return a view of the pixels in `box`."""
        return self.picture[box]

    def reduced(self, size: tuple[int, int]) -> None:
        """Return None: an array has no shortcut to a downscaled frame."""
        return None  # noqa: RET501


Decodings = Generator[tuple[int, Decoded], None, None]


class ReadOptions(NamedTuple):
    """The options that select what a reader reads. Each matches the setting of the same name."""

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
    """A range of frames to copy into a video file of its own."""

    frames: range
    stem: Path
    """The output path without its suffix, which depends on the codecs."""
    pictures: Path | None = None
    """A silent video of these frames, if only the audio is to be copied from the source."""


class Clip(NamedTuple):
    """The video file of an excerpt."""

    path: Path
    lead_in: float = 0.0
    """The seconds from the key frame with which it begins to the excerpt's first frame."""


class Source(ABC):
    """Footage that has been opened and checked, but not yet decoded.

    Frames are upright arrays of shape (height, width, channels), with one channel or three in RGB
    order. A matrix yields its columns, with shape (m, 1, 1). Get a source from `open_source`.

    Parameters
    ----------
    path : Path
        The file or folder, as messages name it.
    count : int
        The expected number of frames.
    shape : tuple of int
        A frame's height and width in pixels, and its number of channels.
    dtype : numpy.dtype or type
        The frames' type: uint8, uint16, float32 or float64.
    """

    kind: str
    """One of "video", "images", "array" and "matrix"."""
    sequential = False
    """Whether reaching a frame requires decoding the frames before it."""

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
        """Whether the footage has its own timing: `times`, or else `fps`."""
        self.times: np.ndarray | None = None
        """Each frame's start and the last frame's end, in seconds, if the footage records them."""
        self.pauses: dict[int, float] = {}
        """The length in seconds of each known camera pause, by the index of the frame after it."""
        self.began: datetime | None = None
        """The time of day of the first frame, if the footage says so."""
        self.uneven = False
        """Whether the rate varies. `fps` is then its mean."""
        self.pixel_aspect = 1.0
        self.colour = Colour.assumed(*shape[:2])
        self.profile = b""
        """The ICC profile of photos, unless it is sRGB."""
        self.graded = False
        """Whether the values are a video signal's levels, which an editor expects to be kept."""
        self.field_order = ""
        """For interlaced frames, "tff" if the top field comes first, and else "bff"."""
        self.lossy = False
        self.has_sound = False
        self.threads = 1
        """How many threads may decode."""
        self.enough: tuple[int, int] | None = None
        """If set, readers may downscale frames, to no less than this (height, width)."""
        self.resident_bytes = 0
        """The memory that reading takes, beyond the frames themselves."""
        self.files: list[Path] = []
        """Each frame's file, if every frame has its own."""
        self.parts = [path]
        """The files that the footage is read from, unless it is a folder of frames."""
        self.instance: int | None = None
        """The file's position among the parts of a recording, if it records one (as DICOM does)."""
        self.warnings: list[str] = []
        self.skipped: list[int] = []
        """The numbers of the frames that were left out as unusable."""

    @property
    def are_photos(self) -> bool:
        """Whether the frames are files of the formats that cameras write."""
        return bool(self.files) and self.files[0].suffix.lower() in CAMERA_SUFFIXES

    def clone(self) -> Self:
        """Return a shallow copy with its own empty lists of warnings and skipped frames."""
        clone = copy(self)
        clone.warnings, clone.skipped = [], []
        return clone

    @abstractmethod
    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        """Yield (frame index, frame) for each index in range(start, end, step) that exists."""

    def decoded(self, start: int = 0, end: int | None = None, step: int = 1) -> Decodings:
        """Like `frames`, but each is converted only when that is asked for."""
        with closing(self.frames(start, end, step)) as frames:
            yield from ((number, Ready(picture)) for number, picture in frames)

    def sample(self, numbers: Sequence[int]) -> Decodings:
        """Yield the frames at these ascending indices, or nearby ones that decode far faster."""
        wanted = set(numbers)
        for first, last in (
            [(numbers[0], numbers[-1])] if self.sequential else zip(numbers, numbers, strict=True)
        ):
            with closing(self.decoded(first, last + 1)) as frames:
                yield from (frame for frame in frames if frame[0] in wanted)

    def time(self, number: int) -> float:
        """Return a frame's start time, in seconds from the start of the first frame."""
        if self.times is None:
            return number / self.fps
        known = min(number, len(self.times) - 1)
        return float(self.times[known]) + (number - known) / self.fps

    def until(self, number: int) -> float:
        """Return a frame's end time, in seconds from the start of the first frame."""
        return self.time(number + 1)

    def clock_time(self, number: int) -> datetime | None:
        """Return a frame's wall-clock time, or None if the footage has no start time."""
        return self.began and self.began + timedelta(seconds=round(self.time(number), 6))

    def name(self, number: int) -> str | None:
        """Return the name of a frame's own file, if any, with its folder if there are several."""
        if not self.files:
            return None
        file, several = self.files[number], len(self.parts) > 1 and self.parts[0] != self.files[0]
        return f"{file.absolute().parent.name}/{file.name}" if several else file.name

    def locate(self, frames: range) -> tuple["Source", range]:
        """Return the smallest part that holds all of `frames`, and their indices in that part."""
        return self, frames

    def pieces(self, frames: range) -> list[tuple["Source", range, int]]:
        """The parts that hold `frames`, each with its own indices and the first's index here."""
        return [(self, frames, frames.start)]

    def cut(self, excerpts: Sequence[Excerpt], tell: Callable[[], None]) -> list[Clip | None]:
        """Stream-copy each excerpt into a file, and return the clips (None where that fails).

        `tell` is called periodically to signal progress.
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

    def _reject(self, what: str, fault: str, reading: ReadOptions, remedy: str = SKIP) -> None:
        """Raise an error for a bad frame, or with `skip_bad_frames` warn that it is skipped."""
        if not reading.skip_bad_frames:
            raise MlrpcaError(f"{what} {fault}; {remedy}")
        if len(self.skipped) < 10:
            self.warnings.append(f"left out {what}, which {fault}")
        elif len(self.skipped) == 10:
            self.warnings.append("more frames were left out; the report lists them all")


def check_size(path: Path, height: int, width: int) -> None:
    """Raise `MlrpcaError` if a frame has more than `MOST_PIXELS` pixels."""
    if height * width > MOST_PIXELS:
        raise MlrpcaError(
            f"{path}: frames of {width}x{height} are over the limit of {MOST_PIXELS} pixels; "
            "crop or shrink them first"
        )


def check_loadable(what: object, size: int, reading: ReadOptions, remedy: str) -> None:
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
    # As uint8, booleans would be shown as two shades of black.
    options = (np.float32,) if dtype.kind == "b" else (np.uint8, np.uint16, np.float32)
    return np.dtype(next((t for t in options if np.can_cast(dtype, t)), np.float64))


def check_real(path: Path, dtype: np.dtype) -> None:
    """Raise `MlrpcaError` unless the dtype is boolean, integer or real floating-point."""
    if dtype.kind not in "buif":
        raise MlrpcaError(f"{path} holds {dtype} values; give a dense array of real numbers")


def conformed(
    picture: np.ndarray | None, shape: tuple[int, int, int], dtype: np.dtype
) -> np.ndarray | str:
    """Convert an image to the clip's channels and dtype, or return a phrase saying why not."""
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
