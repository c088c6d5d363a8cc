"""Writers of frames. `prepare` does the work that any thread can do, and `write` keeps order."""

import io
from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import cv2
import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media.colour import Colour
from mlrpca_cli.media.layout import frame_name

H264_MOST_SIDE = 16384

Period = tuple[float, float]
"""From when until when a frame is shown, in seconds."""


@dataclass(frozen=True)
class Stream:
    """The frames that a sink will get."""

    shape: tuple[int, ...]
    """Height, width and channels; for `npy`, whatever shape a frame should have."""
    dtype: np.dtype
    fps: float = 25.0
    pixel_aspect: float = 1.0
    threads: int = 1
    colour: Colour = Colour()  # noqa: RUF009  (it is immutable)
    uneven: bool = False
    """Whether the frames' periods need a finer clock than their rate."""
    calm: bool = False
    """Whether little changes from frame to frame, so that fine coding costs few bits."""


class Sink(ABC):
    """Call `finish` after the last frame. Leaving the `with` block only releases resources."""

    def __init__(self, path: Path, stream: Stream) -> None:
        self.path, self.stream = path, stream
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def prepare(self, frames: np.ndarray) -> list[Any]:
        """What `write` takes, for each of a stack."""
        return [np.ascontiguousarray(frame, self.stream.dtype).data for frame in frames]

    def add(self, frame: np.ndarray) -> None:
        """Both steps, for one frame."""
        self.write(self.prepare(frame[None])[0])

    @abstractmethod
    def write(self, prepared: Any, period: Period | None = None) -> None:
        """Without a period, a video's frames follow each other at its rate."""

    @abstractmethod
    def finish(self) -> None: ...


class Pictures(Sink):
    """A folder of numbered PNG or TIFF files."""

    def __init__(self, path: Path, stream: Stream, suffix: str) -> None:
        super().__init__(path, stream)
        self._suffix, self._written = suffix, 0
        path.mkdir()

    def prepare(self, frames: np.ndarray) -> list[Any]:
        return [encoded(frame, self._suffix) for frame in frames]

    def write(self, prepared: Any, period: Period | None = None) -> None:
        (self.path / frame_name(self._written, self._suffix)).write_bytes(prepared)
        self._written += 1

    def finish(self) -> None:
        """Each file is complete when it has been written."""


class Npy(Sink):
    """An array with the frames first; frames that are vectors become the columns of a matrix."""

    def __init__(self, path: Path, stream: Stream) -> None:
        super().__init__(path, stream)
        self._file = self._resources.enter_context(path.open("wb"))
        self._written = 0
        self._write_header()

    def _write_header(self) -> None:
        # NumPy leaves room in the header for the axis that grows, so it can be rewritten in place.
        frame, columns = self.stream.shape, len(self.stream.shape) == 1
        shape = (*frame, self._written) if columns else (self._written, *frame)
        header = {"descr": self.stream.dtype.str, "fortran_order": columns, "shape": shape}
        self._file.seek(0)
        np.lib.format.write_array_header_1_0(self._file, header)

    def write(self, prepared: Any, period: Period | None = None) -> None:
        self._file.write(prepared)
        self._written += 1

    def finish(self) -> None:
        self._write_header()
        self._file.close()


def open_sink(path: Path, format: str, stream: Stream) -> Sink:
    if format in ("png", "tiff"):
        return Pictures(path, stream, "." + format)
    if format == "npy":
        return Npy(path, stream)
    try:
        from mlrpca_cli.media.video.encoders import Mkv, Mp4
    except ImportError:
        raise MlrpcaError(
            "PyAV cannot be loaded; reinstall the package av, or use --format png, tiff or npy"
        ) from None
    return Mp4(path, stream) if format == "mp4" else Mkv(path, stream)


def encoder_threads(threads: int) -> int:
    """Each encoder's share: three of them run beside the work that feeds them."""
    return min(max(1, threads // 3), 4)


def encoder_bytes(format: str, stream: Stream) -> int:
    """An encoder's memory, as measured on noise. FFV1 reserves room for its worst case."""
    if format not in ("mp4", "mkv"):
        return 0
    height, width, channels = stream.shape
    each = (
        20 + 6 * stream.threads if format == "mp4" else channels * (8 + 23 * stream.dtype.itemsize)
    )
    return (16 << 20) + height * width * each


def sink_name(output: str, format: str) -> str:
    return output if format in ("png", "tiff") else f"{output}.{format}"


def even_size(height: int, width: int) -> tuple[int, int]:
    return height + height % 2, width + width % 2


def encoded(picture: np.ndarray, suffix: str = ".png") -> bytes:
    """The file contents of a grey, RGB or RGBA picture."""
    if suffix == ".tiff" and picture.shape[2:] == (4,):  # OpenCV would not mark it as alpha
        import tifffile

        file = io.BytesIO()
        tifffile.imwrite(
            file, picture, photometric="rgb", extrasamples=[2], compression="lzw", metadata=None
        )
        return file.getvalue()
    if picture.ndim == 3 and picture.shape[2] > 1:
        order = cv2.COLOR_RGB2BGR if picture.shape[2] == 3 else cv2.COLOR_RGBA2BGRA
        picture = cv2.cvtColor(picture, order)
    ok, data = cv2.imencode(suffix, picture)
    if not ok:
        raise MlrpcaError(f"OpenCV cannot write {suffix} pictures; choose another --format")
    return data.tobytes()
