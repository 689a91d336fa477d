"""The normal posterior of the coefficients, given sigma."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import REQUIRED, check_real, check_threads, require_given
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._base.types import Floats
from manyfit._inference.errors.given import Normal
from manyfit._native import core
from manyfit._problem.arguments import read_problem
from manyfit._problem.arrays import float_array
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.matrices import symmetric_eigen
from manyfit._results.posterior import Posterior
from manyfit._solve.given import GivenEstimate


def bayes(
    X: Any,
    y: Any = None,
    prior_mean: Any = REQUIRED,
    prior_cov: Any = REQUIRED,
    sigma: float = REQUIRED,
    *,
    data: Any = None,
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> Posterior:
    """The posterior of the coefficients under a normal prior, for errors of known standard deviation.

    Parameters
    ----------
    X, y, data, by, weights, intercept, axis, dim, missing, threads, progress
        As in `ols`: arrays or a formula and a frame, in any layout but windows.
    prior_mean : float or array_like, shape (k,)
        Of all coefficients, the intercept first.
    prior_cov : float or array_like, shape (k, k) or (k,)
        A positive definite covariance, or variances.
    sigma : float
        The standard deviation of an error of weight 1.

    Returns
    -------
    Posterior
        ``coef`` and ``se``, ``S + (k,)``; ``vcov()``, credible limits from ``conf_int()``, and ``predict()``.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.bayes([1, 2, 3, 4, 5], [2, 3, 5, 4, 8], 0, 1, sigma=1).coef.round(3).tolist()
    [0.423, 1.297]
    """
    require_given(prior_mean=prior_mean, prior_cov=prior_cov, sigma=sigma)
    if not 0 < check_real("sigma", sigma) < math.inf:
        raise ValueError(f"sigma must be positive and finite; got {sigma}")
    workers = check_threads(threads)
    problem = read_problem(
        X,
        y,
        data=data,
        by=by,
        weights=weights,
        intercept=intercept,
        axis=axis,
        dim=dim,
        missing=missing,
        threads=workers,
    )
    k = len(problem.names)
    require_doubles((math.prod(problem.rows.shape) + 6) * (k + 2) ** 2, "the posteriors")
    mean, cov = problem.in_order(prior_mean, "prior_mean"), problem.in_order(prior_cov, "prior_cov", square=True)
    prior = _prior_rows(mean, cov, k)
    arrays = with_progress(
        progress,
        core.posterior,
        problem.rows,
        intercept=problem.intercept,
        prior=prior,
        sigma=float(sigma),
        threads=workers,
    )
    warn_about(arrays["status"])
    estimate = GivenEstimate(
        intercept=problem.intercept,
        threads=workers,
        coef=arrays["coef"],
        counted=arrays["nobs"],
        status=arrays["status"],
        covariance_root=arrays["root"],
    )
    errors = Normal(estimate, arrays["se"], np.broadcast_to(float(sigma), estimate.shape))
    return Posterior(FitIndex(problem), _estimate=estimate, _errors=errors)


def _prior_rows(prior_mean: Any, prior_cov: Any, k: int) -> Floats:
    """(k, k + 1): [A b] such that A coef - b is standard normal."""
    mean, cov = float_array(prior_mean, "prior_mean"), float_array(prior_cov, "prior_cov")
    meaning = "for each coefficient and any intercept"
    if mean.shape not in ((), (k,)) or not np.isfinite(mean).all():
        raise ValueError(
            f"prior_mean must be finite, and a number or of shape {(k,)}, {meaning}; got shape {mean.shape}"
        )
    scale, values, vectors = symmetric_eigen(cov if cov.ndim else np.full(k, cov), "prior_cov", k, meaning)
    if not values.all():
        raise ValueError(
            "prior_cov is singular, and must be positive definite; to fix a coefficient, give it a tiny variance"
        )
    rows = vectors.T / scale / np.sqrt(values)[:, None]
    return np.column_stack([rows, rows @ np.broadcast_to(mean, k)])
