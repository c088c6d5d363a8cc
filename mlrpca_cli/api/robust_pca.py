"""`RobustPCA`: the solvers as a scikit-learn transformer."""

import inspect
import warnings
from contextlib import suppress
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mlrpca_cli.api.arguments import as_array, check_names
from mlrpca_cli.api.decompose import decompose
from mlrpca_cli.rpca.projection import project
from mlrpca_cli.usage.errors import UsageError


class RobustPCA:
    """Principal components that gross errors and missing entries do not disturb.

    `fit` splits X into a low-rank L and a sparse S by principal component pursuit, and keeps an
    orthonormal basis of L's rows. X is not centred, since errors would bias its mean: an offset
    becomes a component. It follows scikit-learn's conventions, and does not need that library.

    Parameters
    ----------
    method : {"ml-ialm", "ialm", "fwt", "ml-fwt"}
        The solver.
    n_components : int, optional
        The most components to keep. By default, those of L that stand above the noise.
    levels, rank_guess, lambda_, lambda_l, lambda_s, mu_growth, tol, max_iter, coarse, seed, threads
        As in `decompose`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features_in_)
        Orthonormal rows, by falling singular value. Each one's largest entry is positive.
    singular_values_ : ndarray of shape (n_components_,)
        Those of L, in the units of X.
    n_components_, n_features_in_, n_iter_ : int

    References
    ----------
    Hovhannisyan, Panagakis, Parpas and Zafeiriou, Fast Multilevel Algorithms for Compressive
    Principle Component Pursuit.

    Examples
    --------
    >>> X = np.outer(np.arange(1.0, 51), np.ones(40))
    >>> X[3, 7] += 500
    >>> pca = RobustPCA("ialm").fit(X)
    >>> float(pca.inverse_transform(pca.transform(X))[3, 7].round())
    4.0
    """

    def __init__(
        self,
        method: str = "ml-ialm",
        *,
        n_components: int | None = None,
        levels: int | None = None,
        rank_guess: int = 1,
        lambda_: float | None = None,
        lambda_l: float | None = None,
        lambda_s: float | None = None,
        mu_growth: float | None = None,
        tol: float | None = None,
        max_iter: int = 1000,
        coarse: str | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> None:
        self.method, self.n_components, self.levels = method, n_components, levels
        self.lambda_, self.lambda_l, self.lambda_s = lambda_, lambda_l, lambda_s
        self.rank_guess, self.mu_growth, self.coarse = rank_guess, mu_growth, coarse
        self.tol, self.max_iter, self.seed, self.threads = tol, max_iter, seed, threads

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Find the components. A doubtful solve gives a `UserWarning`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            NaN is a missing entry.
        y : ignored

        Returns
        -------
        RobustPCA
            This one.
        """
        options = self.get_params()
        most = options.pop("n_components")
        if most is not None and not (isinstance(most, Integral) and int(most) > 0):
            raise UsageError(
                f"n_components cannot be {most!r}; give a whole number from 1, or None"
            )
        samples = _checked(X)
        if len(samples) < 2:
            raise UsageError("X has 1 sample; give at least two rows")
        result = decompose(samples.T, **options)
        for warning in result.warnings:
            warnings.warn(warning, stacklevel=2)
        # L = left rightᵀ with an orthonormal right factor, so the left has L's spectrum.
        vectors, values, _ = np.linalg.svd(result.left, full_matrices=False)
        count = min(most or result.effective_rank, result.rank)
        components = vectors[:, :count].T
        peaks = np.take_along_axis(components, np.abs(components).argmax(axis=1)[:, None], 1)
        self.components_, self.singular_values_ = components * np.sign(peaks), values[:count]
        self.n_components_, self.n_features_in_ = components.shape
        self.n_iter_ = result.iterations
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Fit each row by the components, so that gross errors in it have no pull.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features_in_)
            NaN is a missing entry.

        Returns
        -------
        ndarray of shape (n_samples, n_components_)
            The coefficients, in the units of X.
        """
        samples = _checked(X, self._fitted().shape[1])
        if few := np.count_nonzero((samples == samples).sum(axis=1) < self.n_components_):
            warnings.warn(
                f"{few} row(s) of X have fewer entries than the {self.n_components_} components, "
                "so their coefficients are a guess; leave them out, or observe more of them",
                stacklevel=2,
            )
        return project(samples, self.components_).astype(self.components_.dtype)

    def fit_transform(self, X: ArrayLike, y: object = None) -> np.ndarray:
        """`fit`, and then `transform` the same rows."""
        return self.fit(X).transform(X)

    def inverse_transform(self, X: ArrayLike) -> np.ndarray:
        """Form the low-rank rows that have these coefficients.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components_)

        Returns
        -------
        ndarray of shape (n_samples, n_features_in_)
        """
        return _checked(X, len(self._fitted())) @ self.components_

    def get_feature_names_out(self, input_features: object = None) -> np.ndarray:
        """The names of `transform`'s columns: "robustpca0", "robustpca1" and so on."""
        return np.array([f"robustpca{k}" for k in range(len(self._fitted()))], object)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments, by name."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change some of the constructor's arguments. They are checked by the next `fit`."""
        check_names(type(self).__name__, params, list(self.get_params()))
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        usual = inspect.signature(type(self)).parameters
        given = (f"{k}={v!r}" for k, v in self.get_params().items() if v != usual[k].default)
        return f"{type(self).__name__}({', '.join(given)})"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")  # `lambda_` would pass for fitted state

    def __sklearn_tags__(self) -> Any:
        """Only scikit-learn calls this."""
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        inputs = InputTags(allow_nan=True)
        return Tags(None, TargetTags(required=False), TransformerTags(), input_tags=inputs)

    def _fitted(self) -> np.ndarray:
        if not self.__sklearn_is_fitted__():
            raise UsageError("this RobustPCA is not fitted; call fit first")
        return self.components_


def _checked(values: ArrayLike, columns: int | None = None) -> np.ndarray:
    if hasattr(values, "toarray"):
        raise UsageError("X is a sparse matrix; give X.toarray()")
    array = as_array("X", values)
    if array.dtype == object:  # as from a table with columns of several types
        with suppress(TypeError, ValueError):
            array = array.astype(float)
    if array.ndim != 2 or not (array.size or columns is not None):
        raise UsageError(f"X has the shape {array.shape}; give samples x features")
    if array.dtype.kind not in "buif" or np.isinf(array).any():
        raise UsageError("X holds more than finite real numbers; mark a missing entry by NaN")
    if columns not in (None, array.shape[1]):
        raise UsageError(f"X has {array.shape[1]} features and {columns} are expected; give those")
    return array
