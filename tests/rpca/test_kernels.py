"""The fast path against the dense statement of each algorithm."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from mlrpca_cli import decompose
from mlrpca_cli.rpca.fwt import box_step
from mlrpca_cli.rpca.light import learn_light
from mlrpca_cli.rpca.matrix import Matrix, pack, padded, unpack
from mlrpca_cli.rpca.space import deepest, interpolation
from tests.rpca import reference
from tests.support import error, planted, rendered

PAPER = {"coarse": "interpolation"}


def _matrix(d, seen=None):
    values = np.zeros((d.shape[1], padded(len(d))))
    values[:, : len(d)] = d.T if seen is None else (d * seen).T
    return Matrix(values, len(d), None if seen is None else pack(seen.T))


def _problem(m, n, levels, share):
    """D, the flags of what is seen, Q, and the start that the solvers take when there are holes."""
    d = planted(m, n, 2)[0] + 2
    q = reference.basis(n, levels)
    if share == 1:
        return d, None, q, None
    seen = np.random.default_rng(0).random(d.shape) < share
    profile = q @ q.T @ learn_light(_matrix(d, seen), most=1)[:, 0]
    return d, seen, q, np.outer((d * seen) @ profile / (seen @ profile**2), profile)


SHAPES = [(130, 21, 1), (130, 21, 2), (70, 37, 3), (300, 90, 1), (300, 150, 2), (20, 45, 1)]


@pytest.mark.parametrize("share", [1, 0.8])
@pytest.mark.parametrize(("m", "n", "levels"), SHAPES)
@pytest.mark.parametrize(("dtype", "close"), [("float64", 1e-8), ("float32", 2e-4)])
def test_ialm_follows_the_dense_iteration(m, n, levels, share, dtype, close):
    d, seen, q, start = _problem(m, n, levels, share)
    options = {"levels": levels, "lambda_": 0.1, "mu_growth": 1.5, "dtype": dtype, "tol": 1e-14}
    result = decompose(d, observed=seen, max_iter=15, **options, **PAPER)
    low_rank, sparse = reference.ialm(d, q, 0.1, 1.5, 15, seen, start)
    assert error(result.low_rank, low_rank) < close
    objective = np.linalg.norm(low_rank, "nuc") + 0.1 * np.abs(sparse).sum()
    assert result.history[-1]["objective"] == pytest.approx(objective, rel=close)
    # The written S is a function of D − L, and differs from the iterate's by about the residual.
    assert error(result.sparse, sparse) < 0.01


@pytest.mark.parametrize("share", [1, 0.8])
@pytest.mark.parametrize(("m", "n", "levels"), [*SHAPES, (200, 140, 1), (90, 9, 3)])
def test_fwt_follows_the_dense_iteration(m, n, levels, share):
    d, seen, q, start = _problem(m, n, levels, share)
    options = {"levels": levels, "lambda_l": 0.02, "lambda_s": 0.002, "tol": 1e-14}
    result = decompose(d, "ml-fwt", observed=seen, max_iter=8, **options, **PAPER)
    low_rank, sparse, values = reference.fwt(d, q, 0.02, 0.002, 8, seen, start)
    assert [step["objective"] for step in result.history] == pytest.approx(values, rel=1e-4)
    assert error(result.low_rank, low_rank) < 1e-3
    assert error(result.sparse, sparse) < 1e-3


@given(st.integers(2, 200), st.integers(1, 8))
def test_the_space_is_the_orthonormalised_product_of_interpolations(n, levels):
    levels = min(levels, deepest(n, 1))
    space = interpolation(n, levels)
    assert np.allclose(space.prolong(np.eye(space.size)), reference.basis(n, levels))
    assert np.allclose(reference.restriction(n, levels).sum(axis=1), 1)


@given(st.integers(0, 1000))
def test_an_extended_space_is_orthonormal_and_holds_the_new_vectors(seed):
    vectors = np.linalg.qr(np.random.default_rng(seed).standard_normal((41, 3)))[0]
    space = interpolation(41, 3).extended(vectors)
    q = space.prolong(np.eye(space.size))
    assert space.size == 13 and np.allclose(q.T @ q, np.eye(13))
    assert np.allclose(q @ space.restrict(vectors), vectors)


@given(st.integers(0, 10**6))
def test_the_box_step_is_optimal(seed):
    generator = np.random.default_rng(seed)
    x = generator.standard_normal((2, 2)) * (generator.random((2, 1)) < 0.85)
    h, slope = x @ x.T, 2 * generator.standard_normal()

    def value(step):
        return step @ h @ step / 2 + slope * step[0]

    a = box_step(h[0, 0], h[0, 1], h[1, 1], slope)
    found = min(value(np.array([a, b])) for b in np.linspace(0, 1, 2001))
    assert found <= minimize(value, [0.5, 0.5], bounds=[(0, 1)] * 2).fun + 1e-6


@given(st.lists(st.booleans(), min_size=1, max_size=200))
def test_flags_survive_packing(flags):
    assert unpack(pack(np.array(flags)), len(flags)).tolist() == flags


@pytest.mark.parametrize("method", ["ml-ialm", "ml-fwt"])
@pytest.mark.parametrize("ratio", [None, 0.8])
def test_a_replay_repeats_the_solve_exactly_when_the_sample_stands_for_every_row(method, ratio):
    d = planted(200, 40, 2)[0] + 2
    d[np.random.default_rng(0).random(d.shape) > (ratio or 1)] = np.nan
    tripled = np.repeat(d, 3, axis=0)
    options = {"levels": 2, "max_iter": 12, **PAPER}
    sampled, full = (decompose(tripled, method, fit_rows=rows, **options) for rows in (200, 0))
    assert sampled.passes[0]["iterated_rows"] == 200
    assert error(sampled.low_rank, full.low_rank) < 1e-4


@pytest.mark.parametrize("levels", [None, 3])
def test_a_large_clip_is_sampled_and_stays_near_the_full_solve(levels):
    frames = rendered(size=(200, 150))[0]
    sampled, full = (decompose(frames, levels=levels, fit_rows=rows) for rows in (None, 0))
    assert sampled.passes[-1]["iterated_rows"] < full.passes[-1]["iterated_rows"] == 90_000
    assert np.abs(sampled.low_rank - full.low_rank).mean() < 0.2
    residual = frames - sampled.low_rank.astype(float) - sampled.sparse
    gap = np.linalg.norm(residual) / np.linalg.norm(frames.astype(float))
    assert sampled.feasibility_gap == pytest.approx(gap, rel=1e-3)
    assert sampled.objective == pytest.approx(full.objective, rel=2e-3)
