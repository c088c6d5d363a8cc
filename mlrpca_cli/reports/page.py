"""A batch's index.html: a card for each clip."""

from base64 import b64encode
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mlrpca_cli.reports.files import SUMMARY, SUMMARY_CSV, Json
from mlrpca_cli.reports.markup import (
    count_text,
    document,
    file_links,
    link,
    period_text,
    share_text,
    text,
)
from mlrpca_cli.storage.layout import frame_name

MARK = '<meta name="generator" content="mlrpca">'

MOST_EVENTS = 8
"""The most events listed on a card. Further ones appear only on its timeline bar."""

_FILTERS: dict[str, tuple[str, Callable[[Json], object]]] = {
    "all": ("all", lambda row: True),
    "active": ("with events", lambda row: row["events"]),
    "empty": ("no events", lambda row: row["events"] == 0),
    "warned": ("with warnings", lambda row: row["warnings"]),
    "failed": ("failed", lambda row: row["status"] == "failed"),
}
_FIGURES: dict[str, tuple[str, Callable[[float], str]]] = {
    "active_share": ("active", share_text),
    "effective_rank": ("effective rank", str),
    "feasibility_gap": ("gap", "{:.1e}".format),
    "time_seconds": ("solved in", "{:.1f} s".format),
    "f_measure": ("F-measure", "{:.3f}".format),
    "age": ("AGE", "{:.2f}".format),
}


class Result(NamedTuple):
    """What the page shows of a clip beyond its summary row."""

    report: Json
    thumbnail: bytes | None
    """A JPEG of the background, if its own file has a value range that a browser would show badly.
    """


def page(title: str, summary: Json, result_of: Callable[[Json], Result | None]) -> str:
    """Render a batch summary as HTML. `result_of` loads the result for a row, if it has one."""
    rows = summary["clips"]
    counts = ", ".join(f"{count} {status}" for status, count in summary["counts"].items())
    filters = "".join(
        f'<label><input type="radio" name="show" id="{name}"{" checked" * (name == "all")}> '
        f"{label} ({sum(bool(holds(row)) for row in rows)})</label>"
        for name, (label, holds) in _FILTERS.items()
    )
    cards = "\n".join(_card(row, result_of(row)) for row in rows)
    header = f"""<p>{counts} · mlrpca {text(summary["version"])} ·
<a href="{SUMMARY_CSV}">{SUMMARY_CSV}</a> · <a href="{SUMMARY}">{SUMMARY}</a></p>
<nav>{filters}</nav>"""
    return document(title, MARK, header, f"<main>\n{cards}\n</main>")


def _card(row: Json, result: Result | None) -> str:
    kinds = " ".join(name for name, (_, holds) in _FILTERS.items() if holds(row))
    name = text(row["clip"])
    if own := result and result.report["outputs"].get("page"):
        name = f'<a href="{_link(row, own)}">{name}</a>'
    if row["events"] is not None:
        name += f' <span class="count">{count_text(row["events"])}</span>'
    parts = [f'<h2>{name}</h2><p class="input">{text(row["input"])}</p>']
    parts += [f'<p class="error">{text(row["error"])}</p>'] if row["error"] else []
    parts += [f'<p class="warning">{text(warning)}</p>' for warning in row["warnings"]]
    plate, videos = '<div class="plate"></div>', ""
    if result:
        report, thumbnail = result
        links = {name: _link(row, file) for name, file in report["outputs"].items()}
        background = links.get("background")
        if thumbnail:
            background = f"data:image/jpeg;base64,{b64encode(thumbnail).decode()}"
        if picture := links.get("background") or links.get("preview"):
            image = f'<img src="{background or picture}" alt="background" loading="lazy">'
            plate = f'<a class="plate" href="{picture}">{image}</a>'
        parts += [f"<dl>{''.join(_figures(row, report))}</dl>", *_events(row, report)]
        parts.append(file_links(report, f"{row['clip']}/"))
        videos = "".join(
            _video(output, file, background)
            for output, file in links.items()
            if file.endswith((".mp4", ".webm"))
        )
    parts += [f"<details><summary>videos</summary><div>{videos}</div></details>"] * bool(videos)
    return (
        f'<article id="{link(row["clip"])}" class="{kinds}">'
        f"{plate}<div>{''.join(parts)}</div></article>"
    )


def _video(output: str, file: str, background: str | None) -> str:
    caption, poster = f"{output} video", ""
    if output == "low_rank":
        caption, poster = (
            "background video (low_rank)",
            f' poster="{background}"' * bool(background),
        )
    return (
        f'<figure><video src="{file}"{poster} controls muted loop preload="none"></video>'
        f"<figcaption>{text(caption)}</figcaption></figure>"
    )


def _figures(row: Json, report: Json) -> Iterator[str]:
    clip = report["input"]
    pairs = [("frames", f"{clip['frames']} of {clip['width']}×{clip['height']}")]
    pairs += [
        (label, form(row[key])) for key, (label, form) in _FIGURES.items() if row[key] is not None
    ]
    return (f"<div><dt>{label}</dt><dd>{text(value)}</dd></div>" for label, value in pairs)


def _events(row: Json, report: Json) -> Iterator[str]:
    """A bar for the clip with its events marked, and the times and pictures of the first few."""
    if not (events := report.get("events")):
        return
    first, end = report["shots"][0]["start"], report["shots"][-1]["end"]
    marks = "".join(
        f"M{e['start'] - first:d} 0H{e['end'] - first:d}V1H{e['start'] - first:d}z" for e in events
    )
    yield (
        f'<svg viewBox="0 0 {end - first:d} 1" preserveAspectRatio="none" role="img" '
        f'aria-label="events"><path d="{marks}"/></svg>'
    )
    times = ", ".join(f"<span>{period_text(event)}</span>" for event in events[:MOST_EVENTS])
    yield f'<p class="times">{times}{", …" * (len(events) > MOST_EVENTS)}</p>'
    if folder := report["outputs"].get("event_pictures"):
        own = _link(row, report["outputs"]["page"])
        stills = "".join(
            f'<a href="{own}#e{k}"><img src="{_link(row, f"{folder}/" + frame_name(k, ".jpg"))}" '
            f'alt="event {k}" loading="lazy"></a>'
            for k in range(1, min(len(events), MOST_EVENTS) + 1)
        )
        yield f'<p class="stills">{stills}</p>'


def _link(row: Json, file: str) -> str:
    return link(f"{row['clip']}/{file}")
