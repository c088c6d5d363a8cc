"""The shots of a clip, and the still pictures of each: its plate, and perhaps its panorama."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mlrpca_cli.pipeline.plan import Plan
from mlrpca_cli.pipeline.solve.segment import Segment
from mlrpca_cli.pipeline.write.background import Background
from mlrpca_cli.pipeline.write.panorama import Panorama
from mlrpca_cli.reports.files import Json
from mlrpca_cli.solvers.parts import Parts
from mlrpca_cli.writers.files import encoded
from mlrpca_cli.writers.sheet import shrunk


@dataclass
class _Shot:
    start: int
    end: int = 0
    frames: int = 0
    moving: bool = False
    files: dict[str, str] = field(default_factory=dict)


class Stills:
    """`add` each segment, and `finish`. Only the current shot's pictures are held in memory."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan, self._folder = plan, folder
        self._shots: list[_Shot] = []
        self.names: dict[str, str] = {}
        """The file of each output, once finished."""
        self.shown: np.ndarray | None = None
        """The longest moving shot's panorama in 8 bits, small, for the preview."""

    def add(self, segment: Segment, is_new: bool, expected: int) -> None:
        """The clip is `expected` to have so many frames."""
        window = segment.window
        if is_new:
            self._close()
            self._shots.append(_Shot(window.numbers[0]))
            self._background, self._panorama = Background(), Panorama(window.shape[:2])
        shot, self._scales, self._shape = self._shots[-1], window.scales, window.shape
        self._depth = np.uint8 if window.matrix.dtype == np.uint8 else np.uint16
        shot.end, shot.frames = window.numbers[segment.stop - 1] + 1, shot.frames + segment.stop
        # A shot that goes on past this segment is taken to last until the end of the clip.
        last = window.start + segment.stop if segment.stop == window.length else expected
        self._middle = (last - window.start - (shot.frames - segment.stop)) // 2
        self._count = segment.stop
        segment.show(self)

    def add_still(self, parts: Parts, usable: np.ndarray) -> None:
        wanted = "background" in self._plan.outputs or self._wants_panorama
        if wanted and not self._shots[-1].moving:
            self._background.add(parts, usable)

    def add_views(self, scene: Callable[[int], np.ndarray], steps: np.ndarray) -> None:
        shot, count = self._shots[-1], self._count
        shot.moving = True
        if self._wants_panorama:
            self._extend_panorama(scene, steps, count)
        if self._middle >= 0 or shot.frames == count:
            self._background.show(scene(min(self._middle, count - 1)))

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

    def _extend_panorama(
        self, scene: Callable[[int], np.ndarray], steps: np.ndarray, count: int
    ) -> None:
        if not len(self._panorama) and self._shots[-1].frames > count:  # it was fixed until now
            self._panorama.add(self._lossless(self._background.mean()))
        for j, step in enumerate(steps):
            due = self._panorama.move(step)
            if j < count and (due or (j == count - 1 and self._panorama.is_new(0.01))):
                self._panorama.add(self._lossless(scene(j)))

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
