"""Conventions of names and folders: what counts as a frame, a scene, or ground truth."""

import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple


def _suffixes(names: str) -> frozenset[str]:
    return frozenset("." + name for name in names.split())


RAW_SUFFIXES = _suffixes("dng cr2 cr3 nef nrw arw sr2 raf orf rw2 pef srw")
HEIF_SUFFIXES = _suffixes("heic heif hif")
PHOTO_SUFFIXES = RAW_SUFFIXES | HEIF_SUFFIXES | {".avif"}
CAMERA_SUFFIXES = PHOTO_SUFFIXES | _suffixes("jpg jpeg")
IMAGE_SUFFIXES = _suffixes("png jpg jpeg bmp pgm ppm pbm pnm tif tiff webp") | PHOTO_SUFFIXES
ARRAY_SUFFIXES = _suffixes("npy npz mat")
VIDEO_SUFFIXES = _suffixes(
    "mp4 m4v mov avi mkv webm mpg mpeg ts mts m2ts vob gif wmv flv ogv 3gp mxf y4m h264 hevc mjpeg "
    "264 265 h265 asf dav dv m2v mjpg ser"
)
"""These count as videos even if they are broken. Other files are tried."""

TRUTH_SUFFIX = "_truth"
"""The ground truth of `clip.mp4` lies in the folder `clip_truth`."""

EVENTS_CSV, EVENTS, CLIPS = "events.csv", "events", "clips"
"""The two folders have a file for each event, named like a frame and counted from 1."""

MOST_NAME_BYTES = 255
"""The longest file name that common file systems allow."""


STANDARD_INPUT = Path("-")


def is_standard_input(path: Path) -> bool:
    """Whether the path is `-`, and no file of that name exists."""
    return path == STANDARD_INPUT and not path.exists()


def natural_key(name: str) -> tuple[list[list[str | int]], str]:
    """Sorts 2 before 10, and `a.tif` before `a-1.tif`, whatever the case of the letters."""
    whole = name.casefold()
    splits = (
        re.split(r"(\d+)", text) for text in (re.sub(r"(\.[a-z]\w*){1,2}$", "", whole), whole)
    )
    return [[int(x) if i % 2 else x for i, x in enumerate(parts)] for parts in splits], name


def last_number(file: Path) -> int | None:
    """The number by which data sets pair a frame with its mask: 57 for `cam2_0057.png`."""
    digits = re.findall(r"\d+", file.stem)
    return int(digits[-1]) if digits else None


def visible(folder: Path) -> list[os.DirEntry[str]]:
    """A folder's entries in natural order, without hidden ones such as `._frame.png`."""
    with os.scandir(folder) as entries:
        shown = [entry for entry in entries if not entry.name.startswith(".")]
    return sorted(shown, key=lambda entry: natural_key(entry.name))


def visible_files(folder: Path) -> list[Path]:
    """Broken links are listed too: a frame that is missing should not go unnoticed."""
    return [
        folder / entry.name
        for entry in visible(folder)
        if entry.is_file() or (entry.is_symlink() and not (folder / entry.name).exists())
    ]


def frame_name(number: int, suffix: str) -> str:
    """Return an output frame's file name, such as `000057.png`."""
    return f"{number:06d}{suffix}"


def is_frame(name: str, last: str) -> bool:
    """Whether a file is one of the frames that we wrote, the last of which is named `last`."""
    number, end = name.partition(".")[0], Path(last)
    if not (number.isdecimal() and end.stem.isdecimal()):
        return False
    return name == frame_name(int(number), end.suffix) and int(number) <= int(end.stem)


def frames_folder(folder: Path) -> Path:
    """Return a CDnet-style scene's `input` folder, or else the folder itself."""
    return folder / "input" if (folder / "input").is_dir() else folder


def absolute(path: Path) -> Path:
    """Make a path absolute and collapse `..`, without resolving symbolic links."""
    return Path(os.path.normpath(path.absolute()))


def clip_location(path: Path) -> Path:
    """Return a clip's absolute path. A scene's `input` folder maps to the scene."""
    location = absolute(path)
    return location.parent if location.name == "input" and location.is_dir() else location


def clip_name(path: Path) -> str:
    """Return a clip's file stem or folder name, or "stdin" for a pipe."""
    if is_standard_input(path):
        return "stdin"
    location = clip_location(path)
    return (location.name if location.is_dir() else location.stem) or "clip"


def fitted(stem: str, ending: str = "") -> str:
    """Join a stem and an ending into a file name. A stem that is too long is cut and hashed."""
    if len(os.fsencode(stem + ending)) <= MOST_NAME_BYTES:
        return stem + ending
    whole = os.fsencode(stem)
    ending = f"~{hashlib.sha256(whole).hexdigest()[:8]}{ending}"
    room = MOST_NAME_BYTES - len(os.fsencode(ending))
    # Letters stay whole, and the name is the same under every locale.
    return os.fsdecode(whole[:room].decode(errors="ignore").encode()) + ending


def result_name(path: Path) -> str:
    """Return the default name of an input's result folder, `<clip>_mlrpca`."""
    return fitted(clip_name(path), "_mlrpca")


class Truth(NamedTuple):
    """The paths of a clip's ground-truth masks and background image; None where absent."""

    masks: Path | None
    background: Path | None


def truth_folder(path: Path) -> Path:
    """Where the ground truth of an input would lie."""
    location = clip_location(path)
    if (location / "input").is_dir():
        return location
    # Some systems count letters, not bytes.
    whole = location.parent / (clip_name(path) + TRUTH_SUFFIX)
    cut = location.parent / fitted(clip_name(path), TRUTH_SUFFIX)
    return whole if os.path.lexists(whole) else cut


def truth_in(folder: Path) -> Truth:
    """Find the masks (`groundtruth` or `masks.mkv`) and `background.png` in a folder."""

    def first(*names: str) -> Path | None:
        # Path.exists would raise where the file system finds the folder's name too long.
        return next(filter(os.path.exists, (folder / name for name in names)), None)

    return Truth(first("groundtruth", "masks.mkv"), first("background.png"))


def file_url(path: Path) -> str:
    """Return a `file:` URL, so that FFmpeg cannot mistake part of the name for a protocol."""
    return f"file:{path.absolute()}"
