"""Sort frames that lie far apart in time by the view that they show.

One model serves one view. A knock, a cut, a switch to night mode or a moved part of the scene
begins another, and light or a passer-by does not.
"""

from bisect import bisect_left
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.camera import shift_of, unlike
from mlrpca_cli.scene.cuts import colourfulness, timeline
from mlrpca_cli.scene.matching import Sketch, match, search
from mlrpca_cli.scene.moves import moved_once
from mlrpca_cli.scene.parameters import SCENE


class Relation(Enum):
    SAME = auto()
    UNSURE = auto()
    """Alike at large, with too little detail to say more."""
    SHIFTED = auto()
    OTHER = auto()

    @property
    def agrees(self) -> bool:
        return self in (Relation.SAME, Relation.UNSURE)


class Signature(NamedTuple):
    """What a frame's view is known by."""

    sketch: Sketch
    colour: float

    @classmethod
    def of(cls, picture: np.ndarray, observed: np.ndarray | None = None) -> Self:
        """Of a picture from 0 to 255."""
        return cls(Sketch(picture, observed), colourfulness(picture))

    def relation(self, other: "Signature", far: bool = False) -> Relation:
        """A view that has jumped a long way is `OTHER`, unless it is searched for `far`."""
        least, most = sorted((self.colour, other.colour))
        if most > SCENE.min_colour and least < SCENE.night_colour * most:
            return Relation.OTHER
        shift = shift_of(self.sketch, other.sketch, search if far else match)
        if shift is None:
            return Relation.OTHER if unlike(self.sketch, other.sketch) else Relation.UNSURE
        return (
            Relation.SHIFTED if shift > SCENE.max_drift * self.sketch.scale[0, 0] else Relation.SAME
        )


class Views:
    """The views of a sample. Each is named by its first frame there."""

    def __init__(self, sample: Window | None, step: int, workers: Workers) -> None:
        """The job takes every `step`th frame."""
        self._members: dict[int, list[int]] = {}
        self._lasting: dict[int, int] = {}  # the view of each frame that lies in a long run
        self._numbers = sample.numbers if sample else []
        if sample is None:
            return
        self._signatures = workers.map(
            lambda j: Signature.of(*sample.levels(j)), range(sample.length)
        )
        found = moved_once(lambda j: self._signatures[j].sketch, sample.length)
        self._move, self._moved = found[0] if found else None, found[1] if found else 0
        mixed = timeline(sample, workers).mixed  # they would chain one view to the next
        for j, signature in enumerate(self._signatures):
            if j in mixed:
                continue
            recent = list(self._members)[
                : -SCENE.max_keys - 2 : -1
            ]  # the present one, and a few more
            view = next((v for v in recent if self.shows(v, signature, self._numbers[j])), j)
            self._members[view] = [*self._members.pop(view, []), j]
        shortest = min(SCENE.min_view * step, (self._numbers[-1] - self._numbers[0]) / 2)
        for view, members in self._members.items():
            for run in np.split(members, np.flatnonzero(np.diff(members) > 2) + 1):
                lasts = self._numbers[run[-1]] - self._numbers[run[0]]
                if len(run) >= SCENE.min_shot and lasts >= shortest:
                    self._lasting |= dict.fromkeys(run.tolist(), view)
        if 2 * len(self._lasting) < sample.length:  # they are only a moving camera's pauses
            self._lasting.clear()

    def __bool__(self) -> bool:
        """Whether any view lasts."""
        return bool(self._lasting)

    def members(self, view: int) -> np.ndarray:
        return np.array(self._members[view])

    def shows(self, view: int, frame: Signature, number: int) -> bool:
        """A shift counts from the view's first frame, or it could creep on for ever. But the
        scene may have changed too much since then to be recognised."""
        if self._move and self._move.side(frame.sketch) == (1 if view < self._moved else -1):
            return False
        relation = self._signatures[view].relation(frame)
        nearest = min(self._members[view], key=lambda j: abs(self._numbers[j] - number))
        if relation is Relation.OTHER and nearest != view:
            relation = self._signatures[nearest].relation(frame)
        return relation.agrees

    def around(self, number: int) -> list[int]:
        """The lasting views that the sample has near a frame, the likeliest first."""
        k = bisect_left(self._numbers, number)
        near = (self._lasting.get(j) for j in (k, k - 1, k + 1))
        return list(dict.fromkeys(view for view in near if view is not None))

    def next_lasting(self, number: int, but: int | None) -> int | None:
        """The first of the sample's frames from this one on that shows a lasting view, but one."""
        others = (self._numbers[j] for j, view in self._lasting.items() if view != but)
        return min((other for other in others if other >= number), default=None)
