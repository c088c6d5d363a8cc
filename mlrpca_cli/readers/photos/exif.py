"""Read a photo's capture time and orientation from EXIF."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from PIL import Image
from PIL.ExifTags import IFD, Base

from mlrpca_cli.readers.photos.maker_notes import noted_time

_TIMES = (
    (Base.DateTimeOriginal, Base.SubsecTimeOriginal, Base.OffsetTimeOriginal),
    (Base.DateTimeDigitized, Base.SubsecTimeDigitized, Base.OffsetTimeDigitized),
)
"""The capture-time tags. DateTime is left out: it says when a program last saved the file."""

EXIF_TAGS = (*_TIMES[0], *_TIMES[1], Base.MakerNote)
"""The tags that `time_taken` reads."""


class Stamp(NamedTuple):
    """The EXIF data that matter for a frame: capture time, orientation and white balance."""

    taken: datetime | None = None
    """The capture time. It has a time zone if the camera recorded its UTC offset."""
    orientation: int = 1
    """From 1 to 8, as in EXIF."""
    balance: tuple[float, ...] = ()
    """A raw file's white balance."""


def stamp_of(block: bytes | None) -> Stamp:
    """Parse an EXIF block, or the start of a TIFF-like file. Garbled fields count as absent."""
    stamp, exif = Stamp(), Image.Exif()
    with suppress(Exception):  # Pillow raises many types here
        exif.load(block or b"")
        if exif.get(Base.Orientation) in range(1, 9):
            stamp = Stamp(orientation=int(exif[Base.Orientation]))
        return stamp._replace(taken=time_taken({**exif, **exif.get_ifd(IFD.Exif)}))
    return stamp


def time_taken(tags: Mapping[int, Any]) -> datetime | None:
    """When a photo was taken, from its EXIF tags by their numbers."""
    texts = [[str(tags.get(tag, "")) for tag in own] for own in _TIMES]
    texts.append([noted_time(tags.get(Base.MakerNote)), "", ""])
    return next(filter(None, (_time(*own) for own in texts)), None)


def _time(whole: str, fraction: str, offset: str) -> datetime | None:
    try:
        year, month, day, hour, minute, second = map(int, re.findall(r"\d+", whole)[:6])
        time = datetime(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):  # an unset clock writes zeros or blanks
        return None
    if not 1900 < year < 9000:
        return None
    if digits := re.match(r"\s*([0-9]{1,6})", fraction):
        time += timedelta(seconds=float(f"0.{digits[1]}"))
    with suppress(ValueError):
        time = time.replace(tzinfo=datetime.strptime(offset.strip("\0 "), "%z").tzinfo)
    return time
