"""Choose the parts of a frame that the network sees, each at its object's scale."""

import math
from typing import NamedTuple, Self

import numpy as np

from mlrpca_cli.foreground.network import STRIDE, step_for
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.pictures import Box
from mlrpca_cli.imaging.runs import Regions, Runs


class Crop(NamedTuple):
    """A box in one frame of a stack, and the factor by which it is reduced."""

    frame: int
    box: Box
    step: int

    @classmethod
    def around(cls, frame: int, box: Box, step: int, size: tuple[int, ...]) -> Self:
        """Centre a crop on a box, in a frame of this height and width.

        It has a margin, and two strides a side at least: a nuisance is known by its surroundings.
        """
        sides = []
        for own, most in zip(box, size, strict=True):
            length = (own.stop - own.start) / step + 2 * FOREGROUND.part_distance
            length = min(max(math.ceil(length / STRIDE), 2) * STRIDE * step, most)
            start = min(max((own.start + own.stop - length) // 2, 0), most - length)
            sides.append(slice(start, start + length))
        return cls(frame, (sides[0], sides[1]), step)

    @property
    def pixels(self) -> int:
        """Its area as the network sees it."""
        return math.prod(side.stop - side.start for side in self.box) // self.step**2

    def holds(self, box: Box) -> bool:
        """Whether a box lies within it."""
        pairs = zip(self.box, box, strict=True)
        return all(own.start <= x.start and x.stop <= own.stop for own, x in pairs)


def large_area(scale: float) -> float:
    """The pixels from which a region is large for frames of this size, relative to 320 × 240."""
    return (2 * FOREGROUND.part_distance * scale) ** 2


def crops_around(
    proposals: Runs, shape: tuple[int, ...], scale: float, budget: float
) -> list[Crop]:
    """Crops that cover the groups of nearby proposals, each reduced to its object's scale.

    A group that is large for the frame is always covered. The others are taken by size, until a
    frame's crops use up the `budget`. Where they would cost over half as much, it is taken whole.

    Parameters
    ----------
    proposals : Runs
        The pixels that may show an object.
    shape : tuple of int
        Frames, height and width of their stack.
    scale : float
        The linear size of the clip's frames, relative to 320 × 240.
    budget : float
        Reduced pixels for each frame.
    """
    if not proposals:
        return []
    each, groups = proposals.regions(), proposals.grown(FOREGROUND.part_distance).regions()
    groups = Regions(proposals, groups.owners(proposals), groups.counts(proposals))
    largest, bounds = np.zeros_like(groups.areas), groups.bounds().tolist()
    np.maximum.at(largest, groups.labels, each.areas[each.labels])
    steps = np.sqrt(largest / FOREGROUND.object_pixels).clip(max=2 * scale).round().astype(int)
    large = groups.areas >= large_area(scale)
    chosen: list[list[Crop]] = [[] for _ in range(shape[0])]
    spent = [0] * shape[0]
    for k in np.argsort(-groups.areas, kind="stable").tolist():
        j, top, bottom, left, right = bounds[k]
        if large[k] or spent[j] < budget:
            box = np.s_[top:bottom, left:right]
            step = max(int(steps[k]), step_for(bottom - top, right - left))
            if not any(crop.holds(box) and crop.step <= 2 * step for crop in chosen[j]):
                chosen[j].append(crop := Crop.around(j, box, step, shape[1:3]))
                spent[j] += crop.pixels
    for j, whole in enumerate(whole_frames(shape)):
        if 2 * spent[j] > whole.pixels and all(whole.step <= crop.step + 1 for crop in chosen[j]):
            chosen[j] = [whole]
    return [crop for own in chosen for crop in own]


def whole_frames(shape: tuple[int, ...]) -> list[Crop]:
    """A crop of all of each frame of a stack."""
    count, height, width = shape[:3]
    return [Crop(j, np.s_[0:height, 0:width], step_for(height, width)) for j in range(count)]
