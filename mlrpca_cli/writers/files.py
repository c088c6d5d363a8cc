"""Write frames as numbered image files, or as one `.npy` array."""

import io
import shutil
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mlrpca_cli.storage.layout import frame_name
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.writers.sink import Period, Sink, Stream


class Pictures(Sink):
    """A folder of numbered PNG or TIFF files."""

    def __init__(self, path: Path, stream: Stream, suffix: str) -> None:
        super().__init__(path, stream)
        self._suffix, self._written = suffix, 0
        path.mkdir()

    def prepare(self, frames: np.ndarray) -> list[Any]:
        """Encode each frame of a batch to the bytes of its file."""
        return [encoded(frame, self._suffix) for frame in frames]

    def write(self, prepared: Any, period: Period | None = None) -> None:
        """Save one encoded frame under the next number. `period` is ignored."""
        (self.path / frame_name(self._written, self._suffix)).write_bytes(prepared)
        self._written += 1

    def append(self, part: Path, seconds: float | None) -> None:
        """Hard-link or copy another folder's frames, continuing the numbering."""
        for k in range(sum(1 for _ in part.glob(f"[0-9]*{self._suffix}"))):
            link_or_copy(
                part / frame_name(k, self._suffix),
                self.path / frame_name(self._written, self._suffix),
            )
            self._written += 1

    def finish(self) -> None:
        """Do nothing: each file is complete once it has been written."""


class Npy(Sink):
    """An array with the frames first; frames that are vectors become the columns of a matrix."""

    def __init__(self, path: Path, stream: Stream) -> None:
        super().__init__(path, stream)
        self._file = self._resources.enter_context(path.open("wb"))
        self._written = 0
        self._write_header()

    def _write_header(self) -> None:
        # NumPy leaves room in the header for the axis that grows, so it can be overwritten later.
        frame, columns = self.stream.shape, len(self.stream.shape) == 1
        shape = (*frame, self._written) if columns else (self._written, *frame)
        header = {"descr": self.stream.dtype.str, "fortran_order": columns, "shape": shape}
        self._file.seek(0)
        np.lib.format.write_array_header_1_0(self._file, header)

    def write(self, prepared: Any, period: Period | None = None) -> None:
        """Append one frame's raw bytes. `period` is ignored."""
        self._file.write(prepared)
        self._written += 1

    def append(self, part: Path, seconds: float | None) -> None:
        """Append the data of another `.npy` file that has the same frame shape and dtype."""
        with part.open("rb") as file:
            np.lib.format.read_magic(file)
            shape, columns, _ = np.lib.format.read_array_header_1_0(file)
            self._written += shape[-1 if columns else 0]
            shutil.copyfileobj(file, self._file)

    def finish(self) -> None:
        """Rewrite the header with the final frame count, and close the file."""
        self._write_header()
        self._file.close()


def link_or_copy(source: Path, target: Path) -> None:
    """Create `target` as a hard link to `source`, or as a copy if linking fails."""
    try:
        target.hardlink_to(source)
    except OSError:  # not every file system has links
        shutil.copyfile(source, target)


def encoded(picture: np.ndarray, suffix: str = ".png") -> bytes:
    """Encode a grey, RGB or RGBA image in the file format of `suffix`."""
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
