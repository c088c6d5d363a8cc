"""Exemplar-based inpainting: fill a hole with patches of the texture around it.

Patches are matched at a reduced size, which bounds the cost, and are copied at full size. The hole
is interpolated first, which keeps out patches that fit at its rim but bring another object along.
Each is corrected by a membrane, so that it joins what is known without a seam.

Criminisi, Pérez and Toyama, Region Filling and Object Removal by Exemplar-Based Image Inpainting.
"""

import cv2
import numpy as np

from mlrpca_cli.imaging.cells import inpaint, local_range
from mlrpca_cli.imaging.pictures import SQUARE, Box, resized

HOLE_PIXELS, RADIUS, REACH = 2500, 4, 32
"""The most pixels of a hole at the reduced size; and at that size, the radius of a patch and how
far away it is looked for."""

GUESS_WEIGHT = 0.7
"""The weight in a match of the pixels that are only interpolated."""

MAX_SEAM = 0.06
"""The most that a membrane corrects, as a share of the peak value. More would invent colours."""


def smoothly_inpainted(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Interpolate the pixels of a picture that are not `known`. The flags may be by channel."""
    known = np.moveaxis(known.reshape(*picture.shape[:2], -1), 2, 0)
    return np.dstack(list(inpaint(np.moveaxis(picture, 2, 0), known))).astype(np.float32)


def inpainted(picture: np.ndarray, hole: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Fill the `hole` of a float32 picture from its `known` pixels. Both are height × width flags.

    Where no patch nearby is alike, the hole is interpolated instead.
    """
    if not hole.any():
        return picture
    step, (height, width) = int(np.ceil((hole.sum() / HOLE_PIXELS) ** 0.5)), hole.shape
    padding = (0, -height % step), (0, -width % step)
    whole, hole, known = (
        np.pad(picture, (*padding, (0, 0))),
        *np.pad([hole, known], ((0, 0), *padding)),
    )
    size = len(hole) // step, hole.shape[1] // step
    weight = resized(known.astype(np.float32), size)
    unit = np.abs(picture).max() or np.float32(1)
    small = resized(whole * known[..., None], size) / (unit * np.maximum(weight, 1e-6)[..., None])
    small, done = smoothly_inpainted(small, weight > 0), weight > 0.999
    small[weight == 0] = _along_lines(small, weight > 0)
    np.copyto(whole, unit * resized(small, hole.shape, cv2.INTER_LINEAR), where=~known[..., None])
    wanted, window = resized(hole.astype(np.float32), size) > 0, (2 * RADIUS + 1,) * 2
    sources = cv2.erode(done.view(np.uint8), np.ones(window), borderValue=0).view(bool)
    confidence = done.astype(np.float32)
    variances = cv2.blur(small**2, window) - cv2.blur(small, window) ** 2
    texture = inpaint(variances.reshape(*size, -1).sum(axis=2), sources)
    while wanted.any() and sources.any():
        # Strong edges go first, so that lines are continued before the texture beside them. But
        # confidence falls with each copy, so that none runs on unchecked through the hole.
        edges = local_range(small) * cv2.erode(done.view(np.uint8), SQUARE)
        support = cv2.blur(confidence, window)
        priority = support * (cv2.blur(edges, (5, 5)) + 0.02)
        y, x = np.unravel_index(np.argmax(np.where(wanted, priority, -1)), size)
        target = _around(int(y), int(x), RADIUS, size)
        if source := _best_match(small, done, sources, target, int(y), int(x), texture[y, x]):
            seam = smoothly_inpainted(
                (small[target] - small[source]).clip(-MAX_SEAM, MAX_SEAM), done[target]
            )
            seam = cv2.blur(seam, (3, 3)).reshape(seam.shape)
            np.copyto(small[target], small[source] + seam, where=~done[target][..., None])
            to, origin = (
                tuple(slice(s.start * step, s.stop * step) for s in b) for b in (target, source)
            )
            patch = whole[origin] + unit * resized(seam, hole[to].shape, cv2.INTER_LINEAR)
            np.copyto(whole[to], patch, where=hole[to][..., None])
            hole[to] = False
        confidence[target][wanted[target]] = support[y, x]
        done[target] |= wanted[target]
        wanted[target] = False
    return whole[:height, :width]


def _along_lines(picture: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Values for the unknown pixels, of which `picture` has a first guess. They are interpolated
    along the lines whose ends are near and look alike, so that a kerb goes on through the hole."""
    smooth, places = cv2.medianBlur(picture, 3).reshape(picture.shape), np.argwhere(~known)
    total, weights = picture[~known] * 1e-9, np.full((len(places), 1), 1e-9)
    steps, last = np.arange(1, 2 * REACH, 2), np.array(known.shape) - 1

    def end(angle: float) -> tuple[np.ndarray, np.ndarray]:
        """The first known colour in a direction, and how far off it is."""
        ray = np.outer(steps, [np.sin(angle), np.cos(angle)]).round().astype(int)
        y, x = ((places[:, k, None] + ray[:, k]).clip(0, last[k]) for k in range(2))
        hits = known[y, x]
        first = np.arange(len(places)), hits.argmax(axis=1)
        return smooth[y[first], x[first]], np.where(hits[first], steps[first[1]], 1e4)[:, None]

    for angle in np.linspace(0, np.pi, 12, endpoint=False):
        (a, to_a), (b, to_b) = end(angle), end(angle + np.pi)
        unlike = np.abs(a - b).max(axis=1, keepdims=True) + MAX_SEAM
        weight = (unlike * ((to_a + to_b) / RADIUS) ** 2) ** -4
        total += weight * (a * to_b + b * to_a) / (to_a + to_b)
        weights += weight
    return total / weights


def _around(y: int, x: int, radius: int, size: tuple[int, ...]) -> Box:
    return np.s_[
        max(y - radius, 0) : min(y + radius + 1, size[0]),
        max(x - radius, 0) : min(x + radius + 1, size[1]),
    ]


def _best_match(
    picture: np.ndarray,
    done: np.ndarray,
    sources: np.ndarray,
    target: Box,
    y: int,
    x: int,
    texture: float,
) -> Box | None:
    """The patch around one of the `sources` that is most like the `target` around (y, x). The
    known patches nearby have the variance `texture`, summed over the channels."""
    near = _around(y, x, REACH, sources.shape)
    weights = np.where(done[target], 1, GUESS_WEIGHT).astype(np.float32)
    costs = cv2.matchTemplate(picture[near], picture[target], cv2.TM_SQDIFF, mask=weights)
    # The indices of the centres of the patches that `costs` are for.
    rows, columns = (
        np.arange(count) + side.start + centre - own.start
        for count, side, centre, own in zip(costs.shape, near, (y, x), target, strict=True)
    )
    away = np.hypot(rows[:, None] - y, columns - x) / REACH
    costs = np.where(sources[np.ix_(rows, columns)], (costs + 1e-3) * (1 + away), np.inf)
    i, j = np.unravel_index(np.argmin(costs), costs.shape)
    # Any piece of the target's own texture would cost twice its variance.
    variance = max(picture[target].var(axis=(0, 1)).sum(), texture)
    spread = 2 * variance + picture.shape[2] * (MAX_SEAM / 2) ** 2
    if costs[i, j] / (1 + away[i, j]) > np.square(weights).sum() * spread:
        return None
    top, left = near[0].start + i, near[1].start + j
    height, width = picture[target].shape[:2]
    return np.s_[top : top + height, left : left + width]
