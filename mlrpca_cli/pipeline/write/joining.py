"""Make the files of a result from those of its ranges."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.read.footage import Footage
from mlrpca_cli.pipeline.write import objects
from mlrpca_cli.pipeline.write.background import alike
from mlrpca_cli.pipeline.write.portion import Portion, stored_moments
from mlrpca_cli.pipeline.write.preview import MOMENTS, Moment, preview
from mlrpca_cli.pipeline.write.stills import Shot
from mlrpca_cli.pipeline.write.streams import output_names, stream
from mlrpca_cli.readers.opening import open_source
from mlrpca_cli.reports.files import Json
from mlrpca_cli.storage.model import MOST_BACKGROUNDS, save_model
from mlrpca_cli.writers.files import encoded
from mlrpca_cli.writers.formats import open_sink
from mlrpca_cli.writers.sheet import with_banner

Portions = Sequence[tuple[Path, Portion]]
"""Each with its folder."""


class _WholeShot(NamedTuple):
    """A shot, as the pieces of it that the ranges have."""

    pieces: list[Shot]
    folders: list[Path]

    @property
    def frames(self) -> int:
        return sum(piece.frames for piece in self.pieces)

    @property
    def moving(self) -> bool:
        return self.pieces[0].moving

    def file(self, name: str) -> Path | None:
        """A fixed view's background is in the light that lasts longest. Other pictures are those of
        the longest piece."""
        scores = [float(piece.frames) for piece in self.pieces]
        if name == "background" and not self.moving and len(self.pieces) > 1:
            lights, lit = (
                np.array([p.light for p in self.pieces]),
                np.array([p.lit for p in self.pieces]),
            )
            scores = [lit @ alike(lights, light) for light in lights]
        k = int(np.argmax(scores))
        file = self.pieces[k].files.get(name)
        return self.folders[k] / Path(file).name if file else None


def join(
    portions: Portions, footage: Footage, plan: Plan, folder: Path
) -> tuple[dict[str, str], list[Json]]:
    """Returns the file of each output, and the report's list of shots.

    A single range may lie in `folder` itself. The others' folders are left as they are.
    """
    names, shots = output_names(plan), _whole_shots(portions)
    if portions[0][0] != folder:
        _join_streams(portions, footage, plan, folder)
    listed = [
        {
            "start": s.pieces[0].start,
            "end": s.pieces[-1].end,
            "camera": "moving" if s.moving else "fixed",
        }
        for s in shots
    ]
    numbered = {}
    for name in ["background"] * ("background" in names) + ["panorama"]:
        files = {k: file for k, shot in enumerate(shots) if (file := shot.file(name))}
        if files:  # the longest shot's picture gets the plain name
            names[name] = f"{name}.png"
            shutil.copyfile(files[max(files, key=lambda k: shots[k].frames)], folder / names[name])
        for k, file in files.items():
            own = listed[k][name] = f"{name}_{k + 1:03d}.png" if len(shots) > 1 else names[name]
            if len(shots) > 1:
                numbered[Path(own).stem] = own
                shutil.copyfile(file, folder / own)
    longest = sorted(shots, key=lambda shot: -shot.frames)
    if "model" in names:
        fixed_first = sorted(longest, key=lambda shot: shot.moving)[:MOST_BACKGROUNDS]
        pictures = [_picture(file) for shot in fixed_first if (file := shot.file("background"))]
        save_model(folder / names["model"], pictures, portions[0][1].scales[1])
    if "preview" in names:
        sheet = preview(_moments(portions))
        if banner := next(filter(None, (shot.file("banner") for shot in longest)), None):
            sheet = with_banner(sheet, "panorama", _picture(banner))
        (folder / names["preview"]).write_bytes(encoded(sheet))
    return names | dict(sorted(numbered.items(), key=lambda item: item[0][-3:])), listed


def _whole_shots(portions: Portions) -> list[_WholeShot]:
    shots: list[_WholeShot] = []
    for folder, portion in portions:
        for k, shot in enumerate(portion.shots):
            if k or not (shots and portion.continues and shots[-1].moving == shot.moving):
                shots.append(_WholeShot([], []))
            shots[-1].pieces.append(shot)
            shots[-1].folders.append(folder)
    return shots


def _join_streams(portions: Portions, footage: Footage, plan: Plan, folder: Path) -> None:
    names, first = output_names(plan), portions[0][1].shots[0].start
    for name in plan.streams:
        with open_sink(folder / names[name], plan.format, stream(name, footage, plan)) as sink:
            for own, portion in portions:
                period = footage.period(portion.shots[0].start, first)
                sink.append(own / names[name], period and period[0])
            sink.finish()
    if "objects" in names:
        with (folder / names["objects"]).open("wb") as table:
            table.write(objects.HEADER.encode())
            for own, _ in portions:
                with (own / names["objects"]).open("rb") as part:
                    part.readline()
                    shutil.copyfileobj(part, table)


def _moments(portions: Portions) -> list[Moment]:
    """Evenly spread among those that the ranges have kept."""
    if len(portions) == 1:
        return portions[0][1].moments or stored_moments(portions[0][0])
    chosen = []
    for k in range(MOMENTS):
        index, rest = divmod((k + 0.5) / MOMENTS * len(portions), 1)
        own = stored_moments(portions[int(index)][0])
        chosen += own[int(rest * len(own)) :][:1]
    return chosen


def _picture(file: Path) -> np.ndarray:
    return next(open_source(file).frames())[1]
