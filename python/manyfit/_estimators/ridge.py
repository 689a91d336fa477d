"""Ridge and principal components: two filters on one SVD."""

import math
from typing import Any

import numpy as np

from manyfit._base.memory import require_doubles
from manyfit._base.options import check_threads, describe
from manyfit._base.types import Floats
from manyfit._estimators.tuning import fit_path, read_alphas, tune
from manyfit._native import core
from manyfit._problem.arguments import read_problem
from manyfit._problem.fit_index import Selection
from manyfit._problem.matrices import symmetric_eigen
from manyfit._problem.problem import Problem
from manyfit._results.penalized import ComponentFit, PenalizedFit


def ridge(
    X: Any,
    y: Any,
    alpha: Any,
    *,
    penalty: Any = None,
    standardize: bool = False,
    choose: str = "loo",
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> PenalizedFit:
    """Minimise ``rss + alpha * b @ penalty @ b`` over the slopes ``b``, for one fit or a batch.

    Parameters
    ----------
    X, y, by, weights, intercept, axis, missing, threads, progress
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
    alphas = read_alphas(alpha)
    workers = check_threads(threads)
    problem = read_problem(
        X, y, by=by, weights=weights, intercept=intercept, axis=axis, missing=missing, threads=workers
    )
    tuning = tune(problem, alphas, standardize, choose, ("loo", "gcv"))
    basis, free = (None, 0) if penalty is None else _penalty_basis(penalty, len(problem.tolerance))
    _require_shared_copies(problem)
    arrays = fit_path(core.spectral_fits, problem, tuning, progress, basis, free, -1, workers)
    return PenalizedFit(Selection(problem), arrays, workers, "Ridge")


def _require_shared_copies(problem: Problem) -> None:
    """Many responses share an SVD of the design's rows."""
    rows = problem.rows
    if problem.row_axis is not None and rows.groups is None and math.prod(rows.batch) >= 8:
        require_doubles(6 * rows.n * (len(problem.tolerance) + 4), "the SVD of the design")


def _penalty_basis(penalty: Any, p: int) -> tuple[Floats, int]:
    """Rows on which the penalty is the identity, after the given number on which it is zero."""
    scale, values, vectors = symmetric_eigen(
        penalty, "penalty", p, "a row for each column of X and none for the intercept"
    )
    return vectors.T / scale / np.sqrt(np.where(values > 0, values, 1))[:, None], int(np.count_nonzero(values == 0))


def pcr(
    X: Any,
    y: Any,
    components: Any,
    *,
    standardize: bool = False,
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> ComponentFit:
    """Regress on the leading principal components of the columns, which are centred if there is an intercept.

    Parameters
    ----------
    X, y, by, weights, intercept, axis, missing, threads, progress
        As in `ols`: arrays or a formula and a frame, in any layout but windows.
    components : int or sequence of int
        From 0 to ``p``. From a sequence, each fit keeps the number with the least leave-one-out mean squared error,
        the components being those of all its rows.
    standardize : bool
        Whether to divide the columns by their population standard deviation first.

    Returns
    -------
    ComponentFit
        ``coef``, ``S + (k,)``, in the units of the input; ``components``, ``df`` and ``rss``, ``S``; ``loadings``,
        ``S + (m, p)``, and ``explained_variance_ratio``, ``S + (m,)``; and for a sequence, ``path``.

    Examples
    --------
    >>> import manyfit as mf
    >>> fit = mf.pcr([[1, 1], [2, 3], [3, 2], [4, 4]], [2, 3, 4, 5], 1)
    >>> fit.coef.round(3).tolist(), fit.explained_variance_ratio.round(3).tolist()
    ([1.0, 0.5, 0.5], [0.9])
    """
    counts = np.asarray(components)
    if counts.dtype.kind not in "iu" or counts.ndim > 1 or counts.size == 0:
        raise TypeError(f"components must be an integer or a sequence of at least one; got {describe(components)}")
    workers = check_threads(threads)
    problem = read_problem(
        X, y, by=by, weights=weights, intercept=intercept, axis=axis, missing=missing, threads=workers
    )
    p, most = len(problem.tolerance), int(counts.max())
    if counts.min() < 0 or most > p:
        raise ValueError(
            f"components must be from 0 to the {p} column(s) of X; got {most if most > p else counts.min()}"
        )
    tuning = tune(problem, counts.astype(float), standardize, "loo", ("loo",), ascending=True)
    _require_shared_copies(problem)
    arrays = fit_path(core.spectral_fits, problem, tuning, progress, None, 0, most, workers, extra=most * (p + 1))
    if tuning.choice:
        arrays["path_values"] = arrays["path_values"].astype(np.int64)
    return ComponentFit(Selection(problem), arrays, workers, "Principal components")
