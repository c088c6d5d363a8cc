"""A general matrix is either recovered or warned of."""

import itertools
import re

import numpy as np
import pytest

from mlrpca_cli import decompose
from tests.support import METHODS, error, rendered


def problem(m, n, rank, corruption=0.05, missing=0.0, noise=0.0, seed=0, size=10):
    """D, and its L with entries of unit variance."""
    generator = np.random.default_rng(seed)
    low_rank = generator.standard_normal((m, rank)) @ generator.standard_normal((rank, n))
    low_rank /= rank**0.5
    d = low_rank + generator.uniform(-size, size, (m, n)) * (generator.random((m, n)) < corruption)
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


@pytest.mark.parametrize(("missing", "shift"), [(0, 100), (0.6, 7)])
def test_nor_does_one_with_slight_changes_or_with_holes(missing, shift):
    d, low_rank = problem(300, 150, 3, missing=missing)
    assert error(decompose(d + shift).low_rank - shift, low_rank) < 1e-3


def test_nor_one_of_bytes():
    generator = np.random.default_rng(1)
    low_rank = 40 * generator.random((600, 10)) @ generator.random((10, 150))
    d = np.where(generator.random(low_rank.shape) < 0.05, 255, low_rank).round().astype(np.uint8)
    assert error(decompose(d).low_rank, low_rank) < 0.005


@pytest.mark.parametrize("options", [{}, {"method": "ialm"}, {"fit_rows": 128}])
@pytest.mark.parametrize("missing", [0, 0.5])
def test_a_few_gross_errors_stay_out_of_l(missing, options):
    d, low_rank = problem(400, 120, 3, missing=missing)
    d[[3, 100, 101], [4, 0, 20]] = -9999
    result = decompose(d, **options)
    assert error(result.low_rank, low_rank) < 1e-3 and not result.warnings


@pytest.mark.parametrize(("method", "refine"), [("ml-ialm", True), ("ialm", False), ("fwt", False)])
def test_a_hot_pixel_is_kept_out_of_l_or_warned_of(method, refine):
    frames = rendered(size=(64, 48))[0].astype(np.uint16)
    usual = decompose(frames, method, refine=refine).low_rank[40, 2, 2]
    frames[40, 2, 2] = 65535
    result = decompose(frames, method, refine=refine)
    if method == "fwt":
        assert "FW-T leaves part of them in L" in result.warnings[-1]
    else:
        assert result.low_rank[40, 2, 2] == pytest.approx(usual, abs=2)


def test_what_is_rare_in_its_row_but_not_in_d_is_no_gross_error():
    blocks = np.kron(np.eye(12), np.ones((30, 15)))
    halved = problem(300, 150, 3)[1] * (np.arange(150) % 2)
    flashes = np.outer(np.linspace(1, 2, 600), np.where(np.arange(120) % 20, 1.0, 300))
    for d in (blocks, halved, flashes):
        assert error(decompose(d, "ialm").low_rank, d) < 1e-3


def _band(width):
    return np.abs(np.arange(300)[:, None] / 300 - np.arange(120) / 120) <= width


@pytest.mark.parametrize(
    "seen",
    [_band(0.1), _band(0.25), np.tile(np.arange(120) % 20 > 0, (300, 1))],
    ids=["narrow band", "wide band", "whole columns"],
)
def test_holes_that_lie_together_are_warned_of(seen):
    d, low_rank = problem(300, 120, 3, corruption=0)
    result = decompose(d, observed=seen)
    assert 0.05 < error(result.low_rank, low_rank) < 2
    assert "holes that lie together" in result.warnings[0]


def test_a_picture_seen_through_a_sweeping_slit_is_filled_in():
    still = np.outer(np.random.default_rng(0).uniform(50, 200, 300), np.ones(120))
    assert error(decompose(still, observed=_band(0.1)).low_rank, still) < 0.02


def test_fwt_tells_how_much_large_errors_make_it_shrink_l():
    d, low_rank = problem(200, 100, 3, size=500)
    result = decompose(d, "fwt")
    told = int(re.search(r"shrink L by about (\d+)%", result.warnings[-1])[1]) / 100
    assert told == pytest.approx(error(result.low_rank, low_rank), rel=0.2)
    corrected = decompose(d, "fwt", lambda_l=5e-5, lambda_s=5e-5 / 200**0.5)
    assert error(corrected.low_rank, low_rank) < 0.02 and not corrected.warnings


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_line_so_large_that_l_takes_its_errors_is_warned_of(turn):
    d, low_rank = problem(400, 100, 3)
    d[:, 7], low_rank[:, 7] = 200 * d[:, 7], 200 * low_rank[:, 7]
    result = decompose(turn(d), "ialm")
    assert error(result.low_rank, turn(low_rank)) > 0.05
    assert "unequal size" in result.warnings[0]


def test_a_few_rows_of_another_kind_are_warned_of():
    d, _ = problem(20_000, 60, 2)
    d[1::1000] += 2 * np.random.default_rng(1).standard_normal((20, 60))
    assert "in some rows or columns" in decompose(d).warnings[0]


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
