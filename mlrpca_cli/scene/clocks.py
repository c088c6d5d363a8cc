"""Find a clock that is burnt into the picture.

It is a small region that changes all the time, in static surroundings, and only between a few sharp
glyphs. A bird feeder or a gap onto a road is as busy, but never repeats exactly, nor does it change
once a second and keep still between. The hours and the date change too seldom to be detected that
way, and are found as the rest of the line of text.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import cv2
import numpy as np

from mlrpca_cli.frames.feed import grid_of
from mlrpca_cli.frames.sample import Sample
from mlrpca_cli.frames.window import Window
from mlrpca_cli.imaging.cells import median
from mlrpca_cli.imaging.pictures import SQUARE, Box, cell_averages, evenly_spaced, grey
from mlrpca_cli.scene.parameters import SCENE


def find_clocks(sample: Sample) -> list[Box]:
    """The boxes of clocks, found by their recurring digits in frames that lie seconds apart."""
    enough = len(sample.cells) >= SCENE.clock_frames
    return _find(sample.window, sample.cells, _recurs) if enough else []


def find_ticking_clocks(window: Window, time: Callable[[int], float]) -> list[Box]:
    """The boxes of clocks, found by their one-second period in consecutive frames, which may be too
    few for a digit to recur. `time` maps a frame number to seconds."""
    seconds = time(window.numbers[-1]) - time(window.numbers[0])
    rate = (window.length - 1) / seconds if seconds > SCENE.clock_periods else 0
    if rate < SCENE.clock_sampling - 1:
        return []
    stride = max(round(rate / SCENE.clock_sampling), 1)
    first = max(window.length - SCENE.clock_sampling * SCENE.clock_seconds * stride, 0) // 2
    some = window.some(np.arange(first, window.length - first, stride))
    cells = [
        cell_averages(some.stack(slice(j, j + 1))[0][0], grid_of(window.shape))
        for j in range(0, some.length, math.ceil(rate / stride - 0.01))
    ]
    ticks = partial(_ticks_each_second, np.array(list(map(time, some.numbers))))
    return _find(some, cells, ticks) if len(cells) > SCENE.clock_periods else []


def _find(
    window: Window,
    reduced: Sequence[np.ndarray] | np.ndarray,
    are_digits: Callable[[np.ndarray], bool],
) -> list[Box]:
    """The text lines around busy regions that pass `are_digits`. `reduced` holds the cell means of
    frames that lie a second or more apart."""
    shown, (height, width), steps = window.scales.shown, window.shape[:2], len(reduced) - 1
    cells = (grey(shown.levels(np.nan_to_num(one))).astype(np.float32) for one in reduced)
    before = next(cells)
    ticks = np.zeros((SCENE.clock_periods, *before.shape), np.float32)
    for j, now in enumerate(cells):
        gain = np.median(now[::4, ::4]) / (np.median(before[::4, ::4]) + 1e-3)
        # Take the lesser change, with or without gain, since overlays ignore the illumination.
        change = np.minimum(np.abs(now - gain * before), np.abs(now - before))
        ticked = (change > SCENE.tick_contrast).view(np.uint8)
        ticks[j * SCENE.clock_periods // steps] += cv2.dilate(ticked, SQUARE)
        before = now
    ticks *= SCENE.clock_periods / steps
    busy = (ticks.mean(axis=0) > SCENE.tick_rate).view(np.uint8)
    boxes = cv2.connectedComponentsWithStats(busy)[2][1:]
    boxes = boxes[np.array([_ticks_alone(ticks, *box[:4]) for box in boxes], bool)]
    zoom = np.tile(np.divide((width, height), busy.shape[::-1]), 2)
    candidates = [
        np.s_[top : top + rows, left : left + columns]
        for left, top, columns, rows in (
            boxes[np.argsort(-boxes[:, 4])[: SCENE.max_clocks], :4] * zoom
        )
        .round()
        .astype(int)
        .tolist()
    ]
    bands = [
        [grey(window.levels(j)[0][box[0]]) for box in candidates]
        for j in range(window.length * bool(candidates))
    ]
    found: list[Box] = []
    for k, (down, across) in enumerate(candidates):
        band = np.array([own[k] for own in bands], np.float32)
        digits, known = band[..., across], any(_inside((down, across), box) for box in found)
        legible = np.quantile(np.ptp(digits, axis=(1, 2)), 0.1) >= SCENE.glyph_contrast
        if not known and legible and are_digits(digits):
            margin = band.shape[1] // 8
            rows = slice(max(down.start - margin, 0), min(down.stop + margin, height))
            found.append((rows, _line(median(band[evenly_spaced(len(band), 15)]), across)))
    return found


def _ticks_alone(ticks: np.ndarray, left: int, top: int, width: int, height: int) -> bool:
    """Whether a box has the shape of text, and ticks in every period while those above and below it
    do not."""
    tallest, longest = SCENE.max_text_height * ticks.shape[1], SCENE.max_text_length * height
    if not (SCENE.min_text_height <= height <= tallest and width <= longest):
        return False
    strip = ticks[:, :, left : left + width]
    inside = strip[:, top : top + height]
    beside = np.hstack(
        [strip[:, max(top - height, 0) : top], strip[:, top + height : top + 2 * height]]
    )
    alone = beside.mean() < SCENE.clock_surround * inside.mean()
    return bool(alone and inside.max(axis=(1, 2)).min() > SCENE.tick_rate)


def _inside(box: Box, other: Box) -> bool:
    return all(b.start <= a.start and a.stop <= b.stop for a, b in zip(box, other, strict=True))


def _recurs(patches: np.ndarray) -> bool:
    """Whether nearly every patch recurs in a non-adjacent frame, in each narrow vertical strip.
    Means are removed, since the background of the glyphs may dim."""
    count, rows, columns = patches.shape
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count))) > 1
    nearest, usual = [], []
    for strip in np.array_split(patches, max(1, round(3 * columns / rows)), axis=2):
        x = strip.reshape(count, -1)
        x = x - x.mean(axis=1, keepdims=True)
        own = np.square(x).sum(axis=1)
        distances = np.sqrt(np.maximum(own[:, None] + own - 2 * x @ x.T, 0))
        nearest.append(np.quantile(np.where(apart, distances, np.inf).min(axis=1), 0.9))
        usual.append(np.quantile(distances, 0.9))
    return bool(max(nearest) < SCENE.glyph_recurrence * max(usual))


def _ticks_each_second(times: np.ndarray, patches: np.ndarray) -> bool:
    """Whether the patches change mostly at one phase of each second."""
    changed = np.abs(np.diff(patches, axis=0)) > SCENE.glyph_contrast / 2
    changes = np.count_nonzero(changed, axis=(1, 2))
    phases = (np.diff(np.floor(times - phase)) > 0 for phase in times - 1e-6)
    return any(
        np.quantile(changes[ticks], 0.25)
        > SCENE.tick_ratio * (np.quantile(changes[~ticks], 0.75) + 0.5)
        for ticks in phases
        if 0 < ticks.mean() < 0.5
    )


def _line(band: np.ndarray, digits: slice) -> slice:
    """The columns of the text line: extend `digits` over equally sharp strokes, across spaces."""
    rows = len(band)
    strokes = cv2.morphologyEx(band, cv2.MORPH_GRADIENT, SQUARE).max(axis=0)
    ink = strokes > 0.5 * np.quantile(strokes[digits], 0.75)
    ink[digits] = True
    columns = np.flatnonzero(ink)
    words = np.split(columns, np.flatnonzero(np.diff(columns) > rows) + 1)
    line = next(word for word in words if word[0] <= digits.start <= word[-1])
    start = max(line[0] - rows // 4, digits.start - SCENE.max_text_length * rows, 0)
    stop = min(line[-1] + rows // 4 + 1, digits.stop + SCENE.max_text_length * rows, len(ink))
    return slice(int(start), int(stop))
