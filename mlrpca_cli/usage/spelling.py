"""File names as people read them, and as this process must spell them to find the files.

Names on disk are mostly UTF-8. Under an ASCII locale, Python holds their bytes as surrogates.
"""

import os
from collections.abc import Callable
from typing import Any


def legible(text: str) -> str:
    """With any bytes that spell UTF-8 turned into its letters."""
    try:
        return text.encode(errors="surrogateescape").decode(errors="surrogateescape")
    except UnicodeError:  # half a letter, which a JSON file can hold
        return text


def native(text: str) -> str:
    """The reverse, where the locale lacks some of the letters."""
    try:
        os.fsencode(text)
    except UnicodeError:
        return os.fsdecode(text.encode(errors="surrogatepass"))
    return text


def respelled(document: Any, spell: Callable[[str], str]) -> Any:
    """A JSON document with every text among its values respelled."""
    if isinstance(document, dict):
        return {key: respelled(value, spell) for key, value in document.items()}
    if isinstance(document, list | tuple):
        return [respelled(value, spell) for value in document]
    return spell(document) if isinstance(document, str) and not document.isascii() else document
