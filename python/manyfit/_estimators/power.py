"""The power of the F test."""

from typing import Any

import numpy as np

from manyfit._base.options import check_probability, describe
from manyfit._base.types import PerFit, length
from manyfit._estimators.auxiliary import fit_design
from manyfit._inference.combinations import read_combinations
from manyfit._inference.linear_tests import standardiser, testable
from manyfit._inference.tails import f_quantile
from manyfit._problem.arrays import float_array

# SciPy fails at 0 and far out, where the power is alpha and 1 to rounding.
_LEAST_NONCENTRALITY, _MOST_NONCENTRALITY = 1e-30, 1e9


def power(X: Any, coef: Any, sigma: Any, K: Any, *, alpha: float = 0.05, intercept: bool = True) -> PerFit:
    """The chance that the F test rejects ``K @ coef = 0``, from the noncentral F distribution.

    Parameters
    ----------
    X : array_like of shape (n,), (n, p) or (..., n, p), or frame
        The planned design, or a stack of them.
    coef : array_like, shape (..., k)
        The true coefficients, the intercept's included.
    sigma : float or array_like
        The true standard deviation of the errors.
    K : array_like of shape (k,) or (q, k), or str
        As in `Fit.f_test`.
    alpha : float
        The level of the test.
    intercept : bool

    Returns
    -------
    float or ndarray
        The leading axes of ``X``, ``coef`` and ``sigma`` broadcast. NaN where ``K`` is not estimable.

    Examples
    --------
    >>> import manyfit as mf
    >>> float(mf.power([0, 1] * 20, [0, 1], 1, "x0").round(3))
    0.869
    """
    from scipy.stats import ncf

    alpha, fit = check_probability("alpha", alpha), fit_design(X, intercept=intercept)
    coef, K = fit._index.problem.in_order(coef, "coef"), fit._index.problem.in_order(K, "K")
    solution, truth, scale = fit._estimate, float_array(coef, "coef"), float_array(sigma, "sigma")
    if truth.shape[-1:] != (solution.k,):
        raise ValueError(f"coef must have shape (..., {solution.k}), for {', '.join(fit.names)}; got {truth.shape}")
    if (scale <= 0).any():
        raise ValueError(f"sigma must be positive; got {describe(sigma)}")
    try:
        np.broadcast_shapes(fit.shape, truth.shape[:-1], scale.shape)
    except ValueError:
        shapes = f"{fit.shape}, {truth.shape[:-1]} and {scale.shape}"
        raise ValueError(f"the leading axes of X, coef and sigma must broadcast; got {shapes}") from None
    matrix, value = testable(solution, read_combinations(K, 0, fit.names, "K").restrictions).restrictions
    with np.errstate(all="ignore"):
        gap = np.where(solution.aliased & np.isnan(truth), 0, truth)  # so that a fit's own coefficients will do
        gap = np.where(solution.estimable(matrix), gap @ matrix.T - value, np.nan)
        norm = length((standardiser(solution, matrix, None) @ gap[..., None])[..., 0], -1)
        noncentrality = np.clip((norm / scale) ** 2, _LEAST_NONCENTRALITY, _MOST_NONCENTRALITY)
        q, df = len(matrix), solution.df_resid
        return np.asarray(ncf.sf(f_quantile(alpha, q, df), q, df, noncentrality))[()]
