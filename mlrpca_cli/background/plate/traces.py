"""Traces: objects that stay for long, but are too thin or faint to detect in any one frame.

A vessel that fills with dye is one, and so is a wire that is taken down. L's slowly varying basis
vectors would absorb them. They do show between the temporal medians of the start, the middle and
the end. The edges of such a difference belong to one of the two medians, and the other is the
scene. A shift or a blur has a zero-mean difference, and illumination has no sharp edges.
"""

from itertools import combinations
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.background.plate.response import Response
from mlrpca_cli.imaging.cells import CELL, DISTINCT, brightness, distance, median
from mlrpca_cli.imaging.pictures import SQUARE, each
from mlrpca_cli.imaging.tone import SPAN


class Traces(NamedTuple):
    """Where and when faint, lasting objects are present in the plate's sample."""

    times: np.ndarray
    """The times of the sampled frames, from 0 to 1."""
    present: np.ndarray
    """Frames × height × width, at thumbnail size: the dilated flags of the traces."""
    scene: np.ndarray
    """A thumbnail of the background under them."""

    def at(self, times: np.ndarray) -> np.ndarray:
        """The flags at any times: the union of those of the sampled frames on either side."""
        positions = np.interp(times, self.times, np.arange(len(self.times)))
        before, after = (step(positions).astype(int) for step in (np.floor, np.ceil))
        return self.present[before] | self.present[after]

    def cleared(
        self, plate: np.ndarray, response: Response, even: np.ndarray
    ) -> tuple[np.ndarray, Response, np.ndarray]:
        """The plate and its response without the traces, and the distance from that plate of the
        compensated frames `even`. The distance is made large on a trace, however faint."""
        where, plate, pictures = self.present.any(axis=0), plate.copy(), response.pictures.copy()
        pictures[:, where] = 0
        pictures[0, where] = plate[where] = self.scene[where]
        apart = distance(even, plate) + np.float32(SPAN) * self.present
        return plate, response._replace(pictures=pictures), apart


class _Still(NamedTuple):
    """The temporal median of an interval of frames, in grey."""

    frames: slice
    picture: np.ndarray
    error: np.ndarray
    """The approximate standard error of `picture`."""
    lit: np.ndarray
    """The part of `picture` that is the response to illumination."""

    @classmethod
    def of(cls, frames: slice, even: np.ndarray, terms: np.ndarray, response: Response) -> Self:
        grey = brightness(even[frames])
        picture = median(grey)
        spread = cv2.blur(median(np.abs(grey - picture), share=0.7), (3, 3))
        lit = np.tensordot(terms[frames, 2:].mean(axis=0), response.pictures[2:], 1)
        return cls(frames, picture, spread / len(grey) ** 0.5, brightness(lit[None])[0])


def find_traces(
    even: np.ndarray, fields: np.ndarray, times: np.ndarray, response: Response, ages: np.ndarray
) -> Traces | None:
    """Find the traces in illumination-compensated thumbnails, given their fields and times.

    `ages` are their times in units of the stay after which an object is background, or all zero if
    there is no such limit.
    """
    n, length = len(even), int(PLATE.trace_interval * len(even))
    if length < 3:
        return None
    terms, starts = response.terms(fields, times), (0, (n - length) // 2, n - length)
    stills = [_Still.of(slice(j, j + length), even, terms, response) for j in starts]
    present, scene = np.zeros(even.shape[:3], bool), np.zeros_like(even[0])
    for pair in combinations(stills, 2):
        labels, *sides = _owned(*pair)
        for still, trace in zip(pair, sides, strict=True):
            if trace.any():
                found = _showing(even, ages, still, trace, labels)
                where = found.any(axis=0)
                present |= found
                scene[where] = median(even[still.frames])[where]
    present &= ~present.all(axis=0)
    return Traces(times, present, scene) if present.any() else None


def _owned(a: _Still, b: _Still) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Labels of the regions where two medians differ, the traces in b, and those in a. A trace is a
    difference whose gradients are uncorrelated with those of the other median."""
    change, error = b.picture - a.picture, np.hypot(a.error, b.error)
    size = np.abs(change)
    differs = size > PLATE.min_detail + 4 * error
    count, labels = cv2.connectedComponents(cv2.dilate(differs.view(np.uint8), SQUARE))
    inside = np.flatnonzero(labels)
    owners = labels.take(inside)

    def total(x: np.ndarray) -> np.ndarray:
        return np.bincount(owners, x.take(inside), count) + 1e-9

    # Plate estimation has already dealt with what is both thick and distinct.
    block = np.ones((CELL + 1, CELL + 1), np.uint8)
    bulk = cv2.morphologyEx((size > DISTINCT).view(np.uint8), cv2.MORPH_OPEN, block)
    before, added = _slopes(a.picture), _slopes(change)
    squares, products = np.square(added).sum(axis=0), (before * added).sum(axis=0)
    height, slope = total(size**2) / total(size), total(squares) / total(np.sqrt(squares))
    moved = np.abs(total(change)) < total(size) / 2  # a shift or a blur has zero mean
    calmest = max(min(np.median(a.error), np.median(b.error)), PLATE.min_detail / 10)
    sound = (
        (total(differs) >= 2 * CELL)
        & (total(bulk * size) < total(size) / 2)
        & (total(error) < 3 * calmest * total(labels > 0))  # both are calm
        & (slope > height / 2)  # sharp
        & ~moved
        & (total(differs)[moved].sum() < differs.size / 10)  # or the whole view has shifted
        & (total((b.lit - a.lit) * change) < total(size**2) / 2)  # not a lamp
    )

    # A few strong edges of the scene would drown the rest.
    edges = (np.square(before) + np.square(before + added)).sum(axis=0)
    weights = 1 / (cv2.blur(edges, (3, 3)) + DISTINCT**2)

    def unrelated(shared: np.ndarray) -> np.ndarray:
        doubt = np.abs(total(weights * shared)) + np.sqrt(total(np.square(weights * shared)))
        return (sound & (doubt < PLATE.edge_ownership * total(weights * squares)))[labels] & differs

    return labels, change * unrelated(products), -change * unrelated(products + squares)


def _slopes(picture: np.ndarray) -> np.ndarray:
    return np.array([cv2.Sobel(picture, cv2.CV_32F, *order, ksize=1) for order in ((1, 0), (0, 1))])


def _showing(
    even: np.ndarray, ages: np.ndarray, scene: _Still, trace: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Dilated flags of where each frame shows over a third of a trace's amplitude, for the regions
    in which that lasts."""
    where = trace != 0
    held = np.zeros(even.shape[:3], np.float32)
    values = brightness(even[:, where][:, None])[:, 0] - scene.picture[where]
    held[:, where] = np.clip(values / trace[where], -1, 2) - 1 / 3
    shows = (each(lambda one: cv2.blur(one, (3, 3)), held) > 0) & where
    shows[scene.frames] = False
    owners = labels[where]
    there = np.array([np.bincount(owners, flags - 0.5) > 0 for flags in shows[:, where]])
    comings = (there[1:] != there[:-1]).sum(axis=0)
    stays = (there.mean(axis=0) >= 2 * PLATE.trace_interval) & (comings <= PLATE.max_trace_changes)
    shows[:, where] &= (stays & (np.gradient(ages) @ there < 1))[owners]
    return each(lambda one: cv2.dilate(one, SQUARE), shows.view(np.uint8)).view(bool)
