"""Write frames as numbered image files, or as one `.npy` array."""

import io
import shutil
import struct
import zlib
from fractions import Fraction
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mlrpca_cli.imaging.profiles import in_srgb
from mlrpca_cli.storage.layout import frame_name
from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.writers.sink import Period, Sink, Stream

_PNG_HEADER = 33
"""The bytes of a PNG's signature and its first chunk."""


class Pictures(Sink):
    """A folder of numbered PNG or TIFF files."""

    def __init__(self, path: Path, stream: Stream, suffix: str) -> None:
        super().__init__(path, stream)
        self._suffix, self._written = suffix, 0
        path.mkdir()

    def prepare(self, frames: np.ndarray) -> list[Any]:
        """Encode each frame of a batch to the bytes of its file."""
        look = self.stream.profile, self.stream.pixel_aspect
        return [encoded(frame, self._suffix, *look) for frame in frames]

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


def encoded(
    picture: np.ndarray, suffix: str = ".png", profile: bytes = b"", pixel_aspect: float = 1.0
) -> bytes:
    """Encode a grey, RGB or RGBA image in the file format of `suffix`.

    PNG and TIFF carry an ICC `profile` and the pixels' aspect. A JPEG is converted to sRGB.
    """
    rgba = picture.shape[2:] == (4,)  # OpenCV would not mark it as alpha
    if suffix == ".tiff" and (rgba or profile or pixel_aspect != 1):
        import tifffile

        file, grey = io.BytesIO(), picture.shape[2:] in ((), (1,))
        tifffile.imwrite(
            file,
            picture.reshape(picture.shape[:2]) if grey else picture,
            photometric="minisblack" if grey else "rgb",
            extrasamples=[2] * rgba,
            compression="lzw",
            metadata=None,
            iccprofile=profile or None,
            resolution=(1, pixel_aspect),
            resolutionunit="NONE",
        )
        return file.getvalue()
    if suffix == ".jpg" and profile:
        picture = in_srgb(picture, profile)
    if picture.ndim == 3 and picture.shape[2] > 1:
        picture = cv2.cvtColor(picture, cv2.COLOR_RGBA2BGRA if rgba else cv2.COLOR_RGB2BGR)
    ok, data = cv2.imencode(suffix, picture)
    if not ok:
        raise MlrpcaError(f"OpenCV cannot write {suffix} pictures; choose another --format")
    return tagged(data.tobytes(), profile, pixel_aspect) if suffix == ".png" else data.tobytes()


def tagged(png: bytes, profile: bytes, pixel_aspect: float) -> bytes:
    """A PNG file with chunks for an ICC profile and the pixels' aspect, where it needs them."""
    chunks = [b"iCCPinput\0\0" + zlib.compress(profile)] * bool(profile)
    if pixel_aspect != 1:  # as pixels per unit of length, across and down
        down, across = Fraction(pixel_aspect).limit_denominator(1000).as_integer_ratio()
        chunks.append(b"pHYs" + struct.pack(">IIB", across, down, 0))
    framed = ((len(x) - 4).to_bytes(4) + x + zlib.crc32(x).to_bytes(4) for x in chunks)
    return png[:_PNG_HEADER] + b"".join(framed) + png[_PNG_HEADER:]
