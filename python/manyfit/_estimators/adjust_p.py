"""Adjustment for multiple tests."""

from typing import Any

import numpy as np

from manyfit._base.options import check_choice, check_integer
from manyfit._base.types import PerFit
from manyfit._problem.arrays import float_array


def adjust_p(p: Any, method: str = "bh", *, n_tests: int | None = None) -> PerFit:
    """Adjust p-values for the number of tests, over all entries, as R's ``p.adjust``.

    Parameters
    ----------
    p : array_like
        NaN is not counted, and stays.
    method : {"bh", "holm", "bonferroni"}
        Benjamini and Hochberg's false discovery rate, or a family-wise error rate.
    n_tests : int, optional
        How many tests were made, where ``p`` holds only the smallest.

    Returns
    -------
    ndarray, shaped like ``p``

    Examples
    --------
    >>> import manyfit as mf
    >>> mf.adjust_p([0.01, 0.04, 0.03], "holm").round(6).tolist()
    [0.03, 0.06, 0.06]
    """
    check_choice("method", method, ("bh", "holm", "bonferroni"))
    values = float_array(p, "p")
    known = ~np.isnan(values)
    tested = values[known]
    if (outside := tested[(tested < 0) | (tested > 1)]).size:
        raise ValueError(f"p must lie between 0 and 1; got {outside[0]:g}")
    total = float(len(tested) if n_tests is None else check_integer("n_tests", n_tests, len(tested)))
    if method == "bonferroni":
        tested *= total
    else:
        order, ranks = np.argsort(tested), np.arange(1, len(tested) + 1)
        if method == "holm":
            tested[order] = np.maximum.accumulate(tested[order] * (total - ranks + 1))
        else:
            tested[order] = np.minimum.accumulate((tested[order] * (total / ranks))[::-1])[::-1]
    adjusted = np.full(values.shape, np.nan)
    adjusted[known] = np.minimum(tested, 1)
    return adjusted[()]
