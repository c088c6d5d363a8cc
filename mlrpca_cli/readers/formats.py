"""Detect a file's format. Its magic bytes take precedence over its suffix."""

from pathlib import Path

from mlrpca_cli.storage.layout import ARRAY_SUFFIXES, IMAGE_SUFFIXES, RAW_SUFFIXES, VIDEO_SUFFIXES

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MARKS = (
    ("dicom", 128, b"DICM"),  # before TIFF, since its free first bytes may hold a TIFF header
    *(("tiff", 0, mark) for mark in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    *(("hdf5", offset, _HDF5) for offset in (0, 512, 1024, 2048)),
    ("fits", 0, b"SIMPLE  ="),
)
_SUFFIXES = {
    **dict.fromkeys(VIDEO_SUFFIXES, "video"),
    **dict.fromkeys(IMAGE_SUFFIXES, "picture"),
    **dict.fromkeys(ARRAY_SUFFIXES, "array"),
    **dict.fromkeys((".h5", ".hdf5"), "hdf5"),
    **dict.fromkeys((".fits", ".fit", ".fts"), "fits"),
    ".dcm": "dicom",
    ".apng": "picture",
}


def format_of(path: Path) -> str | None:
    """Return video, picture, array, tiff, hdf5, fits, dicom, or None (possibly still a video)."""
    head = b""
    if path.is_file():  # opening a pipe would wait for a writer
        try:
            with path.open("rb") as file:
                head = file.read(2056)
        except OSError:
            pass
    if head.startswith(b"\x93NUMPY") or path.suffix.lower() in (".npz", *RAW_SUFFIXES):
        return _SUFFIXES.get(path.suffix.lower())
    marked = (name for name, offset, mark in _MARKS if head.startswith(mark, offset))
    return next(marked, _SUFFIXES.get(Path(path.name.lower().replace(".fits.gz", ".fits")).suffix))


def inapplicable(path: Path, join: bool = False) -> dict[str, str]:
    """Map each reading option that does not apply to this input to the inputs it applies to."""
    format = None if path.is_dir() else format_of(path)
    parts, stacks = path.is_dir() and join, ("array", "tiff", "hdf5", "fits", "dicom")
    named = format in stacks[:4] and path.suffix.lower() != ".npy"
    rules = (
        ("pattern", path.is_dir(), "a folder of frames"),
        ("order", path.is_dir() or join, "a folder, or parts to join"),
        ("variable", parts or named, "an .npz, .mat, HDF5, FITS or TIFF file"),
        ("frame_axis", parts or format in stacks, "an array or a stack"),
        ("plane", parts or format in stacks, "a stack"),
    )
    return {name: what for name, applies, what in rules if not applies}
