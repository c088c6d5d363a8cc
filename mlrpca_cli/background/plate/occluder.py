"""Find the plate behind a persistent occluder, which hides most of it most of the time.

The inside of one leaf is like that of any other, so in a cell leaves recur as exactly as the scene
does, and far more often. But they recur no more than their colours would by chance, and their
detail does not recur in register. Detail that does, a landmark, marks where the scene is visible,
and what hides it gives the occluder's colours. From there each pixel is fitted as a mixture,

    prior × noise(appearance − gain − plate) + (1 − prior) × chance(appearance),

by expectation-maximisation (EM) on log values. The prior is high where the neighbours are clear.
"""

from itertools import pairwise
from typing import NamedTuple, Self

import cv2
import numpy as np

from mlrpca_cli.background.plate.illumination import Illumination, detail
from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import (
    CELL,
    LIFT,
    brightness,
    by_cell,
    by_pixel,
    cell_means,
    distance,
    median,
    weighted_median,
)


class _Colours:
    """Smoothed histograms of log colour, for scene and occluder, pooled over all pixels."""

    def __init__(self, logs: np.ndarray, shown: np.ndarray, hidden: np.ndarray) -> None:
        self._darkest = logs.min()
        steps = np.arange(int((logs.max() - self._darkest) / PLATE.colour_bin) + 1)
        self._shape = (len(steps),) * logs.shape[3]
        bins, total = self.bins(logs).ravel(), max(float(hidden.sum()), 1)
        smoothing = np.exp(-np.square(steps - steps[:, None]) / 2) / (2 * np.pi) ** 0.5

        def density(weights: np.ndarray) -> np.ndarray:
            shares = np.bincount(bins, weights.ravel(), np.prod(self._shape)) / total
            for _ in self._shape:
                shares = shares.reshape(len(steps), -1).T @ smoothing
            shares = shares.ravel() + PLATE.uniform_share / shares.size
            return (shares / PLATE.colour_bin ** len(self._shape)).astype(np.float32)

        scene = density(shown)
        self.chance = density(hidden)
        """The probability density of each colour in the occluder."""
        self.scenic = scene / (scene + self.chance)
        """The posterior probability that a pixel of each colour shows the scene."""

    def bins(self, logs: np.ndarray) -> np.ndarray:
        """Each pixel's flat index into the histograms."""
        steps = ((logs - self._darkest) / PLATE.colour_bin).astype(np.int16)
        return np.ravel_multi_index(tuple(np.moveaxis(steps, 3, 0)), self._shape, "clip")


class _Noise:
    """The scatter of observations about the plate: a multivariate Student's t, widest in
    brightness, as shadows pass. The density is about `peak` × `nearness`⁶."""

    def __init__(self, covariance: np.ndarray) -> None:
        self._whitening = np.linalg.cholesky(np.linalg.inv(covariance)).astype(np.float32)
        self.peak = float(np.linalg.det(2 * np.pi * covariance) ** -0.5)

    @classmethod
    def of(cls, residuals: np.ndarray, weights: np.ndarray) -> Self:
        flat = residuals.reshape(weights.size, -1)
        covariance = flat.T @ (flat * weights.reshape(-1, 1)) / weights.sum()
        return cls(covariance + np.eye(len(covariance)) * PLATE.min_noise**2)

    def nearness(self, residuals: np.ndarray) -> np.ndarray:
        white = residuals.reshape(-1, residuals.shape[-1]) @ self._whitening
        return 8 / (8 + np.einsum("pc,pc->p", white, white).reshape(residuals.shape[:-1]))


class Occluder(NamedTuple):
    """The plate behind a persistent occluder, and the colour model that tells the two apart."""

    picture: np.ndarray
    shown: np.ndarray
    """Frames × height × width: whether a pixel shows the plate."""
    weights: np.ndarray
    """In the same shape, each frame's weight in the plate's pixel; they sum to 1 over frames."""
    colours: _Colours

    def light(self, frames: np.ndarray) -> Illumination:
        """One global gain per frame. The gaps are too few for a local field, and too narrow for an
        `IlluminationMeter`'s cells."""
        logs = np.log(frames + LIFT)
        prior = _prior(self.colours.scenic[self.colours.bins(logs)])
        gains, known = _gains(logs - np.log(self.picture + LIFT), prior * (prior > 0.5))
        return Illumination(gains + np.zeros_like(cell_means(frames)), known)


def find_occluder(frames: np.ndarray) -> Occluder | None:
    """Fit the mixture to thumbnails in order of time, not compensated for illumination. None unless
    an opaque occluder hides the typical pixel in most frames."""
    if len(frames) < PLATE.occluder_voters or min(frames.shape[1:3]) <= CELL:
        return None
    means = np.log(brightness(cell_means(frames)) + LIFT).reshape(len(frames), -1)
    steps = means[PLATE.occluder_pause :] - means[: -PLATE.occluder_pause]
    if np.mean(np.abs(steps - median(steps.T)[:, None]) > PLATE.occluder_change) < 0.5:
        return None
    shown, hidden = _landmarks(frames)  # surf has none, and on an escalator every one recurs
    if np.mean(hidden & (hidden.sum(axis=0) > shown.sum(axis=0))) < PLATE.min_hidden_landmarks:
        return None
    starts = np.log(frames + LIFT), shown.astype(np.float32), hidden
    occluder = _fitted(*starts)
    seldom = np.median(occluder.shown.mean(axis=0)) < PLATE.seldom_seen
    # The shade on a face hides its detail too, but leaves something of its shape.
    seen, unseen = (
        _likeness(frames, occluder.picture, x) for x in (occluder.shown, ~occluder.shown)
    )
    if not seldom or seen - unseen <= PLATE.occluder_opacity:
        return None
    # Waves recur by chance, so each half of the clip would give another plate.
    first, second = (
        _fitted(*half) for half in zip(*(np.array_split(x, 2) for x in starts), strict=True)
    )
    apart = np.median(distance(first.picture, second.picture))
    return occluder if 3 * apart < np.median(distance(frames, occluder.picture)) else None


