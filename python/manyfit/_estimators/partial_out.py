"""Adjusting variables for some controls."""

from typing import Any

from manyfit._base.types import Floats
from manyfit._estimators.auxiliary import regress_columns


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
    fit, stacked = regress_columns(controls, Z, ("controls", "Z"), **options)
    resid = fit.resid
    resid.setflags(write=True)  # the fit is gone, so nothing else depends on it
    return resid.mT if stacked else resid
