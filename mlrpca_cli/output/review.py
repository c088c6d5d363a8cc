"""The files for reviewing events: their table, their pictures and their clips."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.imaging.pictures import resized
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.output.clips import write_clips
from mlrpca_cli.output.parameters import PICTURES
from mlrpca_cli.output.streams import profile_of
from mlrpca_cli.output.views import BOX
from mlrpca_cli.readers.source import PLAUSIBLE_FPS
from mlrpca_cli.reports.files import Json
from mlrpca_cli.reports.spreadsheet import as_csv
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.storage.layout import CLIPS, EVENTS, EVENTS_CSV, frame_name
from mlrpca_cli.tracking.events import Event, Tracking
from mlrpca_cli.tracking.regions import box_around
from mlrpca_cli.writers.files import encoded

COLUMNS = (
    *("event", "start", "end", "start_seconds", "end_seconds", "clock_time", "tracks"),
    *("first_track", "x", "y", "width", "height", "best_frame", "picture", "clip"),
    *("first_file", "last_file"),
)


def write_events(
    tracking: Tracking, footage: Footage, plan: Plan, tone: Tone, folder: Path, progress: Progress
) -> tuple[list[Json], list[str]]:
    """Write the events' table, pictures and clips, as planned. Returns the rows, and warnings.

    Pictures and clips are read from the input again, and show all of it, however it was cropped,
    scaled, thinned or turned to grey for the job. A video's clips keep its own levels too.
    """
    events, whole = tracking.events, _whole(footage)
    clip_tone = Tone.full(whole.dtype) if whole.source.kind == "video" else tone
    rows = [_row(number, event, footage) for number, event in enumerate(events, 1)]
    warnings = []
    with Workers(plan.threads) as workers:
        if "clips" in plan.outputs:
            (folder / CLIPS).mkdir()
            spans = [tracking.rules.margin.around(event.frames, footage) for event in events]
            files, mute = write_clips(
                spans, whole, clip_tone, folder / CLIPS, plan.threads, progress
            )
            for row, file in zip(rows, files, strict=True):
                if file:
                    row |= {"clip": f"{CLIPS}/{file.path.name}", "lead_in": file.lead_in}
            if mute and whole.source.has_sound:
                warnings.append(
                    f"{len(mute)} clip(s), from {rows[mute[0]]['clip']}, have no sound, as it "
                    "could not be copied; play the input at their times to hear it"
                )
        if "events" in plan.outputs:
            (folder / EVENTS).mkdir()
            pictures = workers.stream(partial(_picture, whole, tone), events)
            for row, picture in zip(rows, pictures, strict=True):
                if picture:
                    row["picture"] = f"{EVENTS}/{frame_name(row['event'], '.jpg')}"
                    (folder / row["picture"]).write_bytes(picture)
                progress("picturing", row["event"], len(rows))
            (folder / EVENTS_CSV).write_bytes(as_csv(COLUMNS, rows, "\n").encode())
    wanted = {"picture": "events" in plan.outputs, "clip": "clips" in plan.outputs}
    lacking = {kind: [row for row in rows if not row[kind]] for kind in wanted if wanted[kind]}
    return rows, warnings + [_about(kind, own) for kind, own in lacking.items() if own]


def _about(kind: str, rows: Sequence[Json]) -> str:
    return (
        f"{len(rows)} event(s), from the one at frame {rows[0]['start']}, have no {kind}, as their "
        "frames could not be read again; check that the input is whole and has not changed"
    )


def _whole(footage: Footage) -> Footage:
    """The same input at its full size, length and colour, without the job's selections."""
    asked = footage.settings
    reset: Json = dict.fromkeys(("end", "crop", "resize", "scale", "roi", "model", "fps"))
    reset |= {"start": 0, "step": 1, "observed": None, "sample_ratio": None}
    reset |= {"gray": False, "channel": None}
    if asked.fps and not footage.source.timed:
        reset["fps"] = min(asked.fps * asked.step, PLAUSIBLE_FPS[1])
    return Footage(footage.source, replace(asked, **reset))


def _row(number: int, event: Event, footage: Footage) -> Json:
    (left, top, right, bottom), source, times = event.box, footage.source, event.described()
    clock = source.clock_time(event.frames[0])
    values = (
        *(number, *times.values(), clock and clock.isoformat(timespec="seconds")),
        *(len(event.tracks), event.tracks.start, left, top, right - left, bottom - top),
        *(int(event.best["frame"][0]), None, None),
        *(source.name(event.frames[k]) for k in (0, -1)),
    )
    return dict(zip(COLUMNS, values, strict=True))


def _picture(whole: Footage, tone: Tone, event: Event) -> bytes | None:
    """A JPEG of the best frame as a player would show it, with a box around each track."""
    number = int(event.best["frame"][0])
    with closing(whole.part(range(number, number + 1)).frames()) as frames:
        if (frame := next(frames, None)) is None:
            return None
    height, width, channels = frame.values.shape
    zoom = np.array([whole.source.pixel_aspect, 1])
    zoom *= min(1, PICTURES.event_picture_side / max(width * zoom[0], height))
    size = max(round(height * zoom[1]), 1), max(round(width * zoom[0]), 1)
    picture = resized(tone.picture(frame.values), size).repeat(3 // channels, axis=2)
    line = max(1, round(max(size) / 400))
    for track in np.unique(event.best_tracks):
        corners = np.reshape(box_around(event.best[event.best_tracks == track]), (2, 2)) * zoom
        start, end = np.rint(corners + np.array([[-3], [3]]) * line).astype(int).tolist()
        cv2.rectangle(picture, start, end, BOX, line)
    return encoded(picture, ".jpg", profile_of(whole))
