"""Per-pixel change scores of frames against their backgrounds, in the tiles that have changed.

Two scores, each with a threshold of 1, measure whether a pixel has changed by more than its
tolerance, and whether illumination fails to explain the change. A cast shadow dims a surface by a
limited amount, and keeps its colour and its texture.
"""

from typing import Any, NamedTuple

import numpy as np

from mlrpca_cli.foreground.features import Units
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.luma import luma_chroma
from mlrpca_cli.imaging.pictures import Box, coarser, grey, rows_of, tall
from mlrpca_cli.imaging.runs import FRAME, ROW, Runs, run_at
from mlrpca_cli.runtime.jit import greater, inlined, kernel, lesser, unsigned

# Compiled code cannot read a dataclass.
_MAX_SHADOW = FOREGROUND.max_shadow
_MIN_CHANGE = FOREGROUND.min_change
_STRONG_CHANGE = FOREGROUND.strong_change

ONE = 32
"""The fixed-point value of a score of 1. Scores are stored as integers."""


TILE = 8
"""The height of a tile in pixels. It is four times as wide."""

_MOST_EXCESS = 2**16 // (4 * TILE * 3) - 1
"""A column counts for no more in its tile's sum, which then fits 16 bits."""

_f = np.float32


class Tolerances(NamedTuple):
    """Per-pixel thresholds on the change from the background, in grey levels of 0 to 255."""

    planes: np.ndarray
    """Rows × 2 × width: the squared thresholds for noise and for a weak candidate. Each row serves
    `step` rows of a frame."""
    per_usual: np.ndarray
    """Height × width: 1 / the background's mean brightness, or 0 if the camera is not fixed."""
    gates: np.ndarray
    """Per tile, the least change of a channel that could count, under the mean illumination."""
    step: int
    scale: float
    """The frames' linear size relative to 320 × 240."""
    units: Units
    threshold: float
    """If not zero, a fixed threshold that replaces the noise threshold and `min_change`."""

    def within(self, box: Box) -> "Tolerances":
        """Crop to a box whose corner begins both a tile and a row of `planes`."""
        down, across = box
        return self._replace(
            planes=np.ascontiguousarray(self.planes[coarser(down, self.step), :, across]),
            per_usual=np.ascontiguousarray(self.per_usual[box]),
            gates=self.gates[coarser(down, TILE), coarser(across, 4 * TILE)].copy(),
        )


class Evidence(NamedTuple):
    """Score planes of frames × height × width, in units of 1 / `ONE`.

    Outside `scored`, `change` and `size` are zero and the other planes are uninitialised.
    """

    scored: Runs
    change: np.ndarray
    """The change relative to the low threshold."""
    unlike_light: np.ndarray
    """How far the change of brightness and colour exceeds what illumination can explain."""
    candidate: np.ndarray
    """The change relative to the threshold for a weak candidate."""
    size: np.ndarray
    """The change relative to the high threshold, `strong_change`, in 16 bits."""


def evidence(frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances) -> Evidence:
    """Score frames against their backgrounds, both frames × height × width × channels."""
    shape, pictures = frames.shape[:3], (rows_of(frames), rows_of(backgrounds))
    tiles = _open_tiles(frames, backgrounds, tolerances)
    room = np.empty(shape[0] * shape[1] * (tiles.shape[2] + 1), np.int64)
    scored = Runs(room[: _edges(tiles, *shape[1:], room)])
    planes = np.zeros(shape, np.uint8), *np.empty((2, *shape), np.uint8), np.zeros(shape, np.uint16)
    _score(*pictures, scored.edges, tolerances, np.empty((3, shape[2]), _f), *planes)
    return Evidence(scored, *planes)


def least_in_tiles(plane: np.ndarray, step: int, height: int) -> np.ndarray:
    """The minimum in each tile of a plane whose rows each serve `step` of a frame's `height`."""
    columns = np.minimum.reduceat(plane, np.arange(0, plane.shape[1], 4 * TILE), axis=1)
    return np.minimum.reduceat(columns.repeat(step, axis=0), np.arange(0, height, TILE))


def _open_tiles(frames: np.ndarray, backgrounds: np.ndarray, tolerances: Tolerances) -> np.ndarray:
    """Flag the tiles whose changes pass the gate, in sum, by as much as an isolated pixel must.

    The gate is scaled for the brightness of the tile's corner.
    """
    per_usual, shape = tolerances.per_usual[::TILE, :: 4 * TILE], tolerances.gates.shape
    corners = grey(tall(backgrounds[:, ::TILE, :: 4 * TILE])).reshape(-1, *shape)
    light = np.where(per_usual, (corners + _f(tolerances.units.lift)) * per_usual, 1)
    gates = tolerances.gates * np.sqrt(light.clip(0.25, 1))
    gates, sums = gates.clip(0, 255).astype(frames.dtype), np.empty(gates.shape, _f)
    limit = np.empty(frames[0, 0].size, frames.dtype)
    line = np.empty_like(limit, np.promote_types(frames.dtype, np.uint16))
    pictures = rows_of(frames), rows_of(backgrounds)
    _excess(*pictures, gates, 4 * TILE * frames.shape[3], limit, line, sums)
    return sums > gates * _f(FOREGROUND.isolated_score - 1)


