"""Assemble a result's files from those of its chunks."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlrpca_cli.config.plan import Plan
from mlrpca_cli.config.progress import Progress
from mlrpca_cli.config.settings import CHUNK_STREAMS, VIDEOS
from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.imaging.tone import Tone
from mlrpca_cli.output.background import alike
from mlrpca_cli.output.camera import Camera
from mlrpca_cli.output.chunk_result import ChunkResult, stored_moments
from mlrpca_cli.output.highlights import of_events
from mlrpca_cli.output.objects import write_objects
from mlrpca_cli.output.overlay import Part, write_overlay
from mlrpca_cli.output.parameters import PICTURES
from mlrpca_cli.output.photos import write_photos
from mlrpca_cli.output.preview import PreviewColumn, preview
from mlrpca_cli.output.review import write_events
from mlrpca_cli.output.stills import Shot
from mlrpca_cli.output.streams import about_look, output_names, profile_of, stream
from mlrpca_cli.output.tracks import paths_picture, write_mot, write_table
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.reports.files import Json
from mlrpca_cli.storage.model import MOST_BACKGROUNDS, save_model
from mlrpca_cli.tracking.events import Tracking
from mlrpca_cli.tracking.positions import Positions
from mlrpca_cli.tracking.regions import stored_regions
from mlrpca_cli.tracking.rules import Rules
from mlrpca_cli.writers.files import encoded, tagged
from mlrpca_cli.writers.formats import open_sink
from mlrpca_cli.writers.sheet import with_banner

ChunkResults = Sequence[tuple[Path, ChunkResult]]
"""Each chunk's folder and result, in order of time."""


