"""A general matrix is either recovered or warned of."""

import itertools

import numpy as np
import pytest

from mlrpca_cli import decompose
from tests.support import METHODS, error, rendered


def problem(m, n, rank, corruption=0.05, missing=0.0, noise=0.0, seed=0):
    """D, and its L with entries of unit variance."""
    generator = np.random.default_rng(seed)
    low_rank = generator.standard_normal((m, rank)) @ generator.standard_normal((rank, n))
    low_rank /= rank**0.5
    d = low_rank + generator.uniform(-10, 10, (m, n)) * (generator.random((m, n)) < corruption)
    d += noise * generator.standard_normal((m, n))
    return np.where(generator.random((m, n)) < missing, np.nan, d), low_rank


@pytest.mark.parametrize(
    ("method", "case", "most"),
    [
        ("ml-ialm", (5000, 300, 40), 1e-4),
        ("ialm", (300, 300, 5, 0.05, 0.8), 0.02),
        ("fwt", (300, 300, 5), 0.01),
        ("ml-fwt", (500, 500, 5), 0.01),
        ("fwt", (500, 500, 25), 0.015),
        ("ml-fwt", (500, 500, 25), 0.015),
    ],
)
def test_what_pcp_can_recover_is_recovered(method, case, most):
    d, low_rank = problem(*case)
    result = decompose(d, method)
    assert error(result.low_rank, low_rank) < most
    assert result.converged and result.effective_rank == case[2] and not result.warnings


def test_a_large_mean_does_not_pass_for_footage():
    generator = np.random.default_rng(0)
    low_rank = generator.random((1500, 20)) @ generator.random((20, 150))
    d = low_rank + 10 * (generator.random(low_rank.shape) < 0.05)
    assert error(decompose(d).low_rank, low_rank) < 1e-4


def test_what_it_cannot_is_called_so():
    (warning,) = decompose(problem(300, 300, 110, 0.2)[0], "ialm").warnings
    assert "beyond what PCP can recover" in warning


def test_every_result_of_a_sweep_is_right_or_warned_of():
    cases = itertools.product((2, 8, 20, 40), (0.02, 0.15, 0.35), (0, 0.4, 0.8))
    outcomes = []
    for seed, case in enumerate(cases):
        d, low_rank = problem(160, 100, *case, seed=seed)
        result = decompose(d, METHODS[(seed + seed // 4) % 4], dtype="float32")
        wrong = error(result.low_rank, low_rank)
        assert wrong < 0.05 or result.warnings, case
        assert wrong > 0.005 or not result.warnings, case
        outcomes.append(bool(result.warnings))
    assert 5 < sum(outcomes) < len(outcomes) - 5


def test_the_finish_is_replayed_exactly():
    tripled = np.repeat(problem(200, 60, 3, missing=0.2)[0], 3, axis=0)
    sampled, full = (decompose(tripled, "fwt", fit_rows=rows, tol=0.01) for rows in (200, 0))
    assert full.rank == 3 and error(sampled.low_rank, full.low_rank) < 1e-4


def test_the_effective_rank_leaves_the_noise_out():
    result = decompose(problem(300, 150, 5, noise=0.01)[0], "ialm")
    assert result.rank > 50 and result.effective_rank == 5 and not result.warnings
    for lamp, most in ((False, 2), (True, 4)):
        result = decompose(rendered(lamp=lamp)[0], levels=3)
        assert lamp < result.effective_rank <= most < result.rank


def test_footage_as_a_matrix_is_not_finished():
    d = rendered(size=(64, 48))[0].reshape(80, -1).T / 255
    usual, paper = (decompose(d, "fwt", coarse=coarse) for coarse in (None, "interpolation"))
    assert usual.iterations == paper.iterations
