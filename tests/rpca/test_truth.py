"""The solvers against planted solutions and a general convex solver."""

import cvxpy
import numpy as np
import pytest

from mlrpca_cli import decompose
from tests.rpca import reference
from tests.support import METHODS, error, planted


def test_ialm_recovers_a_planted_matrix():
    d, low_rank, sparse = planted(2000, 200, 5)
    result = decompose(d, "ialm")
    assert error(result.low_rank, low_rank) < 1e-5
    assert error(result.sparse, sparse) < 1e-5
    assert result.rank == 5 and result.converged
    assert result.sparsity == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize("coarse", ["interpolation", "adaptive"])
def test_ml_ialm_recovers_a_matrix_planted_in_the_coarse_space(coarse):
    right = reference.restriction(200, 4) @ np.random.default_rng(1).standard_normal((25, 5))
    d, low_rank, sparse = planted(2000, 200, 5, right=right)
    result = decompose(d, "ml-ialm", levels=4, coarse=coarse)
    assert error(result.low_rank, low_rank) < 1e-5
    assert error(result.sparse, sparse) < 1e-5
    assert result.rank == 5


def test_a_rank_guess_lets_the_adaptive_space_recover_what_interpolation_cannot():
    d, low_rank, _ = planted(2000, 200, 5)
    assert error(decompose(d, rank_guess=5).low_rank, low_rank) < 1e-4
    assert error(decompose(d, rank_guess=5, coarse="interpolation").low_rank, low_rank) > 0.5


@pytest.mark.parametrize(
    ("options", "shape", "seed"),
    [
        ({}, (4000, 280, 45), 9),
        ({"method": "ialm"}, (1200, 120, 18), 1),
        ({"fit_rows": 800}, (1200, 120, 18), 1),
    ],
)
def test_no_row_freezes_short_of_the_truth_at_a_high_rank(options, shape, seed):
    d, low_rank, _ = planted(*shape, seed=seed)
    assert error(decompose(d, **options).low_rank, low_rank) < 1e-5


def test_mu_does_not_wait_at_a_low_rank():
    d = planted(2000, 200, 5)[0]
    usual, paper = (decompose(d, "ialm", coarse=coarse) for coarse in (None, "interpolation"))
    assert usual.iterations == paper.iterations


def test_a_wide_matrix_is_recovered():
    d, low_rank, _ = planted(100, 600, 3)
    assert error(decompose(d, "ialm").low_rank, low_rank) < 1e-5


def test_a_tolerance_below_the_gram_matrix_s_precision_is_met_without_spurious_rank():
    d, low_rank, _ = planted(600, 100, 3)
    result = decompose(d, "ialm", tol=1e-12)
    assert result.converged and len(result.singular_values) == 3
    assert error(result.low_rank, low_rank) < 1e-10


def test_float32_keeps_singular_values_that_a_float32_gram_matrix_would_lose():
    generator = np.random.default_rng(0)
    u, v = (np.linalg.qr(generator.standard_normal((side, 3)))[0] for side in (1500, 150))
    sigma = [1, 1e-2, 5e-5]
    result = decompose(u * sigma @ v.T, "ialm", dtype="float32", tol=1e-6, lambda_=1)
    assert result.singular_values[:3] == pytest.approx(sigma, rel=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_holes_are_filled(method):
    right = np.column_stack([np.ones(120), np.linspace(-0.3, 0.3, 120)])
    d, low_rank, _ = planted(600, 120, 2, right=right)
    seen = np.random.default_rng(1).random(d.shape) < 0.7
    seen[:20] = np.arange(120) % 6 == 0
    result = decompose(np.where(seen, d, np.nan), method, tol=1e-4, **_levels(method, 2))
    holes = ~seen
    assert error(result.low_rank[holes], low_rank[holes]) < 0.1
    assert not result.sparse[holes].any()


def _levels(method, levels):
    return {"levels": levels, "coarse": "interpolation"} if method.startswith("ml-") else {}


def _small(seed, share):
    generator = np.random.default_rng(seed)
    d = planted(30, 16, 2, seed=seed)[0] + 3 + 0.05 * generator.standard_normal((30, 16))
    return d, generator.random(d.shape) < share


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("share", [1, 0.8, 0.5])
@pytest.mark.parametrize(("method", "levels"), [("ialm", 1), ("ml-ialm", 2), ("ml-ialm", 3)])
def test_pcp_objective_agrees_with_cvxpy(method, levels, share, seed):
    d, seen = _small(seed, share)
    q = reference.basis(16, levels)
    x = cvxpy.Variable((30, q.shape[1]))
    cost = cvxpy.normNuc(x) + (30 * seen.mean()) ** -0.5 * cvxpy.sum(
        cvxpy.abs(cvxpy.multiply(seen, d - x @ q.T))
    )
    optimum = cvxpy.Problem(cvxpy.Minimize(cost)).solve(solver="SCS", eps=1e-7)
    result = decompose(np.where(seen, d, np.nan), method, **_levels(method, levels))
    assert result.objective == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("share", [1, 0.75])
@pytest.mark.parametrize(("method", "levels"), [("fwt", 1), ("ml-fwt", 2)])
def test_frank_wolfe_descends_to_cvxpy_s_optimum(method, levels, share):
    d, seen = _small(0, share)
    weights = {"lambda_l": 0.05, "lambda_s": 0.01}
    q, scaled = reference.basis(16, levels), d / np.linalg.norm(d * seen)
    x, s = cvxpy.Variable((30, q.shape[1])), cvxpy.Variable(d.shape)
    cost = cvxpy.sum_squares(cvxpy.multiply(seen, x @ q.T + s - scaled)) / 2
    cost += 0.05 * cvxpy.normNuc(x) + 0.01 * cvxpy.sum(cvxpy.abs(s))
    optimum = cvxpy.Problem(cvxpy.Minimize(cost)).solve(solver="SCS", eps=1e-9)

    excess = []
    for tol in (1e-2, 1e-4, 1e-7):
        options = {"tol": tol, "max_iter": 10_000, **weights, **_levels(method, levels)}
        options["coarse"] = "interpolation"
        result = decompose(np.where(seen, d, np.nan), method, **options)
        assert np.diff([step["objective"] for step in result.history]).max() <= 1e-14
        excess.append(result.objective / optimum - 1)
    assert excess[0] > excess[1] > excess[2] > -1e-6
    assert excess[2] < 1e-3
    if method == "fwt":  # finished, it gets there at its usual tolerance
        result = decompose(np.where(seen, d, np.nan), method, **weights)
        assert result.objective == pytest.approx(optimum, rel=1e-5)


def test_the_defaults_recover_a_general_matrix():
    d, low_rank, _ = planted(2000, 200, 5)
    result = decompose(d)
    assert error(result.low_rank, low_rank) < 1e-4 and not result.warnings
    assert "S is dense" in decompose(d, coarse="interpolation").warnings[0]


def test_a_value_that_dwarfs_the_rest_is_warned_of():
    d = planted(300, 60, 2)[0]
    d[0, 0] = 1e9
    assert any("dwarf the rest" in warning for warning in decompose(d, "ialm").warnings)
