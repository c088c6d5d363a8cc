"""Write CSV that spreadsheets open without running formulas or reinterpreting text."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from mlrpca_cli.reports.files import Json
from mlrpca_cli.usage.errors import printable

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NOT_TEXT = re.compile(
    rf"\s*([-+=@'＝＋－＠]|(true|false)$|(?=.*\d)([-+\d\s.,:/%$€£()e]|[ap]m|{_MONTH})+$)", re.I
)
_INNER_FORMULA = re.compile(r'(?<=[;,|])(?=[\s"]*[-+=@＝＋－＠])|(?<=[ :])(?="*[+=@＝＋＠]\S)')
"""Where a formula would begin if the file were split at another separator. Quotes are no help,
since they count only at the start of a cell."""


def as_csv(columns: Sequence[str], rows: Iterable[Json], ending: str = "\r\n") -> str:
    """Render rows as CSV with a header, and with a byte-order mark if any text is not ASCII."""
    lines = [columns, *([cell(one[column]) for column in columns] for one in rows)]
    written = "".join(",".join(line) + ending for line in lines)
    return written.encode(encoding_for([written])).decode()


def encoding_for(texts: Iterable[str]) -> str:
    """Return "ascii", or else "utf-8-sig": without a BOM, Excel assumes a legacy code page."""
    return "ascii" if all(map(str.isascii, texts)) else "utf-8-sig"


def cell(value: Any) -> str:
    """Format a value as one CSV field.

    Text that a spreadsheet would run as a formula, or turn into a number, date or boolean, gets a
    leading apostrophe. Text with any common separator is quoted, which the csv module would do only
    for its own.
    """
    if isinstance(value, list):
        value = " | ".join(value)
    if not isinstance(value, str):
        return "" if value is None else str(value)
    value = printable(value)
    mark, text = "'" * bool(_NOT_TEXT.match(value)), value.lstrip()
    value = mark + value.removesuffix(text) + _INNER_FORMULA.sub("'", text)
    return '"' + value.replace('"', '""') + '"' if re.search('[,;|: "]', value) else value
