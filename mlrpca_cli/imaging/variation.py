"""Total-variation smoothing within bounds."""

import numpy as np


def flattening(
    picture: np.ndarray,
    weights: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    smoothness: float,
    sparsity: float,
    iterations: int = 100,
) -> np.ndarray:
    """The correction u of a height × width picture f, within per-pixel `bounds`, that minimises

        ‖weights · ∇(f + u)‖₁ + smoothness · ‖∇u‖₁ + sparsity · ‖u‖₁.

    A difference between two pixels has the lesser of their weights. The step sizes suit corrections
    and weights of up to about 1.

    References
    ----------
    Chambolle and Pock, A First-Order Primal-Dual Algorithm for Convex Problems with Applications to
    Imaging.
    """
    primal_step = np.float32(0.03)
    dual_step = 1 / (16 * primal_step)  # ‖∇‖² ≤ 8, and it occurs twice
    limits = np.minimum(weights, weights + _gradient(weights))
    edges, u = _gradient(picture), np.clip(np.zeros_like(picture), *bounds)
    ahead, (p, q) = u, np.zeros((2, *edges.shape), np.float32)
    for _ in range(iterations):
        slopes = _gradient(ahead)
        p = (p + dual_step * (edges + slopes)).clip(-limits, limits)
        q = (q + dual_step * slopes).clip(-smoothness, smoothness)
        moved = u + primal_step * _divergence(p + q)
        moved -= moved.clip(-primal_step * sparsity, primal_step * sparsity)
        moved = moved.clip(*bounds)
        ahead, u = 2 * moved - u, moved
    return u


def _gradient(picture: np.ndarray) -> np.ndarray:
    """Forward differences down and across, which are 0 at the far sides."""
    slopes = np.zeros((2, *picture.shape), np.float32)
    slopes[0, :-1], slopes[1, :, :-1] = picture[1:] - picture[:-1], picture[:, 1:] - picture[:, :-1]
    return slopes


def _divergence(slopes: np.ndarray) -> np.ndarray:
    """The negative adjoint of `_gradient`."""
    total = slopes[0] + slopes[1]
    total[1:] -= slopes[0, :-1]
    total[:, 1:] -= slopes[1, :, :-1]
    return total
