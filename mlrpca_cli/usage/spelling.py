"""Convert file names between readable text and the form that this process needs to open them.

Names on disk are mostly UTF-8. Under an ASCII locale, Python holds their bytes as surrogates.
"""

import os
from collections.abc import Callable
from typing import Any


def legible(text: str) -> str:
    """Decode surrogate-escaped bytes that are valid UTF-8 into their characters."""
    try:
        return text.encode(errors="surrogateescape").decode(errors="surrogateescape")
    except UnicodeError:  # a lone surrogate, which a JSON file can hold
        return text


def native(text: str) -> str:
    """Undo `legible` if the file-system encoding lacks some of the characters."""
    try:
        os.fsencode(text)
    except UnicodeError:
        return os.fsdecode(text.encode(errors="surrogatepass"))
    return text


def respelled(document: Any, spell: Callable[[str], str]) -> Any:
    """Return a copy of a JSON document with `spell` applied to every non-ASCII string value."""
    if isinstance(document, dict):
        return {key: respelled(value, spell) for key, value in document.items()}
    if isinstance(document, list | tuple):
        return [respelled(value, spell) for value in document]
    return spell(document) if isinstance(document, str) and not document.isascii() else document
