"""The shots of a clip, and the still pictures of each: its plate, and perhaps its panorama."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mlrpca_cli.media.sheet import shrunk
from mlrpca_cli.media.sinks import encoded
from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.solve.reprojection import Reprojected
from mlrpca_cli.pipeline.solve.take import Take
from mlrpca_cli.pipeline.write.background import Background
from mlrpca_cli.pipeline.write.panorama import Panorama
from mlrpca_cli.reports.files import Json
from mlrpca_cli.solvers.parts import Parts


@dataclass
class _Shot:
    start: int
    end: int = 0
    frames: int = 0
    moving: bool = False
    files: dict[str, str] = field(default_factory=dict)


class Stills:
    """`add` each take, and `finish`. Only the current shot's pictures are held in memory."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan, self._folder = plan, folder
        self._shots: list[_Shot] = []
        self.names: dict[str, str] = {}
        """The file of each output, once finished."""
        self.shown: np.ndarray | None = None
        """The longest moving shot's panorama in 8 bits, small, for the preview."""

    def add(self, take: Take, is_new: bool, expected: int) -> None:
        """The clip is `expected` to have so many frames."""
        window = take.window
        if is_new:
            self._close()
            self._shots.append(_Shot(window.numbers[0]))
            self._background, self._panorama = Background(), Panorama(window.shape[:2])
        shot, self._scales, self._shape = self._shots[-1], window.scales, window.shape
        self._depth = np.uint8 if window.matrix.dtype == np.uint8 else np.uint16
        shot.end, shot.frames = window.numbers[take.stop - 1] + 1, shot.frames + take.stop
        shot.moving |= take.track is not None
        if isinstance(take.parts, Reprojected) and take.track:
            self._add_views(take.parts, take.track.steps[: take.stop + 1], take.stop)
            # A shot that goes on past this take is taken to last until the end of the clip.
            last = window.start + take.stop if take.stop == window.length else expected
            middle = (last - window.start - (shot.frames - take.stop)) // 2
            if middle >= 0 or is_new:
                self._background.show(take.parts.scene(min(middle, take.stop - 1)))
        elif "background" in self._plan.outputs or self._wants_panorama:
            for parts in take.stretches:
                if isinstance(parts, Parts) and not shot.moving:
                    self._background.add(parts, ~take.spoiled[parts.frames])

    def finish(self) -> list[Json]:
        """The report's list of shots. The longest shot's pictures also get the plain names."""
        self._close()
        for name in ("background", "panorama"):
            having = [shot for shot in self._shots if name in shot.files]
            if having:
                longest = max(having, key=lambda shot: shot.frames)
                own, self.names[name] = self._folder / longest.files[name], f"{name}.png"
                shutil.copyfile(own, self._folder / self.names[name])
                if len(self._shots) == 1:
                    own.unlink()
                    longest.files[name] = self.names[name]
        self.names |= {
            Path(file).stem: file for shot in self._shots for file in shot.files.values()
        }
        return [
            {"start": s.start, "end": s.end, "camera": "moving" if s.moving else "fixed", **s.files}
            for s in self._shots
        ]

    def _add_views(self, parts: Reprojected, steps: np.ndarray, count: int) -> None:
        """Of `count` frames. A step beyond those leads into the next take."""
        if not self._wants_panorama:
            return
        if not len(self._panorama) and self._shots[-1].frames > count:  # it was fixed until now
            self._panorama.add(self._lossless(self._background.mean()))
        for j, step in enumerate(steps):
            due = self._panorama.move(step)
            if j < count and (due or (j == count - 1 and self._panorama.is_new(0.01))):
                self._panorama.add(self._lossless(parts.scene(j)))

    @property
    def _wants_panorama(self) -> bool:
        return self._plan.panorama or "preview" in self._plan.outputs

    def _close(self) -> None:
        if not self._shots:
            return
        shot, outputs = self._shots[-1], self._plan.outputs
        if "background" in outputs:
            self._write("background", self._lossless(self._background.mean()))
        if "panorama" in outputs and not shot.moving:
            self._panorama.add(self._lossless(self._background.mean()))
        if len(self._panorama):
            picture = self._panorama.picture()
            if self._plan.panorama:
                self._write("panorama", picture)
            if shot.moving and all(shot.frames >= s.frames for s in self._shots if s.moving):
                self.shown = self._for_preview(shrunk(picture))

    def _write(self, name: str, picture: np.ndarray) -> None:
        file = self._shots[-1].files[name] = f"{name}_{len(self._shots):03d}.png"
        (self._folder / file).write_bytes(encoded(picture))

    def _lossless(self, values: np.ndarray) -> np.ndarray:
        return self._scales.lossless.picture(values.reshape(self._shape), self._depth)

    def _for_preview(self, picture: np.ndarray) -> np.ndarray:
        shown, (black, white), _ = self._scales
        shares = picture / np.iinfo(picture.dtype).max
        return shown.picture(black + (white - black) * shares[..., :3]) * (shares[..., 3:] > 0.5)
