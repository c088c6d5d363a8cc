"""The base class and helpers of the stack readers."""

import math
import warnings
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mlrpca_cli.readers.source import (
    Frames,
    ReadOptions,
    Source,
    check_real,
    conformed,
    stored_type,
)
from mlrpca_cli.readers.stacks.axes import Axes
from mlrpca_cli.usage.errors import MlrpcaError

RUN_BYTES = 16 << 20
"""How many bytes of frames are fetched at once, where a format allows that."""

MOST_ABSENT = 10_000
"""The most declared but missing frames that are still tried one by one."""

Pictures = Generator[np.ndarray | str | None, None, None]
"""A generator of images. None marks an unreadable one, and a string describes any other fault."""


class Stack(Source):
    """The base of multi-image readers. Subclasses implement `_pictures`."""

    kind = "images"

    def __init__(self, path: Path, axes: Axes, dtype: np.dtype, reading: ReadOptions) -> None:
        check_real(path, dtype)
        if 0 in (axes.count, *axes.shape):
            raise MlrpcaError(f"{path} holds no pixels; check the program that wrote it")
        super().__init__(path, axes.count, axes.shape, stored_type(dtype))
        self._axes, self._reading, self.channel = axes, reading, axes.channel
        self.warnings += axes.warnings

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        """Yield (frame index, frame) pairs. A bad frame raises, unless `skip_bad_frames` is set."""
        numbers = range(self.count)[start:end:step]
        with closing(self._pictures(numbers)) as pictures:
            for number, picture in zip(numbers, pictures, strict=True):
                frame = (
                    picture
                    if isinstance(picture, str)
                    else conformed(picture, self.shape, self.dtype)
                )
                if isinstance(frame, str):
                    self._reject(f"frame {number} of {self.path}", frame, self._reading)
                    self.skipped.append(number)
                else:
                    yield number, frame

    @abstractmethod
    def _pictures(self, numbers: range) -> Pictures: ...

    def _check_reach(self) -> None:
        """Find the end of a file that has almost none of the frames which its header counts."""

        def absent(number: int) -> bool:
            with closing(self._pictures(range(number, number + 1))) as pictures:
                return next(pictures) is None

        declared = self.count
        least = min(declared - MOST_ABSENT, declared // 11)
        if least > 0 and absent(least) and absent(declared - 1):
            self.count = bisect_left(range(least), True, key=absent)
            if not self.count:
                check_held(self.path, declared, 0)
            fault = f"declares {declared} frames and ends after {self.count}"
            remedy = "copy it again, or read those with --skip-bad-frames"
            if not self._reading.skip_bad_frames:
                raise MlrpcaError(f"{self.path} {fault}; {remedy}")
            self.warnings.append(f"{self.path} {fault}, which are read")

    def _sliced(self, array: Any, numbers: range, least: int = 1) -> Pictures:
        """Yield frames from a lazily sliced array, fetching at least `least` at a time."""
        run = max(least, RUN_BYTES // (math.prod(self.shape) * self.dtype.itemsize * numbers.step))
        for first in range(0, len(numbers), max(run, 1)):
            some = numbers[first : first + max(run, 1)]
            key = self._axes.key(slice(some.start, some[-1] + 1, some.step))
            try:
                entries = np.asarray(array[key])
            except MemoryError:
                raise
            except Exception:  # exception types vary by library; bisect to find the damaged frames
                halves = (some[: len(some) // 2], some[len(some) // 2 :]) if len(some) > 1 else ()
                for half in halves:
                    yield from self._sliced(array, half)
                yield from [None] * (not halves)
            else:
                yield from self._axes.arranged(entries, key)


def is_hollow(declared: int, held: int) -> bool:
    """Whether a file holds so few of its declared frames that even listing the rest is costly."""
    return declared - held > max(MOST_ABSENT, 10 * held)


def check_held(path: Path, declared: int, held: int, what: str = "frames") -> None:
    """Raise if a file holds none, or almost none, of its declared frames.

    `held` is an upper bound.
    """
    if not held or is_hollow(declared, held):
        stored = f"at most {held}" if held else "none"
        raise MlrpcaError(
            f"{path} declares {declared} {what} and stores {stored}; "
            "copy it again, or check the program that wrote it"
        )


@contextmanager
def parsing(path: Path, format: str) -> Iterator[None]:
    """Silence a library's warnings, and turn its errors on a broken file into `MlrpcaError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (MlrpcaError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise MlrpcaError(
            f"{path} is truncated, or is not {format} that can be read ({error}); check the file"
        ) from error


def chosen(path: Path, names: list[str], candidates: list[str], variable: str | None) -> str:
    """Return the array name in `variable`, or else the only candidate.

    Raise if there is neither.
    """
    if variable is None and len(candidates) == 1:
        return candidates[0]
    if variable in names:
        return str(variable)
    cause = f"no array '{variable}'" if variable else f"{len(candidates)} arrays of footage"
    shown = ", ".join((candidates or names)[:20]) + ", ..." * (len(candidates or names) > 20)
    remedy = f"give --variable with one of: {shown}" if names else "save a numeric array in it"
    raise MlrpcaError(f"{path} holds {cause}; {remedy}")


def positive(picture: np.ndarray, bits: int) -> np.ndarray:
    """Invert an image that was stored with zero as white."""
    if picture.dtype.kind == "u":
        return picture.dtype.type(2**bits - 1) - picture
    return 1 - picture if picture.dtype.kind == "f" else ~picture
