"""Frames as one OME-TIFF stack, by tifffile."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mlrpca_cli.writers.sink import Period, Sink, Stream

CLASSIC_BYTES = 7 << 29
"""A stack that is expected to be larger is a BigTIFF, which fewer programs open. The format's own
limit is 4 GiB."""


class OmeTiff(Sink):
    """A page for each frame. The description that names the axes is written last."""

    def __init__(self, path: Path, stream: Stream) -> None:
        super().__init__(path, stream)
        page = math.prod(stream.shape) * stream.dtype.itemsize + 512  # with its tags
        writer = tifffile.TiffWriter(path, bigtiff=stream.frames * page > CLASSIC_BYTES, ome=False)
        self._file, self._written = self._resources.enter_context(writer), 0
        self._shape = stream.shape if stream.shape[2] > 1 else stream.shape[:2]

    def prepare(self, frames: np.ndarray) -> list[Any]:
        """Split a batch into contiguous pages of the stream's dtype; grey ones become 2-D."""
        return list(np.ascontiguousarray(frames, self.stream.dtype).reshape(-1, *self._shape))

    def write(self, prepared: Any, period: Period | None = None) -> None:
        """Append one frame as a page. `period` is ignored."""
        self._file.write(
            prepared,
            photometric="rgb" if len(self._shape) > 2 else "minisblack",
            contiguous=True,
            metadata=None,
            description=None if self._written else "OME-XML, once the stack is whole",
            software="mlrpca",
        )
        self._written += 1

    def append(self, part: Path, seconds: float | None) -> None:
        """Copy every page of another stack to the end of this one."""
        with tifffile.TiffFile(part, is_ome=False) as file:
            file.pages.cache = False
            for page in file.pages:
                self.write(page.asarray())

    def finish(self) -> None:
        """Write the OME-XML with the final frame count and frame interval, and close the file."""
        height, width, samples = self.stream.shape
        interval = self.stream.interval
        clock: dict[str, Any] = {"TimeIncrement": interval, "TimeIncrementUnit": "s"}
        name = self.path.name.partition(".")[0]
        xml = tifffile.OmeXml(Creator="mlrpca", UUID=_NO_UUID)
        xml.addimage(
            self.stream.dtype,
            (self._written, *self._shape),
            (self._written, 1, 1, height, width, samples),
            axes="TYXS"[: 1 + len(self._shape)],
            Name=name,
            **(clock if interval else {}),
        )
        text = xml.tostring(declaration=True).replace(f' UUID="urn:uuid:{_NO_UUID}"', "")
        self._file.overwrite_description(text)
        self._file.close()


_NO_UUID = "00000000-0000-0000-0000-000000000000"
"""A placeholder, removed from the XML. One file needs no UUID, and a random one varies by run."""
