"""What the readers of stacks share."""

import math
import warnings
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from mlrpca_cli.readers.source import Frames, Reading, Source, check_real, conformed, stored_type
from mlrpca_cli.readers.stacks.axes import Axes
from mlrpca_cli.usage.errors import MlrpcaError

RUN_BYTES = 16 << 20
"""Where frames can be fetched together, this much at a time."""

MOST_ABSENT = 10_000
"""So many frames that are declared and not there can still be tried one by one."""

Pictures = Generator[np.ndarray | str | None, None, None]
"""None stands for a picture that cannot be read, and text says what else is wrong with one."""


class Stack(Source):
    kind = "images"

    def __init__(self, path: Path, axes: Axes, dtype: np.dtype, reading: Reading) -> None:
        check_real(path, dtype)
        if 0 in (axes.count, *axes.shape):
            raise MlrpcaError(f"{path} holds no pixels; check the program that wrote it")
        super().__init__(path, axes.count, axes.shape, stored_type(dtype))
        self._axes, self._reading, self.channel = axes, reading, axes.channel
        self.warnings += axes.warnings

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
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
        """The frames of an array that is read from its file by slicing, `least` at once."""
        run = max(least, RUN_BYTES // (math.prod(self.shape) * self.dtype.itemsize * numbers.step))
        for first in range(0, len(numbers), max(run, 1)):
            some = numbers[first : first + max(run, 1)]
            key = self._axes.key(slice(some.start, some[-1] + 1, some.step))
            try:
                entries = np.asarray(array[key])
            except MemoryError:
                raise
            except Exception:  # each library has its own for damage; find the frames that have it
                halves = (some[: len(some) // 2], some[len(some) // 2 :]) if len(some) > 1 else ()
                for half in halves:
                    yield from self._sliced(array, half)
                yield from [None] * (not halves)
            else:
                yield from self._axes.arranged(entries, key)


def is_hollow(declared: int, held: int) -> bool:
    """Whether a file has so few of its frames that even listing the others would be a burden."""
    return declared - held > max(MOST_ABSENT, 10 * held)


def check_held(path: Path, declared: int, held: int, what: str = "frames") -> None:
    """`held` is how many it can have at most."""
    if not held or is_hollow(declared, held):
        stored = f"at most {held}" if held else "none"
        raise MlrpcaError(
            f"{path} declares {declared} {what} and stores {stored}; "
            "copy it again, or check the program that wrote it"
        )


@contextmanager
def parsing(path: Path, format: str) -> Iterator[None]:
    """Libraries warn of every oddity, and raise many types on a broken file."""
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
    """The array that was asked for, or else the only one that could be footage."""
    if variable is None and len(candidates) == 1:
        return candidates[0]
    if variable in names:
        return str(variable)
    cause = f"no array '{variable}'" if variable else f"{len(candidates)} arrays of footage"
    shown = ", ".join((candidates or names)[:20]) + ", ..." * (len(candidates or names) > 20)
    remedy = f"give --variable with one of: {shown}" if names else "save a numeric array in it"
    raise MlrpcaError(f"{path} holds {cause}; {remedy}")


def positive(picture: np.ndarray, bits: int) -> np.ndarray:
    """A picture that was stored with zero as white."""
    if picture.dtype.kind == "u":
        return picture.dtype.type(2**bits - 1) - picture
    return 1 - picture if picture.dtype.kind == "f" else ~picture
