"""Read text files in the encodings and line endings that editors produce."""

import codecs
import os
import unicodedata
from pathlib import Path

from mlrpca_cli.usage.errors import UsageError

MOST_BYTES = 64 << 20
"""The size limit. A larger file is neither a list nor a config, and may be an endless device."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Read UTF-8, or the encoding that a byte-order mark declares, and normalise line endings.

    A legacy code page cannot be told from another, so it is refused and not guessed.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path} ({error.strerror}); check the path") from None
    if len(data) > MOST_BYTES:
        raise UsageError(f"{path} is over {MOST_BYTES >> 20} MiB; give a text file")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:  # UTF-16 without a mark has a zero by each ASCII letter
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}, is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise UsageError(f"{path} is not a text file; save it as UTF-8")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def invisible_sign(text: str) -> str | None:
    """Name the first invisible or space-like Unicode character other than a space, if any.

    Web pages and word processors insert them.
    """
    odd = (c for c in text if c != " " and unicodedata.category(c) in ("Zs", "Zl", "Zp", "Cf"))
    return next((f"{unicodedata.name(c, '').lower()} (U+{ord(c):04X})" for c in odd), None)


def as_path(text: str, folder: Path) -> str:
    """Respell a path from a text file so that this process can find it from `folder`.

    Names on disk are mostly UTF-8, whatever the locale says. The locale's encoding, or the NFC or
    NFD form (as on macOS), is used only where a file of that name exists.
    """
    try:
        forms = text, unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)
        names = [os.fsdecode(form.encode(errors="surrogateescape")) for form in forms]
    except UnicodeError:  # a lone surrogate, which a JSON file can hold
        return text
    there = (n for n in (text, *names) if os.path.lexists(folder / n) or os.path.lexists(n))
    return next(there, names[0])
