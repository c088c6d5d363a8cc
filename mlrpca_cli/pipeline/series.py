"""Photos that lie minutes apart. Those of like appearance are solved together, wherever they lie.

No smooth course of light joins such photos, but their place has been seen before under a like one.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from mlrpca_cli.background.excerpt import Excerpt
from mlrpca_cli.background.fixed import FixedSegment
from mlrpca_cli.background.plate.estimate import Plate
from mlrpca_cli.background.relighting import References, RelitSegment
from mlrpca_cli.background.warped import MovingSegment
from mlrpca_cli.frames.window import Window
from mlrpca_cli.output.stretch import Stretch
from mlrpca_cli.pipeline import diagnosis
from mlrpca_cli.pipeline.parameters import PIPELINE
from mlrpca_cli.pipeline.run import Run
from mlrpca_cli.pipeline.windows import segment_of
from mlrpca_cli.scene.appearances import appearances, likenesses, strays
from mlrpca_cli.scene.bars import find_bars
from mlrpca_cli.scene.camera import motion


def series(run: Run) -> Generator[Stretch, None, None]:
    reader = run.reader()
    while True:
        window = reader.read(0, run.workers, run.progress)
        run.lap("read")
        yield from _stretches(run, window)
        if window.is_last:
            return


def _stretches(run: Run, window: Window) -> Iterator[Stretch]:
    times = np.array([run.footage.time(number) for number in window.numbers])
    bursts, bars = (
        np.cumsum(np.diff(times, prepend=times[0]) > PIPELINE.burst_seconds),
        find_bars(window),
    )
    likeness, excerpts = likenesses(window, run.workers), {}
    for frames in appearances(likeness, bursts, run.workers):
        whole = _solved(run, replace(window.some(frames), is_shot=True), bursts[frames])
        if isinstance(whole, FixedSegment):
            among = likeness[np.ix_(frames, frames)]
            whole = RelitSegment(whole.window, whole.solved, _references(among, times[frames]))
            lone = np.compress(strays(among, bursts[frames]) & ~whole.invalid, whole.window.numbers)
            run.warnings += diagnosis.about_strays([run.footage.source.name(k) for k in lone])
        run.lap("solve")
        segmenter, quality = (
            run.segmenter(whole, bars) if run.plan.needs_segmenter else (None, None)
        )
        for own in np.split(np.arange(len(frames)), np.flatnonzero(np.diff(frames) > 1) + 1):
            excerpt = Excerpt(whole, range(own[0], own[-1] + 1))
            excerpts[frames[own[0]]] = Stretch(excerpt, segmenter, True, quality)
    return (excerpts[first] for first in sorted(excerpts))


def _solved(run: Run, photos: Window, bursts: np.ndarray) -> FixedSegment | MovingSegment:
    firsts = np.unique(bursts, return_index=True)[1]

    def plates(window: Window) -> tuple[Plate, np.ndarray] | None:
        """From one photo of each burst, which cannot bear itself out."""
        if len(firsts) < 5:
            return None
        times = np.interp(np.arange(window.length), firsts, np.arange(len(firsts)))
        return run.plate(window.some(firsts), run.plan.solver), times / len(firsts)

    camera = run.plan.camera
    camera = motion(photos, np.zeros(photos.length), run.workers) if camera == "auto" else camera
    return segment_of(run, photos, photos.length, camera, run.plan.solver, plates)


def _references(likeness: np.ndarray, times: np.ndarray) -> list[References]:
    """The likest, which have the same sun; and the next on each side, which have the same snow."""
    found = []
    for j, time in enumerate(times):
        ranked = np.argsort(-likeness[j], kind="stable")
        earlier, later = (
            np.flatnonzero(times < time - PIPELINE.reference_seconds),
            np.flatnonzero(times > time + PIPELINE.reference_seconds),
        )
        likest = ranked[np.abs(times[ranked] - time) > PIPELINE.reference_seconds][
            : PIPELINE.reference_photos
        ]
        mates = [
            k
            for k in (j - 1, j + 1)
            if 0 <= k < len(times) and abs(times[k] - time) <= PIPELINE.burst_seconds
        ]
        found.append(References(np.unique(np.r_[likest, earlier[-1:], later[:1]]), np.array(mates)))
    return found
