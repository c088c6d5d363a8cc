"""The shots of a whole clip, from their pieces in its chunks."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlrpca_cli.output.background import alike
from mlrpca_cli.output.chunk_result import ChunkResult
from mlrpca_cli.output.stills import Shot

ChunkResults = Sequence[tuple[Path, ChunkResult]]
"""Each chunk's folder and result, in order of time."""


class WholeShot(NamedTuple):
    """A shot, as its pieces in consecutive chunks."""

    pieces: list[Shot]
    folders: list[Path]

    @property
    def frames(self) -> int:
        """How many frames it has."""
        return sum(piece.frames for piece in self.pieces)

    @property
    def moving(self) -> bool:
        """Whether its camera moves."""
        return self.pieces[0].moving

    @property
    def quality(self) -> float | None:
        """The mean quality of its masks, from 0 to 1; None if none was judged."""
        judged = sum(piece.judged for piece in self.pieces)
        return round(sum(piece.merit for piece in self.pieces) / judged, 3) if judged else None

    @property
    def span(self) -> range:
        """The input's frame numbers that it spans."""
        return range(self.pieces[0].start, self.pieces[-1].end)

    def file(self, name: str) -> Path | None:
        """Its picture of this name, if it has one."""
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


def whole_shots(results: ChunkResults) -> list[WholeShot]:
    """The clip's shots, in order."""
    shots: list[WholeShot] = []
    for folder, result in results:
        for k, shot in enumerate(result.shots):
            if k or not (shots and result.continues and shots[-1].moving == shot.moving):
                shots.append(WholeShot([], []))
            shots[-1].pieces.append(shot)
            shots[-1].folders.append(folder)
    return shots


def owners_of(shots: list[WholeShot]) -> tuple[list[int], np.ndarray]:
    """For each shot, the first of its appearance, whose pictures it has; and the frames that its
    own pictures stand for."""
    firsts: dict[int | None, int] = {}
    owners = [
        firsts.setdefault(s.pieces[0].appearance, k) if s.pieces[0].appearance is not None else k
        for k, s in enumerate(shots)
    ]
    return owners, np.bincount(owners, [shot.frames for shot in shots], len(shots))
