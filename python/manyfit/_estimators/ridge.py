"""Ridge regression."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from manyfit._base.options import REQUIRED, check_threads, require_given
from manyfit._base.types import Floats
from manyfit._estimators.tuning import fit_path, read_alphas, require_one_grid, require_shared_svd, tune
from manyfit._native import core
from manyfit._problem.arguments import read_problem
from manyfit._problem.arrays import has_nan
from manyfit._problem.matrices import symmetric_eigen
from manyfit._problem.problem import Problem
from manyfit._problem.sparse import stored_values
from manyfit._results.penalized import PenalizedFit

_LEAST_TO_FACTOR = 48  # predictors, and responses: with fewer, the whole path costs little


def ridge(
    X: Any,
    y: Any = None,
    alpha: Any = REQUIRED,
    *,
    data: Any = None,
    penalty: Any = None,
    standardize: bool = False,
    choose: str = "loo",
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> PenalizedFit:
    """Minimise ``rss + alpha * b @ penalty @ b`` over the slopes ``b``, for one fit or a batch.

    Parameters
    ----------
    X, y, data, by, weights, intercept, axis, dim, missing, threads, progress
        As in `ols`: arrays or a formula and a frame, in any layout but windows.
    alpha : float or sequence of float
        Not negative. From a sequence, each fit keeps its own best value.
    penalty : array_like, shape (p, p) or (p,), optional
        A positive semidefinite matrix or its diagonal; the identity by default. The intercept is never penalised.
    standardize : bool
        Whether the penalty acts on the slopes of columns divided by their population standard deviation.
    choose : {"loo", "gcv"}
        The score: the exact leave-one-out mean squared error, or generalised cross-validation.

    Returns
    -------
    PenalizedFit
        ``coef``, ``S + (k,)``, in the units of the input; ``alpha``, ``df`` (the trace of the hat matrix) and ``rss``,
        ``S``; and for a sequence, ``path``.

    Examples
    --------
    >>> import manyfit as mf
    >>> fit = mf.ridge([1, 2, 3, 4, 5], [2, 3, 5, 4, 8], [0.1, 1, 10])
    >>> float(fit.alpha), fit.coef.round(3).tolist()
    (0.1, [0.539, 1.287])
    """
    require_given(alpha=alpha)
    alphas = read_alphas(alpha)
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
    tuning = tune(problem, alphas, standardize, choose, ("loo", "gcv"))
    penalty = problem.in_order(penalty, "penalty", square=True, slopes=True)
    basis, unpenalised = (None, 0) if penalty is None else _penalty_basis(penalty, problem.predictors)
    require_shared_svd(problem, len(tuning.values))
    options: dict[str, Any] = {"basis": basis, "unpenalised": unpenalised, "may_factor": _may_factor(problem, alphas)}
    arrays = fit_path(core.ridge, problem, tuning, progress, **options, threads=workers)
    return PenalizedFit._of(problem, arrays, workers, "Ridge")


def _may_factor(problem: Problem, alphas: Floats) -> bool:
    """Whether the path's coefficients may wait as factors, which needs responses that all have the same rows."""
    rows = problem.rows
    if problem.row_axis is None or alphas.size < 2 or min(problem.predictors, math.prod(rows.batch)) < _LEAST_TO_FACTOR:
        return False
    return not any(mask.ndim > 2 for mask in rows.gaps) and not has_nan(stored_values(rows.y))


def _penalty_basis(penalty: Any, p: int) -> tuple[Floats, int]:
    """Rows on which the penalty is the identity, after the given number on which it is zero."""
    scale, values, vectors = symmetric_eigen(
        penalty, "penalty", p, "a row for each column of X and none for the intercept"
    )
    return vectors.T / scale / np.sqrt(np.where(values > 0, values, 1))[:, None], int(np.count_nonzero(values == 0))
