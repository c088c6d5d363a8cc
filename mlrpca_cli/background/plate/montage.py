"""Composite the background from the frames that show it, by labelling an MRF over cells.

Each cell p takes its appearance from one frame a(p), so as to minimise

    Σ_p data(p, a(p)) + Σ_{p, q adjacent} smoothness(p, q, a(p), a(q)).

The data term is low if a few other frames show the same appearance, and if it holds still. Its
frequency counts little, so a background that is seldom seen can win. The smoothness term is the
truncated difference of the two frames around the seam, so half a person costs more than none. The
form is that of Agarwala et al., Interactive Digital Photomontage, and TRW-S minimises it.
"""

from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import LIFT, brightness, by_cell, by_pixel, cell_means
from mlrpca_cli.runtime.jit import kernel, lesser, unsigned
from mlrpca_cli.runtime.workers import Workers

_FAR = np.float32(1e4)


class Montage(NamedTuple):
    """The MRF's result: which frames show the background in each cell, and how they scatter."""

    members: np.ndarray
    """Frames × rows × columns of cells: whether a frame shows the chosen appearance."""
    scatter: np.ndarray
    """For each cell, the per cent by which observations of the background differ."""
    unconfirmed: float
    """The share of the picture where no appearance recurs."""

    def mean_of(self, thumbnails: np.ndarray) -> np.ndarray:
        """Each cell's mean over its members among a stack."""
        weights = by_pixel(self.members / self.members.sum(axis=0, dtype=np.float32))
        return np.einsum("kyx,kyxc->yxc", weights, thumbnails)


def black_of(thumbnails: np.ndarray) -> float:
    """The level of a stack's darkest parts."""
    return float(np.quantile(thumbnails[:, ::3, ::3], 0.005))


def per_cent(thumbnails: np.ndarray, black: float) -> np.ndarray:
    """100 × the log above the `black` level, so that differences are in per cent. In linear levels,
    all dark things would seem to agree."""
    lifted = np.maximum(thumbnails, np.float32(black))
    lifted += np.float32(LIFT - black)
    return 100 * np.log(lifted, out=lifted)


