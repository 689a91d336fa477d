"""Estimators for scikit-learn's pipelines and searches. Needs the ``sklearn`` extra."""

from typing import Any, Self

import numpy as np
import pandas as pd

from manyfit._base.extras import needs_extra

with needs_extra("sklearn"):
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from manyfit._base.options import check_flag, check_real
from manyfit._base.status import Status, silent, warn_about
from manyfit._base.types import Floats
from manyfit._estimators.lasso import lasso
from manyfit._estimators.ols import ols
from manyfit._estimators.ridge import ridge
from manyfit._results.fit import Fit
from manyfit._results.penalized import PenalizedFit
from manyfit.linalg import lstsq

__all__ = ["Lasso", "LinearRegression", "Ridge"]

_DTYPES = [np.float64, np.float32]  # float32 is kept, since the rank rule allows for its rounding
# One-hot and wide designs are routine in pipelines, and predicting from them needs no inference.
_ROUTINE = (Status.RANK_DEFICIENT | Status.NO_RESIDUAL_DF).value


class _Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    fit_intercept: bool
    threads: int | None
    # For y of shape (n, 1), scikit-learn's penalised estimators drop that axis from coef_, but not from intercept_.
    _flattens_one_target = True

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, and return this estimator.

        Parameters
        ----------
        X : array_like of shape (n, p)
            Dense and finite.
        y : array_like of shape (n,) or (n, targets)
        sample_weight : float or array_like of shape (n,), optional
            Not negative. The inference in ``fit_`` reads them as precisions, not as counts of rows.
        """
        intercept = check_flag("fit_intercept", self.fit_intercept)
        X, y = validate_data(self, X, y, dtype=_DTYPES, multi_output=True, y_numeric=True)
        weights = _read_weights(sample_weight, len(X))
        if hasattr(self, "feature_names_in_"):
            X = pd.DataFrame(X, columns=self.feature_names_in_, copy=False)
        with silent():
            self.fit_ = self._solve(X, y, weights=weights, intercept=intercept, threads=self.threads)
        warn_about(np.asarray(self.fit_.status & ~_ROUTINE))
        coef = self._coefficients()
        self.coef_ = coef[..., intercept:].copy()
        if self._flattens_one_target and y.shape[1:] == (1,):
            self.coef_ = self.coef_[0]
        self.intercept_ = coef[..., 0].copy()[()] if intercept else 0.0
        return self

    def predict(self, X: Any) -> Floats:
        """``X @ coef_.T + intercept_`` for ``X`` of shape ``(m, p)``: ``(m,)``, or ``(m, targets)``."""
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, dtype=_DTYPES, reset=False) @ self.coef_.T + self.intercept_)

    def _solve(self, X: Any, y: Any, **shared: Any) -> Any:
        raise NotImplementedError

    def _coefficients(self) -> Floats:
        return np.where(np.isnan(self.fit_.coef), 0.0, self.fit_.coef)


def _read_weights(sample_weight: Any, n: int) -> "Floats | None":
    if sample_weight is None:
        return None
    given = np.full(n, sample_weight) if np.isscalar(sample_weight) else sample_weight
    weights: Floats = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (n,):
        raise ValueError(f"sample_weight must have shape ({n},), a value for each row; got {weights.shape}")
    if weights.min() < 0 or weights.max() == 0:
        raise ValueError("sample_weight must have no negative weight, and not all weights may be zero")
    return weights


class LinearRegression(_Regressor):
    """Least squares, by `manyfit.ols`.

    Parameters
    ----------
    fit_intercept : bool
    cov, method, rtol, threads
        As in `manyfit.ols`.

    Attributes
    ----------
    coef_ : ndarray of shape (p,) or (targets, p)
        Where columns depend on each other, the solution whose slopes have the least norm. It is never NaN.
    intercept_ : float or ndarray of shape (targets,)
    fit_ : Fit
        The full fit, with its tests and intervals. An aliased coefficient is NaN there.

    Examples
    --------
    >>> from manyfit.sklearn import LinearRegression
    >>> model = LinearRegression().fit([[1], [2], [3], [4], [5]], [2, 3, 5, 4, 8])
    >>> model.coef_.round(3).tolist(), model.fit_.p.round(3).tolist()
    ([1.3], [0.717, 0.041])
    """

    _flattens_one_target = False

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        cov: Any = "classical",
        method: str = "auto",
        rtol: float | None = None,
        threads: int | None = None,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.cov = cov
        self.method = method
        self.rtol = rtol
        self.threads = threads

    def _solve(self, X: Any, y: Any, **shared: Any) -> Fit:
        return ols(X, y, cov=self.cov, method=self.method, rtol=self.rtol, **shared)

    def _coefficients(self) -> Floats:
        """Dropping the last of dependent columns would make predictions depend on the order of the columns."""
        coef, slopes = super()._coefficients(), slice(int(self.fit_intercept), None)
        first = self.fit_[0] if self.fit_.shape else self.fit_  # all targets have one design
        if first.rank == len(first.names):
            return coef
        free = first.null_space()
        return np.asarray(coef - (free @ lstsq(free[slopes], coef[..., slopes].T)[0]).T)


class Ridge(_Regressor):
    """Minimises ``rss + alpha * sum(coef_**2)``, by `manyfit.ridge`.

    Parameters
    ----------
    alpha : float
        Not negative, and the same for all targets.
    fit_intercept : bool
    standardize, threads
        As in `manyfit.ridge`.

    Attributes
    ----------
    coef_ : ndarray of shape (p,) or (targets, p)
        ``(p,)`` for one target, even if ``y`` is a column.
    intercept_ : float or ndarray of shape (targets,)
    fit_ : PenalizedFit
        The full fit.

    Examples
    --------
    >>> from manyfit.sklearn import Ridge
    >>> Ridge(alpha=3).fit([[1], [2], [3], [4], [5]], [2, 3, 5, 4, 8]).coef_.round(3).tolist()
    [1.0]
    """

    def __init__(
        self, alpha: float = 1.0, *, fit_intercept: bool = True, standardize: bool = False, threads: int | None = None
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.threads = threads

    def _solve(self, X: Any, y: Any, **shared: Any) -> PenalizedFit:
        return ridge(X, y, check_real("alpha", self.alpha), standardize=self.standardize, **shared)


class Lasso(_Regressor):
    """Minimises ``rss / (2 * n) + alpha * sum(abs(coef_))``, by `manyfit.lasso`.

    Parameters
    ----------
    alpha : float
        Not negative, and the same for all targets.
    fit_intercept : bool
    l1_ratio, standardize, threads
        As in `manyfit.lasso`. An ``l1_ratio`` under 1 gives the elastic net.

    Attributes
    ----------
    coef_ : ndarray of shape (p,) or (targets, p)
        ``(p,)`` for one target, even if ``y`` is a column.
    intercept_ : float or ndarray of shape (targets,)
    fit_ : PenalizedFit
        The full fit.

    Examples
    --------
    >>> from manyfit.sklearn import Lasso
    >>> Lasso(alpha=0.6).fit([[1, 1], [2, 0], [3, 1], [4, 0], [5, 1]], [2, 3, 5, 4, 8]).coef_.round(3).tolist()
    [1.0, 0.0]
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        standardize: bool = False,
        threads: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.threads = threads

    def _solve(self, X: Any, y: Any, **shared: Any) -> PenalizedFit:
        alpha = check_real("alpha", self.alpha)
        return lasso(X, y, alpha, l1_ratio=self.l1_ratio, standardize=self.standardize, **shared)


def __dir__() -> list[str]:
    return __all__
