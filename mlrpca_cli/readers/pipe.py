"""Read standard input as a growing video, keeping only the packets that may still be needed."""

import math
import os
import queue
import select
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from mlrpca_cli.readers.video.container import PIPE, STREAM_NAME, opened_pipe
from mlrpca_cli.readers.video.demuxer import VideoFile
from mlrpca_cli.readers.video.index import REORDERED
from mlrpca_cli.readers.video.reader import Video
from mlrpca_cli.readers.video.spool import Part, Spool, spooled
from mlrpca_cli.usage.errors import MlrpcaError, UsageError, explain

AHEAD = 10
"""How many spool parts are buffered ahead of the consumer, so that a live stream is not blocked."""


class Pipe:
    """A piped video. Call `grow` until `source` has the frames needed or the stream has `ended`."""

    source: Video

    def __init__(self, scratch: Path, stop: threading.Event, descriptor: int = 0) -> None:
        """Spool `descriptor` into a folder under `scratch`.

        Setting `stop` ends the stream early.
        """
        if os.isatty(descriptor):
            raise UsageError(f"standard input is a terminal, not a video; {PIPE}")
        self._scratch, self._stop, self._tap = scratch, stop, _Tap(descriptor, stop)
        self._arrived: queue.Queue[Spool | Part | Path | Exception] = queue.Queue(AHEAD)
        self.ended = False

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

    def grow(self, frames: float = math.inf) -> None:
        """Block until about `frames` more frames (at least one) arrive, and replace `source`.

        An error after the first part only ends the stream, with a warning.
        """
        if not hasattr(self, "_spool"):
            first = self._arrived.get()
            if isinstance(first, Exception):
                raise first
            if isinstance(first, Path):
                self.source, self.ended = Video(VideoFile(first, STREAM_NAME)), True
                return
            assert isinstance(first, Spool)
            self._spool = first
        spool, cause = self._spool, ""
        wanted = max(spool.pictures + max(frames, 1), 4 * REORDERED)
        while spool.pictures < wanted and not (spool.is_whole or cause):
            part = self._arrived.get()
            if isinstance(part, Part):
                cause = "it was interrupted" * (part.is_last and self._tap.interrupted)
                spool.add(part.without_its_end() if cause else part)
            else:
                assert isinstance(part, Exception)
                if not spool.pictures:
                    raise part
                cause, spool.is_whole = explain(part).partition(";")[0], True
        self.source, self.ended = Video(spool.snapshot()), spool.is_whole
        if cause:
            self.source.warnings.append(
                f"the stream ends after {self.source.count} frames, as {cause}; "
                "the result covers those"
            )

    def release(self, number: int, needed: Callable[[range], bool] = lambda _: False) -> None:
        """Delete spool files used only by frames before index `number`, unless `needed`."""
        for part in self._spool.parts if hasattr(self, "_spool") else ():
            if part.turns.stop <= number and part.file.exists():
                frames = self.source.relying_on(part.turns)
                if frames.stop <= number and not needed(frames):
                    part.file.unlink()

    def _store(self) -> None:
        folder = Path(self._folder.name)
        try:
            if _has_its_index_last(self._tap.peek(4096)):
                self._tap.taken = None
                with (folder / "whole").open("wb") as file:
                    shutil.copyfileobj(self._tap, file)
                self._arrived.put(folder / "whole")
                return
            with opened_pipe(self._tap) as container:
                head, self._tap.taken = bytes(self._tap.taken or b""), None
                if not container.streams.video:
                    raise MlrpcaError(f"standard input has no video track; {PIPE}")
                self._arrived.put(Spool(head))
                with closing(spooled(container, head, folder)) as parts:
                    for part in parts:
                        self._arrived.put(part)
        except Exception as error:
            self._arrived.put(error)


class _Tap:
    """A file-like reader of a descriptor, which reports end of file once `stop` is set."""

    def __init__(self, descriptor: int, stop: threading.Event) -> None:
        self._descriptor, self._stop, self._peeked = descriptor, stop, b""
        self.taken: bytearray | None = bytearray()
        """The bytes read so far. Set it to None to stop recording them."""
        self.interrupted = False

    def peek(self, size: int) -> bytes:
        while len(self._peeked) < size and (more := self._fresh(size)):
            self._peeked += more
        return self._peeked

    def read(self, size: int = 1 << 16, /) -> bytes:
        data, self._peeked = self._peeked[:size] or self._fresh(size), self._peeked[size:]
        if self.taken is not None:
            self.taken += data
        return data

    def _fresh(self, size: int) -> bytes:
        while not self._stop.is_set():
            if sys.platform == "win32" or select.select([self._descriptor], [], [], 0.1)[0]:
                return os.read(self._descriptor, size)
        self.interrupted = True
        return b""


def _has_its_index_last(head: bytes) -> bool:
    """Whether these bytes begin a finished MP4 or AVI file that cannot be read front to back.

    Such an MP4 stores its timestamps at its end, and an AVI its key-frame flags.
    """
    if head[4:8] in (b"ftyp", b"wide", b"mdat", b"free"):
        return b"moov" not in head.partition(b"mdat")[0]
    return head[:4] == b"RIFF" and head[4:8] not in (b"\0" * 4, b"\xff" * 4)