def montage(thumbnails: np.ndarray, seen: np.ndarray, workers: Workers) -> Montage:
    """Choose each cell's background. The thumbnails are illumination-compensated, in order of time,
    and `per_cent`. `seen` flags each one's cells that were observed rather than inpainted."""
    count, seen = len(thumbnails), np.moveaxis(seen | ~seen.any(axis=0), 0, -1)
    cells = by_cell(thumbnails - thumbnails.mean(axis=0))
    apart, seams = np.empty((2, *seen.shape, count), np.float32)  # rows × columns × frames²
    counts = seen.sum(axis=-1, keepdims=True)
    support = np.minimum(np.maximum(np.round(PLATE.min_support * counts), 1), count - 1).astype(int)
    ranks = np.stack([support, counts // 3], axis=-1)

    def compare(i: int) -> np.ndarray:
        apart[i] = distances(cells[i])
        np.minimum(apart[i], PLATE.max_seam, out=seams[i])
        if not seen[i].all():
            np.copyto(apart[i], _FAR, where=~(seen[i, ..., None] & seen[i, ..., None, :]))
        return np.take_along_axis(np.sort(apart[i]), ranks[i], -1)

    confirmed, usual = np.array(workers.map(compare, range(len(cells)))).transpose(3, 0, 1, 2)
    steps = np.diagonal(apart, 1, 2, 3) if count > 1 else confirmed
    ends = np.concatenate([steps[..., :1], steps, steps[..., -1:]], axis=-1)
    moves = np.minimum(ends[..., 1:], ends[..., :-1])[..., :count]
    weight = seen.astype(np.float32)
    moves, weight = (cv2.blur(x, (3, 3)).reshape(seen.shape) for x in (moves * weight, weight))
    moves = moves / np.maximum(weight, 0.1)

    def surprise(distances: np.ndarray) -> np.ndarray:
        return np.log(np.hypot(distances, PLATE.equal_difference))

    # A handful of frames may be photographs taken minutes apart, whose order says nothing.
    stillness = PLATE.stillness_weight * min(1, count / 24)
    data_term = surprise(confirmed) + stillness * surprise(moves)
    data_term = data_term + PLATE.frequency_weight * surprise(usual)
    chosen = minimise_mrf(np.where(seen, data_term / PLATE.seam_weight, _FAR), seams)[..., None]

    # Water never repeats itself. An escalator does, in every appearance, but never rests. With few
    # frames, though, such a cell cannot be told from one that is uncovered only once.
    restless = np.take_along_axis(np.sort(steps), support // 2, -1)
    restless = (restless - np.take_along_axis(np.sort(confirmed), counts // 2, -1))[..., 0]
    scatter = np.maximum(np.take_along_axis(confirmed, chosen, -1)[..., 0], restless)
    typical = max(np.median(scatter), PLATE.equal_difference)
    scatter = np.minimum(scatter, typical * counts[..., 0] / 4)
    from_chosen = np.take_along_axis(apart, chosen[..., None], 2)[:, :, 0]
    nearest = np.sort(from_chosen)[..., min(1, count - 1)].copy()
    unconfirmed = float(np.mean(cv2.medianBlur(nearest, 3) > PLATE.unconfirmed_distance * typical))
    return Montage(_in_cluster(np.moveaxis(from_chosen, -1, 0), scatter), scatter, unconfirmed)


def sightings(
    thumbnails: np.ndarray, plate: np.ndarray, scatter: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    """Frames × rows × columns of cells: flags of the thumbnails that show the plate there, or else
    come nearest to it."""
    apart = np.sqrt(cell_means(brightness(np.square(thumbnails - plate))))
    apart[~seen & seen.any(axis=0)] = _FAR
    return _in_cluster(apart, np.maximum(scatter, apart.min(axis=0) / PLATE.cluster_radius))


def _in_cluster(apart: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    return apart <= PLATE.cluster_radius * scatter + PLATE.equal_difference


def distances(cells: np.ndarray) -> np.ndarray:
    """The root mean square difference of every two frames, in each of a row of cells."""
    squares = cells @ cells.swapaxes(1, 2) * np.float32(-2 / cells.shape[2])
    own = np.diagonal(squares, 0, 1, 2) / -2
    squares += own[..., None]
    squares += own[..., None, :]
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def minimise_mrf(costs: np.ndarray, seams: np.ndarray, rounds: int = 2) -> np.ndarray:
    """Labels a(p) on a grid that nearly minimise Σ costs[p, a(p)] plus, for adjacent p and q,
    Σ (seams[p] + seams[q])[a(p), a(q)], by Kolmogorov's tree-reweighted message passing (TRW-S)."""
    messages = np.zeros((4, *costs.shape), np.float32)  # from above, below, the left, the right
    grid = np.arange(costs[..., 0].size).reshape(costs.shape[:2])
    by_index = seams.reshape(grid.size, *seams.shape[2:])
    down = costs, grid, messages, 0, 1
    across = costs.swapaxes(0, 1), grid.T.copy(), messages.swapaxes(1, 2), 2, 3
    for own, cells, inbox, forth, back in (down, across) * rounds:
        lines = list(range(len(own)))
        for order, sent, received in ((lines, forth, back), (lines[::-1], back, forth)):
            for p, q in pairwise(order):
                belief = (own[p] + inbox[:, p].sum(axis=0)) / 2 - inbox[received, p]
                best = np.full_like(belief, np.inf, order="C")
                _min_plus(by_index, cells[p], cells[q], belief, best)
                inbox[sent, q] = best - best.min(axis=1, keepdims=True)
    return (costs + messages.sum(axis=0)).argmin(axis=2)


@kernel
def _min_plus(
    seams: np.ndarray, p: np.ndarray, q: np.ndarray, belief: np.ndarray, best: np.ndarray
) -> None:
    """Lower best[k, b] to the least belief[k, a] + (seams[p[k]] + seams[q[k]])[a, b]."""
    for k in range(len(best)):
        for a in range(best.shape[1]):
            one, other, own, least = seams[p[k], a], seams[q[k], a], belief[k, a], best[k]
            for b in range(unsigned(len(least))):
                least[b] = lesser(one[b] + other[b] + own, least[b])
