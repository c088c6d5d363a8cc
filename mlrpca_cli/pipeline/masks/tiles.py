"""Score a frame against its background, in tiles.

Only regions with seeds are of interest. So first come the tiles that could hold a seed, and then
their neighbours, for as far as the change goes on.
"""

from typing import Any

import numpy as np

from mlrpca_cli.imaging.pictures import grey, tall
from mlrpca_cli.pipeline.masks.evidence import (
    BRIGHTENING,
    ONE,
    Evidence,
    Tolerances,
    change_of,
    rows_of,
)
from mlrpca_cli.pipeline.masks.runs import FRAME, ROW, Runs
from mlrpca_cli.pipeline.solve.luma import luma_chroma
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser, unsigned

ROWS, COLUMNS = 8, 32

GATE = 0.65
"""A tile could hold a seed if some channel changes by this share of what a seed takes."""

ONWARD, MARGIN = 4, 3
"""With so many changed pixels, a tile leads on to those that lie within this margin of them."""

_f = np.float32
_AREA = ROWS * COLUMNS


def gates_for(sure: np.ndarray, step: int, height: int) -> np.ndarray:
    """From the plane of `Tolerances` for seeds."""
    columns = np.minimum.reduceat(sure, np.arange(0, sure.shape[1], COLUMNS), axis=1)
    least = np.minimum.reduceat(columns.repeat(step, axis=0), np.arange(0, height, ROWS))
    return (GATE * np.sqrt(least)).astype(_f)


