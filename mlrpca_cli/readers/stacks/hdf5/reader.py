"""Open an HDF5 file, if h5py is there."""

from contextlib import suppress
from pathlib import Path

from mlrpca_cli.readers.extras import library
from mlrpca_cli.readers.source import ReadOptions, Source
from mlrpca_cli.readers.stacks.stack import parsing


def open_hdf5(path: Path, reading: ReadOptions) -> Source:
    """Open an HDF5 or MATLAB 7.3 file, with hdf5plugin's compression filters if installed."""
    format = "a MATLAB 7.3 file" if path.suffix.lower() == ".mat" else "an HDF5 file"
    library("h5py", path, format)
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401  (it adds Blosc, LZ4 and other compressions)
    from mlrpca_cli.readers.stacks.hdf5.sources import source_in

    with parsing(path, format):
        return source_in(path, reading)
