"""The motion layers of a whole shot: segmented on key frames, and propagated to the others."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, pairwise

import cv2
import numpy as np

from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.pictures import SQUARE, evenly_spaced
from mlrpca_cli.runtime.workers import Workers
from mlrpca_cli.scene.geometry import scaling
from mlrpca_cli.scene.motion.flow import Flow, field_size, flow_at, gap_for
from mlrpca_cli.scene.motion.ground import ground_of, nearer, travel_of
from mlrpca_cli.scene.motion.layers import Layers, layers_of
from mlrpca_cli.scene.motion.parameters import MOTION
from mlrpca_cli.scene.registration import Trajectory


class Layering:
    """Per frame, masks at the flow field's size of subjects and of scenery with parallax."""

    def __init__(self, window: Window, trajectory: Trajectory, workers: Workers) -> None:
        self._window, self._trajectory, self.size = window, trajectory, field_size(window.shape)
        shape = window.length, 4, self.size[0], -(-self.size[1] // 8)
        self._bits = np.zeros(shape, np.uint8)
        self.travels = np.zeros(window.length, bool)
        """One flag per frame: whether the camera translates, rather than only rotates."""
        parts = np.array_split(np.arange(window.length), -(-window.length // MOTION.block_frames))
        blocks = (
            _Block(window, trajectory, range(frames[0], frames[-1] + 1), workers)
            for frames in parts
            if len(frames) > 2 * MOTION.flow_gap
        )
        # Plate estimation removes a fast subject unaided. But one that lingers in a block may hide
        # the same ground in the next, or have done so in the last.
        lingered = False
        for block, following in pairwise(chain(blocks, [None])):
            assert block
            self.travels[block.frames] = block.travels
            if block.travels or lingered or block.lingers or (following and following.lingers):
                for key, found in block.segmented(workers):
                    self._propagate(key, block.gap, found)
            lingered = block.lingers

    def subject(self, j: int) -> np.ndarray:
        """The mask, 0 or 1, of the subjects in frame j. It may be empty if none lingers."""
        return self._flags(j, 0)

    def scenery(self, j: int) -> np.ndarray:
        """The mask of the static scenery in frame j that lies off the registered plane."""
        subject, near, receding, stray = (self._flags(j, layer) for layer in range(4))
        return (near | (receding > stray)) > subject

    def _flags(self, j: int, layer: int) -> np.ndarray:
        return np.unpackbits(self._bits[j, layer], axis=1, count=self.size[1])

    def _propagate(self, key: int, gap: int, found: Layers) -> None:
        """Propagate a key frame's layers along their flow, up to the next key on either side."""
        height, width = self.size
        scale = scaling(self._window.shape, self.size)
        for layer, flags in enumerate(found[:4]):
            y, x = np.nonzero(flags)
            starts, speeds = x + 1j * y, found.residual[flags] / gap
            for j in range(key - gap + 1, key + gap) if len(x) else ():
                if not self._trajectory.linked(key, j):
                    continue
                ends, carried = (starts + (j - key) * speeds).round(), np.zeros(self.size, np.uint8)
                down, across = ends.imag.clip(0, height - 1), ends.real.clip(0, width - 1)
                carried[down.astype(int), across.astype(int)] = 1
                closed = cv2.morphologyEx(carried, cv2.MORPH_CLOSE, SQUARE)
                warp = self._trajectory.between(j, key).transformed(scale, scale)
                self._bits[j, layer] |= np.packbits(
                    warp.back(closed, self.size, cv2.INTER_NEAREST), axis=1
                )


class _Block:
    """Consecutive frames, over which the camera's direction of travel is taken as constant. A few
    of them are probed, to decide whether all its key frames are worth their flow."""

    def __init__(
        self, window: Window, trajectory: Trajectory, frames: range, workers: Workers
    ) -> None:
        self.frames, self.gap = frames, gap_for(trajectory.steps[frames], window.shape)
        self._keys, gap = [j for j in frames if j % self.gap == 0], self.gap
        chosen = evenly_spaced(len(self._keys), MOTION.flow_probes + 2)[1:-1]
        probed = [self._keys[k] for k in chosen]

        @cache
        def measured(j: int) -> tuple[Flow, np.ndarray]:
            flow = flow_at(window, trajectory, j, gap)
            return flow, ground_of(flow)

        @cache
        def layers(j: int) -> Layers:
            return layers_of(*measured(j), way, pan, window.length / gap)

        probes = workers.map(measured, probed)
        way = nearer([travel_of(*probe) for probe in probes], field_size(window.shape))
        pan = np.mean([(flow.plane + ground).mean() for flow, ground in probes])
        self._measured, self._layers, self.travels = measured, layers, way is not None
        self.lingers = sum(one.lingers for one in workers.map(layers, probed)) > 1

    def segmented(self, workers: Workers) -> Iterator[tuple[int, Layers]]:
        """Each key frame's index, and its layers."""
        found = workers.map(self._layers, self._keys)
        subjects = _lasting([self._measured(j)[0] for j in self._keys], found)
        for j, own, subject in zip(self._keys, found, subjects, strict=True):
            yield j, own._replace(subject=subject)


def _lasting(flows: Sequence[Flow], found: Sequence[Layers]) -> list[np.ndarray]:
    """Propagate subject masks both ways in time, so that a part that pauses stays in them. Each
    step erodes them, since their rim may be ground."""
    subjects = [layers.subject.copy() for layers in found]
    for time in (-1, 1):
        for other, k in pairwise(range(len(flows))[::-time]):
            core = cv2.erode(subjects[other].view(np.uint8), SQUARE)
            traced = flows[k].traced(core.view(bool), time).view(np.uint8)
            subjects[k] |= (
                cv2.morphologyEx(traced, cv2.MORPH_CLOSE, SQUARE).view(bool) & ~found[k].near
            )
    return subjects
