"""Choose the writer for an output format, and estimate its threads and memory."""

from pathlib import Path

from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.writers.files import Npy, Pictures
from mlrpca_cli.writers.sink import Sink, Stream

H264_MOST_SIDE = 16384


def open_sink(path: Path, format: str, stream: Stream) -> Sink:
    """Create the writer for an output format.

    Parameters
    ----------
    path : Path
        The file to create, or the folder for "png" and "tiff". See `sink_name`.
    format : {"mp4", "mov", "webm", "mkv", "png", "tiff", "ome-tiff", "npy"}
        The first three are H.264, ProRes and VP9; the others are lossless.
    stream : Stream
        The frames' shape (height, width, channels), dtype, rate in frames per second, and colour.

    Returns
    -------
    Sink
        A context manager. Add the frames in order, and call `finish` before leaving it.
    """
    if format in ("png", "tiff"):
        return Pictures(path, stream, "." + format)
    if format == "npy":
        return Npy(path, stream)
    if format == "ome-tiff":
        from mlrpca_cli.writers.ome import OmeTiff

        return OmeTiff(path, stream)
    try:
        from mlrpca_cli.writers.encoders import Mkv, Mov, Mp4, Webm
    except ImportError:
        raise MlrpcaError(
            "PyAV cannot be loaded; reinstall the package av, or use --format png, tiff or npy"
        ) from None
    return {"mp4": Mp4, "mov": Mov, "webm": Webm, "mkv": Mkv}[format](path, stream)


def encoder_threads(threads: int) -> int:
    """Return the threads for each encoder, given that three run beside the work that feeds them."""
    return min(max(1, threads // 3), 4)


def encoder_bytes(format: str, stream: Stream) -> int:
    """Estimate an encoder's memory in bytes, as measured on noise. FFV1 reserves its worst case."""
    height, width, channels = (*stream.shape, 1, 1)[:3]
    each = {
        "mp4": 20 + 6 * stream.threads,
        "mov": 16 * channels * stream.threads,
        "webm": 80 * (1 + (channels == 4)),
        "mkv": channels * (8 + 23 * stream.dtype.itemsize),
    }
    return (16 << 20) + height * width * each[format] if format in each else 0


def sink_name(output: str, format: str) -> str:
    """Return an output's file name in this format, or its folder name for an image sequence."""
    return output + {"png": "", "tiff": "", "ome-tiff": ".ome.tif"}.get(format, f".{format}")
