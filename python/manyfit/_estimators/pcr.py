"""Regression on principal components."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from manyfit._base.options import REQUIRED, check_threads, describe, require_given
from manyfit._estimators.tuning import fit_path, require_shared_svd, tune
from manyfit._native import core
from manyfit._problem.arguments import read_problem
from manyfit._results.penalized import ComponentFit


def pcr(
    X: Any,
    y: Any = None,
    components: Any = REQUIRED,
    *,
    data: Any = None,
    standardize: bool = False,
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> ComponentFit:
    """Regress on the leading principal components of the columns, which are centred if there is an intercept.

    Parameters
    ----------
    X, y, data, by, weights, intercept, axis, dim, missing, threads, progress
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
    require_given(components=components)
    counts = np.asarray(components)
    if counts.dtype.kind not in "iu" or counts.ndim > 1 or counts.size == 0:
        raise TypeError(f"components must be an integer or a sequence of at least one; got {describe(components)}")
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
    p, most = problem.predictors, int(counts.max())
    if counts.min() < 0 or most > p:
        raise ValueError(
            f"components must be from 0 to the {p} column(s) of X; got {most if most > p else counts.min()}"
        )
    tuning = tune(problem, counts.astype(float), standardize, "loo", ("loo",), ascending=True)
    require_shared_svd(problem, len(tuning.values))
    arrays = fit_path(
        core.principal_components, problem, tuning, progress, extra=most * (p + 1), components=most, threads=workers
    )
    return ComponentFit._of(problem, arrays, workers, "Principal components")
