"""The bias that omitted variables would bring."""

from typing import Any

from manyfit._base.types import Floats
from manyfit._estimators.auxiliary import regress_columns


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
    fit, _ = regress_columns(X, omitted, ("X", "omitted"), **options)
    return (fit.coef.mT if fit._index.problem.rows.batch else fit.coef[..., None]).copy()
