"""Horizontal banding: a change that is constant along each row, as from mains hum, or a flickering
lamp under a rolling shutter.

Bands are too narrow for the smooth illumination field. Each row's median change is fitted by a few
vertical profiles, whose coefficients vary from frame to frame. That fit is removed from the
thumbnails, and the coefficients join L's temporal basis. An object may be as wide as the picture
too, but it hides the detail along its rows, and is not in most rows of many frames.
"""

from typing import NamedTuple

import numpy as np

from mlrpca_cli.background.plate.parameters import PLATE
from mlrpca_cli.imaging.cells import CELL, LIFT, brightness, median


class Rows(NamedTuple):
    """Row statistics of the frames' residual from the scene, in levels, as frames × (rows ·
    channels)."""

    change: np.ndarray
    spread: np.ndarray
    """`change` is the median along a row, and `spread` the median absolute deviation from it."""


class Bands(NamedTuple):
    """A low-rank model of banding, learned from a sample of thumbnails."""

    scene: np.ndarray
    """Every second column of the median thumbnail, without bands."""
    slope: float
    level: float
    """A band's strength on a pixel is 1 + slope · (value − level): hum adds, light multiplies."""
    noise: float
    """The median of `Rows.spread`, in levels."""
    profiles: np.ndarray
    """k × (rows · channels), each scaled to its typical amplitude in levels."""
    known: np.ndarray
    """Frames × k: the profiles' coefficients in the frames that they were learned from."""

    def amounts(self, thumbnails: np.ndarray) -> np.ndarray:
        """Frames × k: the profiles' coefficients in these thumbnails, fitted robustly."""
        rows = _rows(_columns(thumbnails), self.scene, self.slope, self.level)
        return _fit(rows, self.profiles, self.noise)[0]

    def removed(self, thumbnails: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """The thumbnails without the bands that have these coefficients."""
        bands = self._pictures(amounts)
        offsets = bands * (1 - self.slope * self.level)
        return np.maximum(thumbnails - offsets, 0) / np.maximum(1 + self.slope * bands, 0.1)

    def shares(self, plate: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """For each row of coefficients, the relative change that its bands make to the plate."""
        return self._pictures(amounts) * self.strength(plate) / (plate + 1)

    def strength(self, values: np.ndarray) -> np.ndarray:
        """The factor on a band's amplitude at pixels with these values; see `level`."""
        return 1 + self.slope * (values - self.level)

    def _pictures(self, amounts: np.ndarray) -> np.ndarray:
        bands = (amounts @ self.profiles).astype(np.float32)
        return bands.reshape(len(bands), len(self.scene), 1, self.scene.shape[2])


def find_bands(thumbnails: np.ndarray) -> Bands | None:
    """The bands of a sample of thumbnails, if it has any."""
    # Even spacing might alias with the bands' period, and find them all at one phase.
    some = np.unique((np.linspace(0, 1, 13) ** 1.5 * (len(thumbnails) - 1)).astype(int))
    if not _banded(brightness(_columns(thumbnails[some]))):
        return None
    frames = _columns(thumbnails)
    scene = median(frames)
    level = float(scene.mean())

    def unevenness(slope: float) -> float:
        spread = _rows(frames[some], scene, slope, level).spread
        return float(np.log(spread + PLATE.min_band).mean())

    bands = None
    for _ in range(3):  # the median of banded frames is rough, and gets better with each round
        slope = min((share / (level + LIFT) for share in (0, 0.5, 1)), key=unevenness)
        rows = _rows(frames, scene, slope, level)
        noise = max(float(np.median(rows.spread)), PLATE.min_band)
        if bands is None:
            bound = 2 * np.quantile(np.abs(rows.change), 0.85)
            profiles = _widespread(np.clip(rows.change, -bound, bound))
        else:
            profiles = _widespread(_fit(rows, bands.profiles, noise)[1])
        if not len(profiles):
            return None
        # Refit the profiles to the coefficients, for the rows that traffic seldom leaves clear.
        amounts = _fit(rows, profiles, noise)[0]
        least = np.maximum(median(rows.spread, share=0.25), noise)[:, None]
        profiles = _fit(Rows(rows.change.T, rows.spread.T), amounts.T, least)[0].T
        bands = Bands(scene, slope, level, noise, profiles, amounts)
        scene = median(bands.removed(frames, amounts))
    return bands


def _columns(thumbnails: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(thumbnails[:, :, ::2])


def _banded(frames: np.ndarray) -> bool:
    """Whether, from one grey frame to the next, most rows often change relative to a nearby row,
    uniformly along their length. Under smooth illumination they do not."""
    if len(frames) < 3 or frames.shape[2] < 2 * CELL:
        return False
    logarithms = np.log(frames + LIFT)
    along = np.moveaxis(np.diff(logarithms[:, 2:] - logarithms[:, :-2], axis=0), 2, 0)
    change = median(along)
    alike = np.abs(change) > median(np.abs(along - change)) / 2
    return bool(np.quantile(alike.mean(axis=1), 0.75) > 0.5)


def _rows(frames: np.ndarray, scene: np.ndarray, slope: float, level: float) -> Rows:
    ratios = ((frames + LIFT) / (scene + LIFT)).reshape(len(frames), -1, scene.shape[2])
    lit = median(ratios.swapaxes(0, 1))[:, None, None] * (scene + LIFT) - LIFT
    along = np.moveaxis((frames - lit) / np.maximum(1 + slope * (lit - level), 0.1), 2, 0)
    change = median(along)
    return Rows(*(x.reshape(len(x), -1) for x in (change, median(np.abs(along - change)))))


def _fit(rows: Rows, terms: np.ndarray, noise: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress each line of `rows.change` on `terms` and a constant, by IRLS. Returns the terms'
    coefficients, and the changes with outliers replaced by the fit.

    The weights fall with a row's spread and with its residual. Where all are small, as in a blank
    frame, a ridge term takes the coefficients to zero.
    """
    terms = np.vstack([np.ones(terms.shape[1]), terms])
    ridge = 1e-4 * np.diag(np.square(terms).sum(axis=1) + 1e-9)
    residual = np.zeros(rows.change.shape)
    for slack in (1, 8, 4, 2, 1, 1):
        weights = 1 / (1 + (rows.spread**2 + (residual / slack) ** 2) / (2 * noise) ** 2) ** 2
        weighted = weights[:, None] * terms
        sums = weighted @ rows.change[..., None]
        amounts = np.linalg.solve(weighted @ terms.T + ridge, sums)[..., 0]
        residual = rows.change - amounts @ terms
    return amounts[:, 1:], rows.change - (1 - weights) * residual


def _widespread(changes: np.ndarray) -> np.ndarray:
    """The leading singular vectors that stand above the noise, and are in most rows of many frames.
    The means over rows (illumination) and over frames (the scene) are removed first."""
    changes = changes - changes.mean(axis=0)
    u, sigma, v = np.linalg.svd(changes - changes.mean(axis=1, keepdims=True), full_matrices=False)
    typical = np.quantile(np.abs(u), 0.75, axis=0) * np.median(np.abs(v), axis=1)
    kept = (typical * sigma > PLATE.min_band) & (typical > changes.size**-0.5 / 3)
    kept &= sigma > 4 * np.median(sigma)
    return (v * sigma[:, None] / len(changes) ** 0.5)[kept][: PLATE.band_profiles]
