"""A result's index.html: a timeline of the recording, and a card for each event."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from mlrpca_cli.reports.files import PAGE, Json
from mlrpca_cli.reports.markup import (
    count_text,
    document,
    file_links,
    link,
    period_text,
    share_text,
    text,
    time_text,
)

MARK = '<meta name="generator" content="mlrpca events">'

_SET_ASIDE = {
    "brief_tracks": "brief track(s)",
    "still_tracks": "unmoving glint(s) or ghost(s)",
    "short_events": "event(s) under --min-event",
    "diffuse_frames": "frame(s) with light or blur",
    "clutter_frames": "frame(s) with rain, leaves, ripples or noise",
    "smeared_frames": "smeared frame(s)",
}


def set_aside_text(report: Json) -> str:
    """List what the event detector discarded, as counts by reason; "" if there was nothing."""
    parts = [f"{n} {_SET_ASIDE[reason]}" for reason, n in report["set_aside"].items() if n]
    return ", ".join(parts + [f"{len(report['clocks'])} clock(s)"] * bool(report["clocks"]))


def events_page(report: Json, rows: Sequence[Json], seconds: tuple[float, float]) -> str:
    """Render the page's HTML from the rows of events.csv and the analysed (start, end) seconds.

    A row with a clip also has its `lead_in`, in seconds.
    """
    clip, events = report["input"], report["events"]
    share = f", in {share_text(report['active_share'])} of" if events else " in"
    found = f"{count_text(len(events))}{share} {clip['frames']} frames"
    header = [f"<p>{text(found)} · mlrpca {text(report['version'])}</p>", file_links(report)]
    if aside := set_aside_text(report):
        header += [f'<p class="times">Set aside: {text(aside)}</p>']
    header += [f'<p class="warning">{text(warning)}</p>' for warning in report["warnings"]]
    shape = f"{clip['source_width'] * clip['pixel_aspect']:.0f} / {clip['source_height']}"
    cards = "\n".join(map(_card, rows, events))
    main = f'<main class="events" style="--shape: {shape}">\n{cards}\n</main>'
    title = "standard input" if clip["path"] == "-" else Path(clip["path"]).name or clip["path"]
    timeline = _timeline(events, *seconds) if events else ""
    return document(title, MARK, "\n".join(header), timeline + main)


def with_back_link(page: str, clip: str | None) -> str:
    """An events page with a link to the card of `clip` on the batch's page, or with none.

    `clip` is the path from the batch's folder to the result's.
    """
    if MARK not in page:
        return page
    back = ""
    if clip is not None:
        card = f"{'../' * len(Path(clip).parts)}{PAGE}#{link(clip)}"
        back = f'<nav><a href="{card}">← All clips</a></nav>'
    return re.sub("<header>(<nav>.*</nav>)?", f"<header>{back}", page, count=1)


def _timeline(events: Sequence[Json], start: float, end: float) -> str:
    def marks() -> Iterator[str]:
        for number, event in enumerate(events, 1):
            left, right = (
                100 * (event[key] - start) / (end - start or 1)
                for key in ("start_seconds", "end_seconds")
            )
            yield (
                f'<a href="#e{number}" title="Event {number}: {period_text(event)}" '
                f'style="left: {left:.3f}%; width: {right - left:.3f}%"></a>'
            )

    dated = [event for event in events if {"clock_time", "last_clock_time"} <= set(event)]

    def tick(seconds: float) -> str:
        """Photos' dates count from the nearest event, as the camera's clock may have been reset."""
        if near := min(dated, key=lambda one: abs(one["start_seconds"] - seconds), default=None):
            with suppress(OverflowError):
                since = timedelta(seconds=seconds - near["start_seconds"])
                return f"{datetime.fromisoformat(near['clock_time']) + since:%Y-%m-%d %H:%M}"
        return time_text(seconds) if end - start < 60 else time_text(seconds)[:-2]

    scale = "".join(f"<span>{tick(start + k * (end - start) / 4)}</span>" for k in range(5))
    return (
        f'<nav class="timeline{" dense" * (len(events) > 100)}" aria-label="Timeline">'
        f'<div>{"".join(marks())}</div><p class="times">{scale}</p></nav>'
    )


def _card(row: Json, event: Json) -> str:
    number, picture, files = row["event"], "", {}
    if row["clip"]:
        files["clip"] = link(row["clip"]) + f"#t={row['lead_in']:.3f}" * bool(row["lead_in"])
    if row["picture"]:
        still = link(row["picture"])
        opening = f'<a href="{still}">'
        # No browser plays AVI, and a burst of photos would be over in a blink.
        if row["clip"] and not (row["clip"].endswith(".avi") or "last_clock_time" in event):
            opening = f'<a class="play" href="{files["clip"]}" aria-label="Play event {number}">'
            files["picture"] = still
        picture = f'{opening}<img src="{still}" alt="event {number}" loading="lazy"></a>'
    links = "".join(f' · <a href="{file}">{name}</a>' for name, file in files.items())
    frames = f"frames {row['start']} to {row['end'] - 1}"
    if row["first_file"]:
        frames = " to ".join(dict.fromkeys((row["first_file"], row["last_file"])))
    return (
        f'<section id="e{number}">{picture}<p><b>{number}</b> · {period_text(event)}{links}</p>'
        f'<p class="times">{text(frames)} · {row["tracks"]} track(s)</p></section>'
    )
