"""The lasso and the elastic net."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from manyfit._base.options import check_real, check_threads
from manyfit._estimators.tuning import SPARSE_CHOICES, fit_sparse_path, read_alphas, require_one_grid, tune
from manyfit._problem.arguments import read_problem
from manyfit._results.penalized import PenalizedFit

# The default penalties, as shares of the least that leaves all slopes 0.
_DEFAULT_GRID = np.geomspace(1, 1e-3, 100)


def lasso(
    X: Any,
    y: Any = None,
    alpha: Any = None,
    *,
    data: Any = None,
    l1_ratio: float = 1.0,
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
    """Fit the lasso or the elastic net, for one fit or a batch.

    It minimises ``rss / (2 * sum(w)) + alpha * (l1_ratio * sum(abs(b)) + (1 - l1_ratio) * sum(b**2) / 2)`` over the
    slopes ``b``, until the duality gap is down to its rounding error.

    Parameters
    ----------
    X, y, data, by, weights, intercept, axis, dim, missing, threads, progress
        As in `ols`: arrays or a formula and a frame, in any layout but windows.
    alpha : float or sequence of float, optional
        Not negative. From a sequence, each fit keeps its own best value. By default each fit tries 100, falling
        geometrically from the least that leaves all its slopes 0 to a thousandth of that.
    l1_ratio : float
        From 0, a ridge, to 1, the lasso.
    standardize : bool
        Whether the penalty acts on the slopes of columns divided by their population standard deviation.
    choose : {"cv", "aic", "bic"}
        The score: the mean squared error over contiguous folds of the usable rows, or a criterion as in `Fit.aic`.
    folds : int

    Returns
    -------
    PenalizedFit
        ``coef``, ``S + (k,)``, in the units of the input; ``alpha``, ``df`` (the nonzero slopes and the intercept) and
        ``rss``, ``S``; and unless ``alpha`` is one number, ``path``.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.lasso([[1, 1], [2, 0], [3, 1], [4, 0], [5, 1]], [2, 3, 5, 4, 8], 0.6).coef.round(3).tolist()
    [1.4, 1.0, 0.0]
    """
    alphas = _DEFAULT_GRID if alpha is None else read_alphas(alpha)
    if not 0 <= check_real("l1_ratio", l1_ratio) <= 1:
        raise ValueError(f"l1_ratio must be from 0 to 1; got {l1_ratio}")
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
    arrays = fit_sparse_path(
        problem, tuning, folds, progress, l1_ratio=float(l1_ratio), own_grid=alpha is None, threads=workers
    )
    return PenalizedFit._of(problem, arrays, workers, "Lasso" if l1_ratio == 1 else "Elastic net")
