"""HTML helpers for the pages. Each is one file, which needs neither the network nor its script."""

import math
import os
from base64 import b64encode
from collections.abc import Callable
from hashlib import sha256
from html import escape
from pathlib import Path
from urllib.parse import quote

from mlrpca_cli.reports.files import REPORT, Json
from mlrpca_cli.usage.errors import printable

STYLE, SCRIPT = Path(__file__).with_name("page.css"), Path(__file__).with_name("page.js")


def document(title: str, mark: str, header: str, main: str) -> str:
    """Wrap header and body HTML in a styled page. `mark` is the meta tag that identifies it."""
    script = SCRIPT.read_text("utf-8")
    digest = b64encode(sha256(script.encode()).digest()).decode()  # no other script may run
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
{mark}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="script-src 'sha256-{digest}'">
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
<script>{script}</script>
</body>
</html>
"""


def text(value: object) -> str:
    """Format a value as HTML text, escaping markup and unprintable characters."""
    return escape(printable(str(value)))


def link(file: str) -> str:
    """Return the percent-encoded relative URL of a file."""
    return "./" + quote(os.fsencode(file))


def file_links(report: Json, folder: str = "") -> str:
    """A paragraph of links to a result's files, except those that its events page shows."""
    outputs = report["outputs"]
    shown = ("page", "event_pictures", "clips") if "page" in outputs else ()
    files = [*(file for name, file in outputs.items() if name not in shown), REPORT]
    anchors = (f'<a href="{link(folder + f)}">{text(f)}{"/" * ("." not in f)}</a>' for f in files)
    return f'<p class="files">{" ".join(anchors)}</p>'


def count_text(events: int) -> str:
    """Word a number of events: "No events", "1 event" or "4 events"."""
    return f"{events or 'No'} event{'s' * (events != 1)}"


def share_text(share: float) -> str:
    """Format a fraction as a whole percentage, or as "<1%" if it is small but not zero."""
    return "<1%" if 0 < share < 0.01 else f"{share:.0%}"


def period_text(event: Json, between: str = "–") -> str:
    """Word the period of one of a report's events, with its date where that is known.

    Photos go by the times of the first and the last. Other footage has times for `--start` and
    `--end`, rounded outwards so that no frame is lost.
    """
    first, last = (
        event.get(key, "").replace("T", " ").replace("+00:00", " UTC")
        for key in ("clock_time", "last_clock_time")
    )
    if first and last:
        day = first[: len("YYYY-MM-DD ")]
        return first if first == last else f"{first}{between}{last.removeprefix(day)}"
    start, end = time_text(event["start_seconds"]), time_text(event["end_seconds"], math.ceil)
    return f"{start}{between}{end}" + f" ({first})" * bool(first)


def time_text(seconds: float, rounded: Callable[[float], int] = math.floor) -> str:
    """Format seconds as M:SS.s or H:MM:SS.s, using `rounded` on the tenths."""
    minutes, tenths = divmod(rounded(round(10 * seconds, 3)), 600)
    prefix = f"{minutes // 60}:{minutes % 60:02d}" if minutes >= 60 else minutes
    return f"{prefix}:{tenths / 10:04.1f}"
