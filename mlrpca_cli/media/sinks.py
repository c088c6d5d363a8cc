"""Writers of frames. `prepare` does the work that any thread can do, and `write` keeps order."""

from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import cv2
import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media import ffmpeg
from mlrpca_cli.media.layout import frame_name

H264 = ("-c:v", "libx264", "-preset", "ultrafast", "-crf", "20")
"""Encoding takes most of a run's time, and slower presets take several times as long."""

H264_MOST_SIDE = 16384


@dataclass(frozen=True)
class Stream:
    """The frames that a sink will get."""

    shape: tuple[int, ...]
    """Height, width and channels; for `npy`, whatever shape a frame should have."""
    dtype: np.dtype
    fps: float = 25.0
    pixel_aspect: float = 1.0
    threads: int = 1


class Sink(ABC):
    """Call `finish` after the last frame. Leaving the `with` block only releases resources."""

    def __init__(self, path: Path, stream: Stream) -> None:
        self.path, self.stream = path, stream
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def prepare(self, frame: np.ndarray) -> Any:
        return np.ascontiguousarray(frame, self.stream.dtype).data

    @abstractmethod
    def write(self, prepared: Any) -> None: ...

    @abstractmethod
    def finish(self) -> None: ...


class _Encoder(Sink):
    def _start(self, pixels: str, size: tuple[int, int], output: list[str]) -> None:
        stream = self.stream
        rate = Fraction(stream.fps).limit_denominator(1001 if stream.fps > 1 else 100_000)
        aspect = Fraction(stream.pixel_aspect).limit_denominator(1000)
        arguments = ["-f", "rawvideo", "-pix_fmt", pixels, "-s", f"{size[1]}x{size[0]}"]
        arguments += ["-framerate", str(rate), "-i", "-", "-threads", str(stream.threads)]
        arguments += ["-vf", f"setsar={aspect}:max=1000", "-fflags", "+bitexact", *output]
        process = ffmpeg.Process([*arguments, "-y", ffmpeg.local(self.path)], "error", feed=True)
        self._process = self._resources.enter_context(process)

    def write(self, prepared: Any) -> None:
        try:
            self._process.pipe.write(prepared)
        except OSError:
            raise self._failure() from None

    def finish(self) -> None:
        # FFmpeg can exit with 0 after failing to write its trailer; it logs only errors.
        if self._process.finish() != 0 or any(self._process.log()):
            raise self._failure()

    def _failure(self) -> MlrpcaError:
        status = self._process.finish()
        said = next(self._process.log(), f"status {status}").rpartition("] ")[2]
        return MlrpcaError(
            f"the encoder failed on {self.path.name} ({said}); "
            "check the free space, or choose another --format"
        )


class Mp4(_Encoder):
    """H.264 in 4:2:0, which browsers play. An odd side gains a copy of its last row or column."""

    def __init__(self, path: Path, stream: Stream, codec: tuple[str, ...] = H264) -> None:
        super().__init__(path, stream)
        self._size = even_size(*stream.shape[:2])
        # OpenCV converts with BT.601. Untagged, players would assume BT.709 for large frames.
        tags = ["-bsf:v", "h264_metadata=matrix_coefficients=6:video_full_range_flag=0"]
        self._start("yuv420p", self._size, [*codec, *tags, "-movflags", "+faststart"])

    def prepare(self, frame: np.ndarray) -> Any:
        height, width = self._size
        extra = height - frame.shape[0], width - frame.shape[1]
        if any(extra):
            frame = cv2.copyMakeBorder(frame, 0, extra[0], 0, extra[1], cv2.BORDER_REPLICATE)
        if self.stream.shape[2] == 3:
            return cv2.cvtColor(frame, cv2.COLOR_RGB2YUV_I420).data
        planes = np.full((height * 3 // 2, width), 128, np.uint8)
        cv2.convertScaleAbs(frame, planes[:height], 219 / 255, 16)
        return planes.data


class Mkv(_Encoder):
    """Lossless FFV1."""

    def __init__(self, path: Path, stream: Stream) -> None:
        super().__init__(path, stream)
        given, stored = {
            (1, 1): ("gray", "gray"),
            (3, 1): ("rgb24", "bgr0"),
            (1, 2): ("gray16le", "gray16le"),
            (3, 2): ("rgb48le", "gbrp16le"),
        }[stream.shape[2], stream.dtype.itemsize]
        height, width = stream.shape[:2]
        # Level 3 codes slices in parallel, but cannot slice a tiny frame.
        level = "3" if min(height, width) >= 32 else "1"
        self._start(given, (height, width), ["-c:v", "ffv1", "-level", level, "-pix_fmt", stored])


class Pictures(Sink):
    """A folder of numbered PNG or TIFF files."""

    def __init__(self, path: Path, stream: Stream, suffix: str) -> None:
        super().__init__(path, stream)
        self._suffix, self._written = suffix, 0
        path.mkdir()

    def prepare(self, frame: np.ndarray) -> Any:
        return encoded(frame, self._suffix)

    def write(self, prepared: Any) -> None:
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

    def write(self, prepared: Any) -> None:
        self._file.write(prepared)
        self._written += 1

    def finish(self) -> None:
        self._write_header()
        self._file.close()


def open_sink(path: Path, format: str, stream: Stream) -> Sink:
    if format in ("png", "tiff"):
        return Pictures(path, stream, "." + format)
    return {"mp4": Mp4, "mkv": Mkv, "npy": Npy}[format](path, stream)


def encoder_threads(threads: int) -> int:
    """Each encoder's share: three of them run beside the work that feeds them."""
    return min(max(1, threads // 3), 4)


def sink_name(output: str, format: str) -> str:
    return output if format in ("png", "tiff") else f"{output}.{format}"


def even_size(height: int, width: int) -> tuple[int, int]:
    return height + height % 2, width + width % 2


def encoded(picture: np.ndarray, suffix: str = ".png") -> bytes:
    """The file contents of a grey, RGB or RGBA picture."""
    if picture.ndim == 3 and picture.shape[2] > 1:
        order = cv2.COLOR_RGB2BGR if picture.shape[2] == 3 else cv2.COLOR_RGBA2BGRA
        picture = cv2.cvtColor(picture, order)
    ok, data = cv2.imencode(suffix, picture)
    if not ok:
        raise MlrpcaError(f"OpenCV cannot write {suffix} pictures; choose another --format")
    return data.tobytes()


def check_encoder(folder: Path, format: str) -> None:
    """Fail now, rather than after the solve, if this FFmpeg cannot write the format."""
    if format not in ("mp4", "mkv") or (ffmpeg.executable(), format) in _working:
        return
    path = folder / f"trial.{format}"
    with open_sink(path, format, Stream((16, 16, 3), np.dtype(np.uint8))) as sink:
        sink.write(sink.prepare(np.zeros((16, 16, 3), np.uint8)))
        sink.finish()
    path.unlink()
    _working.add((ffmpeg.executable(), format))


_working: set[tuple[str | None, str]] = set()
