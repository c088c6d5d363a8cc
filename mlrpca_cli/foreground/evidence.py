"""Per-pixel change scores of frames against their backgrounds, in the tiles that have changed.

Two scores, each with a threshold of 1, measure whether a pixel has changed by more than its
tolerance, and whether illumination fails to explain the change. A cast shadow dims a surface by a
limited amount, and keeps its colour and its texture.
"""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.foreground.features import Units
from mlrpca_cli.foreground.parameters import FOREGROUND
from mlrpca_cli.imaging.luma import read_luma_chroma
from mlrpca_cli.imaging.pictures import Box, coarser, grey, rows_of, tall
from mlrpca_cli.imaging.runs import FRAME, ROW, Runs, run_at
from mlrpca_cli.runtime.jit import greater, kernel, lesser, signed, unsigned
from mlrpca_cli.runtime.lanes import NARROW, exceeds
from mlrpca_cli.runtime.pixels import maximum, minimum, read, sqrt, square, write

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
    _score(*pictures, scored.edges, tolerances, *planes)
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
    floor, strong = (_MIN_CHANGE * level) ** 2, _STRONG_CHANGE * level
    is_grey = frames.shape[2] == planes.shape[2]
    for k in range(0, len(edges), 2):
        j, y, start, length = run_at(edges, k)
        thresholds = planes[y // unsigned(tolerances.step)]
        for x in range(signed(start), signed(start + length), NARROW):
            luma, u, v = read_luma_chroma(frames[j], is_grey, y, x)
            luma0, u0, v0 = read_luma_chroma(backgrounds[j], is_grey, y, x)
            rise, base = luma - luma0, maximum(luma0 + lift, 1)
            relative = rise / base
            dimmed = 1 + maximum(minimum(relative, 0), -1)
            tint = square(u - dimmed * u0) + square(v - dimmed * v0)
            per_usual = read(tolerances.per_usual, y, x)
            light = minimum(maximum(base * per_usual, 0.25), 2)
            light = 1 + exceeds(per_usual, 0) * (light - 1)
            noise, whole = read(thresholds, 0, x), square(rise) + tint
            of_colour = tint / (light * (noise + light * (floor / 4)))
            if threshold:
                changed, lit = whole * threshold**-2, whole
            else:
                changed = square(rise) / (light * (noise + light * floor)) + of_colour
                lit = whole / light
            relative = relative * (1 / _MAX_SHADOW)
            shade = square(square(minimum(relative, 0))) + 3 * maximum(relative, 0)
            write(change[j], y, x, ONE * sqrt(changed))
            write(unlike_light[j], y, x, ONE * sqrt(of_colour + square(shade)))
            write(candidate[j], y, x, ONE * sqrt(lit / read(thresholds, 1, x)))
            write(size[j], y, x, ONE / strong * sqrt(lit))
