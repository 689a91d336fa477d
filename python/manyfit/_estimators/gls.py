"""Generalised least squares."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from manyfit._base.options import REQUIRED, check_min_obs, check_threads, describe, require_given
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._base.types import Floats
from manyfit._estimators.least_squares import make_fit
from manyfit._inference.errors.autoregressive import Autoregressive, AutoregressiveSatterthwaite
from manyfit._inference.errors.choices import read_covariance
from manyfit._inference.errors.classical import Classical
from manyfit._native import core
from manyfit._problem.alignment import by_labels
from manyfit._problem.ar1 import AR1, with_times
from manyfit._problem.arguments import read_problem
from manyfit._problem.fit_index import FitIndex
from manyfit._problem.problem import Problem
from manyfit._problem.reader import Reader
from manyfit._problem.visits import read_times
from manyfit._results.fit import Fit
from manyfit._results.fit.serial import SerialFit
from manyfit._solve.autoregression import solve_ar1
from manyfit._solve.solution import model_for
from manyfit._solve.whitening import Whitening, dense_rows, read_error_cov


def gls(
    X: Any,
    y: Any = None,
    error_cov: Any = REQUIRED,
    *,
    data: Any = None,
    by: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    cov: Any = "classical",
    missing: str = "drop",
    min_obs: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Fit:
    """Least squares with correlated errors, whose covariance is given or is that of an AR(1) process.

    Parameters
    ----------
    X, y, data, intercept, axis, dim, missing, min_obs, threads, progress
        As in `ols`: one fit, a stack or many responses, from arrays or from a formula and a frame.
    error_cov : AR1, or array_like of shape (n, n)
        A matrix is the covariance of the errors up to scale, positive definite and shared by all fits. A fit with
        missing rows uses the part for its other rows.
    by, weights
        As in `ols`, with `AR1` alone.
    cov
        As in `ols`, with a matrix alone. ``KnownSigma(1)`` takes it as wholly known; robust kinds apply to the
        whitened rows.

    Returns
    -------
    Fit
        ``fitted`` and ``resid`` are in the units of ``y``, sums of squares are whitened, and ``loglik`` includes the
        determinant. It has no ``influence`` or ``hat_matrix``. With a matrix it holds a copy of the data; with `AR1`
        it also has ``rho``, of shape ``S``, and ``df``, ``S + (k,)``.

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
    if error_cov is REQUIRED and isinstance(y, AR1):  # after a formula with data=
        y, error_cov = None, y
    require_given(error_cov=error_cov)
    covariance, workers, reader = read_covariance(cov), check_threads(threads), Reader()
    fewest = check_min_obs(min_obs)
    options = {"data": data, "intercept": intercept, "axis": axis, "dim": dim, "missing": missing, "threads": workers}
    read = partial(read_problem, X, y, by=by, weights=weights, reader=reader, **options)
    if isinstance(error_cov, AR1):
        if covariance.sandwich is not None or covariance.sigma is not None:
            raise ValueError(f"cov={describe(cov)} cannot be used with AR1, which is itself the model of the errors")
        problem = _read_series(read, reader, error_cov.on, missing)
        return _fit_ar1(problem, error_cov.df == "satterthwaite", fewest, workers, progress)
    if error_cov is AR1:
        raise TypeError("error_cov is the class AR1; call it, as in gls(X, y, AR1())")
    if by is not None or weights is not None:
        raise ValueError("by and weights cannot be used with a matrix as error_cov; put them in the matrix, or use AR1")
    problem = read(clusters=covariance.clusters)
    error_cov = by_labels(error_cov, reader.index, "error_cov", square=True)
    whitening = Whitening(read_error_cov(error_cov, problem.rows.n, workers))
    problem = replace(problem, rows=dense_rows(problem.rows))
    model = model_for(problem, core.Method.auto, min_obs=fewest)
    solution = with_progress(progress, whitening.solve, problem.rows, model, workers)
    fit = make_fit(FitIndex(problem), whitening, Classical(solution), covariance)
    warn_about(fit._flags())
    return fit


def _read_series(read: Callable[..., Problem], reader: Reader, on: Any, missing: str) -> Problem:
    times: list[Floats] = []

    def read_on(n: int) -> None:
        times.append(read_times(on, reader, "on"))
        if missing == "raise" and np.isnan(times[0]).any():
            raise ValueError("on has missing values and missing='raise'; fill them, or use missing='drop'")
        if times[0].shape == (n,):
            reader.missing.add_masks([np.isnan(times[0])])

    if on is None:
        return read()
    problem = read(sides={"on": on}, read_sides=read_on)
    return replace(problem, rows=with_times(problem, times[0]))


def _fit_ar1(problem: Problem, with_df: bool, min_obs: int, threads: int, progress: Any) -> SerialFit:
    model = model_for(problem, core.Method.qr, min_obs=min_obs)
    solution, transform, found = with_progress(progress, solve_ar1, problem.rows, model, with_df, threads)
    errors = (AutoregressiveSatterthwaite if with_df else Autoregressive)(solution, **found)
    warn_about(solution.status)
    return SerialFit(FitIndex(problem), _estimate=solution, _errors=errors, _rows=transform)