class _WholeShot(NamedTuple):
    """A shot, as its pieces in consecutive chunks."""

    pieces: list[Shot]
    folders: list[Path]

    @property
    def frames(self) -> int:
        return sum(piece.frames for piece in self.pieces)

    @property
    def moving(self) -> bool:
        return self.pieces[0].moving

    @property
    def quality(self) -> float | None:
        judged = sum(piece.judged for piece in self.pieces)
        return round(sum(piece.merit for piece in self.pieces) / judged, 3) if judged else None

    @property
    def span(self) -> range:
        return range(self.pieces[0].start, self.pieces[-1].end)

    def file(self, name: str) -> Path | None:
        k = self.best(name)
        file = self.pieces[k].files.get(name)
        return self.folders[k] / Path(file).name if file else None

    def best(self, name: str) -> int:
        """The piece whose picture of this name is the shot's: the longest. A fixed view's
        background is instead from a piece with the illumination that lasts longest."""
        scores = [float(piece.frames) for piece in self.pieces]
        if name == "background" and not self.moving and len(self.pieces) > 1:
            lights = np.array([p.light for p in self.pieces])
            lit = np.array([p.lit for p in self.pieces])
            scores = [lit @ alike(lights, light) for light in lights]
        return int(np.argmax(scores))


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
    names, shots, tracking = output_names(plan), _whole_shots(results), None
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
    stills = _join_stills(results, shots, names, events, footage, folder)
    joined = Assembled(*stills, tracking, [], about_look(footage, plan))
    if tracking and {"tracks", "overlay"} & set(names):
        positions = Positions(folder / "positions.bin", tracking)
        if "tracks" in names:
            write_table(folder / names["tracks"], positions, tracking.events)
            write_mot(folder / names["tracks_mot"], positions)
            _join_paths(results, shots, positions, joined, footage, folder)
        if "overlay" in names:
            parts = [
                Part(own, range(one.shots[0].start, one.shots[-1].end), _tone(one, footage))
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
        tone = _tone(results[-1][1], footage)
        rows, warnings = write_events(tracking, footage, plan, tone, folder, progress)
        return joined._replace(event_rows=rows, warnings=joined.warnings + warnings)
    return joined


def _tone(result: ChunkResult, footage: Footage) -> Tone:
    """The scale of a chunk's 8-bit pictures."""
    shown, lossless = result.scales
    return lossless if footage.source.graded else shown


def _join_paths(
    results: ChunkResults,
    shots: list[_WholeShot],
    positions: Positions,
    joined: Assembled,
    footage: Footage,
    folder: Path,
) -> None:
    """Write the paths on each background, named and numbered as that is, and list the files."""
    owners, frames = _owners(shots)
    camera, last = Camera((own for own, _ in results), footage.view), results[-1][1]
    several, look = len(set(owners)) > 1, (profile_of(footage), footage.source.pixel_aspect)
    files = {k: file for k, shot in enumerate(shots) if (file := shot.file("background"))}
    for k, file in files.items():
        sharing = np.flatnonzero(np.equal(owners, k))
        spans, piece = (
            [shots[j].span for j in sharing],
            shots[k].pieces[shots[k].best("background")],
        )
        background = _tone(last, footage).picture(last.scales[1].values(_picture(file)))
        shown = piece.shown if piece.moving else piece.start
        picture = paths_picture(background, shown, spans, positions, camera, footage)
        plain = joined.outputs["tracks_picture"]
        own = f"tracks_{k + 1:03d}.png" if several else plain
        (folder / own).write_bytes(encoded(picture, ".png", *look))
        if several:
            joined.outputs[Path(own).stem] = own
            if k == max(files, key=frames.__getitem__):
                shutil.copyfile(folder / own, folder / plain)
        for j in sharing:
            joined.shots[j]["tracks_picture"] = own
    if any(shot.moving for shot in shots):
        joined.warnings.append(
            "the camera moves, so the lengths and speeds in tracks.csv are those within the "
            "picture, and include its motion; measure them on footage from a fixed camera"
        )


def _owners(shots: list[_WholeShot]) -> tuple[list[int], np.ndarray]:
    """For each shot, the first of its appearance, whose pictures it has; and the frames that its
    own pictures stand for."""
    firsts: dict[int | None, int] = {}
    owners = [
        firsts.setdefault(s.pieces[0].appearance, k) if s.pieces[0].appearance is not None else k
        for k, s in enumerate(shots)
    ]
    return owners, np.bincount(owners, [shot.frames for shot in shots], len(shots))


def _join_stills(
    results: ChunkResults,
    shots: list[_WholeShot],
    names: dict[str, str],
    events: list[range],
    footage: Footage,
    folder: Path,
) -> tuple[dict[str, str], list[Json]]:
    """Write the backgrounds, panoramas, model and preview. Returns the file name of each output,
    and the report's list of shots."""
    names, profile = dict(names), profile_of(footage)

    def copy(file: Path, name: str) -> None:
        (folder / name).write_bytes(tagged(file.read_bytes(), profile, footage.source.pixel_aspect))

    listed = [
        {
            "start": s.pieces[0].start,
            "end": s.pieces[-1].end,
            "camera": "moving" if s.moving else "fixed",
            "quality": s.quality,
        }
        for s in shots
    ]
    (owners, frames), numbered = _owners(shots), {}
    several = len(set(owners)) > 1
    for name in ["background"] * ("background" in names) + ["panorama"]:
        files = {k: file for k, shot in enumerate(shots) if (file := shot.file(name))}
        if files:  # the longest shot's picture gets the unnumbered name
            names[name] = f"{name}.png"
            copy(files[max(files, key=frames.__getitem__)], names[name])
        for k, file in files.items():
            own = f"{name}_{k + 1:03d}.png" if several else names[name]
            for sharing in np.flatnonzero(np.equal(owners, k)):
                listed[sharing][name] = own
            if several:
                numbered[Path(own).stem] = own
                copy(file, own)
    longest = [shots[k] for k in np.argsort(-frames, kind="stable")]
    if "model" in names:
        fixed_first = sorted(longest, key=lambda shot: shot.moving)[:MOST_BACKGROUNDS]
        pictures = [_picture(file) for shot in fixed_first if (file := shot.file("background"))]
        save_model(folder / names["model"], pictures, results[0][1].scales[1])
    if "preview" in names:
        inpainted = [one for _, result in results for one in result.totals.inpainted]
        sheet = preview(_moments(results, events), inpainted)
        if banner := next(filter(None, (shot.file("banner") for shot in longest)), None):
            sheet = with_banner(sheet, "panorama", _picture(banner))
        (folder / names["preview"]).write_bytes(encoded(sheet, profile=profile))
    return names | dict(sorted(numbered.items(), key=lambda item: item[0][-3:])), listed


def _whole_shots(results: ChunkResults) -> list[_WholeShot]:
    shots: list[_WholeShot] = []
    for folder, result in results:
        for k, shot in enumerate(result.shots):
            if k or not (shots and result.continues and shots[-1].moving == shot.moving):
                shots.append(_WholeShot([], []))
            shots[-1].pieces.append(shot)
            shots[-1].folders.append(folder)
    return shots


def _join_streams(results: ChunkResults, footage: Footage, plan: Plan, folder: Path) -> None:
    names, first = output_names(plan), results[0][1].shots[0].start
    for name in (name for name in plan.streams if name in CHUNK_STREAMS):
        with open_sink(folder / names[name], plan.format, stream(name, footage, plan)) as sink:
            for own, result in results:
                period = footage.period(result.shots[0].start, first)
                sink.append(own / names[name], period and period[0])
            sink.finish()


def _moments(results: ChunkResults, events: list[range]) -> list[PreviewColumn]:
    """The preview's columns: the events' moments, filled up with some from all over the clip."""

    def own(k: int, weighty: bool) -> list[PreviewColumn]:
        moments = results[k][1].moments or stored_moments(results[k][0])
        return [moment for moment in moments if bool(moment.weight) == weighty]

    shown = of_events(
        (one for k in range(len(results) * bool(events)) for one in own(k, True)), events
    )
    spread = own(0, False) if len(results) == 1 else []
    room = max(PICTURES.min_columns - len(shown), 0)
    for k in range(PICTURES.min_columns if len(results) > 1 and room else 0):
        index, rest = divmod((k + 0.5) / PICTURES.min_columns * len(results), 1)
        some = own(int(index), False)
        spread += some[int(rest * len(some)) :][:1]
    others = [one for one in spread if all(one.number != taken.number for taken in shown)]
    others.sort(key=lambda one: -min((abs(one.number - x.number) for x in shown), default=0))
    return sorted(shown + others[:room], key=lambda one: one.number)


def _picture(file: Path) -> np.ndarray:
    return next(open_source(file).frames())[1]
