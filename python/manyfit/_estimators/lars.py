"""The exact knots of the lasso's path."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from manyfit._base.options import check_threads
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._estimators.tuning import (
    require_work_space,
)
from manyfit._native import core
from manyfit._problem.arguments import read_problem
from manyfit._problem.fit_index import FitIndex
from manyfit._results.knots import Knots


def lars(
    X: Any,
    y: Any = None,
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
) -> Knots:
    """The exact knots of one lasso path, between which the coefficients are linear in the penalty.

    Parameters
    ----------
    X, y, data, weights, intercept, axis, dim, missing, threads, progress
        As in `ols`, for one fit.
    by
        Must be None.

    Returns
    -------
    Knots
        ``alphas``, ``(a,)``, descending to 0 on the scale of `lasso`; ``coef``, ``(a, k)``; ``names`` and ``status``.

    Examples
    --------
    >>> import manyfit as mf
    >>> knots = mf.lars([1, 2, 3, 4, 5], [2, 3, 5, 4, 8])
    >>> knots.alphas.round(3).tolist(), knots.coef.round(3).tolist()
    ([2.6, 0.0], [[4.4, 0.0], [0.5, 1.3]])
    """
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
    if problem.rows.shape:
        raise ValueError(f"lars is for one fit, and X, y and by make a batch of shape {problem.rows.shape}; use lasso")
    require_work_space(problem, 0, 12)
    found = with_progress(
        progress,
        core.least_angles,
        problem.rows,
        intercept=problem.intercept,
        tolerance=problem.rank_tolerance,
        threads=workers,
    )
    alphas, status = found["alphas"], np.array(found["status"], np.int64)
    warn_about(status)
    return Knots(
        FitIndex(problem), alphas=alphas, coef=found["coef"].reshape(len(alphas), len(problem.names)), status=status
    )
