"""HTML helpers for the pages. Each page is one static file, with no script or network resource."""

import math
import os
from collections.abc import Callable
from html import escape
from pathlib import Path
from urllib.parse import quote

from mlrpca_cli.reports.files import Json
from mlrpca_cli.usage.errors import printable

STYLE = Path(__file__).with_name("page.css")


def document(title: str, mark: str, header: str, main: str) -> str:
    """Wrap header and body HTML in a styled page. `mark` is the meta tag that identifies it."""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
{mark}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="script-src 'none'">
<title>{text(title)} · mlrpca</title>
<style>
{STYLE.read_text("utf-8")}</style>
</head>
<body>
<header>
<h1>{text(title)}</h1>
{header}
</header>
{main}
</body>
</html>
"""


def text(value: object) -> str:
    """Format a value as HTML text, escaping markup and unprintable characters."""
    return escape(printable(str(value)))


def link(file: str) -> str:
    """Return the percent-encoded relative URL of a file."""
    return "./" + quote(os.fsencode(file))


def share_text(share: float) -> str:
    """Format a fraction as a whole percentage, or as "<1%" if it is small but not zero."""
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def period_text(event: Json, between: str = "–") -> str:
    """Format an event's times for `--start` and `--end`, rounded outwards so no frame is lost."""
    start, end = time_text(event["start_seconds"]), time_text(event["end_seconds"], math.ceil)
    return f"{start}{between}{end}"


def time_text(seconds: float, rounded: Callable[[float], int] = math.floor) -> str:
    """Format seconds as M:SS.s or H:MM:SS.s, using `rounded` on the tenths."""
    minutes, tenths = divmod(rounded(round(10 * seconds, 3)), 600)
    prefix = f"{minutes // 60}:{minutes % 60:02d}" if minutes >= 60 else minutes
    return f"{prefix}:{tenths / 10:04.1f}"
