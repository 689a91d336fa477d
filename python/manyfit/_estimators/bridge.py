"""The bridge: a penalty on any power of the slopes."""

import math
from collections.abc import Hashable
from typing import Any

from manyfit._base.options import REQUIRED, check_real, check_threads, require_given
from manyfit._estimators.tuning import (
    SPARSE_CHOICES,
    fit_sparse_path,
    read_alphas,
    require_one_grid,
    tune,
)
from manyfit._problem.arguments import read_problem
from manyfit._results.penalized import PenalizedFit


def bridge(
    X: Any,
    y: Any = None,
    alpha: Any = REQUIRED,
    q: float = REQUIRED,
    *,
    data: Any = None,
    standardize: bool = False,
    choose: str = "cv",
    folds: int = 5,
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> PenalizedFit:
    """Minimise ``rss + alpha * sum(abs(b)**q)`` over the slopes ``b``, for one fit or a batch.

    Parameters
    ----------
    X, y, data, by, weights, intercept, axis, dim, missing, threads, progress
        As in `ols`: arrays or a formula and a frame, in any layout but windows.
    alpha : float or sequence of float
        On the scale of `ridge`, which is ``2 * sum(w)`` times that of `lasso`.
    q : float
        Positive. Under 1 the problem is not convex, and the answer is the better of two local minima: those reached
        from least squares and from zero.
    standardize, choose, folds
        As in `lasso`.

    Returns
    -------
    PenalizedFit
        As from `lasso`. For ``q > 1``, ``df`` is the trace of the derivative of the fitted values by ``y``.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.bridge([1, 2, 3, 4, 5], [2, 3, 5, 4, 8], 4, q=1.5).coef.round(3).tolist()
    [1.4, 1.0]
    """
    require_given(alpha=alpha, q=q)
    alphas = read_alphas(alpha)
    if not 0 < check_real("q", q) < math.inf:
        raise ValueError(f"q must be positive and finite; got {q}")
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
    require_one_grid(alpha, problem)
    tuning = tune(problem, alphas, standardize, choose, SPARSE_CHOICES)
    arrays = fit_sparse_path(problem, tuning, folds, progress, power=float(q), threads=workers)
    return PenalizedFit._of(problem, arrays, workers, f"Bridge, q = {q:g}")
