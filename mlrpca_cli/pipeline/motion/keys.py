"""The layers of all of a shot's frames. They are found on key frames, and carried to the others."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.imaging.pictures import SQUARE, evenly_spaced
from mlrpca_cli.pipeline.motion.flow import GAP, Flow, field_size, flow_at
from mlrpca_cli.pipeline.motion.ground import ground_of, nearer, travel_of, travels
from mlrpca_cli.pipeline.motion.layers import Layers, layers_of
from mlrpca_cli.pipeline.read.window import Window
from mlrpca_cli.pipeline.shots.geometry import scaling
from mlrpca_cli.pipeline.shots.registration import Trajectory
from mlrpca_cli.runtime.workers import Workers

KEYS, PROBES = 24, 5
"""Of so many keys in a row, so many show whether the others are worth their flow."""


class _Key(NamedTuple):
    flow: Flow
    ground: np.ndarray
    travel: np.ndarray


class Layering:
    """For each frame, small flags of the subjects that linger, and of the scenery off the plane."""

    def __init__(self, window: Window, trajectory: Trajectory, workers: Workers) -> None:
        self._window, self._trajectory, self.size = window, trajectory, field_size(window.shape)
        shape = window.length, 4, self.size[0], -(-self.size[1] // 8)
        self._bits = np.zeros(shape, np.uint8)
        self.travels = np.zeros(window.length, bool)
        """Flags of the frames during which the camera does."""
        keys = range(0, window.length, GAP)
        if window.length > 2 * GAP:
            for some in np.array_split(keys, -(-len(keys) // KEYS)):
                self._sort(some.tolist(), workers)

    def subject(self, j: int) -> np.ndarray:
        return self._flags(j, 0)

    def scenery(self, j: int) -> np.ndarray:
        subject, near, receding, stray = (self._flags(j, layer) for layer in range(4))
        return (near | (receding > stray)) > subject

    def _flags(self, j: int, layer: int) -> np.ndarray:
        return np.unpackbits(self._bits[j, layer], axis=1, count=self.size[1])

    def _sort(self, keys: list[int], workers: Workers) -> None:
        probed = [keys[k] for k in evenly_spaced(len(keys), PROBES + 2)[1:-1]]
        probes = dict(zip(probed, workers.map(self._key, probed), strict=True))
        travelling = travels([key.travel for key in probes.values()])
        pan = np.mean([(key.flow.plane + key.ground).mean() for key in probes.values()])

        def layers(j: int) -> tuple[Flow, Layers]:
            flow, ground, travel = probes.get(j) or self._key(j)
            way = nearer(travel, self.size) if travelling else None
            return flow, layers_of(flow, ground, way, pan, self._window.length)

        self.travels[keys[0] : keys[-1] + GAP] = travelling
        first = dict(zip(probed, workers.map(layers, probed), strict=True))
        if travelling or sum(found.subject.any() for _, found in first.values()) > 1:
            flows, found = zip(*workers.map(lambda j: first.get(j) or layers(j), keys), strict=True)
            for j, own, subject in zip(keys, found, _lasting(flows, found), strict=True):
                self._carry(j, own._replace(subject=subject))

    def _key(self, j: int) -> _Key:
        flow = flow_at(self._window, self._trajectory, j)
        ground = ground_of(flow)
        return _Key(flow, ground, travel_of(flow, ground))

    def _carry(self, key: int, found: Layers) -> None:
        """To each frame up to the next key either way, by each pixel's own motion."""
        height, width = self.size
        scale = scaling(self._window.shape, self.size)
        for layer, flags in enumerate(found[:4]):
            y, x = np.nonzero(flags)
            starts, speeds = x + 1j * y, found.rest[flags] / GAP
            for j in range(key - GAP + 1, key + GAP) if len(x) else ():
                if not self._trajectory.linked(key, j):
                    continue
                ends, carried = (starts + (j - key) * speeds).round(), np.zeros(self.size, np.uint8)
                down, across = ends.imag.clip(0, height - 1), ends.real.clip(0, width - 1)
                carried[down.astype(int), across.astype(int)] = 1
                closed = cv2.morphologyEx(carried, cv2.MORPH_CLOSE, SQUARE)
                warp = self._trajectory.between(j, key).placed(scale, scale)
                self._bits[j, layer] |= np.packbits(
                    warp.back(closed, self.size, cv2.INTER_NEAREST), axis=1
                )


def _lasting(flows: Sequence[Flow], found: Sequence[Layers]) -> list[np.ndarray]:
    """A part of a subject stays one while it rests. Its rim may be ground, so that wears off."""
    subjects = [layers.subject.copy() for layers in found]
    for time in (-1, 1):
        for other, k in pairwise(range(len(flows))[::-time]):
            core = cv2.erode(subjects[other].view(np.uint8), SQUARE)
            traced = flows[k].traced(core.view(bool), time).view(np.uint8)
            subjects[k] |= (
                cv2.morphologyEx(traced, cv2.MORPH_CLOSE, SQUARE).view(bool) & ~found[k].near
            )
    return subjects
