"""Assemble a result's files from those of its chunks."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress
from mlrpca_cli.config.settings import CHUNK_STREAMS, VIDEOS
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.output.objects import write_objects
from mlrpca_cli.output.overlay import Part, write_overlay
from mlrpca_cli.output.photos import write_photos
from mlrpca_cli.output.review import write_events
from mlrpca_cli.output.shot_pictures import join_paths, join_stills
from mlrpca_cli.output.shots import ChunkResults, whole_shots
from mlrpca_cli.output.streams import about_look, output_names, stream
from mlrpca_cli.output.tracks import MOVING_CAMERA, write_mot, write_table
from mlrpca_cli.reports.files import Json
from mlrpca_cli.tracking.events import Tracking
from mlrpca_cli.tracking.positions import Positions
from mlrpca_cli.tracking.regions import stored_regions
from mlrpca_cli.tracking.rules import Rules
from mlrpca_cli.writers.formats import open_sink


class Assembled(NamedTuple):
    """What `join` wrote and found, for the report."""

    outputs: dict[str, str]
    """The file name of each output."""
    shots: list[Json]
    tracking: Tracking | None
    event_rows: list[Json]
    warnings: list[str]


def join(
    results: ChunkResults, footage: Footage, plan: Plan, folder: Path, progress: Progress
) -> Assembled:
    """Concatenate the chunks' streams, track across them, and write the whole clip's outputs.

    Parameters
    ----------
    results : sequence of (Path, ChunkResult)
        Each chunk's folder and result, in order. A single chunk may lie in `folder` itself. Other
        folders are left as they are.
    footage : Footage
        The whole clip, which is read again for the overlay and the events' pictures and clips.
    plan : Plan
        Names the outputs and their format.
    folder : Path
        The existing folder to write to.
    progress : Progress
        Told of those as they are written.

    Returns
    -------
    Assembled
        The file names, the shots, the tracking (None without masks), the events' rows and warnings.
    """
    names, shots, tracking = output_names(plan), whole_shots(results), None
    if results[0][0] != folder:
        _join_streams(results, footage, plan, folder)
    if plan.masks:
        chunks = [(own, result.totals.frames) for own, result in results]
        cuts = [shot.pieces[0].start for shot in shots]
        tracking = Tracking(lambda: stored_regions(chunks), Rules.of(footage, cuts))
        if "objects" in names:
            write_objects(folder / names["objects"], tracking, footage.source)
        if "photos" in names:
            scores = dict(pair for _, result in results for pair in result.scores)
            unread = dict.fromkeys(number for _, result in results for number in result.skipped)
            write_photos(folder / names["photos"], tracking, footage, scores | unread)
    events = [event.frames for event in tracking.events] if tracking else []
    stills = join_stills(results, shots, names, events, footage, folder)
    joined = Assembled(*stills, tracking, [], about_look(footage, plan))
    if tracking and {"tracks", "overlay"} & set(names):
        positions = Positions(folder / "positions.bin", tracking)
        if "tracks" in names:
            write_table(folder / names["tracks"], positions, tracking.events)
            write_mot(folder / names["tracks_mot"], positions)
            join_paths(results, shots, positions, *stills, footage, folder)
            joined.warnings.extend([MOVING_CAMERA] * any(shot.moving for shot in shots))
        if "overlay" in names:
            parts = [
                Part(own, range(one.shots[0].start, one.shots[-1].end), one.tone(footage))
                for own, one in results
            ]
            joined.warnings.extend(
                write_overlay(
                    folder / names["overlay"], parts, cuts, positions, footage, plan, progress
                )
            )
    if "clean" in names and plan.format in VIDEOS and footage.source.has_sound:
        from mlrpca_cli.output.sound import add_sound

        first, last = shots[0].pieces[0].start, shots[-1].pieces[-1].end - 1
        frames = range(first, min(last + footage.settings.step, footage.source.count))
        tell = partial(progress, "writing", footage.count, footage.count)
        own = stream("clean", footage, plan)
        joined.warnings.extend(add_sound(folder / names["clean"], own, footage, frames, tell))
    if tracking and {"events", "clips"} & set(names):
        tone = results[-1][1].tone(footage)
        rows, warnings = write_events(tracking, footage, plan, tone, folder, progress)
        return joined._replace(event_rows=rows, warnings=joined.warnings + warnings)
    return joined


def _join_streams(results: ChunkResults, footage: Footage, plan: Plan, folder: Path) -> None:
    names, first = output_names(plan), results[0][1].shots[0].start
    for name in (name for name in plan.streams if name in CHUNK_STREAMS):
        with open_sink(folder / names[name], plan.format, stream(name, footage, plan)) as sink:
            for own, result in results:
                period = footage.period(result.shots[0].start, first)
                sink.append(own / names[name], period and period[0])
            sink.finish()