def _likeness(frames: np.ndarray, plate: np.ndarray, counted: np.ndarray) -> float:
    """The similarity, up to 1, of the frames' log gradients to the plate's, between `counted`
    pixels that are a cell apart."""
    logs = [np.log(brightness(stack) + LIFT) for stack in (frames, plate[None])]
    shared, total = 0.0, 1e-9
    for a, b in (np.s_[:, CELL:], np.s_[:, :-CELL]), (np.s_[..., CELL:], np.s_[..., :-CELL]):
        own, true = ((x[a] - x[b]) * (counted[a] & counted[b]) for x in logs)
        shared += 2 * float(np.vdot(own, true))
        total += float(np.vdot(own, own) + np.vdot(true, true))
    return shared / total


def _landmarks(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Flags of the pixels whose detail recurs twice in register, and of those that hide such
    detail.

    It is compared over 2 × 2 cells, since in a single one the edges of two leaves often agree.
    """
    turns, flags = np.arange(len(frames)), []
    apart = np.abs(turns - turns[:, None]) >= PLATE.occluder_pause
    for rows in pairwise(by_cell(detail(frames)[..., None])):
        blocks = np.concatenate([side for row in rows for side in (row[1:], row[:-1])], axis=-1)
        products = blocks @ blocks.swapaxes(1, 2)
        own = np.diagonal(products, 0, 1, 2) + np.float32(blocks.shape[2] * PLATE.min_noise**2)
        likeness = 2 * products / (own[:, None] + own[..., None])
        recurrence = np.sort(likeness * apart)[..., -2]
        shown = recurrence > PLATE.landmark_similarity
        to_best = likeness[np.arange(len(blocks)), recurrence.argmax(axis=1)]
        unlike = to_best < PLATE.landmark_similarity / 4
        flags.append([shown, unlike & ~shown & shown.any(axis=1, keepdims=True)])
    centred = [(0, 0)] * 2 + [(CELL // 2, CELL // 2)] * 2
    shown, hidden = np.pad(by_pixel(np.transpose(flags, (1, 3, 0, 2))), centred)
    return shown, hidden


def _fitted(logs: np.ndarray, shown: np.ndarray, hidden: np.ndarray) -> Occluder:
    """Fit the mixture by EM, starting from pixels that are known to be `shown` or `hidden`."""
    colours, even = _Colours(logs, shown, hidden), logs
    # At first the gains are unknown, so brightness may stray ten times as far as hue.
    hue, gain = PLATE.colour_bin / 2, 5 * PLATE.colour_bin
    noise = _Noise(np.eye(logs.shape[3]) * hue**2 + gain**2)
    bins = colours.bins(logs)
    for turn in range(PLATE.em_iterations):
        # Colour alone counts half once there is a plate, or pale leaves would outvote dark print.
        prior = _prior(shown + (1 - shown) * colours.scenic[bins] / (2 if turn else 1))
        odds = prior / (1 - prior) * noise.peak / colours.chance[bins]
        weights = noise.nearness(even - _likeliest(even, prior, odds, noise))
        hidden = 1 / (1 + odds * weights**6)
        shown = 1 - hidden
        # A frame with few leaves has few of their shadows.
        weights *= shown * prior * shown.mean(axis=(1, 2), keepdims=True)
        weights += 1e-12
        plate = np.einsum("kyx,kyxc->yxc", weights / weights.sum(axis=0), even)
        colours, noise = _Colours(logs, shown, hidden), _Noise.of(even - plate, weights)
        even = logs - _gains(logs - plate, shown * prior)[0]
    picture = np.maximum(np.exp(plate) - LIFT, 0)
    return Occluder(picture, shown > 0.5, weights / weights.sum(axis=0), colours)


def _likeliest(even: np.ndarray, prior: np.ndarray, odds: np.ndarray, noise: _Noise) -> np.ndarray:
    """For each pixel, the observed value that, as the plate, maximises the likelihood ratio of the
    mixture to the occluder alone."""
    voters = np.argsort(-prior, axis=0, kind="stable")[: PLATE.occluder_voters]
    values = np.take_along_axis(even, voters[..., None], 0)
    odds = np.take_along_axis(odds, voters, 0)
    evidence = [
        np.log1p(odds * noise.nearness(values - one) ** 6).sum(axis=0)
        for one in values[: PLATE.occluder_voters // 2]
    ]
    return np.take_along_axis(values, np.argmax(evidence, axis=0)[None, ..., None], 0)[0]


def _prior(clear: np.ndarray) -> np.ndarray:
    """The prior probability that each pixel shows the scene, from its neighbours; 0.01 to 0.9."""
    around = np.array([cv2.GaussianBlur(one, (0, 0), 1.5) for one in clear])
    return np.clip(np.square(around), 0.01, 0.9)


def _gains(ratios: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's weighted median log ratio, and whether its weights total at least one cell."""
    values = brightness(ratios).reshape(len(ratios), -1)
    medians, totals = weighted_median(values, weights.reshape(values.shape))
    known = totals >= CELL**2
    return (medians * known).reshape(-1, 1, 1, 1), known
