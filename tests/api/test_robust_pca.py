"""`RobustPCA` against planted subspaces, a linear program, and scikit-learn's own checks."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import subspace_angles
from scipy.optimize import linprog
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from mlrpca_cli import RobustPCA, UsageError
from mlrpca_cli.rpca.projection import project
from tests.support import error, planted

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def rows():
    """300 samples of 120 features, corrupted and clean."""
    return planted(300, 120, 4)[:2]


@pytest.mark.parametrize("method", ["ialm", "ml-ialm"])
def test_new_rows_with_errors_and_holes_get_their_clean_values(rows, method):
    holes = np.random.default_rng(1).random(rows[0].shape) < 0.15
    X, clean = np.where(holes, np.nan, rows[0]), rows[1]
    pca = RobustPCA(method).fit(X[:200])
    assert pca.components_.shape == (4, 120) and pca.n_features_in_ == 120
    assert np.allclose(pca.components_ @ pca.components_.T, np.eye(4))
    assert subspace_angles(pca.components_.T, clean[:8].T).max() < 1e-3
    assert np.allclose(pca.singular_values_, np.linalg.svd(clean[:200])[1][:4], rtol=1e-3)
    assert error(pca.inverse_transform(pca.transform(X[200:])), clean[200:]) < 1e-3


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["ialm", "ml-ialm", "fwt", "ml-fwt"])
def test_noise_adds_no_component(rows, method):
    X = rows[0] + np.random.default_rng(2).normal(0, 0.02, rows[0].shape)
    pca = RobustPCA(method)
    assert error(pca.inverse_transform(pca.fit_transform(X)), rows[1]) < 0.03
    assert pca.n_components_ == 4
    assert RobustPCA(method, n_components=2).fit_transform(X).shape == (300, 2)


@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([1e-20, 1, 1e20]))
def test_a_projection_is_exact_whenever_least_absolute_deviations_are(seed, rank, scale):
    random = np.random.default_rng(seed)
    basis, true = np.linalg.qr(random.normal(size=(60, rank)))[0], random.normal(size=rank)
    x = basis @ true + random.normal(0, 50, 60) * (random.random(60) < 0.2)
    seen = random.random(60) < 0.8
    slack = np.eye(seen.sum())
    program = linprog(
        np.r_[np.zeros(rank), np.ones(2 * len(slack))],
        A_eq=np.hstack([basis[seen], slack, -slack]),
        b_eq=x[seen],
        bounds=[(None, None)] * rank + [(0, None)] * 2 * len(slack),
    )
    found = project(np.where(seen, x, np.nan)[None] * scale, basis.T)[0] / scale
    assert error(found, true) < error(program.x[:rank], true) + 1e-6


def test_it_is_cloned_pickled_and_searched_over_in_a_pipeline(rows):
    X, y = rows[0], rows[1][:, 0]
    pca = RobustPCA("ialm", tol=1e-6).fit(X)
    assert clone(pca).get_params() == pca.get_params() and not hasattr(clone(pca), "components_")
    assert repr(pca) == "RobustPCA(method='ialm', tol=1e-06)"
    assert np.array_equal(pickle.loads(pickle.dumps(pca)).transform(X), pca.transform(X))
    alone = make_pipeline(clone(pca)).fit(X.astype(object))
    assert alone.transform(X).shape == (300, 4) and alone.get_feature_names_out()[3] == "robustpca3"
    grid = {"robustpca__n_components": [1, 4]}
    search = GridSearchCV(make_pipeline(clone(pca), LinearRegression()), grid, cv=2).fit(X, y)
    assert search.best_params_ == {"robustpca__n_components": 4} and search.best_score_ > 0.999


def test_it_does_not_load_scikit_learn():
    script = "import sys, mlrpca_cli; mlrpca_cli.RobustPCA(); assert 'sklearn' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_what_is_doubtful_is_warned_of(rows):
    with pytest.warns(UserWarning, match="S is dense"):
        RobustPCA("ialm").fit(np.random.default_rng(0).normal(size=(60, 50)))
    pca = RobustPCA("ialm").fit(rows[0])
    with pytest.warns(UserWarning, match="1 row"):
        assert not pca.transform(np.full((1, 120), np.nan)).any()


def test_bad_input_is_named(rows):
    pca = RobustPCA("ialm").fit(rows[0])
    for call, cause in [
        (lambda: RobustPCA().transform(rows[0]), "not fitted"),
        (lambda: RobustPCA("pca").fit(rows[0]), "method"),
        (lambda: RobustPCA(n_components=0.5).fit(rows[0]), "n_components"),
        (lambda: pca.set_params(level=2), "did you mean 'levels'"),
        (lambda: pca.fit(rows[0][0]), "shape"),
        (lambda: pca.fit(rows[0][:1]), "1 sample"),
        (lambda: pca.transform(rows[0][:, 1:]), "119 features"),
        (lambda: pca.transform(rows[0] * np.inf), "finite"),
        (lambda: pca.inverse_transform([["a"] * 4]), "finite"),
    ]:
        with pytest.raises(UsageError, match=cause), np.errstate(invalid="ignore"):
            call()
