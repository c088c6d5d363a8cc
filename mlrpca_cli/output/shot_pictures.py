"""The pictures of a whole clip: backgrounds, panoramas, paths, the model and the preview."""

import shutil
from pathlib import Path

import numpy as np

from mlrpca_cli.frames.footage import Footage
from mlrpca_cli.output.camera import Camera
from mlrpca_cli.output.chunk_result import stored_moments
from mlrpca_cli.output.highlights import of_events
from mlrpca_cli.output.parameters import PICTURES
from mlrpca_cli.output.preview import PreviewColumn, preview
from mlrpca_cli.output.shots import ChunkResults, WholeShot, owners_of
from mlrpca_cli.output.streams import profile_of
from mlrpca_cli.output.tracks import paths_picture
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.reports.files import Json
from mlrpca_cli.storage.model import MOST_BACKGROUNDS, save_model
from mlrpca_cli.tracking.positions import Positions
from mlrpca_cli.writers.files import encoded, tagged
from mlrpca_cli.writers.sheet import with_banner


def join_stills(
    results: ChunkResults,
    shots: list[WholeShot],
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
    (owners, frames), numbered = owners_of(shots), {}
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
        sheet = preview(_moments(results, events))
        if banner := next(filter(None, (shot.file("banner") for shot in longest)), None):
            sheet = with_banner(sheet, "panorama", _picture(banner))
        (folder / names["preview"]).write_bytes(encoded(sheet, profile=profile))
    return names | dict(sorted(numbered.items(), key=lambda item: item[0][-3:])), listed


def join_paths(
    results: ChunkResults,
    shots: list[WholeShot],
    positions: Positions,
    outputs: dict[str, str],
    listed: list[Json],
    footage: Footage,
    folder: Path,
) -> None:
    """Write the paths on each background, named and numbered as that is, and add the files
    to the report's `outputs` and `listed` shots."""
    owners, frames = owners_of(shots)
    camera, last = Camera((own for own, _ in results), footage.view), results[-1][1]
    several, look = len(set(owners)) > 1, (profile_of(footage), footage.source.pixel_aspect)
    files = {k: file for k, shot in enumerate(shots) if (file := shot.file("background"))}
    for k, file in files.items():
        sharing = np.flatnonzero(np.equal(owners, k))
        spans = [shots[j].span for j in sharing]
        piece = shots[k].pieces[shots[k].best("background")]
        background = last.tone(footage).picture(last.scales[1].values(_picture(file)))
        shown = piece.shown if piece.moving else piece.start
        picture = paths_picture(background, shown, spans, positions, camera, footage)
        plain = outputs["tracks_picture"]
        own = f"tracks_{k + 1:03d}.png" if several else plain
        (folder / own).write_bytes(encoded(picture, ".png", *look))
        if several:
            outputs[Path(own).stem] = own
            if k == max(files, key=frames.__getitem__):
                shutil.copyfile(folder / own, folder / plain)
        for j in sharing:
            listed[j]["tracks_picture"] = own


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
