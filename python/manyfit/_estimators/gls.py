"""Generalised least squares."""

from dataclasses import replace
from typing import Any

from manyfit._base.options import check_threads
from manyfit._estimators.ols import finish_fit, solve
from manyfit._inference.errors.choices import read_covariance
from manyfit._problem.arguments import read_problem
from manyfit._results.fit import Fit
from manyfit._solve.solution import METHODS
from manyfit._solve.whitening import dense_rows, independent_rows, read_error_cov


def gls(
    X: Any,
    y: Any,
    error_cov: Any,
    *,
    intercept: bool = True,
    axis: int = 0,
    cov: Any = "classical",
    missing: str = "drop",
    threads: int | None = None,
    progress: bool = False,
) -> Fit:
    """Least squares with correlated errors, by Cholesky whitening.

    Parameters
    ----------
    X, y, intercept, axis, missing, threads, progress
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
    kind, workers = read_covariance(cov), check_threads(threads)
    problem = read_problem(
        X,
        y,
        by=None,
        weights=None,
        intercept=intercept,
        axis=axis,
        missing=missing,
        threads=workers,
        clusters=kind.clusters,
    )
    covariance = read_error_cov(error_cov, problem.rows.n, workers)
    problem = replace(problem, rows=dense_rows(problem.rows), error_cov=covariance)
    rows, log_determinant = independent_rows(covariance, problem.rows, workers)
    solution, flagged = solve(problem, rows, METHODS["auto"], None, workers, progress)
    solution.log_weight[...] = -log_determinant
    return finish_fit(problem, (solution, flagged), kind)
