"""Group frames that lie far apart in time by the view that they show.

One model serves one view. A knock, a cut, a switch to night mode or a moved part of the scene
begins another; a change of illumination or a passer-by does not.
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
    """How the views of two frames compare."""

    SAME = auto()
    UNSURE = auto()
    """The coarse layouts agree, but there is too little detail to register them."""
    SHIFTED = auto()
    OTHER = auto()

    @property
    def agrees(self) -> bool:
        """Whether one background model can serve both frames."""
        return self in (Relation.SAME, Relation.UNSURE)


class Signature(NamedTuple):
    """The descriptor of a frame's view: its sketch and its colourfulness."""

    sketch: Sketch
    colour: float

    @classmethod
    def of(cls, picture: np.ndarray, observed: np.ndarray | None = None) -> Self:
        """Describe a height × width × channels picture with levels from 0 to 255."""
        return cls(Sketch(picture, observed), colourfulness(picture))

    def relation(self, other: "Signature", far: bool = False) -> Relation:
        """Compare two views. A large shift gives `OTHER`, unless `far` allows a global search."""
        least, most = sorted((self.colour, other.colour))
        if most > SCENE.min_colour and least < SCENE.night_colour * most:
            return Relation.OTHER
        shift = shift_of(self.sketch, other.sketch, search if far else match)
        if shift is None:
            return Relation.OTHER if unlike(self.sketch, other.sketch) else Relation.UNSURE
        shifted = shift > SCENE.max_drift * self.sketch.scale[0, 0]
        return Relation.SHIFTED if shifted else Relation.SAME


class Views:
    """The frames of a sample, grouped by view. A view's id is the index of its first frame there.

    A view is *lasting* if it has a long run of frames, which repays a model of its own.

    Parameters
    ----------
    sample : Window or None
        Frames from all over the clip, in order of time. None gives no views.
    step : int
        Input frames per frame of the job (--step).
    workers : Workers
        Threads that make the signatures.
    """

    def __init__(self, sample: Window | None, step: int, workers: Workers) -> None:
        """Assign each frame to a recent view that it shows, or else to a new one."""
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
        usual = workers.map(self._signatures[0].relation, self._signatures)
        for j, signature in enumerate(self._signatures):
            if j in mixed:
                continue
            recent = list(self._members)[: -SCENE.max_keys - 2 : -1]  # the latest first
            known, number = {0: usual[j]}, self._numbers[j]
            view = next((v for v in recent if self.shows(v, signature, number, known.get(v))), j)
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

    def groups(self) -> list[np.ndarray]:
        """The sample's indices for each view that has enough for a model, the largest first."""
        enough = (np.array(own) for own in self._members.values() if len(own) >= SCENE.min_shot)
        return sorted(enough, key=len, reverse=True)

    def members(self, view: int) -> np.ndarray:
        """The ascending indices, in the sample, of a view's frames."""
        return np.array(self._members[view])

    def shows(
        self, view: int, frame: Signature, number: int, relation: Relation | None = None
    ) -> bool:
        """Whether the frame with this input `number` shows a view.

        It is compared with the view's first frame, so that drift cannot accumulate, unless that
        `relation` is given. If the scene has changed beyond recognition since, the member nearest
        in time is used.
        """
        if self._move and self._move.side(frame.sketch) == (1 if view < self._moved else -1):
            return False
        relation = relation or self._signatures[view].relation(frame)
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
        """The least frame number in the sample, from `number` on, that shows a lasting view other
        than `but`."""
        others = (self._numbers[j] for j, view in self._lasting.items() if view != but)
        return min((other for other in others if other >= number), default=None)
