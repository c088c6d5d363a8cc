"""Standard input as a clip that grows. Only the parts that may still be needed are kept."""

import os
import queue
import re
import tempfile
import threading
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from mlrpca_cli.readers.joined import Joined
from mlrpca_cli.readers.source import Source
from mlrpca_cli.readers.video.container import PIPE
from mlrpca_cli.readers.video.reader import Video
from mlrpca_cli.readers.video.spool import BARE, Part, spooled
from mlrpca_cli.storage.layout import STANDARD_INPUT
from mlrpca_cli.usage.errors import MlrpcaError, UsageError, explain

AHEAD = 10
"""So many parts are stored before they are asked for, so that a live stream is not held up."""


class Pipe:
    """`grow` until the `source` has the frames that are needed, or the stream has `ended`."""

    source: Source

    def __init__(self, scratch: Path, stop: threading.Event, descriptor: int = 0) -> None:
        """Setting `stop` ends the stream where it is."""
        if os.isatty(descriptor):
            raise UsageError(f"standard input is a terminal, not a video; {PIPE}")
        self._scratch, self._stop, self._descriptor = scratch, stop, descriptor
        self._arrived: queue.Queue[Part | Exception | None] = queue.Queue(AHEAD)
        self._videos: list[Source] = []
        self._overlaps: list[int] = []
        self._held: dict[Path, range] = {}
        self.ended = False
        self.warnings: list[str] = []

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory(prefix=".mlrpca-", dir=self._scratch)
        self._thread = threading.Thread(target=self._store, name="mlrpca-pipe", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for _turn in range(40):  # a read that cannot be polled may never return
            with suppress(queue.Empty):
                self._arrived.get_nowait()
            self._thread.join(0.05)
        self._folder.cleanup()

    def grow(self) -> None:
        """Wait for one more part. A fault after the first only ends the stream."""
        try:
            part = self._arrived.get()
            if isinstance(part, Exception):
                raise part
            if part:
                return self._add(part)
            if not self._videos:
                raise MlrpcaError(f"standard input has no frames that decode; {PIPE}")
            cause = "it was interrupted" * self._stop.is_set()
        except Exception as error:
            if not self._videos:
                raise MlrpcaError(self.renamed(explain(error))) from error
            cause = self.renamed(explain(error)).partition(";")[0]
        self.ended = True
        if cause:
            self.warnings.append(
                f"the stream ends after {self.source.count} frames, as {cause}; "
                "the result covers those"
            )
        return None

    def release(self, number: int, needed: Callable[[range], bool] = lambda _: False) -> None:
        """No frame before this one will be read again, unless its part is `needed`."""
        for path, frames in list(self._held.items()):
            if frames.stop <= number and not needed(frames):
                del self._held[path]
                path.unlink()

    def renamed(self, message: str) -> str:
        """With the parts called what the user knows them as."""
        return re.sub(re.escape(self._folder.name) + r"\W\d+\.\w+", "standard input", message)

    def _add(self, part: Part) -> None:
        video = Video(part.path)
        if self._videos and video.shape[:2] != self.source.shape[:2]:
            raise MlrpcaError("its frames change size")
        if part.path.suffix[1:] in BARE and video.count > part.frames:
            deque(video.decoded(video.count - 1), 0)  # without times, only decoding can count them
        self._overlaps.append(max(video.count - part.frames, 0) if self._videos else 0)
        self._videos.append(video)
        self.warnings += video.warnings
        self.source = Joined(STANDARD_INPUT, list(self._videos), self._overlaps)
        self.source.parts, self.source.warnings = [STANDARD_INPUT], []
        self._held[part.path] = range(self.source.count - video.count, self.source.count)

    def _store(self) -> None:
        try:
            with closing(spooled(self._descriptor, Path(self._folder.name), self._stop)) as parts:
                for part in parts:
                    self._arrived.put(part)
        except Exception as error:
            self._arrived.put(error)
        else:
            self._arrived.put(None)
