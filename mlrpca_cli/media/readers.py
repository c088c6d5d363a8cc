"""Choose the reader for a path."""

from pathlib import Path

from mlrpca_cli.errors import MlrpcaError, UsageError
from mlrpca_cli.media.arrays import open_array
from mlrpca_cli.media.images import ImageFolder, ImageStack
from mlrpca_cli.media.layout import ARRAY_SUFFIXES, IMAGE_SUFFIXES, frames_folder, inapplicable
from mlrpca_cli.media.source import Source
from mlrpca_cli.media.video import open_video
from mlrpca_cli.options import flag


def open_source(
    path: Path,
    pattern: str | None = None,
    skip_bad_frames: bool = False,
    variable: str | None = None,
    frame_axis: str | None = None,
) -> Source:
    """The footage at `path`, which is only ever a local file or folder."""
    if not path.exists():
        raise MlrpcaError(f"{path} does not exist; give the path of a local file or folder")
    asked = {"pattern": pattern, "variable": variable, "frame_axis": frame_axis}
    for name, what in inapplicable(path).items():
        if asked[name]:
            raise UsageError(f"{flag(name)} applies to {what}, which {path} is not; leave it out")
    suffix = path.suffix.lower()
    if path.is_dir():
        return ImageFolder(frames_folder(path), pattern, skip_bad_frames)
    if not path.is_file():
        raise MlrpcaError(f"{path} is a pipe or a device; save the footage to a file first")
    with path.open("rb") as file:
        if not file.read(1):
            raise MlrpcaError(f"{path} is empty; check that it was copied whole")
    if suffix in ARRAY_SUFFIXES:
        return open_array(path, variable, frame_axis)
    return ImageStack(path, skip_bad_frames) if suffix in IMAGE_SUFFIXES else open_video(path)
