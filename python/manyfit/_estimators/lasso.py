"""The lasso and the elastic net, the exact knots of its path, and the bridge."""

import math
from typing import Any

import numpy as np

from manyfit._base.options import check_integer, check_real, check_threads
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._base.types import Floats, read_only
from manyfit._estimators.tuning import fit_path, read_alphas, require_work_space, tune
from manyfit._native import core
from manyfit._output.frames import make_frame, named
from manyfit._problem.arguments import read_problem
from manyfit._problem.fit_index import Selection
from manyfit._problem.problem import Problem
from manyfit._results.penalized import PenalizedFit
from manyfit._results.record import Record

_CHOICES = ("cv", "aic", "bic")


def lasso(
    X: Any,
    y: Any,
    alpha: Any = None,
    *,
    l1_ratio: float = 1.0,
    standardize: bool = False,
    choose: str = "cv",
    folds: int = 5,
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> PenalizedFit:
    """Fit the lasso or the elastic net, for one fit or a batch.

    It minimises ``rss / (2 * sum(w)) + alpha * (l1_ratio * sum(abs(b)) + (1 - l1_ratio) * sum(b**2) / 2)`` over the
    slopes ``b``, until the duality gap is down to its rounding error.

    Parameters
    ----------
    X, y, by, weights, intercept, axis, missing, threads, progress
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
    alphas = np.geomspace(1, 1e-3, 100) if alpha is None else read_alphas(alpha)
    if not 0 <= check_real("l1_ratio", l1_ratio) <= 1:
        raise ValueError(f"l1_ratio must be from 0 to 1; got {l1_ratio}")
    workers = check_threads(threads)
    problem = read_problem(
        X, y, by=by, weights=weights, intercept=intercept, axis=axis, missing=missing, threads=workers
    )
    tuning = tune(problem, alphas, standardize, choose, _CHOICES)
    folds = _read_folds(folds, problem)
    arguments = (float(l1_ratio), math.nan, alpha is None, folds, workers)
    arrays = fit_path(core.sparse_fits, problem, tuning, progress, *arguments, copies=_copies(problem, folds))
    return PenalizedFit(Selection(problem), arrays, workers, "Lasso" if l1_ratio == 1 else "Elastic net")


def bridge(
    X: Any,
    y: Any,
    alpha: Any,
    q: float,
    *,
    standardize: bool = False,
    choose: str = "cv",
    folds: int = 5,
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> PenalizedFit:
    """Minimise ``rss + alpha * sum(abs(b)**q)`` over the slopes ``b``, for one fit or a batch.

    Parameters
    ----------
    X, y, by, weights, intercept, axis, missing, threads, progress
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
    alphas = read_alphas(alpha)
    if not 0 < check_real("q", q) < math.inf:
        raise ValueError(f"q must be positive and finite; got {q}")
    workers = check_threads(threads)
    problem = read_problem(
        X, y, by=by, weights=weights, intercept=intercept, axis=axis, missing=missing, threads=workers
    )
    tuning = tune(problem, alphas, standardize, choose, _CHOICES)
    folds = _read_folds(folds, problem)
    arguments = (1.0, float(q), False, folds, workers)
    arrays = fit_path(core.sparse_fits, problem, tuning, progress, *arguments, copies=_copies(problem, folds))
    return PenalizedFit(Selection(problem), arrays, workers, f"Bridge, q = {q:g}")


def _read_folds(folds: Any, problem: Problem) -> int:
    """Folds past the number of rows would be empty."""
    groups = problem.rows.groups
    longest = problem.rows.n if groups is None else int(groups.length.max(initial=0))
    return min(check_integer("folds", folds, 2), max(longest, 2))


def _copies(problem: Problem, folds: int) -> int:
    """Each fold has a triangle, in each lane, unless the fit is wide."""
    return 12 if problem.rows.n <= len(problem.tolerance) else 8 + 3 * folds * (8 if len(problem.tolerance) < 40 else 1)


class Knots(Record):
    alphas: Floats
    coef: Floats
    names: tuple[str, ...]
    status: int
    _backend: str

    def tidy(self, *, backend: Any = None) -> Any:
        """A frame with a row per knot and coefficient."""
        knot, term = np.indices(self.coef.shape).reshape(2, -1)
        columns = {"alpha": self.alphas[knot], "term": named(self.names, term), "coef": self.coef.flatten()}
        return make_frame(columns, self._backend if backend is None else backend)


def lars(
    X: Any,
    y: Any,
    *,
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> Knots:
    """The exact knots of one lasso path, between which the coefficients are linear in the penalty.

    Parameters
    ----------
    X, y, weights, intercept, axis, missing, threads, progress
        As in `ols`, for one fit.
    by
        Must be None.

    Returns
    -------
    record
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
        X, y, by=by, weights=weights, intercept=intercept, axis=axis, missing=missing, threads=workers
    )
    if problem.rows.shape:
        raise ValueError(f"lars is for one fit, and X, y and by make a batch of shape {problem.rows.shape}; use lasso")
    require_work_space(problem, 0, 12)
    alphas, coef, status = with_progress(progress, core.least_angles, problem.rows, problem.intercept, workers)
    warn_about(np.asarray(status))
    coef = read_only(coef.reshape(len(alphas), len(problem.names)))
    return Knots(
        alphas=read_only(alphas), coef=coef, names=problem.names, status=np.int64(status), _backend=problem.backend
    )
