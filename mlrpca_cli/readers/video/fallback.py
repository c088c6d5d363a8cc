"""OpenCV's reader, for when PyAV cannot decode a file.

It is second choice because it cuts deep video to 8 bits, and passes over damage, times and
changes of size in silence.
"""

from pathlib import Path

import cv2
import numpy as np

from mlrpca_cli.readers.source import Frames, Source
from mlrpca_cli.readers.video.faults import loss
from mlrpca_cli.usage.errors import MlrpcaError


class OpenCvVideo(Source):
    """A video decoded by OpenCV to 8-bit RGB. Opening it reads the whole file, to count frames."""

    kind, sequential = "video", True

    def __init__(self, path: Path, cause: str, remedy: str) -> None:
        capture = _capture(path)
        ok, frame = capture.read()
        fps, promised = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        frames = 1 + sum(1 for _ in iter(capture.grab, False))
        capture.release()
        if not ok:
            raise MlrpcaError(f"{cause}, and OpenCV cannot read {path} either; {remedy}")
        super().__init__(path, frames, (frame.shape[0], frame.shape[1], 3), np.uint8)
        self.lossy = True
        self.warnings.append(
            f"{cause}, so OpenCV decodes at 8 bits and damage may go unnoticed; {remedy}"
        )
        self._set_rate(fps)
        if frames + 2 < promised < 2**53:
            self.warnings.append(loss(path, frames, int(promised)))

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        """Yield (frame index, frame) pairs, always decoding from the start of the file."""
        wanted = range(self.count)[start:end:step]
        capture = _capture(self.path)
        try:
            for index in range(wanted.stop):
                if capture.grab() and index in wanted:
                    yield index, cv2.cvtColor(capture.retrieve()[1], cv2.COLOR_BGR2RGB)
        finally:
            capture.release()


def _capture(path: Path) -> cv2.VideoCapture:
    name = str(path.absolute())
    with path.open("rb") as file:
        playlist = (
            file.read(64).isascii()
            and path.suffix.lower() != ".y4m"
            and b"\0" not in file.read(512)
        )
    # OpenCV would follow a playlist to other files, and crashes on a name that is not Unicode.
    if playlist or not name.isprintable():
        return cv2.VideoCapture()
    return cv2.VideoCapture(name, cv2.CAP_FFMPEG)
