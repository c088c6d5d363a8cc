"""Which writer a format has, and what it needs."""

from pathlib import Path

from mlrpca_cli.usage.errors import MlrpcaError
from mlrpca_cli.writers.files import Npy, Pictures
from mlrpca_cli.writers.sink import Sink, Stream

H264_MOST_SIDE = 16384


def open_sink(path: Path, format: str, stream: Stream) -> Sink:
    if format in ("png", "tiff"):
        return Pictures(path, stream, "." + format)
    if format == "npy":
        return Npy(path, stream)
    if format == "ome-tiff":
        from mlrpca_cli.writers.ome import OmeTiff

        return OmeTiff(path, stream)
    try:
        from mlrpca_cli.writers.encoders import Mkv, Mp4
    except ImportError:
        raise MlrpcaError(
            "PyAV cannot be loaded; reinstall the package av, or use --format png, tiff or npy"
        ) from None
    return Mp4(path, stream) if format == "mp4" else Mkv(path, stream)


def encoder_threads(threads: int) -> int:
    """Each encoder's share: three of them run beside the work that feeds them."""
    return min(max(1, threads // 3), 4)


def encoder_bytes(format: str, stream: Stream) -> int:
    """An encoder's memory, as measured on noise. FFV1 reserves room for its worst case."""
    if format not in ("mp4", "mkv"):
        return 0
    height, width, channels = stream.shape
    each = (
        20 + 6 * stream.threads if format == "mp4" else channels * (8 + 23 * stream.dtype.itemsize)
    )
    return (16 << 20) + height * width * each


def sink_name(output: str, format: str) -> str:
    return output + {"png": "", "tiff": "", "ome-tiff": ".ome.tif"}.get(format, f".{format}")
