"""Running the bundled FFmpeg on local files, and only on those."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Self, cast

from mlrpca_cli.errors import MlrpcaError

# Playlists and scripts (HLS, concat) are left out: they would make FFmpeg open other files.
_CONTAINERS = (
    "mov,avi,matroska,mpeg,mpegts,mpegvideo,gif,asf,flv,ogg,mxf,nut,ivf,obu,h264,hevc,m4v,dv,rm,"
    "mjpeg,jpeg_pipe,yuv4mpegpipe"
)


def executable() -> str | None:
    import imageio_ffmpeg

    try:
        return imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError:
        return None


def local(path: Path) -> str:
    """A name that FFmpeg cannot take for a protocol or an option."""
    return f"file:{path.absolute()}"


def reading(path: Path) -> list[str]:
    """The arguments that select a file's first video stream that is not cover art."""
    allowed = ["-protocol_whitelist", "file", "-format_whitelist", _CONTAINERS]
    return [*allowed, "-i", local(path), "-map", "0:V:0"]


class Process:
    """FFmpeg with one pipe to it or from it. Its log is kept off the terminal, and it never
    outlives the `with` block."""

    def __init__(self, arguments: list[str], level: str, feed: bool = False) -> None:
        program = executable()
        if program is None:
            raise MlrpcaError(
                "no FFmpeg was found; reinstall imageio-ffmpeg, or use --format png, tiff or npy"
            )
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  (closed by __exit__)
        options = ["-hide_banner", "-nostdin", "-nostats", "-loglevel", f"level+{level}"]
        try:
            self._process = subprocess.Popen(
                [program, *options, *arguments],
                stdin=subprocess.PIPE if feed else subprocess.DEVNULL,
                stdout=subprocess.DEVNULL if feed else subprocess.PIPE,
                stderr=self._log,
            )
        except OSError as error:
            self._log.close()
            raise MlrpcaError(
                f"cannot run FFmpeg at {program} ({error.strerror}); reinstall imageio-ffmpeg, "
                "or correct IMAGEIO_FFMPEG_EXE"
            ) from error
        self.pipe = cast(IO[bytes], self._process.stdin if feed else self._process.stdout)
        # A larger pipe saves most of the switching between the two processes. Linux only.
        with suppress(ImportError, AttributeError, OSError):
            import fcntl

            fcntl.fcntl(self.pipe, fcntl.F_SETPIPE_SZ, 1 << 20)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self.finish()
        self._log.close()

    def finish(self) -> int:
        """Close the pipe and wait. Returns the exit status, negative after a signal."""
        with suppress(OSError):  # data left in the buffer for a process that has died
            self.pipe.close()
        return self._process.wait()

    def log(self) -> Iterator[str]:
        self._log.seek(0)
        return (line.decode(errors="replace").rstrip() for line in self._log)
