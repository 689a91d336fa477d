"""Generalised least squares."""

from dataclasses import replace
from typing import Any

from manyfit._base.options import REQUIRED, check_min_obs, check_threads, require_given
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._estimators.least_squares import make_fit
from manyfit._inference.errors.choices import read_covariance
from manyfit._inference.errors.classical import Classical
from manyfit._native import core
from manyfit._problem.alignment import by_labels
from manyfit._problem.arguments import read_problem
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.reader import Reader
from manyfit._results.fit import Fit
from manyfit._solve.solution import model_for
from manyfit._solve.whitening import Whitening, dense_rows, read_error_cov


def gls(
    X: Any,
    y: Any = None,
    error_cov: Any = REQUIRED,
    *,
    data: Any = None,
    intercept: bool = True,
    axis: int = 0,
    cov: Any = "classical",
    missing: str = "drop",
    min_obs: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Fit:
    """Least squares with correlated errors, by Cholesky whitening.

    Parameters
    ----------
    X, y, data, intercept, axis, missing, min_obs, threads, progress
        As in `ols`: one fit, a stack or many responses, from arrays or from a formula and a frame.
    error_cov : array_like, shape (n, n)
        The covariance of the errors up to scale, positive definite and shared by all fits. A fit with missing rows
        uses the part for its other rows.
    cov
        As in `ols`. ``KnownSigma(1)`` takes ``error_cov`` as wholly known; robust kinds apply to the whitened rows.

    Returns
    -------
    Fit
        ``fitted`` and ``resid`` are in the units of ``y``, sums of squares are whitened, and ``loglik`` includes the
        determinant. It holds a copy of the data, and has no ``influence`` or ``hat_matrix``.

    Raises
    ------
    numpy.linalg.LinAlgError
        If ``error_cov`` is not symmetric, finite and positive definite.

    Examples
    --------
    >>> import numpy as np
    >>> import manyfit as mf
    >>> t = np.arange(5)
    >>> mf.gls(t, [2, 3, 5, 4, 8], 0.5 ** abs(t[:, None] - t)).coef.round(3).tolist()
    [1.725, 1.423]
    """
    require_given(error_cov=error_cov)
    covariance, workers, reader = read_covariance(cov), check_threads(threads), Reader()
    fewest = check_min_obs(min_obs)
    problem = read_problem(
        X,
        y,
        data=data,
        by=None,
        weights=None,
        intercept=intercept,
        axis=axis,
        missing=missing,
        threads=workers,
        clusters=covariance.clusters,
        reader=reader,
    )
    error_cov = by_labels(error_cov, reader.index, square=True)
    whitening = Whitening(read_error_cov(error_cov, problem.rows.n, workers))
    problem = replace(problem, rows=dense_rows(problem.rows))
    model = model_for(problem, core.Method.auto, min_obs=fewest)
    solution = with_progress(progress, whitening.solve, problem.rows, model, workers)
    fit = make_fit(FitIndex(problem), whitening, Classical(solution), covariance)
    warn_about(fit._flags())
    return fit
