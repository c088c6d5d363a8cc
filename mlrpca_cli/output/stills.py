"""The shots of a chunk, and the still pictures of each: its plate, and perhaps its panorama."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mlrpca_cli.background.segment import Segment
from mlrpca_cli.config.plan import Plan
from mlrpca_cli.output.background import Background
from mlrpca_cli.output.camera import store_steps
from mlrpca_cli.output.panorama import Panorama
from mlrpca_cli.rpca.parts import Parts
from mlrpca_cli.scene.geometry import Lens
from mlrpca_cli.writers.files import encoded
from mlrpca_cli.writers.sheet import shrunk


@dataclass
class Shot:
    """The part of a shot that lies in one chunk, from the input's frame `start` to `end`."""

    start: int
    end: int = 0
    frames: int = 0
    moving: bool = False
    files: dict[str, str] = field(default_factory=dict)
    """Its `background`, its `panorama`, and a `banner` of that for the preview."""
    light: list[float] = field(default_factory=list)
    lit: float = 0
    """`Background.probes`, and how many frames are lit like that."""
    appearance: int | None = None
    """See `Segment.appearance`. Only the first shot of each has files."""
    merit: float = 0
    judged: int = 0
    """The sum of the masks' quality over the frames that have one, and their number."""
    shown: int = 0
    """If the camera moves, the frame whose view the background is."""


class Stills:
    """`add` each segment, and `finish`. Only the current shot's pictures are held in memory."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self._plan, self._folder = plan, folder
        self._shots: list[Shot] = []

    def add(
        self,
        segment: Segment,
        begins_shot: bool,
        quality: float | None,
        numbers: Sequence[int],
        remaining: int,
    ) -> None:
        """After the segment's frames, which have these numbers, `remaining` more are expected."""
        window = segment.window
        if begins_shot or not self._shots:
            self._close()
            self._shots.append(Shot(numbers[0], appearance=segment.appearance))
            self._background, self._panorama = Background(), Panorama(window.shape[:2])
        shot, self._scales, self._shape = self._shots[-1], window.scales, window.shape
        self._numbers = window.numbers
        self._depth = np.uint8 if window.matrix.dtype == np.uint8 else np.uint16
        # A shot that goes on past this segment is taken to last until the end of the chunk.
        self._count = len(numbers) if segment.appearance is None else window.length
        self._middle = (self._count + remaining * segment.goes_on - shot.frames) // 2
        shot.end, shot.frames = numbers[-1] + 1, shot.frames + len(numbers)
        if quality is not None:
            shot.merit += quality * len(numbers)
            shot.judged += len(numbers)
        if earlier := self._first_like(shot):
            shot.moving = earlier.moving
        else:
            segment.show(self)

    def add_still(self, parts: Parts, usable: np.ndarray, weight: int = 1) -> None:
        """See `StillCollector.add_still`."""
        wanted = self._plan.backgrounds or self._wants_panorama
        if wanted and not self._shots[-1].moving:
            self._background.add(parts, usable, weight)

    def add_views(self, scene: Callable[[int], np.ndarray], steps: np.ndarray, lens: Lens) -> None:
        """See `StillCollector.add_views`."""
        shot, count = self._shots[-1], self._count
        shot.moving = True
        store_steps(self._folder, self._numbers, steps)
        if self._wants_panorama:
            self._extend_panorama(scene, steps, lens, count)
        if self._middle >= 0 or shot.frames <= count:
            self._background.show(scene(min(self._middle, count - 1)))
            shot.shown = self._numbers[min(self._middle, count - 1)]

    def finish(self) -> list[Shot]:
        """Write the last pictures, and list the shots."""
        self._close()
        return self._shots

    def _extend_panorama(
        self, scene: Callable[[int], np.ndarray], steps: np.ndarray, lens: Lens, count: int
    ) -> None:
        if not len(self._panorama) and self._shots[-1].frames > count:  # it was fixed until now
            self._panorama.add(self._lossless(self._background.mean()))
        for j, step in enumerate(steps):
            due = self._panorama.move(step)
            if j < count and (due or (j == count - 1 and self._panorama.is_new(0.01))):
                self._panorama.add(self._lossless(scene(j)), lens)

    @property
    def _wants_panorama(self) -> bool:
        return self._plan.panorama or "preview" in self._plan.outputs

    def _first_like(self, shot: Shot) -> Shot | None:
        """An earlier shot that has this one's pictures."""
        alike = (one for one in self._shots[:-1] if one.appearance == shot.appearance)
        return None if shot.appearance is None else next(alike, None)

    def _close(self) -> None:
        if not self._shots or self._first_like(self._shots[-1]):
            return
        shot, outputs = self._shots[-1], self._plan.outputs
        if self._plan.backgrounds:
            shot.light, shot.lit = self._background.probes.tolist(), self._background.frames
            self._write("background", self._lossless(self._background.mean()))
        if "panorama" in outputs and not shot.moving:
            self._panorama.add(self._lossless(self._background.mean()))
        if len(self._panorama):
            picture = self._panorama.picture()
            if self._plan.panorama:
                self._write("panorama", picture)
            if shot.moving and "preview" in outputs:
                self._write("banner", self._for_preview(shrunk(picture)))

    def _write(self, name: str, picture: np.ndarray) -> None:
        file = self._shots[-1].files[name] = f"shot_{len(self._shots)}_{name}.png"
        (self._folder / file).write_bytes(encoded(picture))

    def _lossless(self, values: np.ndarray) -> np.ndarray:
        """In strips, since toning makes several copies."""
        strips = np.array_split(values.reshape(self._shape), 8)
        return np.vstack([self._scales.lossless.picture(strip, self._depth) for strip in strips])

    def _for_preview(self, picture: np.ndarray) -> np.ndarray:
        shown, (black, white), _ = self._scales
        shares = picture / np.iinfo(picture.dtype).max
        return shown.picture(black + (white - black) * shares[..., :3]) * (shares[..., 3:] > 0.5)