@kernel
def _excess(
    frames: np.ndarray,
    backgrounds: np.ndarray,
    gates: np.ndarray,
    length: int,
    limit: np.ndarray,
    line: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Store each tile's sum of (|frame − background| − gate)₊. Its rows have `length` values."""
    like, wide = frames.dtype.type, line.dtype.type
    for j in range(unsigned(len(frames))):
        for i in range(sums.shape[1]):
            for k in range(sums.shape[2]):
                gate = gates[j, i, k]
                for x in range(unsigned(k * length), unsigned(min((k + 1) * length, len(line)))):
                    limit[x], line[x] = gate, 0
            for y in range(unsigned(i * TILE), unsigned(min((i + 1) * TILE, frames.shape[1]))):
                for x in range(unsigned(len(line))):
                    a, b = frames[j, y, x], backgrounds[j, y, x]
                    change = like(greater(a, b) - lesser(a, b))
                    line[x] += like(greater(change, limit[x]) - limit[x])
            for k in range(sums.shape[2]):
                total = wide(0)
                for x in range(unsigned(k * length), unsigned(min((k + 1) * length, len(line)))):
                    total = wide(total + lesser(line[x], wide(_MOST_EXCESS)))
                sums[j, i, k] = total


@kernel
def _edges(tiles: np.ndarray, height: int, width: int, edges: np.ndarray) -> int:
    """Run-length encode the flagged tiles into `edges`, and return how many were stored."""
    across, count = tiles.shape[2], 0
    for j in range(len(tiles)):
        for y in range(height):
            for k in range(across + 1):
                if (k < across and tiles[j, y // TILE, k]) != count % 2:
                    edges[count] = j * FRAME + y * ROW + min(k * 4 * TILE, width)
                    count += 1
    return count


@kernel
def _score(
    frames: np.ndarray,
    backgrounds: np.ndarray,
    edges: np.ndarray,
    tolerances: Tolerances,
    lines: np.ndarray,
    change: np.ndarray,
    unlike_light: np.ndarray,
    candidate: np.ndarray,
    size: np.ndarray,
) -> None:
    """Fill the planes of `Evidence` along the runs.

    The least change that counts is proportional to a pixel's illumination, and so is the variance
    of the noise, as for a sensor's shot noise.
    """
    planes, threshold, (lift, level) = tolerances.planes, tolerances.threshold, tolerances.units
    floor, per_strong = _f((_MIN_CHANGE * level) ** 2), _f((_STRONG_CHANGE * level) ** -2)
    reciprocals = tolerances.per_usual
    automatic, fixed = (_f(0), _f(threshold**-2)) if threshold else (_f(1), _f(0))
    grey = frames.shape[2] == planes.shape[2]

    def score(j: int, y: int, start: int, length: int) -> None:
        _changes(frames[j, y], backgrounds[j, y], grey, start, length, _f(lift), lines)
        row = y // unsigned(tolerances.step)
        for i in range(length):
            rise, tint, base, x = lines[0, i], lines[1, i], lines[2, i], start + i
            noise, per_usual = planes[row, 0, x], reciprocals[y, x]
            light = lesser(greater(base * per_usual, _f(0.25)), _f(2))
            light = light if per_usual else _f(1)
            # One division serves the three ratios, since those take most of the time.
            of_luma, of_colour = noise + light * floor, noise + light * floor * _f(0.25)
            shared = _f(1) / (light * of_luma * of_colour)
            colour = tint * of_luma * shared
            changed = rise * rise * of_colour * shared + colour
            relative, whole = rise / base * _f(1 / _MAX_SHADOW), rise * rise + tint
            shade = (lesser(relative, _f(0)) ** 2) ** 2 + _f(3) * greater(relative, _f(0))
            lit = whole * (automatic * of_luma * of_colour * shared + _f(1) - automatic)
            lines[0, i], lines[1, i] = automatic * changed + fixed * whole, colour + shade * shade
            lines[2, i] = lit
        for i in range(length):
            change[j, y, start + i] = _stored(lines[0, i], 255)
            unlike_light[j, y, start + i] = _stored(lines[1, i], 255)
        for i in range(length):
            candidate[j, y, start + i] = _stored(lines[2, i] / planes[row, 1, start + i], 255)
            size[j, y, start + i] = _stored(lines[2, i] * per_strong, 65535)

    for k in range(0, len(edges), 2):
        j, y, start, length = run_at(edges, k)
        # A loop of unknown length would leave most of a short run to its scalar remainder.
        width, end = unsigned(4 * TILE), start + length
        for first in range(start, end, width):
            if end < width:
                score(j, y, first, length)
            else:
                score(j, y, min(first, end - width), width)


@inlined
def _changes(
    frame: np.ndarray,
    background: np.ndarray,
    grey: bool,
    start: int,
    length: int,
    lift: Any,
    lines: np.ndarray,
) -> None:
    """Store three `lines` for a run: the luma change, the squared chroma change left once the
    background is dimmed to match, and the background's luma plus `lift`."""
    if grey:
        for i in range(length):
            value, usual = _f(frame[start + i]), _f(background[start + i])
            lines[0, i], lines[1, i], lines[2, i] = value - usual, 0, greater(usual + lift, _f(1))
        return
    for i in range(length):
        red = unsigned(3) * (start + i)
        green, blue = red + unsigned(1), red + unsigned(2)
        y, u, v = luma_chroma(_f(frame[red]), _f(frame[green]), _f(frame[blue]))
        y0, u0, v0 = luma_chroma(_f(background[red]), _f(background[green]), _f(background[blue]))
        lifted = greater(y0 + lift, _f(1))
        dimmed = _f(1) + greater(lesser((y - y0) / lifted, _f(0)), _f(-1))
        du, dv = u - dimmed * u0, v - dimmed * v0
        lines[0, i], lines[1, i], lines[2, i] = y - y0, du * du + dv * dv, lifted


@inlined
def _stored(square: Any, most: int) -> np.int32:
    return np.int32(lesser(np.sqrt(square) * _f(ONE) + _f(0.5), _f(most)))
