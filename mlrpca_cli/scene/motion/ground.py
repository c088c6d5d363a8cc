"""The flow of the ground: a low-order polynomial field, too stiff to fit an object."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mlrpca_cli.scene.motion.flow import Flow
from mlrpca_cli.scene.motion.parameters import MOTION


def ground_of(flow: Flow) -> np.ndarray:
    """The ground's part of the residual flow: a polynomial, fitted by IRLS.

    The ground recedes up the picture, so the degree is high only in y. It surrounds what stands on
    it, so the picture's sides weigh most. One fit starts from the inliers of the registered plane,
    one from the whole picture, and the one with the lower truncated residual is taken.
    """
    terms, prior = _terms(flow.residual.shape[1:])
    some = np.s_[..., 1::4, 1::4]
    seen = (flow.seen & flow.matched(flow.residual))[some].ravel()
    if not seen.any():
        return np.zeros_like(flow.residual[0])
    residual = flow.residual[some].ravel()[seen]
    basis = np.tile(terms[some].reshape(len(terms), -1), 2)[:, seen]
    prior = np.tile(prior[some].ravel(), 2)[seen]

    def fit(scales: tuple[float, ...]) -> tuple[float, np.ndarray]:
        misses = np.abs(residual)
        for scale in scales:
            scaled = misses / (scale * MOTION.flow_tolerance)
            weighted = basis * (prior / (1 + np.square(scaled)) ** 2)
            normal = weighted @ basis.T + 1e-3 * np.eye(len(basis))
            coefficients = np.linalg.solve(normal, weighted @ residual)
            misses = np.abs(residual - coefficients @ basis)
        return prior @ np.minimum(misses, MOTION.flow_tolerance), coefficients

    fits = fit((1, 1, 1, 1, 0.5)), fit((32, 8, 4, 2, 1, 1, 0.5))
    return np.tensordot(min(fits, key=lambda one: one[0])[1].astype(np.complex64), terms, 1)


def travel_of(flow: Flow, ground: np.ndarray) -> np.ndarray:
    """The parameters (a, b, v): parallax points along a + bz, and the ground's mean speed is v.

    Here z = x + iy is measured from the middle, in heights of the picture. A pan, a roll and a zoom
    are nearly conformal, so they leave no ∂u/∂z̄. A translating camera moves the ground by u = y (a
    + bz), which has ∂u/∂z̄ = i (a + bz) / 2.
    """
    whole = (flow.plane.mean(axis=0) + ground)[2::4, 2::4]
    down, across = np.gradient(whole, 1 / len(whole))
    drift, z = down - 1j * across, _coordinates(whole.shape)
    return np.array([drift.mean(), np.vdot(z, drift).real / np.vdot(z, z), np.abs(whole).mean()])


def nearer(travels: Sequence[np.ndarray], size: tuple[int, ...]) -> np.ndarray | None:
    """The direction of parallax at each pixel, as complex unit vectors along which near points
    outrun far ones, from the median `travel_of` some frames. None if the camera only rotates."""
    a, b, speed = np.median(np.real(travels), axis=0) + 1j * np.median(np.imag(travels), axis=0)
    if abs(a) < max(MOTION.flow_tolerance, MOTION.travel_shear * abs(speed)):
        return None
    drift = a + b * _coordinates(size)
    return (drift / np.abs(drift).clip(1e-9)).astype(np.complex64)


def _coordinates(size: tuple[int, ...]) -> np.ndarray:
    y, x = ((np.arange(n) - (n - 1) / 2) / size[0] for n in size)
    return x + 1j * y[:, None]


@cache
def _terms(size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The polynomial's basis functions as pictures, and each pixel's prior weight."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n, dtype=np.float32) for n in size), indexing="ij")
    powers = np.moveaxis(np.polynomial.chebyshev.chebvander(y, 4), -1, 0)
    return np.array([*powers, *(x * powers[:3]), x * x], np.float32), 0.3 + x * x
