"""Adjustment for multiple tests."""

from typing import Any

import numpy as np

from manyfit._base.options import check_integer
from manyfit._base.types import PerFit
from manyfit._inference.adjustment import adjusted, read_adjustment
from manyfit._problem.arrays import float_array


def adjust_p(p: Any, method: str = "bh", *, n_tests: int | None = None) -> PerFit:
    """Adjust p-values for the number of tests, over all entries, as R's ``p.adjust``.

    Parameters
    ----------
    p : array_like
        NaN is not counted, and stays.
    method : {"bh", "by", "holm", "bonferroni"}
        The false discovery rate of Benjamini and Hochberg, or of Benjamini and Yekutieli under any dependence; or a
        family-wise error rate. R's and statsmodels' spellings will do, in any case.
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
    method = read_adjustment("method", method)
    values = float_array(p, "p")
    if (outside := values[(values < 0) | (values > 1)]).size:
        raise ValueError(f"p must lie between 0 and 1; got {outside[0]:g}")
    if n_tests is not None:
        n_tests = check_integer("n_tests", n_tests, int(np.count_nonzero(~np.isnan(values))))
    return adjusted(values.reshape(1, -1), method, n_tests).reshape(values.shape)[()]
