"""A result's index.html: a timeline of the recording, and a card for each event."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from mlrpca_cli.reports.files import REPORT, Json
from mlrpca_cli.reports.markup import document, link, period_text, share_text, text, time_text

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
    """Render the page's HTML from the rows of events.csv and the analysed (start, end) seconds."""
    clip, share = report["input"], share_text(report["active_share"])
    found = f"{len(rows)} event{'s' * (len(rows) > 1)}, in {share} of" if rows else "No events in"
    files = [*(file for file in report["outputs"].values() if "." in file), REPORT]
    anchors = (f'<a href="{link(f)}">{text(f)}</a>' for f in files if not f.endswith(".html"))
    header = [f"<p>{text(found)} {clip['frames']} frames · mlrpca {text(report['version'])}</p>"]
    header += [f'<p class="files">{" ".join(anchors)}</p>']
    if aside := set_aside_text(report):
        header += [f'<p class="times">Set aside: {text(aside)}</p>']
    header += [f'<p class="warning">{text(warning)}</p>' for warning in report["warnings"]]
    shape = f"{clip['source_width'] * clip['pixel_aspect']:.0f} / {clip['source_height']}"
    cards = "\n".join(map(_card, rows))
    main = f'<main class="events" style="--shape: {shape}">\n{cards}\n</main>'
    title = "standard input" if clip["path"] == "-" else Path(clip["path"]).name or clip["path"]
    return document(title, MARK, "\n".join(header), _timeline(rows, *seconds) + main)


def _timeline(rows: Sequence[Json], start: float, end: float) -> str:
    def marks() -> Iterator[str]:
        for row in rows:
            left, right = (
                100 * (row[key] - start) / (end - start or 1)
                for key in ("start_seconds", "end_seconds")
            )
            yield (
                f'<a href="#e{row["event"]}" title="{row["event"]}: {period_text(row)}" '
                f'tabindex="-1" style="left: {left:.3f}%; width: {right - left:.3f}%"></a>'
            )

    ticks = (time_text(start + k * (end - start) / 4) for k in range(5))
    scale = "".join(f"<span>{tick if end - start < 60 else tick[:-2]}</span>" for tick in ticks)
    kind = "timeline dense" if len(rows) > 100 else "timeline"
    return f'<div class="{kind}"><div>{"".join(marks())}</div><p class="times">{scale}</p></div>'


def _card(row: Json) -> str:
    number, picture = row["event"], ""
    if row["picture"]:
        file = link(row["picture"])
        picture = f'<a href="{file}"><img src="{file}" alt="event {number}" loading="lazy"></a>'
    clip = f' · <a href="{link(row["clip"])}">clip</a>' if row["clip"] else ""
    facts = [f"frames {row['start']} to {row['end'] - 1}", f"{row['tracks']} track(s)"]
    facts += (
        [row["clock_time"].replace("T", " ").replace("+00:00", " UTC")] if row["clock_time"] else []
    )
    if row["first_file"]:
        facts[0] = " to ".join(dict.fromkeys((row["first_file"], row["last_file"])))
    return (
        f'<section id="e{number}">{picture}<p><b>{number}</b> · {period_text(row)}{clip}</p>'
        f'<p class="times">{text(" · ".join(facts))}</p></section>'
    )
