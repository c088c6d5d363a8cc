"""The time in a maker note, for Reconyx's trail cameras, some of which have it nowhere else.

The layouts are those that ExifTool's tables of tags give.
"""

import struct

_HYPERFIRE, _ULTRAFIRE = b"\x01\xf1", b"RECONYXUF\0"


def noted_time(note: object) -> str:
    """Return a maker note's capture time in EXIF's format, or "" if it has none."""
    if not isinstance(note, bytes):
        return ""
    if note.startswith(_HYPERFIRE) and len(note) >= 34:
        order = ">" if note[31] and not note[30] else "<"  # by the day; some swap these bytes
        second, minute, hour, month, day, year = struct.unpack_from(f"{order}6H", note, 22)
    elif note.startswith(_ULTRAFIRE) and len(note) >= 66:
        second, minute, hour, day, month, year = struct.unpack_from("<5BH", note, 59)
    else:
        return ""
    return f"{year}:{month}:{day} {hour}:{minute}:{second}"