def band_of(tolerances: Tolerances, top: int, rows: int) -> Tolerances:
    """For some rows, whose first begins both a tile and a row of the planes."""
    gates = tolerances.gates[top // ROWS : -(-(top + rows) // ROWS)]
    return tolerances._replace(planes=tolerances.planes[top // tolerances.step :], gates=gates)


def evidence(frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances) -> Evidence:
    count, height, width, _ = frames.shape
    planes, pictures = (
        np.empty((4, count, height, width), np.uint8),
        (rows_of(frames), rows_of(backgrounds)),
    )
    planes[0], planes[3] = 0, 0
    tiles = _gated(frames, backgrounds, tolerances)
    buffers = np.ones(7 * _AREA, _f), np.empty(4 * _AREA, np.uint8), np.empty(tiles.size, np.intp)
    _spread(*pictures, tolerances, tiles, planes, *buffers)
    return Evidence(Runs(_edges(tiles, height, width)), *planes)


def _gated(frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances) -> np.ndarray:
    """Flags of the tiles that could hold a seed, under the light at their corner."""
    greatest = np.empty((len(frames), *tolerances.gates.shape), frames.dtype)
    line, length = np.empty(frames[0, 0].size, frames.dtype), COLUMNS * frames.shape[3]
    _greatest_changes(rows_of(frames), rows_of(backgrounds), length, line, greatest)
    rows = np.arange(0, frames.shape[1], ROWS) // tolerances.step
    per_usual = tolerances.planes[rows, 3, ::COLUMNS]
    corners = grey(tall(backgrounds[:, ::ROWS, ::COLUMNS])).reshape(greatest.shape)
    light = np.where(per_usual, (corners + _f(tolerances.lift + tolerances.steady)) * per_usual, 1)
    return greatest > tolerances.gates * np.sqrt(light.clip(0.25, 1))


@kernel
def _greatest_changes(
    frames: np.ndarray, backgrounds: np.ndarray, length: int, line: np.ndarray, greatest: np.ndarray
) -> None:
    """In each tile, whose rows have this length."""
    like = frames.dtype.type
    for j in range(unsigned(len(frames))):
        for i in range(greatest.shape[1]):
            for x in range(unsigned(len(line))):
                line[x] = 0
            for y in range(unsigned(i * ROWS), unsigned(min((i + 1) * ROWS, frames.shape[1]))):
                for x in range(unsigned(len(line))):
                    a, b = frames[j, y, x], backgrounds[j, y, x]
                    line[x] = greater(line[x], like(greater(a, b) - lesser(a, b)))
            for k in range(greatest.shape[2]):
                most = like(0)
                for x in range(unsigned(k * length), unsigned(min((k + 1) * length, len(line)))):
                    most = greater(most, line[x])
                greatest[j, i, k] = most


@kernel
def _spread(
    frames: np.ndarray,
    backgrounds: np.ndarray,
    tolerances: Tolerances,
    tiles: np.ndarray,
    scores: np.ndarray,
    given: np.ndarray,
    found: np.ndarray,
    waiting: np.ndarray,
) -> None:
    """Score the flagged tiles, and flag and score those that they lead on to."""
    (height, width), (_, down, across), count = scores.shape[2:], tiles.shape, 0
    for tile in range(tiles.size):
        waiting[count] = tile
        count += tiles.flat[tile]
    while count:
        count -= 1
        j, top = waiting[count] // (down * across), waiting[count] // across % down * ROWS
        left = waiting[count] % across * COLUMNS
        rows, columns = min(ROWS, height - top), min(COLUMNS, width - left)
        _gather(frames[j], backgrounds[j], tolerances, top, left, rows, columns, given)
        _score(given, tolerances, found)
        changed, first, last, west, east = 0, height, 0, left, left
        for r in range(rows):
            at, own = unsigned(r * COLUMNS), 0
            for k in range(4):
                for x in range(unsigned(columns)):
                    scores[k, j, top + r, unsigned(left) + x] = found[unsigned(k * _AREA) + at + x]
            for x in range(unsigned(columns)):
                own += found[at + x] > ONE
            if own:
                changed, first, last = changed + own, min(first, top + r), top + r
                for x in range(min(MARGIN, columns)):
                    west = left - 1 if found[r * COLUMNS + x] > ONE else west
                    east = left + columns if found[r * COLUMNS + columns - 1 - x] > ONE else east
        if changed < ONWARD:
            continue
        for i in range(max(first - MARGIN, 0) // ROWS, min(last + MARGIN, height - 1) // ROWS + 1):
            for k in range(max(west, 0) // COLUMNS, min(east, width - 1) // COLUMNS + 1):
                if not tiles[j, i, k]:
                    tiles[j, i, k], waiting[count] = True, (j * down + i) * across + k
                    count += 1


@kernel
def _edges(tiles: np.ndarray, height: int, width: int) -> np.ndarray:
    across, count = tiles.shape[2], 0
    edges = np.empty(len(tiles) * height * (across + 1), np.int64)
    for j in range(len(tiles)):
        for y in range(height):
            for k in range(across + 1):
                if (k < across and tiles[j, y // ROWS, k]) != count % 2:
                    edges[count] = j * FRAME + y * ROW + min(k * COLUMNS, width)
                    count += 1
    return edges[:count]


@inlined
def _gather(
    frame: np.ndarray,
    background: np.ndarray,
    tolerances: Tolerances,
    top: int,
    left: int,
    rows: int,
    columns: int,
    given: np.ndarray,
) -> None:
    """A tile's three planes of `changes`, and its four of `Tolerances`, each flat."""
    planes, lift, steady = tolerances.planes, _f(tolerances.lift), _f(tolerances.steady)
    for r in range(rows):
        y, at, start = unsigned(top + r), unsigned(r * COLUMNS), unsigned(left)
        if frame.shape[1] == planes.shape[-1]:
            for x in range(unsigned(columns)):
                value, usual = _f(frame[y, start + x]), _f(background[y, start + x])
                given[at + x], given[unsigned(1 * _AREA) + at + x] = value - usual, 0
                given[unsigned(2 * _AREA) + at + x] = greater(usual + lift, _f(1))
        else:
            for x in range(unsigned(columns)):
                red = unsigned(3) * (start + x)
                green, blue = red + unsigned(1), red + unsigned(2)
                (
                    given[at + x],
                    given[unsigned(1 * _AREA) + at + x],
                    given[unsigned(2 * _AREA) + at + x],
                ) = change_of(
                    luma_chroma(_f(frame[y, red]), _f(frame[y, green]), _f(frame[y, blue])),
                    luma_chroma(
                        _f(background[y, red]), _f(background[y, green]), _f(background[y, blue])
                    ),
                    lift,
                    steady,
                )
        for k in range(4):
            for x in range(unsigned(columns)):
                given[unsigned((3 + k) * _AREA) + at + x] = planes[
                    unsigned((top + r) // tolerances.step), k, start + x
                ]


@inlined
def _score(given: np.ndarray, tolerances: Tolerances, found: np.ndarray) -> None:
    """Floors fall with the light on a pixel, and like a sensor's shot noise, so do the squares of
    the noise."""
    (floor, tint_floor), threshold = tolerances.floors, tolerances.threshold
    steady, per_dimming = _f(tolerances.steady), _f(1 / tolerances.dimming)
    per_size = _f(4 / tolerances.strength**2)
    automatic, fixed = (_f(0), _f(threshold**-2)) if threshold else (_f(1), _f(0))
    for x in range(_AREA):
        rise, tint, base = given[x], given[1 * _AREA + x], given[2 * _AREA + x]
        noise, tinting, sure, per_usual = (
            given[3 * _AREA + x],
            given[4 * _AREA + x],
            given[5 * _AREA + x],
            given[6 * _AREA + x],
        )
        light = lesser(greater((base + steady) * per_usual, _f(0.25)), _f(2))
        light = light if per_usual else _f(1)
        colour = tint / (light * (tinting + light * _f(tint_floor)))
        relative, whole = rise / base, rise * rise + tint
        shade = greater(-relative, _f(0)) * per_dimming
        shade = (shade * shade) ** 2 + greater(relative, _f(0)) * _f(1 / BRIGHTENING)
        changed = rise * rise / (light * (noise + light * _f(floor))) + colour
        size = whole * (automatic / light + _f(1) - automatic)
        found[x] = _byte(automatic * changed + fixed * whole)
        found[1 * _AREA + x] = _byte(colour + shade * shade)
        found[2 * _AREA + x], found[3 * _AREA + x] = _byte(size / sure), _byte(size * per_size)


@inlined
def _byte(square: Any) -> np.int32:
    return np.int32(lesser(np.sqrt(square) * _f(ONE) + _f(0.5), _f(255)))
