"""Video files.

FFmpeg decodes them. OpenCV takes over where there is no FFmpeg to run; it is second choice
because it cuts deep video to 8 bits, and passes over damage and changes of size in silence.
"""

import re
from itertools import count
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mlrpca_cli.errors import MlrpcaError
from mlrpca_cli.media import ffmpeg
from mlrpca_cli.media.probe import is_complaint, probe
from mlrpca_cli.media.source import DEFAULT_FPS, Frames, Source

PLAUSIBLE_FPS = (0.001, 1000.0)


def open_video(path: Path) -> Source:
    return FfmpegVideo(path) if ffmpeg.executable() else OpenCvVideo(path)


class _Video(Source):
    kind = "video"

    def _set_rate(self, fps: float) -> None:
        if PLAUSIBLE_FPS[0] <= fps <= PLAUSIBLE_FPS[1]:
            self.fps = fps
        elif self.count > 1:
            self.warnings.append(
                f"{self.path} has no believable frame rate ({fps:g}); "
                f"{DEFAULT_FPS:g} is assumed unless --fps gives one"
            )

    def _warn_of_loss(self, decoded: int, promised: int) -> None:
        counts = f"{decoded} frames decode and its header promises {promised}"
        if decoded == promised:  # some formats have no count, and it is worked out from the file
            counts = f"{decoded} of the {promised} frames found in it decode, some with errors"
        self.warnings.append(
            f"{self.path} is damaged, cut short or mislabelled: {counts}; "
            "the result covers those that decode"
        )


class FfmpegVideo(_Video):
    def __init__(self, path: Path) -> None:
        self._probe = found = probe(path)
        shape = found.height, found.width, 1 if found.grey else 3
        super().__init__(path, found.packets, shape, np.uint16 if found.deep else np.uint8)
        if 0 in shape:
            raise MlrpcaError(f"{path} has no picture that can be decoded; check the file")
        self.pixel_aspect, self.lossy = found.pixel_aspect, found.lossy
        self.resident_bytes = (40 << 20) + 24 * found.height * found.width * self.dtype.itemsize
        # The mean rate keeps the duration when frames come unevenly. The stated one is exact
        # where it agrees, since containers round their times and may omit the last one.
        stated = found.stated_fps
        for exact in (24000 / 1001, 30000 / 1001, 60000 / 1001):
            stated = exact if abs(stated - exact) < 0.006 else stated
        even = not found.seconds or abs(found.seconds * stated - found.packets) < 1.5
        self._set_rate(stated if even else found.packets / found.seconds)

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
        height, width, channels = self.shape
        formats = {(1, 1): "gray", (3, 1): "rgb24", (1, 2): "gray16le", (3, 2): "rgb48le"}
        # Passthrough gives one picture for each decoded, where the default repeats and drops.
        output = ["-fps_mode", "passthrough", "-s", f"{width}x{height}", "-f", "rawvideo"]
        output += ["-pix_fmt", formats[channels, self.dtype.itemsize], "-"]
        threads = str(min(self.threads, 4))
        source = ["-filter_threads", threads, "-threads", threads, *ffmpeg.reading(self.path)]
        with ffmpeg.Process([*source, "-threads", "1", *output], "verbose") as process:
            pipe: Any = process.pipe
            for index in count():
                if end is not None and index >= end:
                    break
                frame = np.empty(self.shape, self.dtype)
                if pipe.readinto(frame.data.cast("B")) < frame.nbytes:
                    break
                if index >= start and (index - start) % step == 0:
                    yield index, frame
            whole = index != end
            if whole and process.finish() < 0:
                raise MlrpcaError(f"the decoder crashed on {self.path}; re-encode the file")
            self._review(process, index, whole)

    def _review(self, process: ffmpeg.Process, decoded: int, whole: bool) -> None:
        """Turn what the decoder met on its way into warnings."""
        damaged = False
        sizes: dict[str, None] = {}
        for line in process.log():
            damaged |= is_complaint(line)
            if size := re.search(r"graph.* input from stream.* w:(\d+) h:(\d+) ", line):
                sizes[f"{size[1]}x{size[2]}"] = None
        if len(sizes) > 1:
            self.warnings.append(
                f"{self.path} changes size in mid-stream ({', '.join(sizes)}); all frames are "
                f"scaled to {self.shape[1]}x{self.shape[0]}; use --start and --end to take one part"
            )
        if not whole:
            if damaged:
                self.warnings.append(f"{self.path} is damaged; some frames may show errors")
            return
        if decoded == 0:
            raise MlrpcaError(f"no frame of {self.path} can be decoded; check or re-encode it")
        damaged |= self._probe.complaints
        # Only AVI's count is compared on its own. Most containers hold a mere estimate, and
        # MP4's includes frames that an edit list hides.
        if damaged or self._probe.container == "avi":
            promised = _promised(self.path) or self.count
            if damaged or abs(promised - decoded) > 2:
                self._warn_of_loss(decoded, promised)
        if decoded == self.count // 2 and not damaged:  # a packet for each field of a frame
            self.fps /= 2
        self.count = decoded


class OpenCvVideo(_Video):
    def __init__(self, path: Path) -> None:
        capture = _capture(path)
        ok, frame = capture.read()
        fps = capture.get(cv2.CAP_PROP_FPS)
        frames = 1 + sum(1 for _ in iter(capture.grab, False))
        capture.release()
        if not ok:
            raise MlrpcaError(
                f"OpenCV cannot read {path} and no FFmpeg was found; check that it is a video, "
                "and reinstall imageio-ffmpeg"
            )
        super().__init__(path, frames, (frame.shape[0], frame.shape[1], 3), np.uint8)
        self.lossy = True
        self.warnings.append(
            "no FFmpeg was found, so OpenCV decodes at 8 bits and damage may go unnoticed; "
            "reinstall imageio-ffmpeg"
        )
        self._set_rate(fps)
        if _promised(path) > frames + 2:
            self._warn_of_loss(frames, _promised(path))

    def frames(self, start: int = 0, end: int | None = None, step: int = 1) -> Frames:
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
    if not name.isprintable():  # OpenCV crashes on a name that is not valid Unicode
        return cv2.VideoCapture()
    return cv2.VideoCapture(name, cv2.CAP_FFMPEG)


def _promised(path: Path) -> int:
    """The header's frame count, which FFmpeg's command line does not print; 0 if unknown."""
    capture = _capture(path)
    frames = capture.get(cv2.CAP_PROP_FRAME_COUNT)
    capture.release()
    return int(frames) if 0 < frames < 2**53 else 0
