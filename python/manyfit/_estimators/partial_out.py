"""Adjusting variables for one another."""

from typing import Any

import numpy as np

from manyfit._base.types import Floats
from manyfit._estimators.ols import ols
from manyfit._inference.estimability import length
from manyfit._problem.arguments import NO_RESPONSE
from manyfit._problem.arrays import float_array, may_be_frame
from manyfit._results.fit import Fit


def fit_design(X: Any, **options: Any) -> Fit:
    """A fit of zeros, for what depends on the design alone."""
    if isinstance(X, str):
        raise TypeError(f"X must be an array or a frame; got the text {X!r}")
    return ols(X, NO_RESPONSE, **options)


def _regress_columns(X: Any, Z: Any, names: tuple[str, str], **options: Any) -> tuple[Fit, bool]:
    """Each column of Z on X, and whether that took a stack, whose fits are (..., m) with the rows last."""
    try:
        stacked = any(not may_be_frame(value) and np.ndim(value) > 2 for value in (X, Z))
        if not stacked:
            return ols(X, Z, **options), False
        designs, columns = (
            array[:, None] if array.ndim == 1 else array for array in (float_array(X, "X"), float_array(Z, "y"))
        )
        weights = options.pop("weights", None)
        return ols(designs[..., None, :, :], columns.mT, weights=weights, **options), True
    except (TypeError, ValueError) as error:
        raise type(error)(f"in the regression of {names[1]} (y) on {names[0]} (X): {error}") from None


def partial_out(
    Z: Any, controls: Any, *, intercept: bool = True, by: Any = None, weights: Any = None, threads: int | None = None
) -> Floats:
    """The residuals of each column of ``Z`` on the controls.

    Parameters
    ----------
    Z : array_like of shape (n,), (n, m) or (..., n, m), or frame
    controls : array_like of shape (n,), (n, p) or (..., n, p), or frame
    intercept, by, weights, threads
        As in `ols`.

    Returns
    -------
    ndarray, shaped like ``Z``
        NaN where that entry or a control is missing.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.partial_out([1, 5, 3], [0, 1, 2]).round(6).tolist()
    [-1.0, 2.0, -1.0]
    """
    options = {"intercept": intercept, "by": by, "weights": weights, "threads": threads}
    fit, stacked = _regress_columns(controls, Z, ("controls", "Z"), **options)
    resid = fit.resid
    resid.setflags(write=True)  # the fit is gone, so nothing else depends on it
    return resid.mT if stacked else resid


def partial_corr(
    X: Any, *, intercept: bool = True, by: Any = None, weights: Any = None, threads: int | None = None
) -> Floats:
    """The correlation of each pair of columns, given all the others.

    Parameters
    ----------
    X : array_like of shape (n, p) or (..., n, p), or frame
        A row with a missing value is left out.
    intercept, by, weights, threads
        As in `ols`.

    Returns
    -------
    ndarray, shape S + (p, p)
        With 1 on the diagonal, and NaN off it for a column that the others determine.

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.partial_corr([[1, 1], [2, 3], [3, 2], [4, 4]]).round(6).tolist()
    [[1.0, 0.8], [0.8, 1.0]]
    """
    fit = fit_design(X, intercept=intercept, by=by, weights=weights, threads=threads)
    root = fit._solution.root[..., int(intercept) :]
    unit = root / np.where(fit.estimable[..., int(intercept) :], length(root, -2), np.nan)[..., None, :]
    return np.where(np.eye(root.shape[-1], dtype=bool), 1.0, np.clip(-(unit.mT @ unit), -1, 1))


def alias_matrix(
    X: Any, omitted: Any, *, intercept: bool = True, by: Any = None, weights: Any = None, threads: int | None = None
) -> Floats:
    """The bias in the coefficients of ``X`` per unit of each omitted variable's coefficient.

    Parameters
    ----------
    X : array_like of shape (n,), (n, p) or (..., n, p), or frame
    omitted : array_like of shape (n,), (n, m) or (..., n, m), or frame
    intercept, by, weights, threads
        As in `ols`.

    Returns
    -------
    ndarray, shape S + (k, m)

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.alias_matrix([0, 1, 2], [1, 3, 5]).round(6).tolist()
    [[1.0], [2.0]]
    """
    options = {"intercept": intercept, "by": by, "weights": weights, "threads": threads}
    fit, _ = _regress_columns(X, omitted, ("X", "omitted"), **options)
    return (fit.coef.mT if fit._selection.problem.rows.batch else fit.coef[..., None]).copy()
