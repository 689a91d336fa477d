"""Partial correlations."""

from typing import Any

import numpy as np

from manyfit._base.types import Floats, length
from manyfit._estimators.auxiliary import fit_design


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
    root = fit._estimate.root[..., int(intercept) :]
    unit = root / np.where(fit.estimable[..., int(intercept) :], length(root, -2), np.nan)[..., None, :]
    return np.where(np.eye(root.shape[-1], dtype=bool), 1.0, np.clip(-(unit.mT @ unit), -1, 1))
