"""Score a frame against its background, in tiles.

Only regions with seeds are of interest. So first come the tiles that could hold a seed, and then
their neighbours, for as far as the change goes on.
"""

from typing import Any

import numpy as np

from mlrpca_cli.jit import greater, inlined, kernel, lesser, unsigned
from mlrpca_cli.pipeline.masks.evidence import (
    BRIGHTENING,
    ONE,
    Evidence,
    Tolerances,
    change_of,
    luma_chroma,
    rows_of,
)
from mlrpca_cli.pipeline.masks.runs import FRAME, ROW, Runs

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


def evidence(frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances) -> Evidence:
    planes = np.zeros((4, *frames.shape[:3]), np.uint8)
    return Evidence(
        Runs(_scored(rows_of(frames), rows_of(backgrounds), tolerances, planes)), *planes
    )


@kernel
def _scored(
    frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances, scores: np.ndarray
) -> np.ndarray:
    """Fill the planes, and return the edges of what was scored."""
    height, width = scores.shape[2:]
    across, count = tolerances.gates.shape[1], 0
    edges = np.empty(len(frames) * height * (across + 1), np.int64)
    for j in range(len(frames)):
        tiles = _gated(frames[j], backgrounds[j], tolerances, frames.shape[2] // width)
        _spread(frames[j], backgrounds[j], tolerances, tiles, scores, unsigned(j))
        for y in range(height):
            for k in range(across + 1):
                if (k < across and tiles[y // ROWS, k]) != count % 2:
                    edges[count] = j * FRAME + y * ROW + min(k * COLUMNS, width)
                    count += 1
    return edges[:count]


@inlined
def _gated(
    frame: np.ndarray, background: np.ndarray, tolerances: Tolerances, channels: int
) -> np.ndarray:
    """Flags of the tiles that could hold a seed, under the light at their corner."""
    gates, like = tolerances.gates, frame.dtype.type
    planes, length = tolerances.planes, frame.shape[1]
    flags, most = np.empty(gates.shape, np.bool_), np.empty(length, like)
    for i in range(len(flags)):
        top, most[:] = i * ROWS, 0
        for y in range(unsigned(top), unsigned(min(top + ROWS, len(frame)))):
            for x in range(unsigned(length)):
                a, b = frame[y, x], background[y, x]
                most[x] = greater(most[x], like(greater(a, b) - lesser(a, b)))
        for j in range(flags.shape[1]):
            first, greatest = channels * j * COLUMNS, like(0)
            for x in range(unsigned(first), unsigned(min(first + channels * COLUMNS, length))):
                greatest = greater(greatest, most[x])
            luma, per_usual = (
                _f(background[top, first]),
                planes[top // tolerances.step, 3, j * COLUMNS],
            )
            if channels == 3:
                luma = luma_chroma(
                    luma, _f(background[top, first + 1]), _f(background[top, first + 2])
                )[0]
            light = (luma + tolerances.lift + tolerances.steady) * per_usual if per_usual else 1
            flags[i, j] = greatest > gates[i, j] * np.sqrt(min(max(light, 0.25), 1))
    return flags


@inlined
def _spread(
    frame: np.ndarray,
    background: np.ndarray,
    tolerances: Tolerances,
    tiles: np.ndarray,
    scores: np.ndarray,
    at_frame: int,
) -> None:
    """Score the flagged tiles, and flag and score those that they lead on to."""
    (height, width), across = scores.shape[2:], tiles.shape[1]
    waiting, count = np.empty(tiles.size, np.intp), 0
    for tile in range(tiles.size):
        waiting[count] = tile
        count += tiles[tile // across, tile % across]
    given, found = np.ones(7 * _AREA, _f), np.empty(4 * _AREA, np.uint8)
    while count:
        count -= 1
        top, left = (
            waiting[count] // across * ROWS,
            waiting[count] % across * COLUMNS,
        )
        rows, columns = min(ROWS, height - top), min(COLUMNS, width - left)
        _gather(frame, background, tolerances, top, left, rows, columns, given)
        _score(given, tolerances, found)
        changed, first, last, west, east = 0, height, 0, left, left
        for r in range(rows):
            at, own = unsigned(r * COLUMNS), np.uint8(0)
            for k in range(4):
                for x in range(unsigned(columns)):
                    scores[k, at_frame, unsigned(top + r), unsigned(left) + x] = found[
                        unsigned(k * _AREA) + at + x
                    ]
            for x in range(unsigned(columns)):
                own = np.uint8(own + np.uint8(found[at + x] > ONE))
            if own:
                changed, first, last = changed + int(own), min(first, top + r), top + r
                for x in range(min(MARGIN, columns)):
                    west = left - 1 if found[r * COLUMNS + x] > ONE else west
                    east = left + columns if found[r * COLUMNS + columns - 1 - x] > ONE else east
        if changed < ONWARD:
            continue
        for i in range(max(first - MARGIN, 0) // ROWS, min(last + MARGIN, height - 1) // ROWS + 1):
            for j in range(max(west, 0) // COLUMNS, min(east, width - 1) // COLUMNS + 1):
                if not tiles[i, j]:
                    tiles[i, j], waiting[count] = True, i * across + j
                    count += 1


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
