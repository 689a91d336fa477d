"""Ordinary least squares."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from manyfit._base.options import check_choice, check_min_obs, check_rtol, check_threads
from manyfit._base.progress import with_progress
from manyfit._base.status import warn_about
from manyfit._estimators.least_squares import make_fit
from manyfit._inference.errors.choices import Covariance, read_covariance
from manyfit._inference.errors.classical import Classical
from manyfit._inference.errors.decayed import Decayed
from manyfit._inference.errors.model import WorkingErrors
from manyfit._native.structures import Model
from manyfit._problem.arguments import read_problem
from manyfit._problem.fit_index import FitIndex, WindowIndex
from manyfit._problem.problem import Problem
from manyfit._problem.window import with_min_obs
from manyfit._problem.window_bounds import Windows
from manyfit._results.fit import Fit
from manyfit._results.fit.partial import PartialFit
from manyfit._solve.members import BY_ROW, read_members, solve_members
from manyfit._solve.rows import UNTRANSFORMED
from manyfit._solve.solution import METHODS, model_for, solve_rows
from manyfit._solve.windows import Windowing


def ols(
    X: Any,
    y: Any = None,
    /,
    *,
    data: Any = None,
    by: Any = None,
    window: Any = None,
    weights: Any = None,
    intercept: bool = True,
    axis: int = 0,
    dim: Hashable | None = None,
    cov: Any = "classical",
    missing: str = "drop",
    method: str = "auto",
    rtol: float | None = None,
    min_obs: int | None = None,
    only: Any = None,
    threads: int | None = None,
    progress: bool = False,
) -> Fit:
    """Fit one linear regression or millions.

    Parameters
    ----------
    X : array_like of shape (n,), (n, p) or (..., n, p), frame, or str
        The predictors, of any real dtype and strides. With three axes or more it is a stack of designs. Text is a
        formula such as ``"y ~ x + C(g)"``. A formula is code, so never take one from an untrusted source.
    y : array_like, frame, sparse matrix or AnnData
        ``(n,)`` for one response. For a stack, ``(..., n)``, with leading axes that broadcast against those of
        ``X``. Otherwise, with two axes or more, many responses whose rows lie along ``axis``. After a
        formula with a left side it may stand for ``data``; one with none, such as ``"~ x"``, is the design of ``y``.
    data : frame, dict or Dataset, optional
        The columns of a formula. ``by``, ``weights`` and the labels of ``cov`` and ``window`` may name them too.
    by : labels, shape (n,), or a list of them, optional
        One fit per distinct key. Groups come sorted by key, with missing keys last.
    window : int or Window, optional
        One fit per row, on the window of rows that ends there, within its group.
    weights : array_like, shape (n,) or like ``y``, optional
        Precision weights. A row of weight 0 is left out of the fit.
    intercept : bool
        Whether to add a first coefficient.
    axis : int
        The row axis of many responses.
    dim : str, optional
        For xarray, the dimension of the rows; by default that of a one-dimensional predictor, or else the one at
        ``axis``. Dimensions match by name, and a predictor that has those of the batch makes a stack.
    cov : {"classical", "HC0", "HC1", "HC2", "HC3"}, Cluster, HAC or KnownSigma
        The covariance of the coefficients, behind `Fit.se` and every test and interval.
    missing : {"drop", "raise"}
        Whether NaN, null and masked entries leave their row out of the fits that use them, or are an error.
    method : {"auto", "qr", "cholesky", "svd"}
        ``"auto"`` is Householder QR, refined in extended precision where digits are at risk. ``"svd"`` gives
        the minimum-norm solution; the others give NaN for a column that depends on those before it.
    rtol : float, optional
        The relative tolerance of the rank rule, or of the singular values for ``"svd"``.
    min_obs : int, optional
        A fit with fewer usable rows has no estimates, and is ``TOO_FEW_ROWS``. For windows it is `Window`'s.
    only : str or sequence of str, optional
        Computes just these members, with ``nobs`` and ``status``, and keeps nothing to give others, which saves time
        and memory. Any of ``coef``, ``se``, ``t``, ``p``, ``log10p``, ``sigma``, ``rss``, ``r2``, ``adj_r2``, ``f`` and
        ``f_p``, and for windows ``resid`` and ``forecast``.
    threads : int, optional
        See `info` for the default. Results do not depend on it.
    progress : bool
        Whether to show a bar.

    Returns
    -------
    Fit
        Of shape ``()``, the broadcast leading axes of a stack, ``y``'s shape without its row axis, or
        ``(groups,)`` or for windows ``(n,)``, and then any response axes.

    Warns
    -----
    FitWarning
        Once, if any fit has a `Status` flag.

    Examples
    --------
    >>> import numpy as np
    >>> import manyfit as mf
    >>> rng = np.random.default_rng(0)
    >>> fit = mf.ols(rng.normal(size=(1000, 32, 3)), rng.normal(size=(1000, 32)))
    >>> fit.coef.shape, fit.names
    ((1000, 4), ('Intercept', 'x0', 'x1', 'x2'))
    """
    covariance = read_covariance(cov)
    solver = METHODS[check_choice("method", method, METHODS)]
    rtol = None if rtol is None else check_rtol(rtol)
    workers = 0 if threads is None else check_threads(threads)
    fewest = 1 if min_obs is None else check_min_obs(min_obs)
    wanted = None if only is None else read_members(only, has_windows=window is not None)
    if min_obs is not None and window is not None:
        window = with_min_obs(window, fewest)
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
        clusters=covariance.clusters,
        window=window,
    )
    windows = problem.windows if isinstance(problem.windows, Windows) else None
    model = model_for(problem, solver, rtol, fewest if windows is None else windows.min_obs)
    if wanted is not None and _is_one_pass(wanted, covariance, windows):
        return _fit_members(problem, windows, model, wanted, workers, progress)
    if windows is None:
        fit = _fit(problem, model, covariance, workers, progress)
    else:
        fit = _fit_windows(problem, windows, model, covariance, workers, progress)
    return fit if wanted is None else PartialFit._of(fit, wanted)


def _fit(problem: Problem, model: Model, covariance: Covariance, threads: int, progress: Any) -> Fit:
    if progress is False:  # one small fit would notice the detour
        solution, flagged = solve_rows(problem.rows, model, threads)
    else:
        solution, flagged = with_progress(progress, solve_rows, problem.rows, model, threads)
    working = Classical(solution)
    fit = make_fit(FitIndex(problem), UNTRANSFORMED, working, covariance)
    if flagged or fit._errors is not working:
        warn_about(fit._flags())
    return fit


def _fit_windows(
    problem: Problem, windows: Windows, model: Model, covariance: Covariance, threads: int, progress: Any
) -> Fit:
    windows.take_fingerprint()
    solution, _ = with_progress(progress, solve_rows, problem.rows, model, threads)
    working: WorkingErrors = Decayed.of(solution, windows.rows) if windows.decays else Classical(solution)
    # The core ends each window at its own row; rows of equal time take the window of the last of them.
    if (last := windows.last_of_ties()) is not None:
        fits = np.arange(solution.nobs.size).reshape(solution.shape)[last]
        working = working.take(fits, solution.take(fits))
    fit = make_fit(WindowIndex(problem), Windowing(), working, covariance)
    warn_about(windows.without_warm_up(fit._flags(), fit.nobs))
    return fit


def _is_one_pass(wanted: list[str], covariance: Covariance, windows: Windows | None) -> bool:
    """Whether each fit's triangle gives those members as soon as it is built."""
    is_classical = covariance.sandwich is None and covariance.sigma is None and not (windows and windows.decays)
    return is_classical and set(wanted).isdisjoint(BY_ROW)


def _fit_members(
    problem: Problem, windows: Windows | None, model: Model, wanted: list[str], threads: int, progress: Any
) -> Fit:
    members, flagged = with_progress(progress, solve_members, problem.rows, model, wanted, threads)
    if windows is not None and (last := windows.last_of_ties()) is not None:
        members = {name: values[last] for name, values in members.items()}
    if flagged:
        status = members["status"]
        warn_about(status if windows is None else windows.without_warm_up(status, members["nobs"]))
    index = FitIndex(problem) if windows is None else WindowIndex(problem)
    return PartialFit(index, _members=members, _errors_name="", _threads=threads)
