"""The flow of the ground: a field too stiff for an object to pull along."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mlrpca_cli.scene.motion.flow import Flow
from mlrpca_cli.scene.motion.parameters import MOTION


def ground_of(flow: Flow) -> np.ndarray:
    """What the ground has of `flow.rest`: a polynomial, fitted by reweighted least squares.

    The ground recedes up the picture, so the degree is high that way alone. It surrounds what
    stands on it, so the picture's sides count most. One fit grows out from the registered plane,
    one starts from all of the picture, and the one that explains more is taken.
    """
    terms, say = _terms(flow.rest.shape[1:])
    some = np.s_[..., 1::4, 1::4]
    seen = (flow.seen & flow.matched(flow.rest))[some].ravel()
    if not seen.any():
        return np.zeros_like(flow.rest[0])
    rest = flow.rest[some].ravel()[seen]
    basis = np.tile(terms[some].reshape(len(terms), -1), 2)[:, seen]
    say = np.tile(say[some].ravel(), 2)[seen]

    def fit(scales: tuple[float, ...]) -> tuple[float, np.ndarray]:
        misses = np.abs(rest)
        for scale in scales:
            weighted = basis * (
                say / (1 + np.square(misses / (scale * MOTION.flow_tolerance))) ** 2
            )
            normal = weighted @ basis.T + 1e-3 * np.eye(len(basis))
            coefficients = np.linalg.solve(normal, weighted @ rest)
            misses = np.abs(rest - coefficients @ basis)
        return say @ np.minimum(misses, MOTION.flow_tolerance), coefficients

    fits = fit((1, 1, 1, 1, 0.5)), fit((32, 8, 4, 2, 1, 1, 0.5))
    return np.tensordot(min(fits, key=lambda one: one[0])[1].astype(np.complex64), terms, 1)


def travel_of(flow: Flow, ground: np.ndarray) -> np.ndarray:
    """The numbers (a, b, v). Near things drift along a + bz, and the ground moves at the speed v.

    Here z = x + iy is measured from the middle, in heights of the picture. A turn, a roll and a
    zoom are nearly conformal, so they leave no ∂u/∂z̄. A camera that travels moves the ground by
    u = y (a + bz), which has ∂u/∂z̄ = i (a + bz) / 2.
    """
    whole = (flow.plane.mean(axis=0) + ground)[2::4, 2::4]
    down, across = np.gradient(whole, 1 / len(whole))
    drift, z = down - 1j * across, _places(whole.shape)
    return np.array([drift.mean(), np.vdot(z, drift).real / np.vdot(z, z), np.abs(whole).mean()])


def nearer(travels: Sequence[np.ndarray], size: tuple[int, ...]) -> np.ndarray | None:
    """The unit vectors along which near things outrun far ones, going by the `travel_of` some
    frames. None if the camera only turns."""
    a, b, speed = np.median(np.real(travels), axis=0) + 1j * np.median(np.imag(travels), axis=0)
    if abs(a) < max(MOTION.flow_tolerance, MOTION.travel_shear * abs(speed)):
        return None
    drift = a + b * _places(size)
    return (drift / np.abs(drift).clip(1e-9)).astype(np.complex64)


def _places(size: tuple[int, ...]) -> np.ndarray:
    y, x = ((np.arange(n) - (n - 1) / 2) / size[0] for n in size)
    return x + 1j * y[:, None]


@cache
def _terms(size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """The polynomial's terms as pictures, and each pixel's say."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n, dtype=np.float32) for n in size), indexing="ij")
    powers = np.moveaxis(np.polynomial.chebyshev.chebvander(y, 4), -1, 0)
    return np.array([*powers, *(x * powers[:3]), x * x], np.float32), 0.3 + x * x
