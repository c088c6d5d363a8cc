"""Properties that every solver has, through the public function."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli import MlrpcaError, UsageError, decompose
from tests.support import METHODS, error, planted

every_method = pytest.mark.parametrize("method", METHODS)
D = planted(150, 40, 2)[0] + 3


@pytest.mark.parametrize("single", ["ialm", "fwt"])
def test_one_level_is_the_single_level_method(single):
    assert np.array_equal(
        decompose(D, "ml-" + single, levels=1).low_rank, decompose(D, single).low_rank
    )


@every_method
@pytest.mark.parametrize(
    ("dtype", "scale"), [("f8", 1e-150), ("f8", 7), ("f8", 1e150), ("f4", 1e-25), ("f4", 1e25)]
)
def test_scaling_the_data_scales_the_result(method, dtype, scale):
    options = {"max_iter": 10}
    unscaled = decompose(D.astype(dtype), method, **options)
    scaled = decompose((D * scale).astype(dtype), method, **options)
    assert error(scaled.low_rank.astype(float) / scale, unscaled.low_rank) < 1e-3
    assert error(scaled.sparse.astype(float) / scale, unscaled.sparse) < 1e-2
    assert scaled.objective == pytest.approx(
        unscaled.objective * (scale if "ialm" in method else 1), rel=1e-3
    )


@every_method
def test_runs_repeat_whatever_the_threads(method):
    d = planted(9000, 30, 2)[0]
    runs = [decompose(d, method, threads=t, sample_ratio=0.9, fit_rows=5000) for t in (1, 5)]
    assert all(np.array_equal(run.low_rank, runs[0].low_rank) for run in runs)
    other = decompose(d, method, sample_ratio=0.9, fit_rows=5000, seed=1)
    assert not np.array_equal(other.low_rank, runs[0].low_rank)


@every_method
@given(
    m=st.integers(1, 140),
    n=st.integers(2, 40),
    share=st.sampled_from([1, 0.7]),
    seed=st.integers(0, 99),
)
def test_the_figures_describe_the_arrays_for_any_shape(method, m, n, share, seed):
    generator = np.random.default_rng(seed)
    d = generator.standard_normal((m, n)) + 4
    seen = generator.random(d.shape) < share
    seen[0, 0] = True
    result = decompose(d, method, observed=seen)
    low_rank, sparse = result.low_rank, result.sparse
    norm, sigma = np.linalg.norm(d * seen), np.linalg.svd(low_rank, compute_uv=False)
    gap = np.linalg.norm((d - low_rank - sparse) * seen) / norm
    assert result.feasibility_gap == pytest.approx(gap, rel=1e-5, abs=1e-14)
    assert result.rank == np.count_nonzero(sigma > 1e-6 * sigma[0])
    assert result.sparsity == np.count_nonzero(sparse) / seen.sum()
    assert np.allclose(result.left @ result.right.T, low_rank)
    weights = result.parameters
    if "ialm" in method:
        objective = sigma.sum() + weights["lambda"] * np.abs(sparse).sum()
        assert result.converged and gap <= weights["tol"]
    else:
        penalty = weights["lambda_l"] * sigma.sum() + weights["lambda_s"] * np.abs(sparse).sum()
        objective = gap**2 / 2 + penalty / norm
    assert result.objective == pytest.approx(objective, rel=1e-6)


@every_method
@pytest.mark.parametrize(
    "shape", [(2, 9, 7), (7, 16, 16, 3), (151, 20, 30), (30, 1, 1), (9, 1, 300, 3)]
)
@pytest.mark.parametrize("level", [0, 200])
def test_constant_and_black_clips(method, shape, level):
    result = decompose(np.full(shape, level, np.uint8), method)
    assert result.low_rank.shape == shape and result.converged
    assert np.abs(result.low_rank - level).max() < 0.5 and np.abs(result.sparse).max() < 0.5
    assert result.rank == (level > 0)
    assert any("L is zero" in warning for warning in result.warnings) == (level == 0)


@pytest.mark.parametrize(
    ("n", "options", "levels", "size"),
    [(400, {}, 8, 3), (400, {"levels": 4}, 4, 50), (65, {"rank_guess": 9}, 3, 16), (2, {}, 1, 2)],
)
def test_levels(n, options, levels, size):
    result = decompose(np.ones((10, n)), coarse="interpolation", **options)
    assert (result.levels, result.coarse_size, result.warnings) == (levels, size, ())


def test_levels_too_deep_are_reduced_with_a_warning():
    result = decompose(D, levels=12)
    assert result.levels == 5 and "reduced to 5" in result.warnings[0]


@every_method
@pytest.mark.parametrize(("limit", "value"), [("max_iter", 1), ("time_limit", 1e-9)])
def test_a_limit_stops_the_solve_with_a_warning(method, limit, value):
    result = decompose(D, method, **{limit: value})
    assert (result.iterations, result.converged, result.stop_reason) == (1, False, limit)
    assert limit.replace("_", "-") in result.warnings[0]


def test_the_three_ways_to_mark_holes_agree():
    seen = np.random.default_rng(0).random(D.shape) < 0.8
    by_nan = decompose(np.where(seen, D, np.nan)).low_rank
    assert np.array_equal(decompose(np.where(seen, D, np.inf), observed=seen).low_rank, by_nan)
    assert np.array_equal(decompose(np.ma.array(D, mask=~seen)).low_rank, by_nan)


@pytest.mark.parametrize("dtype", ["bool", "int8", "int64", ">u2", "float16"])
def test_any_real_type_and_layout_is_read_exactly(dtype):
    d = np.abs(D).astype(dtype)[::2].T
    result = decompose(d, "ialm", tol=1e-6)
    assert error(result.low_rank + result.sparse, d.astype(float)) < 2e-6


def test_the_result_is_frozen_and_apart_from_the_input():
    d = D.copy()
    result = decompose(d)
    assert np.array_equal(d, D)
    d[:] = 0
    assert error(result.low_rank + result.sparse, D) < 1e-6
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.rank = 0


@pytest.mark.parametrize(
    ("data", "options", "kind", "words"),
    [
        (D, {"level": 2}, UsageError, "did you mean 'levels'"),
        (D, {"refine": True}, UsageError, "needs frames"),
        (D, {"tol": float("nan")}, UsageError, "--tol"),
        (D, {"observed": np.ones((3, 3))}, MlrpcaError, "shape"),
        (D * np.inf, {}, MlrpcaError, "infinite"),
        (D * 1e200, {"dtype": "float32"}, MlrpcaError, "infinite as float32"),
        (D * np.nan, {}, MlrpcaError, "nothing"),
        (D * 1e300, {}, MlrpcaError, "nearer to 1"),
        ([[1, 2], [3]], {}, MlrpcaError, "length"),
        (D * 1j, {}, MlrpcaError, "real numbers"),
        (D[0], {}, MlrpcaError, "shape"),
    ],
)
def test_bad_arguments(data, options, kind, words):
    with pytest.raises(kind, match=words):
        decompose(data, **options)
